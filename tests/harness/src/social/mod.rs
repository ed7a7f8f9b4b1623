//! Runs the built-in social pipeline under unique names, and checks that its tables equal its log.

mod compare;
mod model;
mod stream;
mod table;

use anyhow::{Context, Result};
use rdkafka::Message;

pub use compare::{Comparison, Difference};
pub use model::Model;
pub use stream::Sample;

use crate::{Database, Kafka, Program, Servers};

const TOPICS: [&str; 2] = ["users", "posts"];

/// The producer's two topics, behind a prefix.
pub struct SocialLog {
    servers: Servers,
    kafka: Kafka,
    prefix: String,
}

impl SocialLog {
    /// The topics `NAME.users` and `NAME.posts`, which need not exist yet.
    pub fn named(servers: &Servers, name: &str) -> Result<Self> {
        Ok(Self {
            servers: servers.clone(),
            kafka: Kafka::connect(&servers.brokers)?,
            prefix: format!("{name}."),
        })
    }

    /// Creates both topics, so that a consumer can be ready before the first event.
    pub fn create(&self, partitions: i32) -> Result<()> {
        self.topics().try_for_each(|topic| self.kafka.create_topic(&topic, partitions, &[]))
    }

    /// Deletes both topics.
    pub fn delete(&self) -> Result<()> {
        self.kafka.delete_topics(&self.prefix)
    }

    /// `producer`, sending to these topics.
    pub fn producer(&self, arguments: &str) -> Result<Program> {
        self.program("producer", arguments)
    }

    /// `consumer` with its built-in pipeline, reading these topics. `name` is its group and its keyspace.
    pub fn consumer(&self, name: &str, arguments: &str) -> Result<Program> {
        let nodes = &self.servers.nodes;
        self.program("consumer", &format!("{arguments} --nodes {nodes} --name {name} --keyspace {name}"))
    }

    /// How many records the broker holds.
    pub fn records(&self) -> Result<u64> {
        self.topics().map(|topic| Ok(self.kafka.end_offsets(&topic)?.iter().sum::<i64>() as u64)).sum()
    }

    /// Reads the whole log, and works out what the tables should hold.
    pub fn model(&self) -> Result<Model> {
        let mut model = Model::default();
        for topic in self.topics() {
            self.kafka.read(&topic, |record| {
                let mut apply =
                    || model.apply(&serde_json::from_slice(record.payload().context("no value")?)?);
                apply().with_context(|| {
                    format!("{topic}, partition {}, offset {}", record.partition(), record.offset())
                })
            })?;
        }
        Ok(model)
    }

    /// Compares the tables in `keyspace` with the whole log.
    pub fn compare(&self, database: &Database, keyspace: &str) -> Result<Comparison> {
        Comparison::of(&self.model()?, database, keyspace)
    }

    /// The names of both topics.
    pub fn topics(&self) -> impl Iterator<Item = String> {
        TOPICS.iter().map(|topic| format!("{}{topic}", self.prefix))
    }

    fn program(&self, name: &str, arguments: &str) -> Result<Program> {
        let common = format!("--brokers {} --topic-prefix {}", self.servers.brokers, self.prefix);
        Ok(Program::built(name)?.args(arguments).args(&common))
    }
}
