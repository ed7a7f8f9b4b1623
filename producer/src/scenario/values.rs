//! The values of a scenario. Each is checked as it is read, so that an error can show its line.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;
use strait_shared::units;

use crate::event::Kind;
use crate::text::Locale;

/// Declares a number with a range, and the message for a value outside it.
macro_rules! bounded {
    ($($name:ident($number:ty) in $range:expr, $advice:literal;)*) => {$(
        #[derive(Debug, Clone, Copy, Deserialize)]
        #[serde(try_from = "toml::Value")]
        pub(super) struct $name(pub $number);

        impl TryFrom<toml::Value> for $name {
            type Error = &'static str;

            fn try_from(given: toml::Value) -> Result<Self, Self::Error> {
                let number = given.as_float().or(given.as_integer().map(|whole| whole as f64));
                let number = number.ok_or(concat!("write a number, without quotes or a unit; ", $advice))?;
                let value = number as $number;
                // The cast back refuses a fraction where the type is a whole number.
                if value as f64 == number && $range.contains(&value) { Ok(Self(value)) } else { Err($advice) }
            }
        }
    )*};
}

bounded! {
    Share(f64) in 0.0..=1.0, "a share is from 0 to 1; write 5% as 0.05";
    Weight(f64) in 0.0..=1e9, "a weight is from 0 to 1000000000";
    PerSecond(f64) in 0.0..=1e9, "a rate is from 0 to 1000000000 events a second";
    Steepness(f64) in 0.0..=2.0, "a skew is from 0, which is even, to 2; the default is 1";
    Size(usize) in 1..=1_000_000, "a population is a whole number from 1 to 1000000";
    Founders(u64) in 0..=1_000_000, "founders are a whole number from 0 to 1000000";
    Lateness(u64) in 1..=100_000, "lateness is a whole number of events, from 1 to 100000";
}

/// A duration from a millisecond to ten years.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(super) struct Span(pub Duration);

impl TryFrom<toml::Value> for Span {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        let text = value.as_str().ok_or(r#"write a duration with its unit and in quotes, such as "30s""#)?;
        let span = units::parse_duration(text)?;
        let allowed = Duration::from_millis(1)..=Duration::from_hours(87_660);
        if allowed.contains(&span) { Ok(Self(span)) } else { Err("choose from 1ms to 10 years".to_owned()) }
    }
}

/// A time of day in UTC, as seconds after midnight.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct TimeOfDay(pub f64);

impl TryFrom<String> for TimeOfDay {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let time = jiff::civil::Time::strptime("%H:%M", text)
            .map_err(|_| r#"write a time in UTC, such as "20:00""#)?;
        Ok(Self(time.duration_since(jiff::civil::Time::midnight()).as_secs_f64()))
    }
}

/// One text, or several to pick from. None is empty, as the events' schema demands.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(super) struct Texts(pub Vec<String>);

impl TryFrom<toml::Value> for Texts {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let values = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
        let texts =
            values.iter().map(|text| text.as_str().filter(|text| !text.is_empty()).map(str::to_owned));
        let texts = texts.collect::<Option<Vec<_>>>().filter(|texts| !texts.is_empty());
        texts.map(Self).ok_or("write a text in quotes, or a list of them; none may be empty")
    }
}

/// A hashtag, with or without its `#`.
#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Hashtag(pub String);

impl TryFrom<String> for Hashtag {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let tag = text.trim_start_matches('#');
        let is_word = (1..=100).contains(&tag.chars().count()) && !tag.contains(char::is_whitespace);
        is_word.then(|| Self(tag.to_owned())).ok_or("a tag is one word of up to 100 characters")
    }
}

/// The weight of each event type. A type may be quoted (`"post.liked"`) or not, and TOML then reads it as a
/// nested table.
#[derive(Debug, Default, Deserialize)]
#[serde(try_from = "toml::Table")]
pub(super) struct Mix(pub Vec<(Kind, f64)>);

impl TryFrom<toml::Table> for Mix {
    type Error = String;

    fn try_from(table: toml::Table) -> Result<Self, String> {
        let flatten = |(name, value)| match value {
            toml::Value::Table(inner) => {
                inner.into_iter().map(|(end, value)| (format!("{name}.{end}"), value)).collect()
            }
            value => vec![(name, value)],
        };
        let mut weights = Vec::new();
        for (name, value) in table.into_iter().flat_map(flatten) {
            let kind = Kind::ALL.iter().find(|kind| kind.name() == name).ok_or_else(|| {
                let known: Vec<_> = Kind::ALL.iter().map(|kind| kind.name()).collect();
                format!("there is no event type {name:?}; choose from {}", known.join(", "))
            })?;
            let Weight(weight) = value.try_into().map_err(|error| format!("{name}: {}", error.message()))?;
            weights.push((*kind, weight));
        }
        weights.sort_by_key(|(kind, _)| *kind as usize);
        without_zeros(weights).map(Self)
    }
}

#[derive(Debug, Deserialize)]
#[serde(try_from = "BTreeMap<String, Weight>")]
pub(super) struct Locales(pub Vec<(Locale, f64)>);

impl TryFrom<BTreeMap<String, Weight>> for Locales {
    type Error = String;

    fn try_from(table: BTreeMap<String, Weight>) -> Result<Self, String> {
        let weights = table.into_iter().map(|(tag, Weight(weight))| Ok((tag.parse()?, weight)));
        without_zeros(weights.collect::<Result<_, String>>()?).map(Self)
    }
}

fn without_zeros<T>(mut weights: Vec<(T, f64)>) -> Result<Vec<(T, f64)>, String> {
    weights.retain(|(_, weight)| *weight > 0.0);
    if weights.is_empty() { Err("give at least one a weight above 0".to_owned()) } else { Ok(weights) }
}
