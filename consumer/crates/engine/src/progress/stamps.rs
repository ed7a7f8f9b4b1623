//! The timestamps of tables that are dated now: `max(now, previous + 1)` for each Kafka partition.
//!
//! A replay then writes the same records again, in order and later, and so ends with the same rows. But the epoch no
//! longer fences a former owner, whose clock runs on. A **lease** does that instead:
//!
//! ```text
//!  A: commit accepted |---- lease ----|  frozen ..................... wakes, and may stamp nothing
//!  B:                          claims |---- lease ----|-- clock error --| stamps
//! ```
//!
//! No stamp lies more than a lease after the moment at which its owner sent a commit that the group accepted. The next
//! owner's claim comes after every such commit, so its stamps are higher if it waits out the lease and the clock error.
//! An owner that hands over cleanly stores its highest stamp instead, and nobody waits.

use std::collections::BTreeSet;

use strait_pipeline::config::WriteTime;
use strait_pipeline::route::Plan;

use super::checkpoint::Checkpoint;

/// How long after an accepted commit its sender may stamp writes.
pub const LEASE_MS: i64 = 4_000;
/// How far the clocks of two consumers may differ.
pub const MAX_CLOCK_ERROR_MS: i64 = 2_000;
/// A write is sent within this time of its stamp, or not at all. With the clock error, that leaves it a second to
/// arrive before ScyllaDB's CDC takes it for old.
pub const MAX_STAMP_AGE_MS: i64 = 2_000;
/// How far a stamp may be ahead of the clock. A partition that needs a higher one waits.
const MAX_LEAD_MS: i64 = 250;

/// What a checkpoint keeps about the tables that are dated now.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Stamps {
    /// Those tables, as `keyspace.table`. One stays here until a route asks for the log's time.
    pub tables: BTreeSet<String>,
    /// The tables that were dated now, and have gone back to the log. Their rows may still hold stamps.
    pub former_tables: BTreeSet<String>,
    /// The next stamp is above this. Nothing lowers it.
    pub highest_us: i64,
    /// Whether the checkpoint's epoch has ended, so that no write has a stamp above `highest_us`.
    pub is_final: bool,
    /// No owner before this epoch, or in it if it is final, can give a record a higher timestamp by the log. After an
    /// unclean handover this is `clock_skew` ahead, because nobody knows what the old owner wrote or may yet write.
    pub log_bound_us: i64,
    /// What `log_bound_us` was when a table last became dated now. Up to here, a record's stamp must exceed its
    /// timestamp by the log.
    pub log_ceiling_us: i64,
    /// Set if a release that cannot date writes now has owned the partition since the durable position. Its writes
    /// may have lost to the stamps before them.
    pub has_log_writes: bool,
}

/// What a partition waits for before it can stamp its next record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum StampWait {
    /// The clock, until this time.
    Clock { until_ms: i64 },
    /// A commit that renews the lease.
    Lease,
}

/// What a partition's new owner knows once the group has accepted its claim.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Claim {
    /// The highest epoch of any earlier owner, or 0.
    pub previous_epoch: u32,
    /// The epoch in which the checkpoint that it goes on from was saved.
    pub saved_epoch: u32,
    /// Its clock, after the group's answer.
    pub now_ms: i64,
    /// The `clock_skew` setting.
    pub skew_ms: i64,
}

impl Stamps {
    /// The stamps of a partition of `topic` that nobody has written from.
    pub(crate) fn first(plan: &Plan, topic: &str) -> Self {
        let indexes = plan.routes_of(topic).map(|(_, index)| usize::from(index));
        let dated_now = indexes.filter(|index| plan.write_time(*index) == Some(WriteTime::Now));
        Self {
            tables: dated_now.map(|index| plan.tables[index].to_string()).collect(),
            is_final: true,
            ..Self::default()
        }
    }

    /// Whether the writes to table `index` of `plan` are dated now, or will be from the partition's next start.
    pub fn dates_now(&self, plan: &Plan, index: usize) -> bool {
        match plan.write_time(index) {
            Some(write_time) => write_time == WriteTime::Now,
            None => self.tables.contains(&plan.tables[index].to_string()),
        }
    }

    /// Whether table `index` of `plan` is dated now, or may hold a stamp that outranks `log_timestamp_us`.
    pub fn may_outrank(&self, plan: &Plan, index: usize, log_timestamp_us: i64) -> bool {
        let name = plan.tables[index].to_string();
        self.dates_now(plan, index)
            || self.tables.contains(&name)
            || (self.former_tables.contains(&name) && log_timestamp_us <= self.highest_us)
    }

    /// Whether `topic` feeds a table that has gone back to the log.
    pub(crate) fn has_former_table(&self, plan: &Plan, topic: &str) -> bool {
        let mut names = plan.routes_of(topic).map(|(_, index)| plan.tables[usize::from(index)].to_string());
        names.any(|name| self.former_tables.contains(&name))
    }

    /// The stamp for a record whose timestamp by the log is `log_timestamp_us`. `confirmed_ms` is when the last
    /// commit that the group accepted was sent.
    pub(crate) fn next(
        &self,
        log_timestamp_us: i64,
        now_ms: i64,
        confirmed_ms: i64,
    ) -> Result<i64, StampWait> {
        let previous_us = self.highest_us.max(log_timestamp_us.min(self.log_ceiling_us));
        let stamp_us = (now_ms * 1_000).max(previous_us + 1);
        let stamp_ms = stamp_us / 1_000;
        if stamp_ms > now_ms + MAX_LEAD_MS {
            Err(StampWait::Clock { until_ms: stamp_ms })
        } else if stamp_ms >= confirmed_ms + LEASE_MS {
            Err(StampWait::Lease)
        } else {
            Ok(stamp_us)
        }
    }
}

impl Checkpoint {
    /// Makes sure that what a new owner writes from `topic` outranks what all earlier ones wrote, however either of
    /// them dates a table.
    pub(crate) fn take_over_stamps(&mut self, plan: &Plan, topic: &str, claim: Claim) {
        let stamps = &mut self.stamps;
        let mut has_entered = std::mem::take(&mut stamps.has_log_writes);
        let mut has_left = false;
        for (_, index) in plan.routes_of(topic) {
            let name = plan.tables[usize::from(index)].to_string();
            match plan.write_time(usize::from(index)) {
                Some(WriteTime::Now) => {
                    stamps.former_tables.remove(&name);
                    has_entered |= stamps.tables.insert(name);
                }
                Some(WriteTime::Log) if stamps.tables.remove(&name) => {
                    stamps.former_tables.insert(name);
                    has_left = true;
                }
                Some(WriteTime::Log) | None => {}
            }
        }
        let is_clean = std::mem::take(&mut stamps.is_final) && claim.saved_epoch == claim.previous_epoch;
        if claim.previous_epoch == 0 {
            return;
        }
        if !is_clean {
            let latest_ms = claim.now_ms + MAX_CLOCK_ERROR_MS;
            stamps.log_bound_us = stamps.log_bound_us.max((latest_ms + claim.skew_ms) * 1_000);
            if has_left || !stamps.tables.is_empty() {
                stamps.highest_us = stamps.highest_us.max((latest_ms + LEASE_MS) * 1_000);
            }
        }
        if has_entered {
            let highest_tick_us = self.high_water.tick_us.max(self.settled.tick_us);
            stamps.highest_us = stamps.highest_us.max(highest_tick_us + i64::from(self.epoch));
            stamps.log_ceiling_us = stamps.log_bound_us;
        }
        if has_left {
            self.lift_ticks_above_stamps();
        }
    }

    /// Moves the log clock past the highest stamp. A replay from the durable position arrives at the same ticks.
    fn lift_ticks_above_stamps(&mut self) {
        let start_us = self.stamps.highest_us - self.durable.next_offset;
        let lift = |next_offset: i64, tick_us: &mut i64| *tick_us = (*tick_us).max(start_us + next_offset);
        lift(self.durable.next_offset, &mut self.durable.tick_us);
        lift(self.settled.next_offset, &mut self.settled.tick_us);
        lift(self.high_water.next_offset, &mut self.high_water.tick_us);
    }
}

#[cfg(test)]
mod tests {
    use strait_pipeline::testing::plan_for;

    use super::*;
    use crate::progress::checkpoint::OffsetRange;

    const NOW_MS: i64 = 1_000_000;
    const NOW_US: i64 = NOW_MS * 1_000;

    /// A checkpoint of epoch 3, as an owner takes it over with a route that has `setting`.
    fn taken_over(stamps: Stamps, previous_epoch: u32, setting: &str) -> Checkpoint {
        let log = OffsetRange { topic_id: String::new(), oldest: 0, end: 0 };
        let mut checkpoint = Checkpoint { stamps, epoch: previous_epoch + 1, ..Checkpoint::first(&log) };
        let claim = Claim { previous_epoch, saved_epoch: 3, now_ms: NOW_MS, skew_ms: 60_000 };
        checkpoint.take_over_stamps(&plan_for("id int key", setting), "t", claim);
        checkpoint
    }

    fn stored(is_final: bool) -> Stamps {
        Stamps { tables: ["ks.t".to_owned()].into(), highest_us: NOW_US + 7, is_final, ..Stamps::default() }
    }

    #[test]
    fn only_a_clean_handover_spares_the_next_owner_the_wait() {
        let first =
            |stamps, previous_epoch| taken_over(stamps, previous_epoch, "").stamps.next(0, NOW_MS, NOW_MS);
        let wait = Err(StampWait::Clock { until_ms: NOW_MS + LEASE_MS + MAX_CLOCK_ERROR_MS });
        assert_eq!(first(stored(true), 3), Ok(NOW_US + 8));
        assert_eq!(first(stored(false), 3), wait);
        assert_eq!(first(stored(true), 4), wait, "the checkpoint of epoch 4 was lost");
        assert_eq!(first(Stamps::default(), 0), Ok(NOW_US));
    }

    #[test]
    fn no_stamp_lies_beyond_the_lease() {
        assert_eq!(Stamps::default().next(0, NOW_MS, NOW_MS - LEASE_MS + 1), Ok(NOW_US));
        assert_eq!(Stamps::default().next(0, NOW_MS, NOW_MS - LEASE_MS), Err(StampWait::Lease));
    }

    #[test]
    fn a_record_dated_ahead_waits_only_if_an_earlier_owner_may_have_written_it_by_the_log() {
        let ahead = |is_final, previous_epoch| {
            let stamps = Stamps { is_final, ..Stamps::default() };
            let entered = taken_over(stamps, previous_epoch, "write_time = 'now'").stamps;
            entered.next(NOW_US + 9_000_000, NOW_MS, NOW_MS)
        };
        assert_eq!([ahead(false, 0), ahead(true, 3)], [Ok(NOW_US); 2]);
        assert_eq!(ahead(false, 3), Err(StampWait::Clock { until_ms: NOW_MS + 9_000 }));
    }

    #[test]
    fn a_table_goes_back_to_the_log_only_if_a_route_says_so_and_then_above_its_stamps() {
        assert!(taken_over(stored(true), 3, "").stamps.tables.contains("ks.t"));
        let reverted = taken_over(stored(true), 3, "write_time = 'log'");
        assert!(reverted.stamps.tables.is_empty());
        assert_eq!([reverted.durable.tick_us, reverted.settled.tick_us], [NOW_US + 7; 2]);
    }
}
