//! Picks users and posts at random, the popular ones more often.

use std::collections::VecDeque;

use rand::RngExt;

use super::members::MemberId;
use crate::factory::Dice;

/// A bounded queue of ids, in which a member has as many entries as its weight. Picking a random entry thus picks
/// a member in proportion to its weight, in constant time. New entries push the oldest out.
#[derive(Debug)]
pub(super) struct WeightedSampler {
    entries: VecDeque<MemberId>,
    capacity: usize,
}

impl WeightedSampler {
    pub(super) fn new(capacity: usize) -> Self {
        Self { entries: VecDeque::new(), capacity }
    }

    /// Gives a member `weight` entries: at least one, and at most a sixteenth of the capacity.
    pub(super) fn add(&mut self, member: MemberId, weight: f64) {
        let count = (weight as usize).min(self.capacity / 16).max(1);
        self.entries.drain(..(self.entries.len() + count).saturating_sub(self.capacity));
        self.entries.extend(std::iter::repeat_n(member, count));
    }

    pub(super) fn any(&self, rng: &mut Dice) -> Option<MemberId> {
        (!self.entries.is_empty()).then(|| self.entries[rng.random_range(0..self.entries.len())])
    }

    /// Picks newer entries more often.
    pub(super) fn recent(&self, rng: &mut Dice) -> Option<MemberId> {
        let newest = self.entries.len().checked_sub(1)?;
        Some(self.entries[newest - random_age(self.entries.len(), rng)])
    }
}

/// A random distance from the newest of `count` items. Half of the results lie within the newest eighth.
pub(super) fn random_age(count: usize, rng: &mut Dice) -> usize {
    let uniform = rng.random::<f64>();
    (uniform * uniform * uniform * count as f64) as usize
}

/// A random weight from 1 up, by a power law. With a `skew` of 0 it is always 1. With a `skew` of 1, one result in
/// n is above n.
pub(super) fn random_weight(skew: f64, rng: &mut Dice) -> f64 {
    (1.0 - rng.random::<f64>()).powf(-skew)
}
