//! Keeps track of the users and posts that exist, so that every event is possible at its place in the stream.
//!
//! The seed alone decides the events. The time is only copied into them and never affects a choice, so a post's
//! age is measured in newer posts. Memory is bounded: the oldest users and posts are dropped without an event, as
//! if they had gone inactive.

mod members;
mod posts;
mod sampler;
mod settings;
mod users;

use members::{MemberId, Members};
use rand::{RngExt, SeedableRng};
use sampler::WeightedSampler;
pub(crate) use settings::{Population, Settings, Skew};
use uuid::Uuid;

use crate::event::{Event, Kind, Time};
use crate::factory::{Dice, Maker, Post, User};

/// How often a kind of event is tried with other users and posts, before its [`prerequisite`] happens instead.
const MAX_ATTEMPTS: usize = 12;
/// A sampler's capacity for each member that the world can hold. It is about the weight of an average member.
const ENTRIES_PER_USER: usize = 7;
const ENTRIES_PER_POST: usize = 7;

#[derive(Debug)]
struct LiveUser {
    profile: User,
    following: Vec<MemberId>,
    followers: u32,
}

#[derive(Debug, Clone, Copy)]
struct PostSummary {
    post_id: Uuid,
    author: MemberId,
}

#[derive(Debug)]
struct LivePost {
    content: Post,
    /// The users who like it, sorted by id.
    likers: Vec<MemberId>,
}

/// A social network that gives one event after another.
///
/// ```
/// use strait_producer::{Kind, Time, World};
///
/// let mut world = World::new(7);
/// let (kind, event) = world.next_event(Time(jiff::Timestamp::now()));
/// assert_eq!((kind, event.topic), (Kind::UserRegistered, "users"));
/// ```
#[derive(Debug)]
pub struct World {
    /// Seeds the random generator for each event. It counts up, so an event's random numbers follow from the
    /// world's seed and the event's position.
    position: u64,
    maker: Maker,
    settings: Settings,
    users: Members<Uuid, LiveUser>,
    posts: Members<PostSummary, LivePost>,
    popular_users: WeightedSampler,
    popular_posts: WeightedSampler,
    /// Posts that were picked ahead from `popular_posts`, for the next events.
    sampled_posts: Vec<MemberId>,
    /// How many likes the live posts hold.
    likes: usize,
    event: Event,
}

impl World {
    /// An empty world.
    pub fn new(seed: u64) -> Self {
        Self::with(seed, Settings::default())
    }

    pub(crate) fn with(seed: u64, mut settings: Settings) -> Self {
        let mut maker = Maker::new(seed);
        let Population { users, posts, .. } = settings.population;
        if let Some(locales) = settings.locales.take() {
            maker.locales = locales;
        }
        Self {
            // A random start. If it were the seed itself, seed 2 would repeat the ids of seed 1, shifted by one.
            position: maker.rng.random(),
            maker,
            settings,
            users: Members::new(users),
            posts: Members::new(posts),
            popular_users: WeightedSampler::new(users * ENTRIES_PER_USER),
            popular_posts: WeightedSampler::new(posts * ENTRIES_PER_POST),
            sampled_posts: Vec::new(),
            likes: 0,
            event: Event::default(),
        }
    }

    /// Generates the next event, dated `now`.
    pub fn next_event(&mut self, now: Time) -> (Kind, &Event) {
        self.position = self.position.wrapping_add(1);
        self.maker.rng = Dice::seed_from_u64(self.position);
        self.maker.now = now;
        self.event.id = self.maker.id();
        self.event.occurred_at = now;
        let mut kind = self.draw_kind();
        // This ends, since every kind leads back to a registration, which cannot fail.
        while !(0..MAX_ATTEMPTS).any(|_| self.attempt(kind).is_some()) {
            kind = prerequisite(kind);
        }
        (kind, &self.event)
    }

    fn draw_kind(&mut self) -> Kind {
        if self.users.arrivals() < self.settings.population.founders && self.maker.rng.random_ratio(1, 3) {
            return Kind::UserRegistered;
        }
        Maker::weighted(&mut self.maker.rng, &self.settings.mix)
    }

    /// Writes an event of this kind. Returns `None` if the users or posts that were picked cannot take part in it.
    fn attempt(&mut self, kind: Kind) -> Option<()> {
        self.event.event_type = kind.name();
        self.event.topic = kind.topic().name();
        match kind {
            Kind::UserRegistered => self.register(),
            Kind::UserUpdated => self.update_profile(),
            Kind::UserDeleted => self.delete_user(),
            Kind::UserFollowed => self.follow(),
            Kind::UserUnfollowed => self.unfollow(),
            Kind::PostCreated => self.create_post(),
            Kind::PostEdited => self.edit_post(),
            Kind::PostDeleted => self.delete_post(),
            Kind::PostLiked => self.like(),
            Kind::PostUnliked => self.unlike(),
            Kind::PostViewed => self.view(),
            Kind::CommentAdded => self.comment(),
        }
    }
}

/// The kind of event that replaces `kind` when that is not possible yet. It makes `kind` possible later.
fn prerequisite(kind: Kind) -> Kind {
    use Kind::*;
    match kind {
        PostUnliked => PostLiked,
        UserUnfollowed => UserFollowed,
        PostEdited | PostDeleted | PostLiked | PostViewed | CommentAdded => PostCreated,
        UserRegistered | UserUpdated | UserDeleted | UserFollowed | PostCreated => UserRegistered,
    }
}

/// Removes a random id from a list, and keeps the order of the rest.
fn remove_random(ids: &mut Vec<MemberId>, rng: &mut Dice) -> Option<MemberId> {
    (!ids.is_empty()).then(|| ids.remove(rng.random_range(0..ids.len())))
}

#[cfg(test)]
mod realism;
#[cfg(test)]
mod tests;
