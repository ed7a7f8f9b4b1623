//! Where each of this consumer's partitions stands in its log. A partition has series only while it is ours.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};

use prometheus::IntGaugeVec;
use strait_codec::record::Partition;

use super::lock;

/// The gauges that are labelled by topic and partition.
pub(super) struct PartitionGauges {
    pub lag: IntGaugeVec,
    pub next_offset: IntGaugeVec,
    pub headroom: IntGaugeVec,
}

/// The lag, the next offset and the retention headroom of each partition.
pub struct PartitionMetrics {
    gauges: PartitionGauges,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    assigned: BTreeSet<Partition>,
    next_offsets: BTreeMap<Partition, Arc<AtomicI64>>,
}

impl PartitionMetrics {
    pub(super) fn new(gauges: PartitionGauges) -> Self {
        Self { gauges, state: Mutex::default() }
    }

    pub(super) fn set_assigned(&self, partition: &Partition, is_assigned: bool) {
        let assigned = &mut lock(&self.state).assigned;
        if is_assigned {
            assigned.insert(partition.clone());
        } else {
            assigned.remove(partition);
        }
    }

    /// Returns where the partition's worker publishes its settled offset, which lag is measured from.
    pub(crate) fn track(&self, partition: &Partition, next_offset: i64) -> Arc<AtomicI64> {
        let offset = Arc::new(AtomicI64::new(next_offset));
        lock(&self.state).next_offsets.insert(partition.clone(), Arc::clone(&offset));
        offset
    }

    /// Stops reporting on a partition that is no longer ours.
    pub(crate) fn forget(&self, partition: &Partition) {
        let mut state = lock(&self.state);
        state.next_offsets.remove(partition);
        let PartitionGauges { lag, next_offset, headroom } = &self.gauges;
        for gauges in [lag, next_offset, headroom] {
            // A partition that was ours only briefly has no series yet.
            let _ = gauges.remove_label_values(&[&*partition.topic, &partition.number.to_string()]);
        }
    }

    /// The partitions whose offset is known.
    pub fn with_offset(&self) -> Vec<Partition> {
        lock(&self.state).next_offsets.keys().cloned().collect()
    }

    /// The partitions that are ours, but whose checkpoint has not been read yet.
    pub fn without_offset(&self) -> BTreeSet<Partition> {
        let state = lock(&self.state);
        state
            .assigned
            .iter()
            .filter(|partition| !state.next_offsets.contains_key(partition))
            .cloned()
            .collect()
    }

    /// Gives `partition` an offset until its checkpoint has been read, if it is still ours and still has none.
    pub fn assume_offset(&self, partition: &Partition, next_offset: i64) {
        let mut state = lock(&self.state);
        if state.assigned.contains(partition) {
            state.next_offsets.entry(partition.clone()).or_insert_with(|| Arc::new(next_offset.into()));
        }
    }

    /// Reports on `partition`, whose log ends at `end`.
    pub fn set_log_end(&self, partition: &Partition, end: i64) {
        self.set(&self.gauges.next_offset, partition, |next_offset| next_offset);
        self.set(&self.gauges.lag, partition, |next_offset| end - next_offset);
    }

    /// Reports on `partition`, whose log starts at `oldest`.
    pub fn set_log_start(&self, partition: &Partition, oldest: i64) {
        self.set(&self.gauges.headroom, partition, |next_offset| next_offset - oldest);
    }

    /// The lock is held throughout, so that a series cannot come back after its partition has gone.
    fn set(&self, gauges: &IntGaugeVec, partition: &Partition, value: impl FnOnce(i64) -> i64) {
        if let Some(next_offset) = lock(&self.state).next_offsets.get(partition) {
            let gauge = gauges.with_label_values(&[&*partition.topic, &partition.number.to_string()]);
            gauge.set(value(next_offset.load(Ordering::Relaxed)).max(0));
        }
    }
}
