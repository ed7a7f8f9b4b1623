//! An event, its types and topics, and how it is written. `schemas/social/events.schema.json` describes the JSON.

pub(crate) mod data;

use std::cell::Cell;

use jiff::fmt::temporal::DateTimePrinter;
use serde::{Serialize, Serializer};
use strait_shared::{record_line, units};
use uuid::Uuid;

const TIME_FORMAT: DateTimePrinter = DateTimePrinter::new().precision(Some(3));

/// Where an event goes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Topic {
    /// Keyed by the user who acted.
    Users,
    /// Keyed by the post.
    Posts,
}

impl Topic {
    /// Every topic, in the order of their discriminants.
    pub const ALL: [Self; 2] = [Self::Users, Self::Posts];

    /// The name in Kafka, before any prefix.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Users => "users",
            Self::Posts => "posts",
        }
    }
}

/// Declares [`Kind`] from one table, so that its list, names and topics cannot drift apart.
macro_rules! kinds {
    ($($kind:ident $name:literal $topic:ident,)*) => {
        /// A type of the social network's events.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Kind {
            $(#[doc = concat!("`", $name, "`")] $kind,)*
        }

        impl Kind {
            /// Every kind, in the order of their discriminants.
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            /// The event's `type`.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$kind => $name,)* }
            }

            /// Where events of this kind go.
            pub fn topic(self) -> Topic {
                match self { $(Self::$kind => Topic::$topic,)* }
            }
        }
    };
}

kinds! {
    UserRegistered "user.registered" Users,
    UserUpdated "user.updated" Users,
    UserDeleted "user.deleted" Users,
    UserFollowed "user.followed" Users,
    UserUnfollowed "user.unfollowed" Users,
    PostCreated "post.created" Posts,
    PostEdited "post.edited" Posts,
    PostDeleted "post.deleted" Posts,
    PostLiked "post.liked" Posts,
    PostUnliked "post.unliked" Posts,
    PostViewed "post.viewed" Posts,
    CommentAdded "comment.added" Posts,
}

/// A moment, written as RFC 3339 with milliseconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(pub jiff::Timestamp);

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.with_text(|text| serializer.serialize_str(text))
    }
}

impl Time {
    /// Calls `use_text` with the RFC 3339 form. The last result is cached, because a fast stream writes the same
    /// millisecond hundreds of times.
    fn with_text<T>(self, use_text: impl FnOnce(&str) -> T) -> T {
        thread_local!(static LAST: Cell<Option<(Time, String)>> = const { Cell::new(None) });
        let last = LAST.take().filter(|(time, _)| *time == self);
        let text = last.map_or_else(|| TIME_FORMAT.timestamp_to_string(&self.0), |(_, text)| text);
        let result = use_text(&text);
        LAST.set(Some((self, text)));
        result
    }

    /// Reads `--start-time`.
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        match units::parse_moment(text) {
            Some(time) if time >= jiff::Timestamp::UNIX_EPOCH => Ok(Self(time)),
            Some(_) => Err("Kafka has no times before 1970; choose a later one".to_owned()),
            None => Err(
                "write a time with its zone, a date or an age: 2025-03-09T10:15:30Z, 2025-03-09 or '7d ago'"
                    .to_owned(),
            ),
        }
    }

    /// The time `ms` milliseconds later, or earlier if `ms` is negative. It saturates at the ends of the calendar.
    pub fn plus_ms(self, ms: i64) -> Self {
        Self(self.0.saturating_add(jiff::SignedDuration::from_millis(ms)).unwrap_or(self.0))
    }
}

/// One event, and where it goes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Event {
    /// Its `id`.
    pub id: Uuid,
    /// Its `type`.
    pub event_type: &'static str,
    /// Its `occurred_at`.
    pub occurred_at: Time,
    /// The record's topic, before any prefix.
    pub topic: &'static str,
    /// The record's key.
    pub key: String,
    /// The record's value.
    pub json: Vec<u8>,
}

impl Event {
    /// The line that `producer --stdout` would print, and that `producer send --records` reads.
    pub fn to_line(&self) -> String {
        let mut line = Vec::new();
        let time_ms = self.occurred_at.0.as_millisecond();
        record_line::write_line(&mut line, self.topic, &self.key, &self.json, time_ms);
        String::from_utf8_lossy(&line).into_owned()
    }

    /// Writes the value of an event whose id, type and time are set.
    pub(crate) fn write_value(&mut self, data: impl Serialize) {
        self.write_envelope_start();
        serde_json::to_writer(&mut self.json, &data).expect("an event's data can be written as JSON");
        self.json.push(b'}');
    }

    /// Overwrites the key and the value in place, so that a stream allocates their buffers only once.
    pub(crate) fn write(&mut self, key: Uuid, data: impl Serialize) {
        self.write_key(key);
        self.write_value(data);
    }

    /// Writes the same bytes as [`Self::write`] with a `Like`, but skips serde's search for characters to escape.
    /// Views, likes and unlikes have this shape, and they are most of the stream.
    pub(crate) fn write_reaction(&mut self, post_id: Uuid, user_id: Uuid) {
        self.write_key(post_id);
        self.write_envelope_start();
        let mut user = Uuid::encode_buffer();
        let user = user_id.hyphenated().encode_lower(&mut user);
        for part in [r#"{"post_id":""#, &self.key, r#"","user_id":""#, user, r#""}}"#] {
            self.json.extend_from_slice(part.as_bytes());
        }
    }

    fn write_key(&mut self, key: Uuid) {
        self.key.clear();
        self.key.push_str(key.hyphenated().encode_lower(&mut Uuid::encode_buffer()));
    }

    /// Writes all that comes before the data. Only the type can need escaping.
    fn write_envelope_start(&mut self) {
        let json = &mut self.json;
        json.clear();
        json.extend_from_slice(br#"{"id":""#);
        json.extend_from_slice(self.id.hyphenated().encode_lower(&mut Uuid::encode_buffer()).as_bytes());
        json.extend_from_slice(br#"","type":"#);
        record_line::write_string(json, self.event_type);
        json.extend_from_slice(br#","occurred_at":""#);
        self.occurred_at.with_text(|text| json.extend_from_slice(text.as_bytes()));
        json.extend_from_slice(br#"","data":"#);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::factory::Like;

    #[test]
    fn the_fast_path_for_reactions_writes_the_same_bytes() {
        let post_id = Uuid::from_u128(1);
        let user_id = Uuid::max();
        let mut fast = Event { event_type: "a \"type\"", ..Event::default() };
        let mut usual = fast.clone();
        fast.write_reaction(post_id, user_id);
        usual.write(post_id, Like { post_id, user_id });
        assert_eq!(fast, usual);
        assert_eq!(serde_json::from_slice::<serde_json::Value>(&fast.json).unwrap()["type"], fast.event_type);
    }
}
