//! Computes the checkpoint that `offsets reset` leaves.
//!
//! The offset is the easy part. The records that are read after the reset must also get timestamps that win against
//! what the tables hold, and the new checkpoint must not call writes durable that a crash could still lose.

use std::collections::BTreeMap;

use strait_codec::record::Partition;
use strait_pipeline::route::Plan;

use super::Blocks;
use super::checkpoint::{Checkpoint, OffsetRange};
use super::clock::{HighWaterMark, Position};
use super::nodes::Probe;
use super::stamps::Stamps;

/// A request to move one partition.
#[derive(Debug, Clone)]
pub struct ResetRequest<'a> {
    /// The partition.
    pub partition: &'a Partition,
    /// The offsets that it holds now.
    pub offset_range: &'a OffsetRange,
    /// The target, which is within that range. Its tick is what the clock makes of the records just before, or 0.
    pub to: Position,
    /// The epoch of the group's last commit.
    pub committed_epoch: u32,
}

/// The checkpoint after `request`, given all the pipeline's checkpoints as they were before the reset. The caller
/// claims its epoch from the empty group, and then saves it.
pub fn plan(
    request: &ResetRequest<'_>,
    stored: &BTreeMap<Partition, Checkpoint>,
    routes: &Plan,
    probe: &Probe,
    now_ms: i64,
) -> Checkpoint {
    let ResetRequest { partition, offset_range: log, to, committed_epoch } = *request;
    let first = Checkpoint::first(log).with_routes(routes.route_ids(&partition.topic), log);
    let before = stored.get(partition).unwrap_or(&first).clone();
    let epoch = before.epoch.max(committed_epoch) + 1;
    let of_topic = stored.iter().filter(|(other, _)| other.topic == partition.topic);
    let of_topic: Vec<_> = of_topic.map(|(_, checkpoint)| checkpoint).collect();

    let is_truncated = before.settled.next_offset > log.end;
    let is_new_log = is_truncated || of_topic.iter().any(|other| other.is_of_another_topic(log));
    let stamps = if epoch == 1 && !is_new_log {
        Stamps::first(routes, &partition.topic)
    } else {
        // In a new log a row may have moved here from another partition, whose stamps this one does not know.
        let is_final = before.stamps.is_final && committed_epoch <= before.epoch && !is_new_log;
        Stamps { is_final, ..before.stamps.clone() }
    };
    let after = if is_new_log {
        // The new log's records must outrank all the old ones, however they are dated, and in whichever partition
        // their keys now fall. The present stands in for what a killed consumer wrote beyond its checkpoint.
        let highest = of_topic.iter().map(|other| highest_reached(other).tick_us + i64::from(other.epoch));
        let tick_us = highest.fold(now_ms * 1_000, i64::max);
        let is_same_topic = !log.topic_id.is_empty() && before.topic_id == log.topic_id;
        let blocks = before.blocks.map(|old| {
            if is_same_topic {
                old
            } else {
                Blocks::new(partition, &log.topic_id, epoch, old.size, to.next_offset)
            }
        });
        let high_water = HighWaterMark { next_offset: to.next_offset, tick_us };
        let settled = Position { next_offset: to.next_offset, tick_us, dead_in_a_row: 0 };
        moved(Checkpoint { high_water, blocks, ..first }, settled, log, probe)
    } else {
        let topic = &partition.topic;
        let replays_above = routes.has_non_frozen_list(topic) || stamps.has_former_table(routes, topic);
        within_log(before, to, log, replays_above, probe, now_ms)
    };
    Checkpoint { epoch, topic_id: log.topic_id.clone(), stamps, ..after }
}

/// `before`, moved to `to` in the log that it was made in. If `replays_above`, the replay outranks all earlier writes.
fn within_log(
    before: Checkpoint,
    to: Position,
    log: &OffsetRange,
    replays_above: bool,
    probe: &Probe,
    now_ms: i64,
) -> Checkpoint {
    let tick_us = tick_within_log(&before, to, replays_above, now_ms);
    let settled = Position { next_offset: to.next_offset, tick_us, dead_in_a_row: 0 };
    let mut after = moved(before.clone(), settled, log, probe);
    if to.next_offset < before.settled.next_offset {
        after.high_water = high_water_for_replay(&before, probe);
    }
    // A crash can still lose the writes between the old durable position and the target, so that position stays.
    if before.durable.next_offset < to.next_offset && !skips_records(&before, to, log) {
        after.durable = before.durable;
        after.nodes = before.nodes;
        if replays_above {
            after.durable.tick_us = after.durable.tick_us.max(tick_us);
        }
    }
    after
}

/// `before`, settled and durable at `to`. It remembers the records that this skips, and forgets the gaps that reading
/// on from there will fill.
fn moved(before: Checkpoint, to: Position, log: &OffsetRange, probe: &Probe) -> Checkpoint {
    let reread_from = if to.next_offset > log.oldest { to.next_offset } else { 0 };
    let mut skipped = before.skipped_from..before.skipped_before;
    if skips_records(&before, to, log) {
        if skipped.is_empty() {
            skipped.start = written(&before, probe).next_offset;
        }
        skipped.end = to.next_offset;
    } else {
        skipped.end = skipped.end.min(reread_from);
    }
    Checkpoint {
        settled: to,
        durable: to,
        nodes: before.nodes.begun_anew(probe),
        skipped_from: skipped.start,
        skipped_before: skipped.end,
        routes: before.routes.into_iter().map(|(route, since)| (route, since.min(reread_from))).collect(),
        ..before
    }
}

fn skips_records(before: &Checkpoint, to: Position, log: &OffsetRange) -> bool {
    to.next_offset > before.settled.next_offset.max(log.oldest)
}

/// The furthest offset and the highest tick. The stored high-water mark may lag behind either during a replay.
fn highest_reached(Checkpoint { high_water, settled, .. }: &Checkpoint) -> HighWaterMark {
    HighWaterMark {
        next_offset: high_water.next_offset.max(settled.next_offset),
        tick_us: high_water.tick_us.max(settled.tick_us),
    }
}

/// A replay can give a record a lower tick than it had. That is harmless only if the record is in the tables already,
/// so every record after those is stamped above the highest tick.
fn high_water_for_replay(before: &Checkpoint, probe: &Probe) -> HighWaterMark {
    HighWaterMark { next_offset: written(before, probe).next_offset, ..highest_reached(before) }
}

/// The position before which the records are known to be in the tables.
fn written(before: &Checkpoint, probe: &Probe) -> Position {
    if before.may_have_lost_writes(probe) { before.durable } else { before.settled }
}

fn tick_within_log(before: &Checkpoint, to: Position, replays_above: bool, now_ms: i64) -> i64 {
    let HighWaterMark { next_offset: furthest, tick_us: highest_us } = highest_reached(before);
    let rewrites_above = replays_above && to.next_offset < furthest;
    if to.next_offset >= before.settled.next_offset && !rewrites_above {
        before.settled.skipped_to(to.next_offset).tick_us
    } else if replays_above {
        // After compaction a record's tick may come out lower than it was, by just as much as the epoch is higher. The
        // timestamp would repeat, and the list would double. So the replay runs above everything that was written.
        // It must also do so in a table that was dated now, where the records' own times would lose to the stamps.
        // If the clock was never durable, a crash may have restarted it at the present, beyond any checkpoint.
        if before.durable.tick_us == 0 { highest_us.max(now_ms * 1_000) } else { highest_us }
    } else {
        // Ticks that follow the records' times keep the order of rows that several partitions feed.
        to.tick_us.min(highest_us - (furthest - to.next_offset)).max(0)
    }
}

#[cfg(test)]
mod tests {
    use strait_pipeline::testing::plan_for;

    use super::*;

    const NOW_MS: i64 = 9_000;

    fn at(next_offset: i64, tick_us: i64) -> Position {
        Position { next_offset, tick_us, dead_in_a_row: 0 }
    }

    fn probe() -> Probe {
        Probe {
            began: tokio::time::Instant::now(),
            nodes: [].into(),
            absent: [].into(),
            can_spare_a_node: false,
        }
    }

    fn reset(columns: &str, topic_id: &str, to: Position) -> Checkpoint {
        let partition = Partition::new("t", 0);
        let offset_range = OffsetRange { topic_id: topic_id.into(), oldest: 0, end: 80 };
        let stored = Checkpoint {
            settled: at(50, 5_000),
            durable: at(30, 3_000),
            high_water: HighWaterMark { next_offset: 50, tick_us: 5_000 },
            epoch: 3,
            topic_id: "old".into(),
            routes: [("late".to_owned(), 40)].into(),
            ..Checkpoint::first(&offset_range)
        };
        let request =
            ResetRequest { partition: &partition, offset_range: &offset_range, to, committed_epoch: 4 };
        plan(&request, &[(partition.clone(), stored)].into(), &plan_for(columns, ""), &probe(), NOW_MS)
    }

    #[test]
    fn going_back_outranks_the_old_checkpoint_and_keeps_the_floor() {
        let after = reset("id int key, n int", "old", at(10, 700));
        assert_eq!((after.settled, after.durable, after.epoch), (at(10, 700), at(10, 700), 5));
        assert_eq!((after.high_water.tick_us, after.routes["late"], after.skipped_before), (5_000, 10, 0));
    }

    #[test]
    fn going_back_over_lists_writes_above_all_that_was_written() {
        assert_eq!(reset("id int key, stops list", "old", at(10, 700)).settled, at(10, 5_000));
    }

    #[test]
    fn going_back_a_little_does_not_make_unsynced_writes_durable() {
        let after = reset("id int key, n int", "old", at(40, 4_000));
        assert_eq!((after.settled, after.durable), (at(40, 4_000), at(30, 3_000)));
    }

    #[test]
    fn a_replay_that_has_outrun_the_high_water_raises_it_for_the_next() {
        let offset_range = OffsetRange { topic_id: String::new(), oldest: 0, end: 80 };
        let high_water = HighWaterMark { next_offset: 50, tick_us: 5_000 };
        let midway = Checkpoint { settled: at(20, 8_000), high_water, ..Checkpoint::first(&offset_range) };
        assert_eq!(
            high_water_for_replay(&midway, &probe()),
            HighWaterMark { next_offset: 20, tick_us: 8_000 }
        );
    }

    #[test]
    fn going_forward_is_remembered_as_a_gap() {
        let after = reset("id int key, n int", "old", at(80, 0));
        assert_eq!((after.settled, after.skipped_from..after.skipped_before), (at(80, 5_030), 50..80));
    }

    #[test]
    fn the_records_of_a_recreated_topic_outrank_the_old_ones() {
        let after = reset("id int key, n int", "new", at(0, 0));
        assert_eq!(
            (after.settled, after.high_water.next_offset, &*after.topic_id),
            (at(0, NOW_MS * 1_000), 0, "new")
        );
    }
}
