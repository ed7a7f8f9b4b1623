//! Loads the pipeline, and overrides its file with the flags that every command takes.

use std::path::{Path, PathBuf};

use clap::builder::{NonEmptyStringValueParser, PossibleValuesParser};
use strait_pipeline::config::{CONSISTENCY_LEVELS, ConfigErrors, Name, Pipeline};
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
    /// ScyllaDB nodes, as a comma-separated list of HOST:PORT [default: 127.0.0.1:9042]
    #[arg(long, env = "STRAIT_NODES", value_name = "LIST", global = true, value_delimiter = ',')]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    nodes: Vec<String>,
    /// The consistency level of reads and writes [default: local_quorum]
    #[arg(long, env = "STRAIT_CONSISTENCY", value_name = "LEVEL", global = true, ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(CONSISTENCY_LEVELS.iter().map(|(name, _)| name)))]
    consistency: Option<String>,
    /// The local datacenter, if the database has several
    #[arg(long, env = "STRAIT_DATACENTER", value_name = "NAME", global = true)]
    datacenter: Option<String>,
    /// The schema registry, for Avro
    #[arg(long, env = "STRAIT_REGISTRY", value_name = "URL", global = true, hide_env_values = true)]
    registry: Option<String>,
    /// Another name for the pipeline, which gives it its own Kafka group and checkpoints
    #[arg(long, env = "STRAIT_NAME", global = true, value_parser = Pipeline::parse_name)]
    name: Option<String>,
    /// Another keyspace for the pipeline
    #[arg(long, env = "STRAIT_KEYSPACE", value_name = "NAME", global = true, value_parser = Name::parse)]
    keyspace: Option<Name>,
    /// A prefix for each of the pipeline's topics
    #[arg(long, env = "STRAIT_TOPIC_PREFIX", value_name = "TEXT", global = true, value_parser = parse_prefix)]
    topic_prefix: Option<String>,
    #[command(flatten)]
    scylla: ScyllaAccessArgs,
}

/// A prefix is valid if it can start a topic's name. Unlike a name, it may be empty.
fn parse_prefix(prefix: &str) -> Result<String, String> {
    parse_topic(&format!("{prefix}t")).map(|_| prefix.to_owned())
}

impl PipelineArgs {
    /// The value of `--pipeline`.
    pub(super) fn file(&self) -> Option<PathBuf> {
        self.pipeline.clone()
    }

    /// The pipeline with these flags applied, and the errors of its file.
    pub(super) fn load(self) -> Result<(Pipeline, ConfigErrors), Failure> {
        let (pipeline, errors) = match &self.pipeline {
            Some(path) => Pipeline::read_file(path).map_err(Failure::usage)?,
            None => Pipeline::read_social(),
        };
        self.apply(pipeline, errors)
    }

    /// Like [`Self::load`], for a pipeline that has no file yet.
    pub(super) fn apply_to_text(self, text: &str) -> Result<(Pipeline, ConfigErrors), Failure> {
        let (pipeline, errors) = Pipeline::parse(text, "the command line", Path::new(""));
        self.apply(pipeline, errors)
    }

    fn apply(
        self,
        mut pipeline: Pipeline,
        mut errors: ConfigErrors,
    ) -> Result<(Pipeline, ConfigErrors), Failure> {
        self.kafka.apply(&mut pipeline.kafka.connection).map_err(Failure::usage)?;
        pipeline.scylla.side = Side::SCYLLA;
        pipeline.scylla.access.override_with(self.scylla.read().map_err(Failure::usage)?);
        if !self.nodes.is_empty() {
            pipeline.scylla.nodes = self.nodes.iter().map(|node| node.trim().to_owned()).collect();
        }
        if let Some(chosen) = &self.consistency
            && let Some((_, level)) =
                CONSISTENCY_LEVELS.iter().find(|(name, _)| chosen.eq_ignore_ascii_case(name))
        {
            pipeline.scylla.consistency = *level;
        }
        pipeline.scylla.datacenter = self.datacenter.or(pipeline.scylla.datacenter);
        if let Some(url) = self.registry {
            // Other users of the machine can read a command line, so a login must come from the variable.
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
        if let Some(registry) = &pipeline.registry {
            registry.warn();
        }
        Ok((pipeline, errors))
    }
}
