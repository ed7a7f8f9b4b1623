//! The position up to which every record is settled. It moves only over an unbroken run, in whatever order
//! requests end. Pure.

use std::collections::VecDeque;

use crate::progress::clock::Position;

/// Stands for one piece of work that holds the watermark back.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ticket(u64);

/// A position, and how many records lie between the lane's start and it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mark {
    /// The position.
    pub position: Position,
    /// The records.
    pub records: u64,
}

/// The holds on one partition, oldest first.
#[derive(Debug, Default)]
pub struct Watermark {
    /// `None` where the hold was released, but an older one was not.
    holds: VecDeque<Option<Mark>>,
    first: u64,
}

impl Watermark {
    /// The memory that each hold takes until all before it are released too.
    pub const HOLD_BYTES: usize = 2 * size_of::<Option<Mark>>();

    /// Keeps the watermark at or before `mark`, which is not before that of an earlier hold.
    pub fn hold(&mut self, mark: Mark) -> Ticket {
        self.holds.push_back(Some(mark));
        Ticket(self.first + self.holds.len() as u64 - 1)
    }

    /// Ends a hold.
    pub fn release(&mut self, ticket: Ticket) {
        self.holds[(ticket.0 - self.first) as usize] = None;
        while self.holds.pop_front_if(|hold| hold.is_none()).is_some() {
            self.first += 1;
        }
    }

    /// Where the oldest hold keeps it, if there is one.
    pub fn held_at(&self) -> Option<Mark> {
        self.holds.front().copied().flatten()
    }

    /// How many holds take memory.
    pub fn holds(&self) -> usize {
        self.holds.len()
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
        let tickets = [0, 1, 1, 5].map(|offset| watermark.hold(mark(offset)));
        let mut after = |index: usize| {
            watermark.release(tickets[index]);
            watermark.held_at().map(|mark| mark.position.next_offset)
        };
        assert_eq!([after(3), after(0), after(1), after(2)], [Some(0), Some(1), Some(1), None]);
    }
}
