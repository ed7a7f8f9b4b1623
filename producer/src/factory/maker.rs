//! What factories draw on: dice, a clock that only moves when told, and the events created so far.

use fake::{Dummy, Fake};
use rand::{RngExt, SeedableRng};
use uuid::Uuid;

use super::Model;
use crate::event::{Event, Time};
use crate::text::{Locale, Trends};

/// A generator that gives the same numbers on every platform and in every version of `rand`.
pub type Dice = rand::rngs::Xoshiro256PlusPlus;

/// 2025-01-01T00:00:00Z.
const FIRST_MOMENT: Time = Time(jiff::Timestamp::constant(1_735_689_600, 0));

/// The source of all chance and time, and the keeper of created events. The same seed and the same calls give
/// the same events, byte for byte.
#[derive(Debug)]
pub struct Maker {
    /// The time of whatever is made next. It starts at the first moment of 2025, and moves only when it is set.
    pub now: Time,
    pub(crate) dice: Dice,
    pub(crate) trends: Trends,
    pub(crate) last_unique: u64,
    /// Each locale of new users, with its weight.
    pub(crate) locales: Vec<(Locale, f64)>,
    events: Vec<Event>,
    is_recording: bool,
}

impl Maker {
    /// A maker that has made nothing.
    pub fn new(seed: u64) -> Self {
        let mut dice = Dice::seed_from_u64(seed);
        Self {
            now: FIRST_MOMENT,
            trends: Trends::new(&mut dice),
            dice,
            last_unique: 0,
            locales: Locale::all().map(|locale| (locale, locale.usual_weight())).collect(),
            events: Vec::new(),
            is_recording: true,
        }
    }

    /// The generator, for use with `rand`.
    pub fn dice(&mut self) -> &mut Dice {
        &mut self.dice
    }

    /// A value from one of [`fake`]'s fakers.
    ///
    /// Mind that its `IP` as a string and its `UUIDv7` ignore the seed, that its usernames soon repeat, and that
    /// `FreeEmail` names real domains. [`Self::id`] and [`Self::unique`] have none of these faults.
    pub fn fake<T: Dummy<F>, F>(&mut self, faker: F) -> T {
        faker.fake_with_rng(&mut self.dice)
    }

    /// A version 4 uuid.
    pub fn id(&mut self) -> Uuid {
        uuid::Builder::from_random_bytes(self.dice.random::<u128>().to_be_bytes()).into_uuid()
    }

    /// A number that this maker has not given before, from 1 up.
    pub fn unique(&mut self) -> u64 {
        self.last_unique += 1;
        self.last_unique
    }

    /// True in a share of the calls, from 0 to 1.
    pub fn chance(&mut self, share: f64) -> bool {
        self.dice.random::<f64>() < share
    }

    /// Any one of a list.
    ///
    /// # Panics
    /// If the list is empty.
    pub fn pick<'a, T>(&mut self, list: &'a [T]) -> &'a T {
        &list[self.dice.random_range(0..list.len())]
    }

    /// Adds the event that tells of `model`, dated [`Self::now`].
    ///
    /// # Panics
    /// If the model cannot be written as JSON, as a map with keys that are not text cannot.
    pub fn record<T: Model>(&mut self, model: &T) {
        if self.is_recording {
            let (id, key, occurred_at) = (self.id(), model.key(), self.now);
            let mut event =
                Event { id, event_type: T::TYPE, occurred_at, topic: T::TOPIC, key, json: Vec::new() };
            event.write_value(model);
            self.events.push(event);
        }
    }

    /// Hands over the events created so far, parents first.
    pub fn take_events(&mut self) -> Vec<Event> {
        std::mem::take(&mut self.events)
    }

    pub(super) fn without_events<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let was_recording = std::mem::replace(&mut self.is_recording, false);
        let result = work(self);
        self.is_recording = was_recording;
        result
    }

    /// One of a list that is not empty, as likely as its weight says.
    pub(crate) fn weighted<T: Copy>(dice: &mut Dice, list: &[(T, f64)]) -> T {
        let mut roll = dice.random::<f64>() * list.iter().map(|(_, weight)| weight).sum::<f64>();
        let is_hit = |(_, weight): &&(T, f64)| {
            roll -= weight;
            roll < 0.0
        };
        list.iter().find(is_hit).unwrap_or(&list[0]).0
    }
}
