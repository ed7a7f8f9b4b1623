//! Reads and sets a group's commits without joining it. These calls block.

use std::collections::{BTreeMap, BTreeSet};

use rdkafka::consumer::BaseConsumer;
use strait_codec::record::Partition;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::Commit;

use super::commits;
use crate::{ClientSettings, errors};

/// Reads and sets the offsets of a group that it is not a member of.
pub struct GroupOffsetsClient(BaseConsumer);

impl GroupOffsetsClient {
    /// A client for `group`, on the pipeline's brokers.
    pub fn new(settings: &ClientSettings, group: &str) -> Result<Self, ServerError> {
        let mut config = settings.client_config(&[]);
        config.set("group.id", group).set("group.protocol", "classic").set("enable.auto.commit", "false");
        config.create().map(Self).map_err(|error| errors::of_setup(&error))
    }

    /// The last commit of each of `partitions` that has one.
    pub fn committed(
        &self,
        partitions: &BTreeSet<Partition>,
    ) -> Result<BTreeMap<Partition, Commit>, ServerError> {
        commits::read(&self.0, partitions).map_err(|error| errors::of_call(&error))
    }

    /// Commits, and returns whether the broker accepted that. It does so only while the group has no member.
    pub fn commit(&self, list: &[Commit]) -> Result<bool, ServerError> {
        match commits::send(&self.0, list.iter()).map_err(|error| errors::of_call(&error)) {
            Ok(()) => Ok(true),
            Err(error) if error.kind == ErrorKind::Interrupted => Ok(false),
            Err(error) => Err(error),
        }
    }
}
