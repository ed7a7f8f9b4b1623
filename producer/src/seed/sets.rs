//! The data sets. Each stands alone, and is the same whichever others are sent with it.

use std::collections::BTreeSet;

use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::event::{Event, Time, Topic};
use crate::factory::{BelongsTo, Comment, Follow, Like, Maker, Post, User};
use crate::text::Locale;

/// The longest time between two events of a set.
const MAX_PAUSE_MS: i64 = 60_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Seeder {
    /// 50 users who follow each other, with 200 posts, and comments and likes under them
    Demo,
    /// Two users, a post and a comment from each locale
    Locales,
    /// A verified influencer with 25 followers, and a post with 50 likes and 10 comments
    Viral,
    /// 5,000 users who follow each other, with 20,000 posts, and comments and likes under them
    Large,
}

impl Seeder {
    /// Its events. Those of users come before those of posts, which refer to them.
    pub(super) fn events(self, seed: u64, start: Option<Time>) -> Vec<Event> {
        // Each set has ids of its own, and a range of its own for the numbers in usernames.
        let (salt, first_number) = match self {
            Self::Demo => (1, 0),
            Self::Locales => (2, 100),
            Self::Viral => (3, 200),
            Self::Large => (4, 1_000),
        };
        let mut maker = Maker::new(seed ^ (salt << 56));
        maker.last_unique = first_number;
        maker.now = start.unwrap_or(maker.now);
        match self {
            Self::Demo => community(50, &mut maker),
            Self::Locales => locales(&mut maker),
            Self::Viral => viral(&mut maker),
            Self::Large => community(5_000, &mut maker),
        }
        let mut events = maker.take_events();
        events.sort_by_key(|event| event.topic != Topic::Users.name());
        events
    }
}

/// `size` users, with their follows, posts, likes and comments. The first users are followed and mentioned most.
fn community(size: usize, maker: &mut Maker) {
    let people = User::factory().sometimes(0.1, |users| users.verified());
    let users: Vec<_> = (0..size).map(|_| people.create(later(maker))).collect();
    let pick_popular = |maker: &mut Maker| (maker.rng.random::<f64>().powi(3) * size as f64) as usize;
    for (index, user) in users.iter().enumerate() {
        let targets: BTreeSet<_> = (0..6).map(|_| pick_popular(maker)).collect();
        for target in targets.into_iter().filter(|target| *target != index) {
            later(maker).record(&Follow { user_id: user.user_id, target_id: users[target].user_id });
        }
    }
    let posts = Post::factory();
    let comments = Comment::factory();
    for author in users.iter().cycle().take(4 * size) {
        let mut draft = Post::draft(author, later(maker));
        let friend = &users[pick_popular(maker)];
        if friend != author && maker.chance(0.15) {
            draft.mention(friend, maker);
        }
        let post = posts.create_from(draft, maker);
        let fans = (maker.rng.random::<f64>().powi(8) * 40.0) as usize;
        for fan in users.sample(&mut maker.rng, fans).collect::<Vec<_>>() {
            later(maker).record(&Like { post_id: post.post_id, user_id: fan.user_id });
            if maker.chance(0.25) {
                comments.create_from(Comment::by(fan.user_id, &post, later(maker)), maker);
            }
        }
    }
}

fn locales(maker: &mut Maker) {
    for locale in Locale::all() {
        let users = User::factory().locale(locale).create_many(2, later(maker));
        let post = Post::factory().of(&users[0]).create(later(maker));
        Comment::factory().create_from(Comment::by(users[1].user_id, &post, later(maker)), maker);
    }
}

fn viral(maker: &mut Maker) {
    let hit = Post::factory().viral().has(10, Comment::factory());
    User::factory().verified().influencer().has(1, hit).create(maker);
}

/// Advances the clock by a random pause.
fn later(maker: &mut Maker) -> &mut Maker {
    maker.now = maker.now.plus_ms(maker.rng.random_range(1..MAX_PAUSE_MS));
    maker
}
