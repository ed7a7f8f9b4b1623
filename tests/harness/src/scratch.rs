//! A temporary keyspace and topics, so that a run leaves nothing behind on servers that it did not start.

use anyhow::Result;

use crate::{Database, Kafka, Servers, unique_name};

/// A unique name. Dropping it removes the keyspace of that name and the topics that start with it.
pub struct Scratch {
    /// The name.
    pub name: String,
    servers: Servers,
}

impl Scratch {
    /// A new name that starts with `label`.
    pub fn new(servers: &Servers, label: &str) -> Self {
        Self { name: unique_name(label), servers: servers.clone() }
    }

    fn remove(&self) -> Result<()> {
        Kafka::connect(&self.servers.brokers)?.delete_topics(&self.name)?;
        Database::connect(&self.servers.nodes)?.execute(&format!("DROP KEYSPACE IF EXISTS {}", self.name))
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        if let Err(error) = self.remove() {
            eprintln!("the keyspace and topics named {} may be left: {error:#}", self.name);
        }
    }
}
