//! Who and what exists, so that every event could really happen where it stands in the stream.
//!
//! The seed alone decides the events. Time is passed in and only ever written down, so age is counted in
//! posts. The world is bounded: its oldest users and posts fall quiet without an event, as most real ones do.

mod members;
mod posts;
mod sampler;
mod settings;
mod users;

use members::{Roster, Seat};
use rand::{RngExt, SeedableRng};
use sampler::Attention;
pub(crate) use settings::{Population, Settings, Skew};
use uuid::Uuid;

use crate::event::{Event, Kind, Time};
use crate::factory::{Dice, Maker, Post, User};

/// How often a kind is tried on others before it gives way to what it needs.
const MAX_ATTEMPTS: usize = 12;
/// The size of each draw, for each member that the world can hold. About what an average member gets.
const TICKETS_A_USER: usize = 7;
const TICKETS_A_POST: usize = 7;

#[derive(Debug)]
struct LiveUser {
    profile: User,
    following: Vec<Seat>,
    followers: u32,
}

#[derive(Debug, Clone, Copy)]
struct PostBadge {
    post_id: Uuid,
    author: Seat,
}

#[derive(Debug)]
struct LivePost {
    content: Post,
    /// Sorted.
    likers: Vec<Seat>,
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
    /// Seeds the next event's dice. It counts up, so an event's chances follow from the seed and its position.
    position: u64,
    maker: Maker,
    settings: Settings,
    users: Roster<Uuid, LiveUser>,
    posts: Roster<PostBadge, LivePost>,
    /// Of users, and of posts.
    fame: Attention,
    feed: Attention,
    /// Drawn from `feed`, for the next events.
    noticed: Vec<Seat>,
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
        let (mut maker, Population { users, posts, .. }) = (Maker::new(seed), settings.population);
        if let Some(locales) = settings.locales.take() {
            maker.locales = locales;
        }
        Self {
            // Scattered, or seed 2 would give the ids of seed 1 a step later.
            position: maker.dice.random(),
            maker,
            settings,
            users: Roster::new(users),
            posts: Roster::new(posts),
            fame: Attention::new(users * TICKETS_A_USER),
            feed: Attention::new(posts * TICKETS_A_POST),
            noticed: Vec::new(),
            likes: 0,
            event: Event::default(),
        }
    }

    /// Lets one thing happen at `now`.
    pub fn next_event(&mut self, now: Time) -> (Kind, &Event) {
        self.position = self.position.wrapping_add(1);
        self.maker.dice = Dice::seed_from_u64(self.position);
        self.maker.now = now;
        (self.event.id, self.event.occurred_at) = (self.maker.id(), now);
        let mut kind = self.draw_kind();
        // This ends, since every kind leads back to a registration, which cannot fail.
        while !(0..MAX_ATTEMPTS).any(|_| self.attempt(kind).is_some()) {
            kind = prerequisite(kind);
        }
        (kind, &self.event)
    }

    fn draw_kind(&mut self) -> Kind {
        if self.users.arrivals() < self.settings.population.founders && self.maker.dice.random_ratio(1, 3) {
            return Kind::UserRegistered;
        }
        Maker::weighted(&mut self.maker.dice, &self.settings.mix)
    }

    /// Writes an event of this kind, unless those whom the dice pick cannot take part in it.
    fn attempt(&mut self, kind: Kind) -> Option<()> {
        (self.event.event_type, self.event.topic) = (kind.name(), kind.topic().name());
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

/// What happens instead of a kind that finds nobody to take part, and makes it possible later.
fn prerequisite(kind: Kind) -> Kind {
    use Kind::*;
    match kind {
        PostUnliked => PostLiked,
        UserUnfollowed => UserFollowed,
        PostEdited | PostDeleted | PostLiked | PostViewed | CommentAdded => PostCreated,
        UserRegistered | UserUpdated | UserDeleted | UserFollowed | PostCreated => UserRegistered,
    }
}

/// Removes any one of a list, and keeps the order of the rest.
fn take_any(seats: &mut Vec<Seat>, dice: &mut Dice) -> Option<Seat> {
    (!seats.is_empty()).then(|| seats.remove(dice.random_range(0..seats.len())))
}

#[cfg(test)]
mod realism;
#[cfg(test)]
mod tests;
