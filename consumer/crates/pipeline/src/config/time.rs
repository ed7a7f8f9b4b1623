//! Reads what a route says about time: where a record holds one, how far off it may be, and when cells expire.

use std::time::Duration;

use strait_codec::encode::{Conversion, check_instant};
use strait_codec::mutation::MAX_TTL;
use toml::de::DeValue;

use super::column::read_time_options;
use super::section::{Item, Section};
use super::{ConfigError, Source};

/// A place in the record that holds a time, and how to read it.
#[derive(Debug, Clone)]
pub struct TimeSource {
    /// The place.
    pub source: Source,
    /// Its unit, pattern and zone.
    pub conversion: Conversion,
}

/// When written cells expire.
#[derive(Debug, Clone)]
pub enum Lifetime {
    /// This long after the record's time. Zero means never, as in CQL.
    Fixed(Duration),
    /// As many seconds after the record's time as the record says.
    Seconds(TimeSource),
    /// At the time that the record says.
    Until(TimeSource),
}

impl Lifetime {
    pub(super) fn read(section: &mut Section<'_>) -> Option<Self> {
        match (section.get("ttl"), section.get("expires_at")) {
            (None, None) => None,
            (Some(_), Some(until)) => until.refuse("keep only one of `ttl` and `expires_at`"),
            (None, Some(until)) => TimeSource::read(until).map(Self::Until),
            (Some(ttl), None) => match ttl.value {
                DeValue::Integer(_) => {
                    ttl.number(0..=MAX_TTL.as_secs() as i64).map(Duration::from_secs).map(Self::Fixed)
                }
                DeValue::String(text)
                    if text.starts_with(|first: char| first.is_ascii_digit() || first == '-') =>
                {
                    ttl.duration(Duration::ZERO..=MAX_TTL).map(Self::Fixed)
                }
                _ => TimeSource::read(ttl).map(Self::Seconds),
            },
        }
    }

    /// Where the record gives it, if it does.
    pub fn source(&self) -> Option<&TimeSource> {
        match self {
            Self::Seconds(time) | Self::Until(time) => Some(time),
            Self::Fixed(_) => None,
        }
    }
}

impl TimeSource {
    pub(super) fn read(item: Item<'_>) -> Option<Self> {
        if !item.value.is_table() {
            return Some(Self { source: item.parsed(Source::parse)?, conversion: Conversion::default() });
        }
        let mut options = item.section()?;
        let time = Self::read_options(&mut options);
        options.finish();
        time
    }

    fn read_options(options: &mut Section<'_>) -> Option<Self> {
        let source = Source::require(options, "value.time");
        let conversion = read_time_options(options);
        if let Err(error) = check_instant(&conversion) {
            return options.refuse(error.to_string());
        }
        Some(Self { source: source?, conversion })
    }
}

/// How far an event's time may lie from its record's.
#[derive(Debug, Clone)]
pub struct TimeBound {
    /// Where the record holds it.
    pub time: TimeSource,
    /// How much earlier it may be, if there is a limit.
    pub before: Option<Duration>,
    /// How much later it may be, if there is a limit.
    pub after: Option<Duration>,
}

impl TimeBound {
    pub(super) fn read(mut options: Section<'_>) -> Option<Self> {
        let time = TimeSource::read_options(&mut options);
        let before = options.get("before");
        let after = options.get("after");
        if before.is_none() && after.is_none() {
            let message = "`event_time` bounds nothing; add before = \"7d\", after = \"1h\", or both";
            options.add_error(ConfigError::at(options.line, message));
        }
        let before = before.and_then(|item| item.duration(Duration::ZERO..=MAX_TTL));
        let after = after.and_then(|item| item.duration(Duration::ZERO..=MAX_TTL));
        options.finish();
        Some(Self { time: time?, before, after })
    }
}
