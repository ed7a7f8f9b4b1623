//! A bounded set in order of arrival. When it is full, the oldest member makes room.

use std::collections::VecDeque;

use rand::RngExt;

use crate::factory::Dice;

/// A member's number. It is never given out twice, so one that is kept cannot come to mean someone else.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Seat(u64);

#[derive(Debug)]
pub(super) struct Roster<Badge, T> {
    /// What most events need of each member. Apart from the rest, it fits in the processor's cache.
    badges: VecDeque<Option<Badge>>,
    /// As `badges`, `None` where a member was removed.
    seats: VecDeque<Option<T>>,
    /// The number of the first of `seats`.
    oldest: u64,
    capacity: usize,
}

impl<Badge: Copy, T> Roster<Badge, T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            badges: VecDeque::with_capacity(capacity),
            seats: VecDeque::with_capacity(capacity),
            oldest: 0,
            capacity,
        }
    }

    /// How many ever joined.
    pub(super) fn arrivals(&self) -> u64 {
        self.oldest + self.seats.len() as u64
    }

    /// Gives the new member's seat, and the member who made room.
    pub(super) fn add(&mut self, badge: Badge, member: T) -> (Seat, Option<T>) {
        let mut evicted = None;
        if self.seats.len() == self.capacity {
            evicted = self.seats.pop_front().flatten();
            self.badges.pop_front();
            self.oldest += 1;
        }
        self.badges.push_back(Some(badge));
        self.seats.push_back(Some(member));
        (Seat(self.arrivals() - 1), evicted)
    }

    pub(super) fn badge(&self, seat: Seat) -> Option<Badge> {
        *self.badges.get(self.index(seat)?)?
    }

    pub(super) fn get(&self, seat: Seat) -> Option<&T> {
        self.seats.get(self.index(seat)?)?.as_ref()
    }

    pub(super) fn get_mut(&mut self, seat: Seat) -> Option<&mut T> {
        self.seats.get_mut(self.index(seat)?)?.as_mut()
    }

    pub(super) fn remove(&mut self, seat: Seat) -> Option<T> {
        let index = self.index(seat)?;
        self.badges.get_mut(index)?.take();
        self.seats[index].take()
    }

    /// Any seat, which may be empty.
    pub(super) fn any(&self, dice: &mut Dice) -> Option<Seat> {
        (!self.seats.is_empty()).then(|| Seat(dice.random_range(self.oldest..self.arrivals())))
    }

    /// A seat that is the likelier the newer it is, and which may be empty.
    pub(super) fn recent(&self, dice: &mut Dice) -> Option<Seat> {
        let newest = self.arrivals().checked_sub(1)?;
        let chance: f64 = dice.random();
        Some(Seat(newest - (chance * chance * chance * self.seats.len() as f64) as u64))
    }

    #[cfg(test)]
    pub(super) fn members(&self) -> impl Iterator<Item = &T> {
        self.seats.iter().flatten()
    }

    fn index(&self, seat: Seat) -> Option<usize> {
        usize::try_from(seat.0.checked_sub(self.oldest)?).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_makes_room_and_its_seat_stays_empty() {
        let mut roster = Roster::new(2);
        assert_eq!(
            ['a', 'b', 'c', 'd'].map(|member| roster.add(member, member).1),
            [None, None, Some('a'), Some('b')]
        );
        assert_eq!(roster.remove(Seat(2)), Some('c'));
        assert_eq!([0, 1, 2, 3, 4].map(|seat| roster.get(Seat(seat))), [None, None, None, Some(&'d'), None]);
        assert_eq!([1, 2, 3].map(|seat| roster.badge(Seat(seat))), [None, None, Some('d')]);
        assert_eq!((roster.seats.len(), roster.badges.len()), (2, 2));
    }
}
