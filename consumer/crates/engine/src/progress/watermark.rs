//! The position before which every record is settled: written, skipped or stored as a dead letter.
//!
//! Requests end in any order. Each holds the watermark at its first record, so the watermark moves only over an
//! unbroken run of settled records.

use std::collections::VecDeque;

use crate::progress::clock::Position;

/// Identifies one piece of work that holds the watermark back.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Hold(u64);

/// A position, and how many records were read in this epoch before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mark {
    pub position: Position,
    pub records: u64,
}

/// The holds on one partition, oldest first.
#[derive(Debug, Default)]
pub(crate) struct Watermark {
    /// `None` where the hold was released, but an older one was not.
    holds: VecDeque<Option<Mark>>,
    /// The number of the first in `holds`.
    first: u64,
}

impl Watermark {
    /// The memory that each hold takes until all before it are released too.
    const HOLD_BYTES: usize = 2 * size_of::<Option<Mark>>();

    /// Keeps the watermark at or before `mark`, which is not before that of an earlier hold.
    pub fn hold(&mut self, mark: Mark) -> Hold {
        self.holds.push_back(Some(mark));
        Hold(self.first + self.holds.len() as u64 - 1)
    }

    /// Ends a hold.
    pub fn release(&mut self, hold: Hold) {
        self.holds[(hold.0 - self.first) as usize] = None;
        while self.holds.pop_front_if(|mark| mark.is_none()).is_some() {
            self.first += 1;
        }
    }

    /// Where the oldest hold keeps it, if there is one.
    pub fn held_at(&self) -> Option<Mark> {
        self.holds.front().copied().flatten()
    }

    /// The position that `hold` keeps it before, unless that hold has been released.
    pub fn mark_of(&self, hold: Hold) -> Option<Mark> {
        *self.holds.get(hold.0.checked_sub(self.first)? as usize)?
    }

    /// How many holds were made from the oldest one on, including those that have been released.
    pub fn span(&self) -> usize {
        self.holds.len()
    }

    /// The memory that it takes.
    pub fn footprint(&self) -> usize {
        self.holds.len() * Self::HOLD_BYTES
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn never_passes_an_unsettled_record() {
        let mark =
            |next_offset| Mark { position: Position { next_offset, ..Position::default() }, records: 0 };
        let mut watermark = Watermark::default();
        let holds = [0, 1, 1, 5].map(|offset| watermark.hold(mark(offset)));
        let mut after = |index: usize| {
            watermark.release(holds[index]);
            watermark.held_at().map(|mark| mark.position.next_offset)
        };
        assert_eq!([after(3), after(0), after(1), after(2)], [Some(0), Some(1), Some(1), None]);
    }
}
