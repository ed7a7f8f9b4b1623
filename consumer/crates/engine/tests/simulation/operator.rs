//! The commands that an operator runs: a reset, and a replay of dead letters. They call the engine as the real
//! commands do, but the code around those calls is the simulation's own.

use std::collections::BTreeMap;

use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Clock, Store};
use strait_engine::progress::checkpoint::Checkpoint;
use strait_engine::progress::clock::{HighWaterMark, LogClock, MaxSkew, Position};
use strait_engine::progress::reset::{self, ResetRequest};
use strait_engine::replay;
use strait_pipeline::route::Router;
use tokio::time::Instant;

use crate::cluster::Cluster;
use crate::model::database::{Change, SYNC_MS};
use crate::model::log::PartitionLog;
use crate::model::ports::Client;
use crate::model::{partition_named, sleep_ms, trace};
use crate::workload::schema::TOPIC;

impl Cluster {
    /// Runs `offsets reset` as soon as the group is empty. `target` is given a partition's oldest offset and its
    /// checkpoint's, and picks an offset between them.
    pub async fn reset(&self, target: impl FnMut(i64, i64) -> i64) {
        let can_begin = || {
            let world = self.world();
            world.group.is_empty() && world.database.is_up(world.now_ms())
        };
        self.wait_until("an empty group", can_begin).await;
        if self.move_checkpoints(target) {
            sleep_ms(SYNC_MS).await;
        }
    }

    /// Returns whether any checkpoint moved backwards.
    fn move_checkpoints(&self, mut target: impl FnMut(i64, i64) -> i64) -> bool {
        let plan = self.client(None).plan.clone();
        let world = &mut *self.world();
        let now_ms = world.now_ms();
        let partition_count = world.log.partitions.len();
        let max_skew = MaxSkew { confirmed_ms: now_ms, skew_ms: self.limits.clock_skew.as_millis() as i64 };
        let stored: BTreeMap<_, _> = (0..partition_count)
            .filter_map(|number| Some((partition_named(number), world.database.checkpoint(number)?.clone())))
            .collect();
        let mut has_moved_back = false;
        for number in 0..partition_count {
            let partition = partition_named(number);
            let offset_range = world.log.offset_range(number);
            let before = stored.get(&partition);
            let settled = match before {
                Some(before) if before.topic_id == offset_range.topic_id => before.settled.next_offset,
                _ => offset_range.oldest,
            };
            let offset = target(offset_range.oldest, settled);
            has_moved_back |= before.is_some_and(|before| offset < before.settled.next_offset);
            trace!(world, "partition {number} is reset to {offset}");
            let request = ResetRequest {
                partition: &partition,
                offset_range: &offset_range,
                to: position_at(&world.log.partitions[number], offset, max_skew),
                committed_epoch: world.group.assignments[number].committed_epoch,
            };
            let checkpoint = reset::plan(
                &request,
                &stored,
                &plan,
                &world.database.nodes.probe(Instant::now(), now_ms),
                now_ms,
            );
            world.group.assignments[number].committed_epoch = checkpoint.epoch;
            let timestamp = Checkpoint::timestamp(checkpoint.epoch, 0).expect("an epoch has a first save");
            world.store_checkpoint(number, checkpoint, timestamp);
        }
        has_moved_back
    }

    /// Runs `dead-letters replay`, which gives up at the first error. Dropping the future kills the command.
    pub fn replay(&self) -> impl Future<Output = Result<(), ServerError>> + use<> {
        let client = self.client(None);
        async move { replay_dead_letters(&client).await }
    }
}

async fn replay_dead_letters(client: &Client) -> Result<(), ServerError> {
    let nodes = client.probe().await?.nodes;
    let mut router = Router::new(client.plan.clone());
    let topic = router.open(TOPIC).expect("the topic has one format");
    let dead_letters = client.world.lock().database.dead_letters();
    if client.plan.has_sums(TOPIC) {
        // `count_once` needs each dead letter to be a sync period old.
        sleep_ms(SYNC_MS).await;
    }

    let mut removals = Vec::new();
    for (id, letter) in dead_letters {
        let now_ms = client.now_ms();
        let stamp = replay::stamp(&letter.record, letter.timestamp_us, now_ms);
        let mut writes = Vec::new();
        if router.route(topic, &letter.record, stamp, &mut writes).is_err() {
            continue;
        }
        replay::count_once(client, &letter.record, &letter.topic_id, &mut writes).await?;
        match replay::apply(client, writes, now_ms).await {
            Ok(()) => removals.push(Change::Letter { id, timestamp_us: letter.timestamp_us, letter: None }),
            Err(error) if error.kind == ErrorKind::Refused => {}
            Err(error) => return Err(error),
        }
    }

    // A dead letter may be removed only when a crash can no longer lose its writes.
    sleep_ms(SYNC_MS).await;
    if client.probe().await?.nodes != nodes {
        return Err(ServerError::new(
            ErrorKind::Interrupted,
            "a node restarted, so the dead letters were kept",
        ));
    }
    let world = &mut *client.world.lock();
    for removal in removals {
        trace!(world, "the replay is done with {removal:?}");
        world.database.apply(removal, world.now_ms());
    }
    Ok(())
}

/// The position at `offset`, found by running the log clock from the start of the partition.
fn position_at(log: &PartitionLog, offset: i64, max_skew: MaxSkew) -> Position {
    let head = Position { next_offset: log.oldest, ..Position::default() };
    let mut clock = LogClock { head, high_water: HighWaterMark::default() };
    for entry in log.entries.iter().take_while(|entry| entry.offset < offset) {
        let tick_us = clock.read(entry.offset, entry.event.time_ms, max_skew).tick_us;
        clock.advance(Position { next_offset: entry.offset + 1, tick_us, dead_in_a_row: 0 });
    }
    clock.head.skipped_to(offset)
}
