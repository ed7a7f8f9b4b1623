//! The flags that every command takes.

use std::path::{Path, PathBuf};

use clap::builder::{NonEmptyStringValueParser, PossibleValuesParser};
use strait_pipeline::config::{CONSISTENCY_LEVELS, ConfigErrors, Name, Pipeline};
use strait_pipeline::registry::RegistrySettings;
use strait_shared::access::{ScyllaAccessArgs, Side};
use strait_shared::exit::Failure;
use strait_shared::kafka::KafkaArgs;
use strait_shared::record_line::parse_topic;

/// The flags that choose a pipeline and override its file.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Pipeline and servers")]
pub(super) struct PipelineArgs {
    /// The pipeline file [default: the built-in social pipeline]
    #[arg(long, env = "STRAIT_PIPELINE", value_name = "FILE", global = true)]
    pipeline: Option<PathBuf>,
    #[command(flatten)]
    kafka: KafkaArgs,
    /// ScyllaDB nodes, as HOST:PORT with commas between [default: 127.0.0.1:9042]
    #[arg(long, env = "STRAIT_NODES", value_name = "LIST", global = true, value_delimiter = ',')]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    nodes: Vec<String>,
    /// The consistency level of reads and writes [default: local_quorum]
    #[arg(long, env = "STRAIT_CONSISTENCY", value_name = "LEVEL", global = true, ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(CONSISTENCY_LEVELS.iter().map(|(name, _)| name)))]
    consistency: Option<String>,
    /// The local datacenter, where the database has several
    #[arg(long, env = "STRAIT_DATACENTER", value_name = "NAME", global = true)]
    datacenter: Option<String>,
    /// The schema registry, for Avro
    #[arg(long, env = "STRAIT_REGISTRY", value_name = "URL", global = true, hide_env_values = true)]
    registry: Option<String>,
    /// Another name for the pipeline, and so its own group and checkpoints
    #[arg(long, env = "STRAIT_NAME", global = true, value_parser = Pipeline::parse_name)]
    name: Option<String>,
    /// Another keyspace for the pipeline
    #[arg(long, env = "STRAIT_KEYSPACE", value_name = "NAME", global = true, value_parser = Name::parse)]
    keyspace: Option<Name>,
    /// Put this before each of the pipeline's topics
    #[arg(long, env = "STRAIT_TOPIC_PREFIX", value_name = "TEXT", global = true, value_parser = parse_prefix)]
    topic_prefix: Option<String>,
    #[command(flatten)]
    scylla: ScyllaAccessArgs,
}

fn parse_prefix(prefix: &str) -> Result<String, String> {
    parse_topic(&format!("{prefix}t")).map(|_| prefix.to_owned())
}

impl PipelineArgs {
    /// What `--pipeline` names.
    pub(super) fn file(&self) -> Option<PathBuf> {
        self.pipeline.clone()
    }

    /// The pipeline with these flags applied, and the errors of its file.
    pub(super) fn load(self) -> Result<(Pipeline, ConfigErrors), Failure> {
        let loaded =
            self.pipeline.as_deref().map_or_else(|| Ok(Pipeline::read_social()), Pipeline::read_file)?;
        self.apply(loaded)
    }

    /// As [`Self::load`], for a pipeline that has no file yet.
    pub(super) fn apply_to_text(self, text: &str) -> Result<(Pipeline, ConfigErrors), Failure> {
        self.apply(Pipeline::parse(text, "the command line", Path::new("")))
    }

    fn apply(
        self,
        (mut pipeline, mut errors): (Pipeline, ConfigErrors),
    ) -> Result<(Pipeline, ConfigErrors), Failure> {
        self.kafka.apply(&mut pipeline.kafka.connection).map_err(Failure::Usage)?;
        pipeline.scylla.side = Side::SCYLLA;
        pipeline.scylla.access.override_with(self.scylla.read().map_err(Failure::Usage)?);
        if !self.nodes.is_empty() {
            pipeline.scylla.nodes = self.nodes.iter().map(|node| node.trim().to_owned()).collect();
        }
        let is_chosen =
            |name: &str| self.consistency.as_ref().is_some_and(|chosen| chosen.eq_ignore_ascii_case(name));
        if let Some((_, level)) = CONSISTENCY_LEVELS.iter().find(|(name, _)| is_chosen(name)) {
            pipeline.scylla.consistency = *level;
        }
        pipeline.scylla.datacenter = self.datacenter.or(pipeline.scylla.datacenter);
        if let Some(url) = self.registry {
            if url.contains('@') && std::env::var("STRAIT_REGISTRY").as_ref() != Ok(&url) {
                let hint = "put the URL in STRAIT_REGISTRY, or the password in [registry]";
                return Err(Failure::Usage(format!(
                    "--registry: a command line is no place for a password; {hint}"
                )));
            }
            pipeline.registry.get_or_insert_default().url = url;
        }
        pipeline.name = self.name.unwrap_or(pipeline.name);
        pipeline.keyspace = self.keyspace.unwrap_or(pipeline.keyspace);
        for route in &mut pipeline.routes {
            route.topics.set_prefix(self.topic_prefix.as_deref().unwrap_or_default());
        }
        errors.extend(pipeline.conflicts());
        pipeline.kafka.connection.warn();
        pipeline.scylla.access.warn(pipeline.scylla.side, pipeline.scylla.access.password.is_some());
        pipeline.registry.iter().for_each(RegistrySettings::warn);
        Ok((pipeline, errors))
    }
}
