//! Everything that knows Kafka.
//!
//! Three kinds of client keep three jobs apart. The member holds the pipeline's place in its group and fetches
//! nothing. Readers fetch and are in no group, so one that goes unpolled for the length of an outage loses
//! neither its partitions nor what it prefetched. The inspector asks what topics hold.
//!
//! A fourth lives only while tables are created or migrated, and holds the lock on that.

mod commits;
mod election;
mod errors;
mod fetch_size;
mod inspector;
mod member;
mod native;
mod native_admin;
mod native_records;
mod outsider;
mod reader;
mod scanner;
mod succession;
mod turns;

use std::sync::Arc;

pub use election::SchemaLock;
pub use inspector::{Inspector, Topic};
pub use member::Member;
pub use outsider::Outsider;
use rdkafka::ClientConfig;
pub use reader::KafkaReader;
pub use scanner::{Scanned, Scanner};

use crate::checkpoint::Extent;
use crate::pipeline::Pipeline;
use crate::ports::{Broker, Commit, Reply};
use crate::record::Partition;

/// A client's configuration: its `defaults`, overridden by the user's settings.
fn client_config(pipeline: &Pipeline, defaults: &[(&str, &str)]) -> ClientConfig {
    let mut config = pipeline.kafka.connection.client_config(defaults);
    // librdkafka holds every client's poll interval against this, also those that join no group.
    config.set("session.timeout.ms", pipeline.kafka.session_timeout.as_millis().to_string());
    config
}

/// Drops a client on a thread of its own, as that blocks for long if the brokers are down.
pub fn close_aside(client: impl Send + 'static) {
    drop(std::thread::Builder::new().name("closing".into()).spawn(move || drop(client)));
}

/// The [`Broker`] of a running consumer.
pub struct Kafka {
    /// Asks what topics hold.
    pub inspector: Inspector,
    /// Holds the place in the group.
    pub member: Arc<Member>,
}

impl Broker for Kafka {
    fn extent(&self, partition: Partition) -> Reply<'_, Extent> {
        Box::pin(self.inspector.extent(partition))
    }

    fn is_compacted(&self, topic: Arc<str>) -> Reply<'_, bool> {
        Box::pin(self.inspector.is_compacted(topic))
    }

    fn last_epoch(&self, partition: Partition) -> Reply<'_, u32> {
        Box::pin(self.member.last_epoch(partition))
    }

    fn commit(&self, commits: Vec<Commit>) -> Reply<'_, ()> {
        Box::pin(self.member.commit(commits))
    }
}
