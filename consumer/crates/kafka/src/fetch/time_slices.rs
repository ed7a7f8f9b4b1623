//! Which partitions are fetched, and from where. Pure.
//!
//! Whenever librdkafka's queue has been full, its fetches start again at the same partition, and one with a backlog
//! fills them alone. Long runs of one partition coalesce best, so that stands for a turn. If others have had
//! nothing by then, it rests while they are read.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use strait_codec::record::Partition;

const TURN: Duration = Duration::from_secs(3);
/// Each change of turns throws the prefetched records away.
const SHORTEST_TURN: Duration = Duration::from_millis(250);
/// In which all partitions with a backlog should have had a turn.
const ROUND: Duration = Duration::from_secs(60);

/// The partitions of a reader.
#[derive(Debug, Default)]
pub(super) struct Turns {
    places: BTreeMap<Partition, Place>,
    resting: usize,
    /// `None` until the first review.
    turn_ends: Option<Instant>,
    /// Until then, a partition that has had nothing may just be slow to answer.
    patience_ends: Option<Instant>,
    /// Whether the queue was empty at the last review.
    was_dry: bool,
}

#[derive(Debug)]
struct Place {
    next_offset: i64,
    /// Its next offset when this turn began.
    began_at: i64,
    is_resting: bool,
}

/// What the client is to do.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Change {
    Rest(Partition),
    Fetch(Partition, i64),
}

impl Turns {
    /// Takes note that `partition` is fetched from `offset`.
    pub fn add(&mut self, partition: Partition, offset: i64) {
        self.places.insert(partition, Place { next_offset: offset, began_at: offset, is_resting: false });
    }

    /// Forgets `partition`. Returns whether it was being fetched.
    pub fn remove(&mut self, partition: &Partition) -> bool {
        let Some(place) = self.places.remove(partition) else { return false };
        self.resting -= usize::from(place.is_resting);
        !place.is_resting
    }

    /// Takes note that all of `partition` before `offset` has left the client's queue.
    pub fn advance(&mut self, partition: &Partition, offset: i64) {
        if let Some(place) = self.places.get_mut(partition) {
            place.next_offset = place.next_offset.max(offset);
        }
    }

    /// Those that do not rest, each with its next offset.
    pub fn fetched(&self) -> impl Iterator<Item = (&Partition, i64)> {
        self.places.iter().filter(|(_, place)| !place.is_resting).map(|(own, place)| (own, place.next_offset))
    }

    /// Ends the turn if it is time. `is_dry` tells whether the queue is empty, and `end_of` where a partition ends.
    pub fn review(
        &mut self,
        now: Instant,
        is_dry: bool,
        end_of: impl Fn(&Partition) -> Option<i64>,
    ) -> Vec<Change> {
        let lag =
            |partition: &Partition, next_offset: i64| end_of(partition).map_or(0, |end| end - next_offset);
        let was_dry = std::mem::replace(&mut self.was_dry, is_dry);
        let waits = |(partition, place): (&Partition, &Place)| {
            !place.is_resting && place.next_offset == place.began_at && lag(partition, place.next_offset) > 0
        };
        if is_dry && self.resting > 0 && !self.places.iter().any(waits) {
            return self.wake_all(now + TURN);
        }
        if now < *self.turn_ends.get_or_insert(now + TURN) {
            return Vec::new();
        }
        let (mut waiting, mut busy) = (0, Vec::new());
        for (partition, place) in self.places.iter_mut().filter(|(_, place)| !place.is_resting) {
            let (lag, served) = (lag(partition, place.next_offset), place.next_offset - place.began_at);
            place.began_at = place.next_offset;
            match served {
                0 => waiting += usize::from(lag > 0),
                _ if lag > served => busy.push((partition, place)),
                _ => {}
            }
        }
        if waiting == 0 || busy.is_empty() {
            // One that has had the client to itself, and got nothing, has no leader or an open transaction.
            let is_in_vain = waiting > 0 && self.resting > 0 && (is_dry || was_dry);
            if is_in_vain && self.patience_ends.is_some_and(|ends| now < ends) {
                self.turn_ends = self.patience_ends;
                return Vec::new();
            }
            return self.wake_all(now + if is_in_vain { ROUND } else { TURN });
        }
        self.resting += busy.len();
        self.patience_ends = Some(now + TURN);
        self.turn_ends = Some(now + (ROUND / (waiting + self.resting) as u32).clamp(SHORTEST_TURN, TURN));
        let rest = |(partition, place): (&Partition, &mut Place)| {
            place.is_resting = true;
            Change::Rest(partition.clone())
        };
        busy.into_iter().map(rest).collect()
    }

    fn wake_all(&mut self, turn_ends: Instant) -> Vec<Change> {
        (self.resting, self.turn_ends) = (0, Some(turn_ends));
        let wake = |(partition, place): (&Partition, &mut Place)| {
            place.began_at = place.next_offset;
            std::mem::take(&mut place.is_resting).then(|| Change::Fetch(partition.clone(), place.next_offset))
        };
        self.places.iter_mut().filter_map(wake).collect()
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
        let (mut turns, start, mut is_dry) = (Turns::default(), Instant::now(), false);
        let (mut read, mut last_served) = (vec![0; ends.len()], vec![start; ends.len()]);
        let (mut is_fetched, mut longest_wait) = (vec![true; ends.len()], Duration::ZERO);
        (0..ends.len()).for_each(|number| turns.add(Partition::new("t", number as i32), 0));
        for now in (0..seconds * 20).map(|step| start + STEP * step) {
            let end_of = |partition: &Partition| Some(ends[partition.number as usize] + unreadable);
            // As if a trickle of other records woke the reader, which then found the queue empty again.
            let changes = [turns.review(now, false, end_of), turns.review(now, is_dry, end_of)];
            for change in changes.into_iter().flatten() {
                let (Change::Rest(partition) | Change::Fetch(partition, _)) = &change;
                let number = partition.number as usize;
                is_fetched[number] = !is_fetched[number];
                let expected = Change::Fetch(partition.clone(), read[number]);
                assert_eq!(change == expected, is_fetched[number], "{change:?}");
            }
            let has_more = |number: &usize| read[*number] < ends[*number];
            let waits = (0..ends.len()).filter(has_more).map(|number| now - last_served[number]);
            longest_wait = waits.fold(longest_wait, Duration::max);
            let first = (0..ends.len()).filter(has_more).find(|number| is_fetched[*number]);
            is_dry = first.is_none();
            if let Some(number) = first {
                (read[number], last_served[number]) = (read[number] + RECORDS_PER_STEP, now);
                turns.advance(&Partition::new("t", number as i32), read[number]);
            }
        }
        (read.iter().map(|records| records / RECORDS_PER_STEP / 20).collect(), longest_wait.as_secs())
    }

    #[test]
    fn backlogs_share_the_reader_evenly() {
        assert_eq!(play(90, &[ENDLESS; 3], 0), (vec![30; 3], 6));
    }

    #[test]
    fn many_backlogs_have_shorter_turns() {
        let (served, longest_wait) = play(200, &[ENDLESS; 100], 0);
        assert!(
            served.iter().all(|seconds| *seconds >= 1) && longest_wait < 70,
            "{served:?}, {longest_wait}"
        );
    }

    #[test]
    fn a_few_records_wait_one_turn_and_cost_the_backlog_no_more_than_they_take() {
        assert_eq!(play(20, &[ENDLESS, 2_000], 0), (vec![18, 1], 3));
    }

    #[test]
    fn a_partition_that_cannot_be_read_seldom_holds_the_others_up() {
        assert_eq!(play(120, &[ENDLESS, 0], 5).0, [114, 0]);
        // Once it has given what it has, the backlog goes on at once.
        assert_eq!(play(7, &[ENDLESS, 2_000], 5).0, [5, 1]);
    }

    #[test]
    fn a_first_fetch_may_take_longer_than_a_short_turn() {
        let (mut turns, start) = (Turns::default(), Instant::now());
        let partition = |number| Partition::new("t", number);
        (0..240).for_each(|number| turns.add(partition(number), 0));
        assert_eq!(turns.review(start, false, |_| Some(9)), []);
        turns.advance(&partition(0), 1);
        assert_eq!(turns.review(start + TURN, false, |_| Some(9)), [Change::Rest(partition(0))]);
        assert_eq!(turns.review(start + TURN + 2 * SHORTEST_TURN, true, |_| Some(9)), []);
        turns.advance(&partition(1), 1);
        assert_eq!(turns.review(start + 2 * TURN, false, |_| Some(9)), [Change::Rest(partition(1))]);
        assert_eq!(
            turns.review(start + 3 * TURN, true, |_| Some(9)).len(),
            2,
            "nothing came in a whole turn"
        );
    }

    #[test]
    fn one_that_goes_while_it_rests_is_not_woken() {
        let (mut turns, start) = (Turns::default(), Instant::now());
        let [first, second] = [0, 1].map(|number| Partition::new("t", number));
        [&first, &second].into_iter().for_each(|partition| turns.add(partition.clone(), 0));
        assert_eq!(turns.review(start, false, |_| Some(9)), []);
        turns.advance(&first, 1);
        assert_eq!(turns.review(start + TURN, false, |_| Some(9)), [Change::Rest(first.clone())]);
        assert_eq!([turns.remove(&first), turns.remove(&second)], [false, true]);
        assert_eq!(turns.review(start + ROUND, true, |_| Some(9)), []);
    }
}
