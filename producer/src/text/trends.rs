//! Hashtags that trend: one at a time rises among all posts, peaks, and gives way to the next.

use rand::RngExt;

use super::Words;
use crate::factory::Dice;

const POSTS_IN_A_TREND: usize = 2_000;
const PEAK_SHARE: f64 = 0.4;
#[rustfmt::skip]
const TAGS: Words = &["SmallWins", "FirstTry", "100Days", "ShowYourWork", "NoFilter", "SlowLiving", "TryItTuesday",
    "OneGoodThing", "BeforeAndAfter", "ScreenFreeDay", "NeverTooLate", "HumbleBrag", "LearnInPublic", "GoodNews",
    "PersonalBest", "BucketList", "TinyHabits", "DoneIsBetter", "ProudMoment", "FreshStart", "WorthTheWait",
    "MadeMyDay", "PlotTwist"];

#[derive(Debug)]
pub(crate) struct Trends {
    /// Trends advance with each post and not with time, so that they do not depend on the rate.
    posts: usize,
}

impl Trends {
    pub(crate) fn new(rng: &mut Dice) -> Self {
        Self { posts: rng.random_range(0..TAGS.len()) * POSTS_IN_A_TREND }
    }

    /// The trending tag, if the next post is to have it.
    pub(crate) fn next(&mut self, rng: &mut Dice) -> Option<&'static str> {
        self.posts = (self.posts + 1) % (TAGS.len() * POSTS_IN_A_TREND);
        let progress = (self.posts % POSTS_IN_A_TREND) as f64 / POSTS_IN_A_TREND as f64;
        let height = 1.0 - (2.0 * progress - 1.0).abs();
        rng.random_bool(PEAK_SHARE * height).then(|| TAGS[self.posts / POSTS_IN_A_TREND])
    }
}
