//! The commands that an operator runs: a reset, and a replay of dead letters.

use std::collections::BTreeMap;

use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Clock, Store};
use strait_engine::progress::checkpoint::Checkpoint;
use strait_engine::progress::clock::{HighWaterMark, LogClock, MaxSkew, Position};
use strait_engine::progress::reset::{self, ResetRequest};
use strait_engine::replay;
use strait_pipeline::route::Router;

use crate::cluster::Cluster;
use crate::model::database::{Change, SYNC_MS};
use crate::model::log::PartitionLog;
use crate::model::{note, partition_named, pause};
use crate::workload::schema::TOPIC;

impl Cluster {
    /// `offsets reset`, once the group is empty. `target` picks an offset from the oldest to the checkpoint's.
    pub async fn reset(&self, target: impl FnMut(i64, i64) -> i64) {
        let can_begin = || {
            let world = self.world();
            world.group.is_empty() && world.database.down_until_ms <= world.now_ms()
        };
        self.until("an empty group", can_begin).await;
        if self.move_checkpoints(target) {
            pause(SYNC_MS).await;
        }
    }

    /// Returns whether any went back.
    fn move_checkpoints(&self, mut target: impl FnMut(i64, i64) -> i64) -> bool {
        let mut is_back = false;
        let (plan, world) = (self.client(None).plan.clone(), &mut *self.world());
        let (now_ms, partitions) = (world.now_ms(), 0..world.log.partitions.len());
        let max_skew = MaxSkew { confirmed_ms: now_ms, skew_ms: self.limits.clock_skew.as_millis() as i64 };
        let stored: BTreeMap<_, _> = (partitions.clone())
            .filter_map(|number| Some((partition_named(number), world.database.checkpoint(number)?.clone())))
            .collect();
        for number in partitions {
            let (partition, offset_range) = (partition_named(number), world.log.offset_range(number));
            let before = stored.get(&partition).filter(|before| before.topic_id == offset_range.topic_id);
            let settled = before.map_or(offset_range.oldest, |before| before.settled.next_offset);
            let offset = target(offset_range.oldest, settled);
            is_back |= stored.get(&partition).is_some_and(|stored| offset < stored.settled.next_offset);
            note!(world, "partition {number} is reset to {offset}");
            let to = clock_at(&world.log.partitions[number], offset, max_skew);
            let committed_epoch = world.group.seats[number].committed_epoch;
            let wish =
                ResetRequest { partition: &partition, offset_range: &offset_range, to, committed_epoch };
            let checkpoint = reset::plan(&wish, &stored, &plan, world.database.node_starts(now_ms), now_ms);
            world.group.seats[number].committed_epoch = checkpoint.epoch;
            let timestamp = Checkpoint::timestamp(checkpoint.epoch, 0).expect("an epoch has a first save");
            world.store_checkpoint(number, checkpoint, timestamp);
        }
        is_back
    }

    /// `dead-letters replay`. It gives up at the first fault, and dropping it is a kill.
    pub fn replay(&self) -> impl Future<Output = Result<(), ServerError>> + use<> {
        let client = self.client(None);
        async move {
            let (nodes, mut passed) = (client.probe().await?.nodes, Vec::new());
            let mut router = Router::new(client.plan.clone());
            let topic = router.open(TOPIC).expect("the topic has one format");
            let letters = client.world.lock().database.letters();
            if client.plan.has_sums(TOPIC) {
                pause(SYNC_MS).await;
            }
            for (id, letter) in letters {
                let (mut writes, now_ms) = (Vec::new(), client.now_ms());
                let stamp = replay::stamp(&letter.record, letter.timestamp_us, now_ms);
                if router.route(topic, &letter.record, stamp, &mut writes).is_ok() {
                    replay::count_once(&*client, &letter.record, &letter.topic_id, &mut writes).await?;
                    match replay::apply(&*client, writes, now_ms).await {
                        Ok(()) => passed.push(Change::Letter {
                            id,
                            timestamp_us: letter.timestamp_us,
                            letter: None,
                        }),
                        Err(fault) if fault.kind == ErrorKind::Refused => {}
                        Err(fault) => return Err(fault),
                    }
                }
            }
            pause(SYNC_MS).await;
            if client.probe().await?.nodes != nodes {
                return Err(ServerError::new(
                    ErrorKind::Interrupted,
                    "a node restarted, so the letters were kept",
                ));
            }
            let world = &mut *client.world.lock();
            for removal in passed {
                note!(world, "the replay is done with {removal:?}");
                world.database.apply(removal, world.now_ms());
            }
            Ok(())
        }
    }
}

fn clock_at(log: &PartitionLog, offset: i64, max_skew: MaxSkew) -> Position {
    let head = Position { next_offset: log.oldest, ..Position::default() };
    let mut clock = LogClock { head, high_water: HighWaterMark::default() };
    for entry in log.entries.iter().take_while(|entry| entry.offset < offset) {
        let tick_us = clock.read(entry.offset, entry.event.time_ms, max_skew).tick_us;
        clock.advance(Position { next_offset: entry.offset + 1, tick_us, dead_in_a_row: 0 });
    }
    clock.head.skipped_to(offset)
}
