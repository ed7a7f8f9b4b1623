//! Describes why a record cannot be written, for its dead letter and for the metrics.

/// The kinds of bad record. The set is closed, so that it can label a metric.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Code {
    /// The bytes are not in the route's format.
    Malformed,
    /// The record exceeds a limit on size or depth.
    TooLarge,
    /// A key column has no value.
    MissingKey,
    /// A key is one that the database refuses.
    BadKey,
    /// A value does not fit its column.
    BadValue,
    /// The `version`, `event_time`, `ttl` or `expires_at` is unusable.
    BadTime,
    /// The database refused the write.
    Refused,
}

impl Code {
    /// Every code.
    pub const ALL: [Self; 7] = [
        Self::Malformed,
        Self::TooLarge,
        Self::MissingKey,
        Self::BadKey,
        Self::BadValue,
        Self::BadTime,
        Self::Refused,
    ];

    /// The code as it is stored and shown.
    pub fn name(self) -> &'static str {
        match self {
            Self::Malformed => "malformed",
            Self::TooLarge => "too_large",
            Self::MissingKey => "missing_key",
            Self::BadKey => "bad_key",
            Self::BadValue => "bad_value",
            Self::BadTime => "bad_time",
            Self::Refused => "refused",
        }
    }
}

/// Why a record cannot be written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Rejection {
    /// The kind of error.
    pub code: Code,
    /// The field, the value, the column and what was expected.
    pub reason: String,
}

impl Rejection {
    /// A rejection of this kind.
    pub fn new(code: Code, reason: impl Into<String>) -> Self {
        Self { code, reason: reason.into() }
    }
}
