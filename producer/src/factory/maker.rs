//! The state that factories share: a seeded random generator, a manual clock, and the events created so far.

use fake::{Dummy, Fake};
use rand::{RngExt, SeedableRng};
use uuid::Uuid;

use super::Model;
use crate::event::{Event, Time};
use crate::text::{Locale, Trends};

/// A random generator that gives the same numbers on every platform and in every version of `rand`.
pub type Dice = rand::rngs::Xoshiro256PlusPlus;

/// 2025-01-01T00:00:00Z.
const FIRST_MOMENT: Time = Time(jiff::Timestamp::constant(1_735_689_600, 0));

/// Supplies factories with randomness and the time, and collects the events that they create. The same seed and
/// the same calls give the same events, byte for byte.
#[derive(Debug)]
pub struct Maker {
    /// The time of whatever is made next. It starts at the first moment of 2025, and moves only when it is set.
    pub now: Time,
    pub(crate) rng: Dice,
    pub(crate) trends: Trends,
    pub(crate) last_unique: u64,
    /// Each locale of new users, with its weight.
    pub(crate) locales: Vec<(Locale, f64)>,
    events: Vec<Event>,
    is_recording: bool,
}

impl Maker {
    /// A maker with no events, whose random choices all follow from `seed`.
    pub fn new(seed: u64) -> Self {
        let mut rng = Dice::seed_from_u64(seed);
        Self {
            now: FIRST_MOMENT,
            trends: Trends::new(&mut rng),
            rng,
            last_unique: 0,
            locales: Locale::all().map(|locale| (locale, locale.default_weight())).collect(),
            events: Vec::new(),
            is_recording: true,
        }
    }

    /// The random generator, for use with `rand`.
    pub fn dice(&mut self) -> &mut Dice {
        &mut self.rng
    }

    /// A value from one of [`fake`]'s fakers.
    ///
    /// In `fake`, `IP` as a string and `UUIDv7` ignore the seed, usernames soon repeat, and `FreeEmail` names real
    /// domains. [`Self::id`] and [`Self::unique`] have none of these problems.
    pub fn fake<T: Dummy<F>, F>(&mut self, faker: F) -> T {
        faker.fake_with_rng(&mut self.rng)
    }

    /// A version 4 uuid.
    pub fn id(&mut self) -> Uuid {
        uuid::Builder::from_random_bytes(self.rng.random::<u128>().to_be_bytes()).into_uuid()
    }

    /// A number that this maker has not given before, from 1 up.
    pub fn unique(&mut self) -> u64 {
        self.last_unique += 1;
        self.last_unique
    }

    /// Returns true with the probability `share`, from 0 to 1.
    pub fn chance(&mut self, share: f64) -> bool {
        self.rng.random::<f64>() < share
    }

    /// A random element of `list`.
    ///
    /// # Panics
    /// If the list is empty.
    pub fn pick<'a, T>(&mut self, list: &'a [T]) -> &'a T {
        &list[self.rng.random_range(0..list.len())]
    }

    /// Adds an event with `model` as its data, dated [`Self::now`].
    ///
    /// # Panics
    /// If the model cannot be written as JSON, for example because it has a map whose keys are not strings.
    pub fn record<T: Model>(&mut self, model: &T) {
        if self.is_recording {
            let mut event = Event {
                id: self.id(),
                event_type: T::TYPE,
                occurred_at: self.now,
                topic: T::TOPIC,
                key: model.key(),
                json: Vec::new(),
            };
            event.write_value(model);
            self.events.push(event);
        }
    }

    /// Removes and returns the events created so far, parents first.
    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    pub(super) fn without_events<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let was_recording = std::mem::replace(&mut self.is_recording, false);
        let result = work(self);
        self.is_recording = was_recording;
        result
    }

    /// Picks from a list that is not empty, with probabilities in proportion to the weights.
    pub(crate) fn weighted<T: Copy>(rng: &mut Dice, list: &[(T, f64)]) -> T {
        let total: f64 = list.iter().map(|(_, weight)| weight).sum();
        let mut remaining = rng.random::<f64>() * total;
        for &(choice, weight) in list {
            remaining -= weight;
            if remaining < 0.0 {
                return choice;
            }
        }
        // Only rounding errors lead here.
        list[0].0
    }
}
