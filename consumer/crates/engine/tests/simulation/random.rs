//! The only source of randomness in a run.
//!
//! The order of the draws is part of what a seed means. Adding, removing or moving one gives every seed another run.

use std::ops::Range;

use rand::distr::uniform::SampleUniform;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub struct Random(Xoshiro256PlusPlus);

impl Random {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// An independent source for another part of the run, seeded from this one.
    pub fn fork(&mut self) -> Self {
        Self::new(self.0.random())
    }

    pub fn in_range<T: SampleUniform + PartialOrd>(&mut self, range: Range<T>) -> T {
        self.0.random_range(range)
    }

    /// Returns true in `percent` of 100 calls.
    pub fn percent(&mut self, percent: u32) -> bool {
        self.in_range(0..100) < percent
    }

    /// Picks one of `choices`. Listing a choice twice makes it twice as likely.
    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.in_range(0..choices.len())]
    }
}
