//! Reads and sets a group's commits without joining it. These calls block.

use std::collections::{BTreeMap, BTreeSet};

use rdkafka::consumer::BaseConsumer;

use super::{client_config, commits, errors};
use crate::fault::{FaultKind, ServerFault};
use crate::pipeline::Pipeline;
use crate::ports::Commit;
use crate::record::Partition;

/// A client beside a group.
pub struct Outsider(BaseConsumer);

impl Outsider {
    /// A client beside `group`, on the pipeline's brokers.
    pub fn new(pipeline: &Pipeline, group: &str) -> Result<Self, ServerFault> {
        let mut config = client_config(pipeline, &[]);
        config.set("group.id", group).set("group.protocol", "classic").set("enable.auto.commit", "false");
        config.create().map(Self).map_err(|error| errors::of_setup(&error))
    }

    /// The last commit of each of `partitions` that has one.
    pub fn committed(
        &self,
        partitions: &BTreeSet<Partition>,
    ) -> Result<BTreeMap<Partition, Commit>, ServerFault> {
        commits::read(&self.0, partitions).map_err(|error| errors::of_call(&error))
    }

    /// Commits, and says whether the broker took it. It does only while the group has no member.
    pub fn commit(&self, list: &[Commit]) -> Result<bool, ServerFault> {
        match commits::send(&self.0, list.iter()).map_err(|error| errors::of_call(&error)) {
            Ok(()) => Ok(true),
            Err(fault) if fault.kind == FaultKind::Interrupted => Ok(false),
            Err(fault) => Err(fault),
        }
    }
}
