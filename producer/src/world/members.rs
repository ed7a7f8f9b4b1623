//! The live users or posts: a bounded set in order of arrival, which evicts its oldest member when it is full.

use std::collections::VecDeque;

use rand::RngExt;

use super::sampler::random_age;
use crate::factory::Dice;

/// A member's number. It is never reused, so a stale id cannot refer to another member.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct MemberId(u64);

#[derive(Debug)]
pub(super) struct Members<Summary, T> {
    /// The few fields of each member that most events need. They are stored apart, to fit in the CPU's cache.
    summaries: VecDeque<Option<Summary>>,
    /// The members, in the same order. Both lists hold `None` where a member was removed.
    slots: VecDeque<Option<T>>,
    /// The id of the first of `slots`.
    oldest: u64,
    capacity: usize,
}

impl<Summary: Copy, T> Members<Summary, T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            summaries: VecDeque::with_capacity(capacity),
            slots: VecDeque::with_capacity(capacity),
            oldest: 0,
            capacity,
        }
    }

    /// How many members were ever added.
    pub(super) fn arrivals(&self) -> u64 {
        self.oldest + self.slots.len() as u64
    }

    /// Returns the new member's id, and the member that was evicted, if any.
    pub(super) fn add(&mut self, summary: Summary, member: T) -> (MemberId, Option<T>) {
        let mut evicted = None;
        if self.slots.len() == self.capacity {
            evicted = self.slots.pop_front().flatten();
            self.summaries.pop_front();
            self.oldest += 1;
        }
        self.summaries.push_back(Some(summary));
        self.slots.push_back(Some(member));
        (MemberId(self.arrivals() - 1), evicted)
    }

    pub(super) fn summary(&self, id: MemberId) -> Option<Summary> {
        *self.summaries.get(self.index(id)?)?
    }

    pub(super) fn get(&self, id: MemberId) -> Option<&T> {
        self.slots.get(self.index(id)?)?.as_ref()
    }

    pub(super) fn get_mut(&mut self, id: MemberId) -> Option<&mut T> {
        self.slots.get_mut(self.index(id)?)?.as_mut()
    }

    pub(super) fn remove(&mut self, id: MemberId) -> Option<T> {
        let index = self.index(id)?;
        self.summaries.get_mut(index)?.take();
        self.slots[index].take()
    }

    /// A random id. Its member may have been removed.
    pub(super) fn any(&self, rng: &mut Dice) -> Option<MemberId> {
        (!self.slots.is_empty()).then(|| MemberId(rng.random_range(self.oldest..self.arrivals())))
    }

    /// As [`Self::any`], but it picks newer ids more often.
    pub(super) fn recent(&self, rng: &mut Dice) -> Option<MemberId> {
        let newest = self.arrivals().checked_sub(1)?;
        Some(MemberId(newest - random_age(self.slots.len(), rng) as u64))
    }

    #[cfg(test)]
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.slots.iter().flatten()
    }

    fn index(&self, id: MemberId) -> Option<usize> {
        usize::try_from(id.0.checked_sub(self.oldest)?).ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_is_evicted_and_its_id_is_not_reused() {
        let mut members = Members::new(2);
        assert_eq!(
            ['a', 'b', 'c', 'd'].map(|member| members.add(member, member).1),
            [None, None, Some('a'), Some('b')]
        );
        assert_eq!(members.remove(MemberId(2)), Some('c'));
        assert_eq!([0, 1, 2, 3, 4].map(|id| members.get(MemberId(id))), [None, None, None, Some(&'d'), None]);
        assert_eq!([1, 2, 3].map(|id| members.summary(MemberId(id))), [None, None, Some('d')]);
        assert_eq!((members.slots.len(), members.summaries.len()), (2, 2));
    }
}
