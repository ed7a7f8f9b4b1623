//! A cell expires at a time that its record sets, whenever it is written: a replay neither extends nor revives it.

use std::time::Duration;

/// The longest TTL that the servers accept.
pub const MAX_TTL: Duration = Duration::from_secs(630_720_000);

/// When a write's cells expire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Expiry {
    /// As the table's `default_time_to_live` says.
    TableDefault,
    /// Never, whatever the table says.
    Never,
    /// At this millisecond.
    At(i64),
    /// At this millisecond, by which every write to the row with a lower timestamp has expired too.
    AfterAllEarlier(i64),
}

impl Expiry {
    /// The millisecond, if there is one.
    pub fn time_ms(self) -> Option<i64> {
        match self {
            Self::At(time_ms) | Self::AfterAllEarlier(time_ms) => Some(time_ms),
            Self::TableDefault | Self::Never => None,
        }
    }

    /// The TTL to send at `now_ms`. An expiry time gives at least 1, because a TTL of 0 means for ever.
    pub fn ttl_seconds(self, now_ms: i64) -> Option<i32> {
        match self {
            Self::TableDefault => None,
            Self::Never => Some(0),
            Self::At(time_ms) | Self::AfterAllEarlier(time_ms) => {
                let seconds_left = time_ms.div_euclid(1_000) - now_ms.div_euclid(1_000);
                Some(seconds_left.clamp(1, i32::MAX.into()) as i32)
            }
        }
    }
}
