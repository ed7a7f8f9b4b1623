//! Who or what gets noticed. Each member holds tickets, and is drawn as often as it has them.

use std::collections::VecDeque;

use rand::RngExt;

use super::members::Seat;
use crate::factory::Dice;

/// A bounded draw, in which new tickets push the oldest out.
#[derive(Debug)]
pub(super) struct Attention {
    tickets: VecDeque<Seat>,
    capacity: usize,
}

impl Attention {
    pub(super) fn new(capacity: usize) -> Self {
        Self { tickets: VecDeque::new(), capacity }
    }

    /// Gives a member `weight` tickets: at least one, and never so many that it is alone in a full draw.
    pub(super) fn enter(&mut self, member: Seat, weight: f64) {
        let count = (weight as usize).min(self.capacity / 16).max(1);
        self.tickets.drain(..(self.tickets.len() + count).saturating_sub(self.capacity));
        self.tickets.extend(std::iter::repeat_n(member, count));
    }

    pub(super) fn any(&self, dice: &mut Dice) -> Option<Seat> {
        (!self.tickets.is_empty()).then(|| self.tickets[dice.random_range(0..self.tickets.len())])
    }

    /// A ticket is the likelier the newer it is: half the draws go to the newest eighth.
    pub(super) fn fresh(&self, dice: &mut Dice) -> Option<Seat> {
        let (newest, roll) = (self.tickets.len().checked_sub(1)?, dice.random::<f64>());
        Some(self.tickets[newest - (roll * roll * roll * self.tickets.len() as f64) as usize])
    }
}

/// A weight from 1 up, by a power law. A skew of 0 makes all equal; at 1, one in n has a weight above n.
pub(super) fn luck(skew: f64, dice: &mut Dice) -> f64 {
    (1.0 - dice.random::<f64>()).powf(-skew)
}
