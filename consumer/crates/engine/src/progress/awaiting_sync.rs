//! Positions that are settled but not yet durable.
//!
//! The database acknowledges a write before it syncs its commit log, so a crash can still lose it. A position is
//! durable only once the same nodes are seen to be running a whole sync period after it was settled.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::clock::Position;

/// During an outage no position becomes durable. Spacing them out like this keeps the queue short.
const POSITIONS_PER_SYNC_PERIOD: u32 = 16;

/// Each position with the time by which it was settled, oldest first.
#[derive(Debug, Default)]
pub(crate) struct AwaitingSync(VecDeque<(Instant, Position)>);

impl AwaitingSync {
    /// Records that `position` was settled by `now`.
    pub fn push(&mut self, position: Position, now: Instant, sync_period: Duration) {
        let spacing = sync_period / POSITIONS_PER_SYNC_PERIOD;
        if self.0.back().is_none_or(|(settled_at, last)| *last != position && now - *settled_at >= spacing) {
            self.0.push_back((now, position));
        }
    }

    /// The newest position that has become durable, given that no node had restarted by `probed_at`.
    pub fn pop_synced(&mut self, probed_at: Instant, sync_period: Duration) -> Option<Position> {
        let mut newest = None;
        while let Some((_, position)) =
            self.0.pop_front_if(|(settled_at, _)| *settled_at + sync_period <= probed_at)
        {
            newest = Some(position);
        }
        newest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_position_is_durable_only_a_sync_period_after_it_was_settled() {
        let at = |next_offset| Position { next_offset, ..Position::default() };
        let start = Instant::now();
        let second = |count| start + Duration::from_secs(count);
        let period = Duration::from_secs(15);
        let mut awaiting = AwaitingSync::default();
        for count in 0..5 {
            awaiting.push(at(count as i64), second(count), period);
        }
        assert_eq!(awaiting.pop_synced(second(14), period), None);
        assert_eq!(awaiting.pop_synced(second(17), period), Some(at(2)));
        assert_eq!(awaiting.pop_synced(second(17), period), None);
    }
}
