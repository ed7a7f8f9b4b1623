//! What is stored of a partition's progress, and where the partition resumes.

use std::collections::BTreeMap;

use strait_codec::record::Partition;

use super::Blocks;
use super::nodes::{Finding, NodeHistory, Probe};
use super::stamps::Stamps;
use crate::error::{ErrorKind, ServerError};
use crate::progress::clock::{HighWaterMark, Position};

/// The low bits of a checkpoint's own timestamp count the saves of one epoch. The rest leaves room for
/// 26 million epochs below the present, beyond which ScyllaDB refuses timestamps.
const SEQUENCE_BITS: u32 = 26;

/// The progress of one pipeline in one partition.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Checkpoint {
    /// Every record before it is written, skipped or stored as a dead letter.
    pub settled: Position,
    /// The records before it would outlast a crash of the database.
    pub durable: Position,
    /// See [`HighWaterMark`]. After a start it may lag behind `settled`, until `durable` has reached it.
    pub high_water: HighWaterMark,
    /// Rises whenever the partition is started, rewound or reset.
    pub epoch: u32,
    /// Tells the topic from a later one of the same name. Empty where the broker has no topic ids.
    pub topic_id: String,
    /// The nodes that acknowledged what lies between `durable` and `settled`.
    pub nodes: NodeHistory,
    /// The tables that are dated now, and their timestamps.
    pub stamps: Stamps,
    /// For each route by its id, the offset since which it has been applied. 0 if it has missed nothing.
    pub routes: BTreeMap<String, i64>,
    /// The first offset that a reset has skipped. It means nothing unless it is before `skipped_before`.
    pub skipped_from: i64,
    /// A reset has skipped records before this offset. 0 if none has.
    pub skipped_before: i64,
    /// Set once the partition has fed a table of sums.
    pub blocks: Option<Blocks>,
}

/// The offsets that a partition holds now.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OffsetRange {
    /// See [`Checkpoint::topic_id`].
    pub topic_id: String,
    /// The first offset that is still there.
    pub oldest: i64,
    /// The offset that the next record will get.
    pub end: i64,
}

/// The log is not the one that a checkpoint was made in.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "{partition}: {cause}. To go on from the oldest record, run \
     `consumer offsets reset --topic {} --to oldest --yes` with this pipeline",
    partition.topic
)]
pub struct LogMismatch {
    partition: Partition,
    cause: String,
}

impl From<LogMismatch> for ServerError {
    fn from(mismatch: LogMismatch) -> Self {
        Self::new(ErrorKind::LogMismatch, mismatch.to_string()).caused_by(mismatch)
    }
}

impl Checkpoint {
    /// The checkpoint of a pipeline that has read nothing yet.
    pub fn first(log: &OffsetRange) -> Self {
        let start = Position { next_offset: log.oldest, ..Position::default() };
        Self {
            settled: start,
            durable: start,
            high_water: HighWaterMark::default(),
            epoch: 0,
            topic_id: log.topic_id.clone(),
            nodes: NodeHistory::default(),
            stamps: Stamps::default(),
            routes: BTreeMap::new(),
            skipped_from: 0,
            skipped_before: 0,
            blocks: None,
        }
    }

    /// The checkpoint for a pipeline that now has the routes `ids`. One that is new starts at the settled position.
    pub fn with_routes(self, ids: Vec<String>, log: &OffsetRange) -> Self {
        let here = if self.settled.next_offset > log.oldest { self.settled.next_offset } else { 0 };
        let since = |id: &String| self.routes.get(id).map_or(here, |since| here.min(*since));
        Self { routes: ids.iter().map(|id| (id.clone(), since(id))).collect(), ..self }
    }

    /// The blocks for going on from here. Only a partition that has counted nothing yet takes `size`.
    pub fn blocks_from_here(&self, partition: &Partition, log: &OffsetRange, size: i64) -> Blocks {
        let here = self.settled.next_offset;
        match self.blocks.clone() {
            Some(blocks) => Blocks { first_offset: blocks.first_offset.min(here), ..blocks },
            None => Blocks::new(partition, &log.topic_id, 0, size, here),
        }
    }

    /// What to tell the operator of each route that has missed records which are still in the log.
    pub fn backfill_warnings(&self, partition: &Partition, log: &OffsetRange) -> Vec<String> {
        let late = self.routes.iter().filter(|(_, since)| **since > log.oldest);
        let topic = &partition.topic;
        let warnings = late.map(|(id, _)| {
            let table = id.split('#').next().unwrap_or(id);
            format!(
                "a route from {topic} into {table} was added or changed mid-log, and has not seen the older records. To \
                 backfill it, stop the pipeline and run `consumer offsets reset --topic {topic} --to oldest --yes`"
            )
        });
        warnings.collect()
    }

    /// The timestamp for the `sequence`th save of an epoch, or `None` if the epoch has used them all up.
    /// A later epoch always wins, so a stale owner cannot move a checkpoint, and a reset can.
    pub fn timestamp(epoch: u32, sequence: u32) -> Option<i64> {
        (sequence < 1 << SEQUENCE_BITS).then_some(i64::from(epoch) << SEQUENCE_BITS | i64::from(sequence))
    }

    /// Whether the topic was deleted and made again since.
    pub fn is_of_another_topic(&self, log: &OffsetRange) -> bool {
        !self.topic_id.is_empty() && !log.topic_id.is_empty() && self.topic_id != log.topic_id
    }

    /// Fails if going on from here would skip records, or read the wrong ones.
    pub fn check_against(&self, partition: &Partition, log: &OffsetRange) -> Result<(), LogMismatch> {
        let next = self.settled.next_offset;
        let OffsetRange { oldest, end, .. } = log;
        let cause = if self.is_of_another_topic(log) {
            format!("the topic was deleted and recreated since the checkpoint at offset {next}")
        } else if next > *end {
            format!(
                "the checkpoint is at offset {next} but the log ends at {end}: the topic was recreated or truncated"
            )
        } else if next < *oldest {
            format!("retention removed offsets {next} to {} before they were read", oldest - 1)
        } else {
            return Ok(());
        };
        Err(LogMismatch { partition: partition.clone(), cause })
    }

    /// Whether writes after the durable position may have been lost, going by the nodes as they are now.
    pub fn may_have_lost_writes(&self, probe: &Probe) -> bool {
        let is_safe = self.nodes.assess(probe) == Finding::Safe && !self.stamps.has_log_writes;
        !is_safe && self.durable != self.settled
    }

    /// The checkpoint that the partition's next epoch starts from.
    pub fn resumed(self, log: &OffsetRange, probe: &Probe) -> Self {
        let settled = if self.may_have_lost_writes(probe) { self.durable } else { self.settled };
        let nodes =
            if settled == self.durable { self.nodes.begun_anew(probe) } else { self.nodes.continued(probe) };
        let settled = self.high_water.lift(settled.skipped_to(log.oldest));
        let durable = self.high_water.lift(self.durable);
        Self { settled, durable, topic_id: log.topic_id.clone(), nodes, ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(next_offset: i64) -> Position {
        Position { next_offset, tick_us: 1_000 + next_offset, dead_in_a_row: 0 }
    }

    fn offset_range(topic_id: &str, oldest: i64, end: i64) -> OffsetRange {
        OffsetRange { topic_id: topic_id.into(), oldest, end }
    }

    fn probe(starts: &[i32]) -> Probe {
        let nodes = starts.iter().zip(0..).map(|(start, id)| (uuid::Uuid::from_u128(id), *start)).collect();
        Probe { began: tokio::time::Instant::now(), nodes, absent: [].into(), can_spare_a_node: false }
    }

    fn stored() -> Checkpoint {
        Checkpoint {
            settled: at(50),
            durable: at(30),
            nodes: NodeHistory::default().begun_anew(&probe(&[7, 8])),
            ..Checkpoint::first(&offset_range("a", 0, 0))
        }
    }

    #[test]
    fn refuses_a_log_that_was_recreated_truncated_or_trimmed() {
        let check =
            |log| stored().check_against(&Partition::new("t", 0), &log).map_err(|error| error.to_string());
        assert_eq!(check(offset_range("a", 50, 50)), Ok(()));
        assert_eq!(check(offset_range("", 0, 80)), Ok(()));
        assert!(check(offset_range("b", 0, 80)).unwrap_err().contains("recreated"));
        assert!(check(offset_range("", 0, 10)).unwrap_err().contains("ends at 10"));
        assert!(check(offset_range("a", 70, 80)).unwrap_err().contains("offsets 50 to 69"));
    }

    #[test]
    fn goes_back_to_the_durable_position_when_a_node_restarted_or_went_away() {
        let start = |oldest, starts| stored().resumed(&offset_range("a", oldest, 99), &probe(starts)).settled;
        assert_eq!(start(0, &[7, 8]), at(50));
        assert_eq!(start(0, &[7, 9]), at(30));
        assert_eq!(start(0, &[7]), at(30));
        assert_eq!(start(40, &[7]), at(40));
    }

    #[test]
    fn any_save_of_a_later_epoch_outranks_every_save_of_an_earlier_one() {
        let last = (1 << SEQUENCE_BITS) - 1;
        assert!(Checkpoint::timestamp(5, 0) > Checkpoint::timestamp(4, last));
        assert_eq!(Checkpoint::timestamp(4, last + 1), None);
    }
}
