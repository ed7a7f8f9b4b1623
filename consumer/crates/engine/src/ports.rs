//! The traits through which a worker reaches its servers. Each call is one attempt, and the worker decides what to do
//! about an error.

use std::ops::RangeInclusive;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use strait_codec::decode::SchemaAnswer;
use strait_codec::mutation::Write;
use strait_codec::record::{Partition, Record};
use strait_pipeline::registry::SchemaRequest;
use strait_pipeline::route::Plan;
use tokio::sync::{Notify, oneshot};

use crate::batch::coalesce::ReplicaSet;
use crate::dead_letter::DeadLetter;
use crate::error::ServerError;
use crate::progress::checkpoint::{Checkpoint, OffsetRange};
use crate::progress::nodes::Probe;
use crate::sum::{SetApart, StoredTotal};

/// The outcome of a call to a server.
pub type Reply<'a, T> = BoxFuture<'a, Result<T, ServerError>>;

/// Reads partitions in order. It prefetches only so much, so not polling it is all the back-pressure it needs.
pub trait Reader: Send {
    /// Starts to read `partition` at `offset`.
    fn start(&mut self, partition: &Partition, offset: i64) -> Result<(), ServerError>;

    /// Stops reading `partition`, if it was. Nothing that was prefetched of it is delivered afterwards.
    fn stop(&mut self, partition: &Partition);

    /// What has arrived next, without waiting.
    fn poll(&mut self) -> Option<Fetched<'_>>;

    /// Is notified when something arrives after a poll that found nothing.
    fn arrival(&self) -> Arc<Notify>;
}

/// What a [`Reader`] delivers.
#[derive(Debug)]
pub enum Fetched<'a> {
    /// The next record of its partition.
    Record(Record<'a>),
    /// The partition holds no more records before this offset. Markers and compaction leave such gaps.
    End(Partition, i64),
    /// The partition does not hold the offset that was to be read, and is no longer read.
    OutOfRange(Partition),
    /// Reading has failed. It goes on by itself if the error is transient.
    Error(ServerError),
    /// Something of no concern to the caller. Poll again.
    Nothing,
}

/// A change in which partitions are this consumer's.
#[derive(Debug)]
pub enum Handover {
    /// The partition is now ours.
    Assigned(Partition),
    /// The partition goes to another consumer once the sender is dropped.
    Revoked(Partition, oneshot::Sender<()>),
    /// Our session has ended, and the partition may already belong to another consumer.
    Lost(Partition),
}

/// What is committed to the Kafka group for a partition.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Commit {
    /// The partition.
    pub partition: Partition,
    /// The checkpoint's offset, for tools that watch lag.
    pub next_offset: i64,
    /// The committer's epoch.
    pub epoch: u32,
}

impl Commit {
    /// The commit that copies `checkpoint` to the group.
    pub fn of(partition: &Partition, checkpoint: &Checkpoint) -> Self {
        Self {
            partition: partition.clone(),
            next_offset: checkpoint.settled.next_offset,
            epoch: checkpoint.epoch,
        }
    }
}

/// The Kafka cluster, and the pipeline's group in it.
pub trait Broker: Send + Sync {
    /// The offsets that `partition` holds now.
    fn offset_range(&self, partition: Partition) -> Reply<'_, OffsetRange>;

    /// Whether the broker may compact `topic`.
    fn is_compacted(&self, topic: Arc<str>) -> Reply<'_, bool>;

    /// The epoch of the last commit for `partition`, or 0.
    fn last_epoch(&self, partition: Partition) -> Reply<'_, u32>;

    /// Succeeds only if the group still takes us for the owner of all these partitions. Fencing relies on that.
    fn commit(&self, commits: Vec<Commit>) -> Reply<'_, ()>;
}

/// The database, with statements prepared for one plan.
pub trait Store: Send + Sync {
    /// The plan.
    fn plan(&self) -> &Arc<Plan>;

    /// The replicas of the partition key of `write`, if that is known.
    fn replica_set(&self, write: &Write) -> Option<ReplicaSet>;

    /// Applies writes that share a table and a replica set.
    fn write<'a>(&'a self, writes: &'a [Write], now_ms: i64) -> Reply<'a, ()>;

    /// The bytes that the row of `write` now holds in value column `column`.
    fn current_value<'a>(&'a self, write: &'a Write, column: usize) -> Reply<'a, Option<Vec<u8>>>;

    /// What the row of `write` now holds, in a table of sums.
    fn stored_total<'a>(&'a self, write: &'a Write) -> Reply<'a, Option<StoredTotal>>;

    /// The records within `offsets` that are set apart from the sums, in order.
    fn set_apart<'a>(
        &'a self,
        partition: &'a Partition,
        offsets: RangeInclusive<i64>,
    ) -> Reply<'a, Vec<SetApart>>;

    /// Stores a dead letter, after setting its record apart if it says so. Storing it again does no harm.
    fn store_dead_letter<'a>(&'a self, letter: &'a DeadLetter) -> Reply<'a, ()>;

    /// The stored checkpoint of `partition`.
    fn load_checkpoint<'a>(&'a self, partition: &'a Partition) -> Reply<'a, Option<Checkpoint>>;

    /// Stores a checkpoint, unless one with a higher `timestamp` is there.
    fn save_checkpoint<'a>(
        &'a self,
        partition: &'a Partition,
        checkpoint: &'a Checkpoint,
        timestamp: i64,
    ) -> Reply<'a, ()>;

    /// Asks the nodes when they last started. It fails only if none of them answers.
    fn probe(&self) -> Reply<'_, Probe>;
}

/// The wall clock, and the only source of randomness. A simulation supplies both, so that a seed repeats a run.
pub trait Clock: Send + Sync {
    /// Milliseconds since 1970.
    fn now_ms(&self) -> i64;

    /// A random number from 0 to 1, which spreads retries over time.
    fn jitter(&self) -> f64;
}

/// The schema registry.
pub trait SchemaRegistry: Send + Sync {
    /// The schema that a record names, or why there is none.
    fn schema(&self, request: SchemaRequest) -> Reply<'_, SchemaAnswer>;
}
