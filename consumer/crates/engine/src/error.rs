//! What can go wrong, and the one function that decides what to do about it: `ErrorKind::decide`.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use strait_codec::record::Partition;
use strait_pipeline::config::ConfigErrors;
use strait_shared::exit::Failure;

/// A failed call to Kafka, the database or the schema registry.
#[derive(Debug, Clone)]
pub struct ServerError {
    /// What caused it.
    pub kind: ErrorKind,
    /// The whole story for an operator: the cause, and the fix where one is known.
    pub message: String,
    /// The client library's own error. It is shared, because one failed probe is handed to many callers.
    pub source: Option<Arc<dyn Error + Send + Sync>>,
}

impl ServerError {
    /// An error that has no source.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), source: None }
    }

    /// The same error, with `source` as its [`Error::source`].
    pub fn caused_by(self, source: impl Error + Send + Sync + 'static) -> Self {
        Self { source: Some(Arc::new(source)), ..self }
    }
}

impl fmt::Display for ServerError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.message)
    }
}

impl Error for ServerError {
    // A derived one would return the `Arc`, which callers could not downcast to the client's error.
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        Some(self.source.as_deref()?)
    }
}

impl From<ServerError> for Failure {
    fn from(error: ServerError) -> Self {
        Self::Failed(error.message)
    }
}

/// Why a running consumer stops by itself.
#[derive(Debug, Clone, thiserror::Error)]
pub enum FatalError {
    /// A call failed in a way that no retry can fix.
    #[error(transparent)]
    Server(#[from] ServerError),
    /// So many records in a row were rejected that the pipeline is probably wrong.
    #[error(
        "{count} dead letters in a row on {partition} suggest that the pipeline is wrong, not the records. At offset \
         {offset}: {reason}. Fix the pipeline (its `format`, columns or table), start again and run \
         `consumer dead-letters replay`; or raise `dead_letters_in_a_row` in [limits]"
    )]
    TooManyDeadLetters {
        /// Where they are.
        partition: Partition,
        /// How many there are.
        count: u32,
        /// The record that reached the limit.
        offset: i64,
        /// Why that record was rejected.
        reason: String,
    },
    /// The database refused to store a dead letter, so its record can be neither written nor passed.
    #[error("a dead letter cannot be stored: {0}")]
    DeadLetterRefused(#[source] ServerError),
    /// A table was altered or dropped, and the pipeline no longer fits it.
    #[error("a table has changed under the pipeline:\n{0}")]
    TableChanged(ConfigErrors),
}

/// The cause of a failed call. The set is closed, so that it can label a metric.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request reached no replica, so it had no effect.
    Unavailable,
    /// The server is shedding load. The request may have been applied.
    Overloaded,
    /// No answer came in time. The request may have been applied, or may be applied later.
    Timeout,
    /// A connection or a replica failed along the way. The request may have been applied.
    Interrupted,
    /// The table has changed since the statement was prepared.
    SchemaChanged,
    /// The server will never accept these values.
    Refused,
    /// The server does not let this client in, or its user lacks a permission.
    Denied,
    /// A setting, a migration, a table or a topic does not suit the pipeline.
    Misconfigured,
    /// The log no longer holds the checkpoint's offset: it was trimmed, truncated or recreated.
    LogMismatch,
    /// Stored data is unusable, such as an unreadable batch of records or a checkpoint that was edited by hand.
    Corrupt,
    /// This process or one of its client libraries cannot go on.
    Internal,
    /// ScyllaDB's CDC refused the write's timestamp as too far from the present. The record is not to blame.
    BadTimestamp,
}

/// What happens if a request is applied twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RepeatEffect {
    /// Nothing: the request is idempotent.
    None,
    /// A non-frozen list gets its elements twice, as both writes have the same timestamp.
    DoublesList,
    /// A counter is incremented twice.
    CountsTwice,
}

/// What to do about a failed request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RetryDecision {
    /// Send it again after a back-off, for as long as it takes.
    Retry,
    /// Send it again, and report that its counters may now be too high.
    RetryCountingTwice,
    /// Read its partition again from the watermark, in a new epoch.
    Rewind,
    /// Store its record as a dead letter.
    DeadLetter,
    /// Stop the consumer, with the checkpoint before its record.
    Stop,
}

impl ErrorKind {
    pub(crate) const ALL: [Self; 12] = [
        Self::Unavailable,
        Self::Overloaded,
        Self::Timeout,
        Self::Interrupted,
        Self::SchemaChanged,
        Self::Refused,
        Self::Denied,
        Self::Misconfigured,
        Self::LogMismatch,
        Self::Corrupt,
        Self::Internal,
        Self::BadTimestamp,
    ];

    /// The kind as a metric's label.
    pub fn name(self) -> &'static str {
        match self {
            Self::Unavailable => "unavailable",
            Self::Overloaded => "overloaded",
            Self::Timeout => "timeout",
            Self::Interrupted => "interrupted",
            Self::SchemaChanged => "schema_changed",
            Self::Refused => "refused",
            Self::Denied => "denied",
            Self::Misconfigured => "misconfigured",
            Self::LogMismatch => "log_mismatch",
            Self::Corrupt => "corrupt",
            Self::Internal => "internal",
            Self::BadTimestamp => "bad_timestamp",
        }
    }

    /// The response to a request that failed this way.
    pub(crate) fn decide(self, if_repeated: RepeatEffect) -> RetryDecision {
        match self {
            // The request had no effect, so it is safe to send whatever it holds.
            Self::Unavailable => RetryDecision::Retry,
            // A new plan is on its way, and will rewind every partition.
            Self::SchemaChanged => RetryDecision::Retry,
            // A write that is dated now gets too old while it is retried, and a rewind then stamps it again.
            Self::BadTimestamp => RetryDecision::Retry,
            // Nobody knows whether the request was applied.
            Self::Overloaded | Self::Timeout | Self::Interrupted => match if_repeated {
                RepeatEffect::None => RetryDecision::Retry,
                // The new epoch gives the list a higher timestamp, so it replaces the first write.
                RepeatEffect::DoublesList => RetryDecision::Rewind,
                // A rewind would repeat these increments too, and many more.
                RepeatEffect::CountsTwice => RetryDecision::RetryCountingTwice,
            },
            Self::Refused => RetryDecision::DeadLetter,
            // The record is not to blame, and only an operator can help.
            Self::Denied | Self::Misconfigured | Self::LogMismatch | Self::Corrupt | Self::Internal => {
                RetryDecision::Stop
            }
        }
    }

    /// Whether the same call may succeed later, without anyone's help.
    pub fn is_transient(self) -> bool {
        self.decide(RepeatEffect::None) == RetryDecision::Retry
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_refusal_makes_a_dead_letter() {
        for kind in ErrorKind::ALL {
            for effect in [RepeatEffect::None, RepeatEffect::DoublesList, RepeatEffect::CountsTwice] {
                assert_eq!(kind.decide(effect) == RetryDecision::DeadLetter, kind == ErrorKind::Refused);
            }
        }
    }

    #[test]
    fn a_list_write_that_may_have_been_applied_is_never_sent_again_as_it_is() {
        assert_eq!(ErrorKind::Timeout.decide(RepeatEffect::DoublesList), RetryDecision::Rewind);
        assert_eq!(ErrorKind::Timeout.decide(RepeatEffect::None), RetryDecision::Retry);
        assert_eq!(ErrorKind::Unavailable.decide(RepeatEffect::DoublesList), RetryDecision::Retry);
    }

    #[test]
    fn a_counter_is_reported_only_if_its_first_write_may_have_been_applied() {
        assert_eq!(ErrorKind::Timeout.decide(RepeatEffect::CountsTwice), RetryDecision::RetryCountingTwice);
        assert_eq!(ErrorKind::Unavailable.decide(RepeatEffect::CountsTwice), RetryDecision::Retry);
    }

    #[test]
    fn the_source_survives_a_copy_and_a_change_of_kind() {
        let error = ServerError::new(ErrorKind::Refused, "no").caused_by(std::io::Error::other("inner"));
        let fatal = FatalError::from(ServerError { kind: ErrorKind::SchemaChanged, ..error.clone() });
        assert_eq!(fatal.source().unwrap().to_string(), "inner");
        assert!(error.source().unwrap().is::<std::io::Error>());
    }
}
