//! The world's settings, which a scenario can change, and their defaults.

use crate::event::Kind;
use crate::factory::{Comment, Factory, Post, User};
use crate::text::Locale;

/// How often each kind is drawn, in percent.
const DEFAULT_MIX: [(Kind, f64); 12] = [
    (Kind::PostViewed, 42.5),
    (Kind::PostLiked, 24.0),
    (Kind::PostCreated, 10.0),
    (Kind::CommentAdded, 8.0),
    (Kind::UserFollowed, 6.0),
    (Kind::UserRegistered, 2.0),
    (Kind::PostUnliked, 2.0),
    (Kind::UserUpdated, 1.5),
    (Kind::PostEdited, 1.5),
    (Kind::UserUnfollowed, 1.2),
    (Kind::PostDeleted, 0.8),
    (Kind::UserDeleted, 0.5),
];
const VERIFIED_SHARE: f64 = 0.03;

#[derive(Debug, Clone)]
pub(crate) struct Settings {
    /// The weight of each kind of event. The list is not empty, and every weight is above zero.
    pub mix: Vec<(Kind, f64)>,
    /// The weight of each locale, under the same rules. `None` keeps the default weights.
    pub locales: Option<Vec<(Locale, f64)>>,
    pub population: Population,
    pub skew: Skew,
    pub users: Factory<User>,
    pub posts: Factory<Post>,
    pub comments: Factory<Comment>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Population {
    /// How many users and posts are live at once. Both are at least 1.
    pub users: usize,
    pub posts: usize,
    /// Until this many users have joined, a third of all events are registrations.
    pub founders: u64,
}

impl Default for Population {
    fn default() -> Self {
        Self { users: 20_000, posts: 20_000, founders: 300 }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Skew {
    /// The exponents of the power laws for users and for posts. 0 makes all equally popular.
    pub followers: f64,
    pub attention: f64,
    /// The share of new users who are influencers, and of new posts that go viral.
    pub influencers: f64,
    pub viral: f64,
}

impl Default for Skew {
    fn default() -> Self {
        Self { followers: 1.0, attention: 1.0, influencers: 0.005, viral: 0.003 }
    }
}

impl Settings {
    pub(crate) fn new(population: Population, skew: Skew) -> Self {
        Self {
            mix: DEFAULT_MIX.into(),
            locales: None,
            population,
            skew,
            users: User::factory()
                .sometimes(VERIFIED_SHARE, Factory::verified)
                .sometimes(skew.influencers, |users| users.influencer().verified()),
            posts: Post::factory().sometimes(skew.viral, Factory::viral),
            comments: Comment::factory(),
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self::new(Population::default(), Skew::default())
    }
}
