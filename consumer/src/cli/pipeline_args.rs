//! Loads the pipeline, and overrides its file with the flags that every command takes.

use std::path::{Path, PathBuf};

use clap::builder::{NonEmptyStringValueParser, PossibleValuesParser};
use strait_pipeline::config::{CONSISTENCY_LEVELS, ConfigErrors, Name, Pipeline, ScyllaSettings};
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
    /// The local rack, whose replicas are asked first
    #[arg(long, env = "STRAIT_RACK", value_name = "NAME", global = true)]
    rack: Option<String>,
    /// How to compress traffic with the database [default: none]
    #[arg(long, env = "STRAIT_SCYLLA_COMPRESSION", value_name = "CODEC", global = true, ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(ScyllaSettings::COMPRESSIONS.map(|(name, _)| name)))]
    scylla_compression: Option<String>,
    /// Where to dial nodes that advertise another address, as a comma-separated list of IP:PORT=HOST:PORT
    #[arg(long, env = "STRAIT_SCYLLA_ADDRESSES", value_name = "LIST", global = true, value_delimiter = ',')]
    scylla_addresses: Vec<String>,
    /// The schema registry, for Avro and Protobuf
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

/// The one of `choices` that a flag names, if the flag was given.
fn chosen<T: Copy>(flag: Option<String>, choices: &[(&str, T)]) -> Option<T> {
    let flag = flag?;
    choices.iter().find(|(name, _)| flag.eq_ignore_ascii_case(name)).map(|(_, choice)| *choice)
}

/// Replaces the file's `addresses` with `entries`, if there are any.
fn replace_addresses(settings: &mut ScyllaSettings, entries: &[String]) -> Result<(), Failure> {
    if entries.iter().all(String::is_empty) {
        return Ok(());
    }
    settings.addresses.clear();
    for entry in entries {
        let added = match entry.split_once('=') {
            Some((advertised, dialled)) => settings.add_address(advertised.trim(), dialled.trim()),
            None => Err("write it as IP:PORT=HOST:PORT, with the advertised address first".to_owned()),
        };
        added.map_err(|cause| Failure::Usage(format!("--scylla-addresses: {entry:?}: {cause}")))?;
    }
    Ok(())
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
        if let Some(level) = chosen(self.consistency, CONSISTENCY_LEVELS) {
            pipeline.scylla.consistency = level;
        }
        if let Some(compression) = chosen(self.scylla_compression, &ScyllaSettings::COMPRESSIONS) {
            pipeline.scylla.compression = compression;
        }
        replace_addresses(&mut pipeline.scylla, &self.scylla_addresses)?;
        // Compose and Kubernetes pass a variable that has no value as an empty one.
        pipeline.scylla.rack = self.rack.filter(|rack| !rack.is_empty()).or(pipeline.scylla.rack);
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
