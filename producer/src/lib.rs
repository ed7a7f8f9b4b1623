//! Factories for the events of a social network, or for events of your own, and the `producer` command.
//!
//! ```
//! use strait_producer::{Maker, Post, User};
//!
//! let mut maker = Maker::new(7);
//! let ada = User::factory().verified().named("Ada Moss").has(3, Post::factory()).create(&mut maker);
//! assert!(ada.verified);
//!
//! let events = maker.take_events();
//! let types: Vec<_> = events.iter().map(|event| event.event_type).collect();
//! assert_eq!(types, ["user.registered", "post.created", "post.created", "post.created"]);
//! ```
//!
//! Start at [`Factory`]. Nothing is sent until you call [`publish`].
//!
//! [`World`] uses the same factories to generate an endless stream. In the `producer` command, the schedule says
//! when an event is due, the world picks something that can happen, a factory makes any new user, post or comment
//! for it, and an output writes the [`Event`] to Kafka or to standard output.

mod cli;
mod event;
mod factory;
mod output;
mod scenario;
mod schedule;
mod seed;
mod send;
mod stream;
mod text;
mod world;

#[doc(hidden)]
pub use cli::run;
pub use event::{Event, Kind, Time, Topic};
pub use factory::{BelongsTo, Comment, Dice, Factory, Follow, Like, Maker, Model, Post, Tag, User};
pub use output::publish;
pub use strait_shared::exit::Failure;
pub use text::Locale;
pub use world::World;
pub use {fake, jiff, rand};

/// Runs the manual's examples as tests. The page is a symbolic link, so that the package includes it.
#[cfg(doctest)]
#[doc = include_str!("../factories.md")]
struct Manual;
