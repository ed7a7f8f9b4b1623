//! The checkpoint that `offsets reset` leaves. Pure.

use std::collections::BTreeMap;

use strait_codec::record::Partition;
use strait_pipeline::route::Plan;

use crate::progress::checkpoint::{Checkpoint, NodeStarts, OffsetRange};
use crate::progress::clock::{HighWaterMark, Position};
use crate::sum::Blocks;

/// A wish to move one partition.
#[derive(Debug, Clone)]
pub struct ResetRequest<'a> {
    /// The partition.
    pub partition: &'a Partition,
    /// What it holds now.
    pub offset_range: &'a OffsetRange,
    /// Where to, within the offset range. The tick is what the clock makes of the records just before, or 0.
    pub to: Position,
    /// The epoch of the group's last commit.
    pub committed_epoch: u32,
}

/// The checkpoint after `wish`, given all the pipeline's checkpoints as they were. The caller claims its epoch
/// from the empty group, and then saves it.
pub fn plan(
    wish: &ResetRequest<'_>,
    stored: &BTreeMap<Partition, Checkpoint>,
    routes: &Plan,
    nodes: NodeStarts,
    now_ms: i64,
) -> Checkpoint {
    let ResetRequest { partition, offset_range, to, committed_epoch } = *wish;
    let first =
        || Checkpoint::first(offset_range).with_routes(routes.route_ids(&partition.topic), offset_range);
    let before = stored.get(partition).cloned().unwrap_or_else(first);
    let epoch = before.epoch.max(committed_epoch) + 1;
    let of_topic = || {
        stored.iter().filter(|(other, _)| other.topic == partition.topic).map(|(_, checkpoint)| checkpoint)
    };
    let is_new_log = before.settled.next_offset > offset_range.end
        || of_topic().any(|other| other.is_of_another_topic(offset_range));

    let has_non_frozen_list = routes.has_non_frozen_list(&partition.topic);
    let (tick_us, before) = if is_new_log {
        // The new records must outrank all the old, however they are dated and wherever their keys now fall. The
        // present stands in for what a killed consumer wrote beyond its checkpoint.
        let highest = of_topic().map(|other| summit(other).tick_us + i64::from(other.epoch));
        let tick_us = highest.fold(now_ms * 1_000, i64::max);
        let blocks = before.blocks.map(|old| {
            match before.topic_id == offset_range.topic_id && !offset_range.topic_id.is_empty() {
                true => old,
                false => Blocks::new(partition, offset_range, epoch, old.size, to.next_offset),
            }
        });
        (
            tick_us,
            Checkpoint {
                high_water: HighWaterMark { next_offset: to.next_offset, tick_us },
                blocks,
                ..first()
            },
        )
    } else {
        (tick_within_log(&before, to, has_non_frozen_list, now_ms), before)
    };
    let settled = Position { next_offset: to.next_offset, tick_us, dead_in_a_row: 0 };
    let reread_from = if to.next_offset > offset_range.oldest { to.next_offset } else { 0 };
    let is_skipping = to.next_offset > before.settled.next_offset.max(offset_range.oldest);
    // What lies between the durable position and the target is still at the mercy of a crash.
    let is_exposed = before.durable.next_offset < to.next_offset && !is_skipping && !is_new_log;
    let durable_tick_us =
        if has_non_frozen_list { tick_us.max(before.durable.tick_us) } else { before.durable.tick_us };
    let is_back = !is_new_log && to.next_offset < before.settled.next_offset;
    let high_water = if is_back { high_water_for_replay(&before, &nodes) } else { before.high_water };
    let has_gap = before.skipped_from < before.skipped_before;
    let skipped_from =
        if is_skipping && !has_gap { written(&before, &nodes).next_offset } else { before.skipped_from };
    let (durable, nodes) = if is_exposed {
        (Position { tick_us: durable_tick_us, ..before.durable }, before.nodes)
    } else {
        (settled, nodes)
    };
    Checkpoint {
        settled,
        durable,
        epoch,
        topic_id: offset_range.topic_id.clone(),
        nodes,
        skipped_from,
        skipped_before: if is_skipping { to.next_offset } else { before.skipped_before.min(reread_from) },
        routes: before.routes.into_iter().map(|(route, since)| (route, since.min(reread_from))).collect(),
        high_water,
        blocks: before.blocks,
    }
}

/// The furthest offset and the highest tick. The high-water mark may lag behind either while a replay is under way.
fn summit(Checkpoint { high_water, settled, .. }: &Checkpoint) -> HighWaterMark {
    HighWaterMark {
        next_offset: high_water.next_offset.max(settled.next_offset),
        tick_us: high_water.tick_us.max(settled.tick_us),
    }
}

/// A replay can give a record a lower tick than it had. That does no harm only if it is in the tables already.
fn high_water_for_replay(before: &Checkpoint, nodes: &NodeStarts) -> HighWaterMark {
    HighWaterMark { next_offset: written(before, nodes).next_offset, ..summit(before) }
}

/// The records before it are in the tables.
fn written(before: &Checkpoint, nodes: &NodeStarts) -> Position {
    if before.may_have_lost_writes(nodes) { before.durable } else { before.settled }
}

fn tick_within_log(before: &Checkpoint, to: Position, has_non_frozen_list: bool, now_ms: i64) -> i64 {
    let HighWaterMark { next_offset: furthest, tick_us: highest_us } = summit(before);
    if to.next_offset >= before.settled.next_offset && !(has_non_frozen_list && to.next_offset < furthest) {
        before.settled.skipped_to(to.next_offset).tick_us
    } else if has_non_frozen_list {
        // After compaction a record's tick may come out lower than it was, by just as much as the epoch is higher,
        // and the list would double. Above the high-water mark nothing has been written.
        // A clock that was never durable may have started at the present once more, beyond any checkpoint.
        highest_us.max(if before.durable.tick_us == 0 { now_ms * 1_000 } else { 0 })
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

    fn moved(columns: &str, topic_id: &str, to: Position) -> Checkpoint {
        let (partition, offset_range) =
            (Partition::new("t", 0), OffsetRange { topic_id: topic_id.into(), oldest: 0, end: 80 });
        let stored = Checkpoint {
            settled: at(50, 5_000),
            durable: at(30, 3_000),
            high_water: HighWaterMark { next_offset: 50, tick_us: 5_000 },
            epoch: 3,
            topic_id: "old".into(),
            routes: [("late".to_owned(), 40)].into(),
            ..Checkpoint::first(&offset_range)
        };
        let wish =
            ResetRequest { partition: &partition, offset_range: &offset_range, to, committed_epoch: 4 };
        plan(&wish, &[(partition.clone(), stored)].into(), &plan_for(columns, ""), NodeStarts::new(), NOW_MS)
    }

    #[test]
    fn going_back_outranks_the_old_checkpoint_and_keeps_the_floor() {
        let after = moved("id int key, n int", "old", at(10, 700));
        assert_eq!((after.settled, after.durable, after.epoch), (at(10, 700), at(10, 700), 5));
        assert_eq!((after.high_water.tick_us, after.routes["late"], after.skipped_before), (5_000, 10, 0));
    }

    #[test]
    fn going_back_over_lists_writes_above_all_that_was_written() {
        assert_eq!(moved("id int key, stops list", "old", at(10, 700)).settled, at(10, 5_000));
    }

    #[test]
    fn going_back_a_little_does_not_make_unsynced_writes_durable() {
        let after = moved("id int key, n int", "old", at(40, 4_000));
        assert_eq!((after.settled, after.durable), (at(40, 4_000), at(30, 3_000)));
    }

    #[test]
    fn a_replay_that_has_outrun_the_high_water_raises_it_for_the_next() {
        let offset_range = OffsetRange { topic_id: String::new(), oldest: 0, end: 80 };
        let high_water = HighWaterMark { next_offset: 50, tick_us: 5_000 };
        let midway = Checkpoint { settled: at(20, 8_000), high_water, ..Checkpoint::first(&offset_range) };
        assert_eq!(
            high_water_for_replay(&midway, &NodeStarts::new()),
            HighWaterMark { next_offset: 20, tick_us: 8_000 }
        );
    }

    #[test]
    fn going_forward_is_remembered_as_a_gap() {
        let after = moved("id int key, n int", "old", at(80, 0));
        assert_eq!((after.settled, after.skipped_from..after.skipped_before), (at(80, 5_030), 50..80));
    }

    #[test]
    fn the_records_of_a_recreated_topic_outrank_the_old_ones() {
        let after = moved("id int key, n int", "new", at(0, 0));
        assert_eq!(
            (after.settled, after.high_water.next_offset, &*after.topic_id),
            (at(0, NOW_MS * 1_000), 0, "new")
        );
    }
}
