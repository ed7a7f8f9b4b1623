//! Shares one reader among partitions that have a backlog. It does no I/O.
//!
//! Whenever librdkafka's queue has been full, its fetches start again at the same partition, and a partition with a
//! backlog fills them alone. Long runs of one partition coalesce best, so that is allowed for one time slice. If other
//! partitions have received nothing by its end, the busy one is paused while they are read.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use strait_codec::record::Partition;

const SLICE: Duration = Duration::from_secs(3);
/// The end of each slice throws the prefetched records away.
const MIN_SLICE: Duration = Duration::from_millis(250);
/// Within this time, every partition with a backlog should have had a slice.
const ROUND: Duration = Duration::from_secs(60);

/// The partitions of a reader.
#[derive(Debug, Default)]
pub(super) struct TimeSlices {
    cursors: BTreeMap<Partition, Cursor>,
    paused: usize,
    /// `None` until the first review.
    slice_ends: Option<Instant>,
    /// Until then, a partition that has received nothing may just be slow to answer.
    first_fetch_deadline: Option<Instant>,
    /// Whether the queue was empty at the last review.
    was_empty: bool,
}

#[derive(Debug)]
struct Cursor {
    next_offset: i64,
    /// Its next offset when this slice began.
    began_at: i64,
    is_paused: bool,
}

/// What the client is to do.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Change {
    Pause(Partition),
    Resume(Partition, i64),
}

impl TimeSlices {
    /// Records that `partition` is fetched from `offset`.
    pub fn add(&mut self, partition: Partition, offset: i64) {
        self.cursors.insert(partition, Cursor { next_offset: offset, began_at: offset, is_paused: false });
    }

    /// Forgets `partition`. Returns whether it was being fetched.
    pub fn remove(&mut self, partition: &Partition) -> bool {
        let Some(cursor) = self.cursors.remove(partition) else { return false };
        self.paused -= usize::from(cursor.is_paused);
        !cursor.is_paused
    }

    /// Records that all of `partition` before `offset` has left the client's queue.
    pub fn advance(&mut self, partition: &Partition, offset: i64) {
        if let Some(cursor) = self.cursors.get_mut(partition) {
            cursor.next_offset = cursor.next_offset.max(offset);
        }
    }

    /// The partitions that are not paused, each with its next offset.
    pub fn fetched(&self) -> impl Iterator<Item = (&Partition, i64)> {
        self.cursors
            .iter()
            .filter(|(_, cursor)| !cursor.is_paused)
            .map(|(own, cursor)| (own, cursor.next_offset))
    }

    /// Ends the time slice if it is due. `is_empty` tells whether the client's queue is empty, and `end_of` where a
    /// partition ends.
    pub fn review(
        &mut self,
        now: Instant,
        is_empty: bool,
        end_of: impl Fn(&Partition) -> Option<i64>,
    ) -> Vec<Change> {
        let lag_of =
            |partition: &Partition, next_offset: i64| end_of(partition).map_or(0, |end| end - next_offset);
        let was_empty = std::mem::replace(&mut self.was_empty, is_empty);
        let is_starved = |(partition, cursor): (&Partition, &Cursor)| {
            !cursor.is_paused
                && cursor.next_offset == cursor.began_at
                && lag_of(partition, cursor.next_offset) > 0
        };
        if is_empty && self.paused > 0 && !self.cursors.iter().any(is_starved) {
            return self.resume_all(now + SLICE);
        }
        if now < *self.slice_ends.get_or_insert(now + SLICE) {
            return Vec::new();
        }
        let mut starved = 0;
        let mut busy = Vec::new();
        for (partition, cursor) in self.cursors.iter_mut().filter(|(_, cursor)| !cursor.is_paused) {
            let lag = lag_of(partition, cursor.next_offset);
            let served = cursor.next_offset - cursor.began_at;
            cursor.began_at = cursor.next_offset;
            if served == 0 && lag > 0 {
                starved += 1;
            } else if served > 0 && lag > served {
                busy.push((partition, cursor));
            }
        }
        if starved == 0 || busy.is_empty() {
            // A partition that had the client to itself and still got nothing has no leader, or an open transaction.
            let is_unreadable = starved > 0 && self.paused > 0 && (is_empty || was_empty);
            if is_unreadable && self.first_fetch_deadline.is_some_and(|deadline| now < deadline) {
                self.slice_ends = self.first_fetch_deadline;
                return Vec::new();
            }
            let next_slice = if is_unreadable { ROUND } else { SLICE };
            return self.resume_all(now + next_slice);
        }
        self.paused += busy.len();
        self.first_fetch_deadline = Some(now + SLICE);
        self.slice_ends = Some(now + (ROUND / (starved + self.paused) as u32).clamp(MIN_SLICE, SLICE));
        let mut changes = Vec::new();
        for (partition, cursor) in busy {
            cursor.is_paused = true;
            changes.push(Change::Pause(partition.clone()));
        }
        changes
    }

    fn resume_all(&mut self, slice_ends: Instant) -> Vec<Change> {
        self.paused = 0;
        self.slice_ends = Some(slice_ends);
        let mut changes = Vec::new();
        for (partition, cursor) in &mut self.cursors {
            cursor.began_at = cursor.next_offset;
            if cursor.is_paused {
                cursor.is_paused = false;
                changes.push(Change::Resume(partition.clone(), cursor.next_offset));
            }
        }
        changes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STEP: Duration = Duration::from_millis(50);
    const RECORDS_PER_STEP: i64 = 100;
    const ENDLESS: i64 = 1 << 40;

    /// Plays a client that always serves the first partition that it can, and has `unreadable` offsets beyond each
    /// of `ends`. Gives the seconds that each partition was served for, and the most that any waited in a row.
    fn play(seconds: u32, ends: &[i64], unreadable: i64) -> (Vec<i64>, u64) {
        let mut slices = TimeSlices::default();
        let start = Instant::now();
        let mut is_empty = false;
        let mut read = vec![0; ends.len()];
        let mut last_served = vec![start; ends.len()];
        let mut is_fetched = vec![true; ends.len()];
        let mut longest_wait = Duration::ZERO;
        for number in 0..ends.len() {
            slices.add(Partition::new("t", number as i32), 0);
        }
        for now in (0..seconds * 20).map(|step| start + STEP * step) {
            let end_of = |partition: &Partition| Some(ends[partition.number as usize] + unreadable);
            // As if a trickle of other records woke the reader, which then found the queue empty again.
            let changes = [slices.review(now, false, end_of), slices.review(now, is_empty, end_of)];
            for change in changes.into_iter().flatten() {
                let (Change::Pause(partition) | Change::Resume(partition, _)) = &change;
                let number = partition.number as usize;
                is_fetched[number] = !is_fetched[number];
                let expected = Change::Resume(partition.clone(), read[number]);
                assert_eq!(change == expected, is_fetched[number], "{change:?}");
            }
            let has_more = |number: &usize| read[*number] < ends[*number];
            let waits = (0..ends.len()).filter(has_more).map(|number| now - last_served[number]);
            longest_wait = waits.fold(longest_wait, Duration::max);
            let first = (0..ends.len()).filter(has_more).find(|number| is_fetched[*number]);
            is_empty = first.is_none();
            if let Some(number) = first {
                read[number] += RECORDS_PER_STEP;
                last_served[number] = now;
                slices.advance(&Partition::new("t", number as i32), read[number]);
            }
        }
        (read.iter().map(|records| records / RECORDS_PER_STEP / 20).collect(), longest_wait.as_secs())
    }

    #[test]
    fn backlogs_share_the_reader_evenly() {
        assert_eq!(play(90, &[ENDLESS; 3], 0), (vec![30; 3], 6));
    }

    #[test]
    fn many_backlogs_have_shorter_slices() {
        let (served, longest_wait) = play(200, &[ENDLESS; 100], 0);
        assert!(
            served.iter().all(|seconds| *seconds >= 1) && longest_wait < 70,
            "{served:?}, {longest_wait}"
        );
    }

    #[test]
    fn a_few_records_wait_one_slice_and_cost_the_backlog_no_more_than_they_take() {
        assert_eq!(play(20, &[ENDLESS, 2_000], 0), (vec![18, 1], 3));
    }

    #[test]
    fn a_partition_that_cannot_be_read_seldom_holds_the_others_up() {
        assert_eq!(play(120, &[ENDLESS, 0], 5).0, [114, 0]);
        // Once it has given what it has, the backlog goes on at once.
        assert_eq!(play(7, &[ENDLESS, 2_000], 5).0, [5, 1]);
    }

    #[test]
    fn a_first_fetch_may_take_longer_than_a_short_slice() {
        let mut slices = TimeSlices::default();
        let start = Instant::now();
        let partition = |number| Partition::new("t", number);
        for number in 0..240 {
            slices.add(partition(number), 0);
        }
        assert_eq!(slices.review(start, false, |_| Some(9)), []);
        slices.advance(&partition(0), 1);
        assert_eq!(slices.review(start + SLICE, false, |_| Some(9)), [Change::Pause(partition(0))]);
        assert_eq!(slices.review(start + SLICE + 2 * MIN_SLICE, true, |_| Some(9)), []);
        slices.advance(&partition(1), 1);
        assert_eq!(slices.review(start + 2 * SLICE, false, |_| Some(9)), [Change::Pause(partition(1))]);
        assert_eq!(
            slices.review(start + 3 * SLICE, true, |_| Some(9)).len(),
            2,
            "nothing came in a whole slice"
        );
    }

    #[test]
    fn a_partition_that_is_removed_while_paused_is_not_resumed() {
        let mut slices = TimeSlices::default();
        let start = Instant::now();
        let [first, second] = [0, 1].map(|number| Partition::new("t", number));
        slices.add(first.clone(), 0);
        slices.add(second.clone(), 0);
        assert_eq!(slices.review(start, false, |_| Some(9)), []);
        slices.advance(&first, 1);
        assert_eq!(slices.review(start + SLICE, false, |_| Some(9)), [Change::Pause(first.clone())]);
        assert_eq!([slices.remove(&first), slices.remove(&second)], [false, true]);
        assert_eq!(slices.review(start + ROUND, true, |_| Some(9)), []);
    }
}
