//! What can go wrong with a server, and the one place that decides what to do about it. Pure.

use std::time::Duration;

use strait_shared::exit::Failure;

/// A failed call to a server.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct ServerError {
    /// What kind of failure.
    pub kind: ErrorKind,
    /// The cause, and the fix where there is one.
    pub message: String,
}

impl ServerError {
    /// An error of this kind.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }
}

impl From<ServerError> for Failure {
    fn from(error: ServerError) -> Self {
        Self::Failed(error.message)
    }
}

/// The kinds of failure. A closed set, so that it can label a metric.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request reached no replica, so it had no effect.
    Unavailable,
    /// The server is shedding load. The request may have had its effect.
    Overloaded,
    /// No answer came in time. The request may have had its effect, or have it later.
    Timeout,
    /// A connection or a replica failed along the way. The request may have had its effect.
    Interrupted,
    /// The table is no longer as it was planned for.
    SchemaChanged,
    /// The server will never take these values.
    Refused,
    /// Rights, credentials or settings are wrong, which only the operator can mend.
    Denied,
}

/// What to do about a failed request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Remedy {
    /// Send it again after a pause, for as long as it takes.
    Retry,
    /// Read its partition again from the watermark, in a new epoch.
    Rewind,
    /// Make its record a dead letter.
    DeadLetter,
    /// Stop the consumer, with the checkpoint before its record.
    Stop,
}

impl ErrorKind {
    /// Every kind.
    pub const ALL: [Self; 7] = [
        Self::Unavailable,
        Self::Overloaded,
        Self::Timeout,
        Self::Interrupted,
        Self::SchemaChanged,
        Self::Refused,
        Self::Denied,
    ];

    /// The kind as a label.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unavailable => "unavailable",
            Self::Overloaded => "overloaded",
            Self::Timeout => "timeout",
            Self::Interrupted => "interrupted",
            Self::SchemaChanged => "schema_changed",
            Self::Refused => "refused",
            Self::Denied => "denied",
        }
    }

    /// The remedy for a request that failed this way. `repeatable` says whether applying it twice is harmless.
    pub(crate) fn remedy(self, repeatable: bool) -> Remedy {
        match self {
            // A new plan is on its way after a schema change, and rewinds every partition.
            Self::Unavailable | Self::SchemaChanged => Remedy::Retry,
            Self::Overloaded | Self::Timeout | Self::Interrupted if repeatable => Remedy::Retry,
            Self::Overloaded | Self::Timeout | Self::Interrupted => Remedy::Rewind,
            Self::Refused => Remedy::DeadLetter,
            Self::Denied => Remedy::Stop,
        }
    }

    /// Whether waiting can mend it.
    pub fn is_transient(self) -> bool {
        self.remedy(true) == Remedy::Retry
    }
}

/// The pause before trying again after `failures` in a row. `chance` is drawn from 0 to 1, so that requests
/// that failed together do not come back together.
pub fn back_off(failures: u32, chance: f64) -> Duration {
    const FIRST: Duration = Duration::from_millis(25);
    const LONGEST: Duration = Duration::from_secs(2);
    let doubled = FIRST * (1 << failures.saturating_sub(1).min(16));
    doubled.min(LONGEST).mul_f64(0.5 + chance / 2.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_refusal_makes_a_dead_letter() {
        for (kind, repeatable) in ErrorKind::ALL.into_iter().flat_map(|kind| [(kind, true), (kind, false)]) {
            assert_eq!(kind.remedy(repeatable) == Remedy::DeadLetter, kind == ErrorKind::Refused);
        }
    }

    #[test]
    fn a_list_write_in_doubt_is_never_sent_again_as_it_is() {
        assert_eq!(ErrorKind::Timeout.remedy(false), Remedy::Rewind);
        assert_eq!(ErrorKind::Timeout.remedy(true), Remedy::Retry);
        assert_eq!(ErrorKind::Unavailable.remedy(false), Remedy::Retry);
    }

    #[test]
    fn pauses_double_up_to_a_limit_and_are_spread() {
        assert_eq!(
            [1, 2, 3, u32::MAX].map(|failures| back_off(failures, 1.0).as_millis()),
            [25, 50, 100, 2_000]
        );
        assert_eq!(back_off(u32::MAX, 0.0), Duration::from_secs(1));
    }
}
