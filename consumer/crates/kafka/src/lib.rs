//! The consumer's clients of Kafka and Redpanda.
//!
//! Each job has a client of its own:
//!
//! - [`GroupMember`] holds the consumer's place in its group and commits, but fetches nothing.
//! - [`KafkaReader`] fetches, but joins no group. So a reader that is not polled during a database outage loses
//!   neither its partitions nor the records that it has prefetched.
//! - [`AdminClient`] asks which topics exist and which offsets they hold.
//! - [`GroupOffsetsClient`] reads and sets a group's offsets from outside the group.
//! - [`SchemaLock`] lives only while tables are created or migrated.

mod admin;
mod errors;
mod fetch;
mod ffi;
mod group;
mod schema_lock;

use std::sync::Arc;
use std::time::Duration;

pub use admin::{AdminClient, Topic};
pub use fetch::{KafkaReader, Scanned, Scanner};
pub use group::{GroupMember, GroupOffsetsClient};
use rdkafka::ClientConfig;
pub use schema_lock::SchemaLock;
use strait_codec::record::Partition;
use strait_engine::ports::{Broker, Commit, Reply};
use strait_engine::progress::checkpoint::OffsetRange;
use strait_shared::kafka::KafkaSettings;

/// What every Kafka client of a pipeline is made from.
#[derive(Debug, Clone)]
pub struct ClientSettings {
    /// The brokers, and how to log in.
    pub connection: KafkaSettings,
    /// The pipeline's consumer group.
    pub group: String,
    /// How long the group waits for a silent consumer before it gives its partitions away.
    pub session_timeout: Duration,
}

impl ClientSettings {
    /// A client's configuration: its `defaults`, overridden by the user's settings.
    fn client_config(&self, defaults: &[(&str, &str)]) -> ClientConfig {
        let mut config = self.connection.client_config(defaults);
        // librdkafka checks every client's poll interval against this, even if the client joins no group.
        config.set("session.timeout.ms", self.session_timeout.as_millis().to_string());
        config
    }
}

/// Drops a client on a thread of its own, because that can block for a long time if the brokers are down.
pub fn close_aside(client: impl Send + 'static) {
    drop(std::thread::Builder::new().name("closing".into()).spawn(move || drop(client)));
}

/// The [`Broker`] of a running consumer.
pub struct Kafka {
    /// Asks what topics hold.
    pub admin: AdminClient,
    /// Holds the place in the group.
    pub member: Arc<GroupMember>,
}

impl Broker for Kafka {
    fn offset_range(&self, partition: Partition) -> Reply<'_, OffsetRange> {
        Box::pin(self.admin.offset_range(partition))
    }

    fn is_compacted(&self, topic: Arc<str>) -> Reply<'_, bool> {
        Box::pin(self.admin.is_compacted(topic))
    }

    fn last_epoch(&self, partition: Partition) -> Reply<'_, u32> {
        Box::pin(self.member.last_epoch(partition))
    }

    fn commit(&self, commits: Vec<Commit>) -> Reply<'_, ()> {
        Box::pin(self.member.commit(commits))
    }
}
