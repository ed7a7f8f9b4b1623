//! The log clock, which gives each record its write timestamp: `tick + epoch`, in microseconds.
//!
//! The database keeps the write with the highest timestamp. So if timestamps rise with the offset, requests may land
//! in any order. A record's own time is not good enough: it has only milliseconds, and producers' clocks run backwards.
//! The **tick** follows that time where it can, and otherwise rises by one for each offset:
//!
//! ```text
//! offset   record's time   tick        timestamp in epoch 1   replayed in epoch 2
//!   40     1,000 ms        1,000,000   1,000,001              1,000,002
//!   41     1,000 ms        1,000,001   1,000,002              1,000,003
//!   42       990 ms        1,000,002   1,000,003              1,000,004
//!   43     1,005 ms        1,005,000   1,005,001              1,005,002
//! ```
//!
//! The checkpoint stores the tick with the offset, so a replay computes the same ticks again.
//!
//! The **epoch** rises whenever a partition is started, rewound or reset. It is added because of non-frozen lists.
//! Writing one deletes the old elements just below the timestamp, and appends the new ones at it. Written twice at the
//! same timestamp, the list therefore doubles. One microsecond later, the second write replaces the first.
//!
//! Above, the replay of offset 40 ties with the first write of offset 41. That is harmless, because a replay always
//! goes on to the end of the log, and writes 41 again at a higher timestamp.

/// A place in a partition, with all that is needed to go on from there.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Position {
    /// The offset to read next.
    pub next_offset: i64,
    /// The clock at the offset before, in microseconds. Zero until a record has set it.
    pub tick_us: i64,
    /// How many records in a row, just before `next_offset`, were dead letters.
    pub dead_in_a_row: u32,
}

impl Position {
    /// The position after passing offsets that hold no record, up to `next_offset`. The clock counts them.
    pub fn skipped_to(self, next_offset: i64) -> Self {
        let skipped = (next_offset - self.next_offset).max(0);
        let tick_us = if self.tick_us == 0 { 0 } else { self.tick_us + skipped };
        Self { next_offset: self.next_offset + skipped, tick_us, ..self }
    }
}

/// The timestamp high-water mark: the furthest offset ever reached, and its tick. No record beyond it gets a lower
/// tick, even if the records that drove the clock there have since been compacted away.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct HighWaterMark {
    /// The first offset that was never reached.
    pub next_offset: i64,
    /// The clock at the offset before.
    pub tick_us: i64,
}

impl HighWaterMark {
    /// `position`, with its tick raised to what this mark demands, if it has reached the mark's offset.
    pub fn lift(self, position: Position) -> Position {
        if position.next_offset < self.next_offset {
            return position;
        }
        let mark = Position { next_offset: self.next_offset, tick_us: self.tick_us, ..position };
        let min_tick_us = mark.skipped_to(position.next_offset).tick_us;
        Position { tick_us: position.tick_us.max(min_tick_us), ..position }
    }
}

/// How far in the future a record may be dated and still move the clock.
#[derive(Debug, Clone, Copy)]
pub struct MaxSkew {
    /// When the group last confirmed that the partition is ours. The limit counts from then, and not from now.
    /// Otherwise an owner that was frozen and replaced could wake up, accept a record's time that its successor had
    /// found too far ahead, and so outrank the successor's later writes.
    pub confirmed_ms: i64,
    /// How far beyond `confirmed_ms` a record may be dated.
    pub skew_ms: i64,
}

/// What the clock gives a record.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reading {
    /// Its tick.
    pub tick_us: i64,
    /// Its own time, which a `ttl` counts from. One without a time is dated when it is read.
    pub time_ms: i64,
}

/// The clock of one partition.
#[derive(Debug, Clone, Copy)]
pub struct LogClock {
    /// Just past the last record read.
    pub head: Position,
    /// See [`HighWaterMark`].
    pub high_water: HighWaterMark,
}

impl LogClock {
    /// The reading for the record at `offset`, which is not behind the head.
    pub fn read(&self, offset: i64, time_ms: Option<i64>, max_skew: MaxSkew) -> Reading {
        let accepted_ms = time_ms.filter(|time_ms| *time_ms <= max_skew.confirmed_ms + max_skew.skew_ms);
        // A clock that started in 1970 would lose to everything that the table already holds.
        let first_ms = if self.head.tick_us == 0 { max_skew.confirmed_ms } else { 0 };
        let by_time = accepted_ms.unwrap_or(first_ms).saturating_mul(1_000);
        let by_count = self.head.skipped_to(offset).tick_us + 1;
        let beyond = offset - self.high_water.next_offset;
        let is_past_high_water = beyond >= 0 && self.high_water.tick_us != 0;
        let by_high_water = if is_past_high_water { self.high_water.tick_us + beyond + 1 } else { 0 };
        let tick_us = by_time.max(by_count).max(by_high_water);
        Reading { tick_us, time_ms: time_ms.unwrap_or(max_skew.confirmed_ms) }
    }

    /// Moves the head to `position`, which is not behind it.
    pub fn advance(&mut self, position: Position) {
        self.head = self.high_water.lift(position);
        if position.next_offset >= self.high_water.next_offset {
            self.high_water = HighWaterMark { next_offset: position.next_offset, tick_us: self.head.tick_us };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW_MS: i64 = 1_741_515_330_000;
    const NOW_US: i64 = NOW_MS * 1_000;
    const MAX_SKEW: MaxSkew = MaxSkew { confirmed_ms: NOW_MS, skew_ms: 3_600_000 };

    fn ticks(clock: &mut LogClock, records: &[(i64, Option<i64>)]) -> Vec<i64> {
        let read = |&(offset, time_ms): &(i64, Option<i64>)| {
            let tick_us = clock.read(offset, time_ms, MAX_SKEW).tick_us;
            clock.advance(Position { next_offset: offset + 1, tick_us, dead_in_a_row: 0 });
            tick_us - NOW_US
        };
        records.iter().map(read).collect()
    }

    fn new_clock() -> LogClock {
        LogClock { head: Position::default(), high_water: HighWaterMark::default() }
    }

    #[test]
    fn a_later_record_wins_within_a_millisecond_and_against_a_clock_that_runs_back() {
        let records =
            [(0, Some(NOW_MS)), (1, Some(NOW_MS)), (2, Some(NOW_MS - 9)), (3, None), (4, Some(NOW_MS + 1))];
        assert_eq!(ticks(&mut new_clock(), &records), [0, 1, 2, 3, 1_000]);
    }

    #[test]
    fn a_record_keeps_its_tick_when_those_before_it_are_compacted_away() {
        assert_eq!(ticks(&mut new_clock(), &[(0, Some(NOW_MS)), (7, Some(NOW_MS))]), [0, 7]);
    }

    #[test]
    fn a_record_dated_past_the_max_skew_does_not_move_the_clock() {
        let records =
            [(0, Some(NOW_MS - 5)), (1, Some(NOW_MS + 3_600_001)), (2, Some(i64::MAX)), (3, Some(i64::MIN))];
        assert_eq!(ticks(&mut new_clock(), &records), [-5_000, -4_999, -4_998, -4_997]);
    }

    #[test]
    fn a_record_that_does_not_move_the_clock_is_not_dated_by_it() {
        let mut clock = new_clock();
        ticks(&mut clock, &[(0, Some(5))]);
        let dated = |time_ms| clock.read(1, time_ms, MAX_SKEW).time_ms;
        assert_eq!([dated(Some(2 * NOW_MS)), dated(None)], [2 * NOW_MS, NOW_MS]);
    }

    #[test]
    fn a_first_record_without_an_acceptable_time_starts_the_clock_at_the_present() {
        assert_eq!(ticks(&mut new_clock(), &[(40, Some(i64::MAX))]), [0]);
        assert_eq!(ticks(&mut new_clock(), &[(0, None)]), [0]);
    }

    #[test]
    fn records_beyond_the_high_water_outrank_all_that_was_written_before_a_reset() {
        let mut clock = new_clock();
        ticks(&mut clock, &(0..5_000).map(|offset| (offset, Some(NOW_MS))).collect::<Vec<_>>());
        clock.head = Position::default();
        assert_eq!(ticks(&mut clock, &[(4_999, Some(NOW_MS)), (5_000, Some(NOW_MS))]), [0, 5_000]);
    }
}
