//! Sorts the driver's errors into kinds of error.

use scylla::errors::{
    ConnectionError, ConnectionPoolError, ConnectionSetupRequestErrorKind as SetupError, DbError,
    ExecutionError, MetadataError, NewSessionError, NextPageError, PagerExecutionError, PrepareError,
    RequestAttemptError, RequestError,
};
use strait_engine::error::{ErrorKind, ServerError};
use strait_shared::access::{Refusal, Side};

use super::Database;

/// A server that cannot read its roles answers as it does to a wrong password or a missing right, but says this.
const UNREADABLE_ROLES: [&str; 3] =
    ["Unable to perform auth", "Cannot achieve consistency", "Operation timed out"];

pub(super) fn of_refusal(refusal: &Refusal, addresses: &str) -> ServerError {
    let message = format!("cannot get into the database at {addresses}: {}", refusal.explain(Side::SCYLLA));
    ServerError::new(ErrorKind::Denied, message)
}

pub(super) fn of_request(error: &ExecutionError, addresses: &str) -> ServerError {
    if let Some(refusal) = connection_of(error).and_then(refusal_of) {
        return of_refusal(&refusal, addresses);
    }
    let kind = kind_of(error);
    let message = match (kind, server_text(error)) {
        (ErrorKind::Refused, Some(text)) => format!("the database refused it: {text}"),
        (ErrorKind::Denied | ErrorKind::Misconfigured, Some(text)) => {
            format!("the database at {addresses} says: {text}; {}", hint(error))
        }
        (ErrorKind::Unavailable, None) => format!("cannot reach the database at {addresses}: {error}"),
        _ => format!("the database at {addresses}: {error}"),
    };
    ServerError::new(kind, message)
}

/// The refusal that a failed connection tells of, if any.
pub(super) fn refusal_of(error: &ConnectionError) -> Option<Refusal> {
    let setup = if let ConnectionError::ConnectionSetupRequestError(setup) = error {
        Some(&setup.error)
    } else {
        None
    };
    match setup {
        Some(SetupError::MissingAuthentication) => Some(Refusal::WantsLogin),
        Some(SetupError::DbError(DbError::AuthenticationError, text)) => {
            (!has_unreadable_roles(text)).then(|| Refusal::Login(text.clone()))
        }
        _ => Refusal::in_tls_error(&error.to_string()),
    }
}

pub(super) fn connection_of_opening(error: &NewSessionError) -> Option<&ConnectionError> {
    if let NewSessionError::MetadataError(error) = error { connection_of_metadata(error) } else { None }
}

fn connection_of_metadata(error: &MetadataError) -> Option<&ConnectionError> {
    if let MetadataError::ConnectionPoolError(pool) = error { last_connection(pool) } else { None }
}

pub(super) fn connection_of(error: &ExecutionError) -> Option<&ConnectionError> {
    match error {
        ExecutionError::ConnectionPoolError(pool)
        | ExecutionError::PrepareError(PrepareError::ConnectionPoolError(pool)) => last_connection(pool),
        ExecutionError::MetadataError(error) => connection_of_metadata(error),
        _ => None,
    }
}

fn last_connection(pool: &ConnectionPoolError) -> Option<&ConnectionError> {
    if let ConnectionPoolError::Broken { last_connection_error } = pool {
        Some(last_connection_error)
    } else {
        None
    }
}

fn has_unreadable_roles(text: &str) -> bool {
    UNREADABLE_ROLES.iter().any(|words| text.contains(words))
}

impl Database {
    pub(super) fn error(&self, error: &ExecutionError) -> ServerError {
        of_request(error, &self.addresses)
    }

    /// The error of a read that goes page by page.
    pub(super) fn paging_error(&self, error: PagerExecutionError) -> ServerError {
        match error {
            PagerExecutionError::NextPageError(NextPageError::RequestFailure(
                RequestError::LastAttemptError(attempt),
            )) => self.error(&attempt.into()),
            PagerExecutionError::NextPageError(NextPageError::RequestFailure(
                RequestError::ConnectionPoolError(pool),
            )) => self.error(&pool.into()),
            other => self.unreadable(other),
        }
    }

    /// An answer that was cut short, or is not of the shape asked for.
    pub(super) fn unreadable(&self, error: impl std::fmt::Display) -> ServerError {
        ServerError::new(
            ErrorKind::Unavailable,
            format!("cannot read from the database at {}: {error}", self.addresses),
        )
    }
}

fn last_attempt(error: &ExecutionError) -> Option<&RequestAttemptError> {
    match error {
        ExecutionError::LastAttemptError(attempt)
        | ExecutionError::PrepareError(PrepareError::AllAttemptsFailed { first_attempt: attempt }) => {
            Some(attempt)
        }
        _ => None,
    }
}

fn server_text(error: &ExecutionError) -> Option<&str> {
    if let Some(RequestAttemptError::DbError(_, text)) = last_attempt(error) { Some(text) } else { None }
}

fn hint(error: &ExecutionError) -> &'static str {
    match last_attempt(error) {
        Some(RequestAttemptError::DbError(DbError::Unauthorized, _)) => {
            "grant that right to the consumer's user"
        }
        _ => "mend that, and start again",
    }
}

/// The driver's errors may gain variants. One that is not known here counts as in doubt, which is always safe.
fn kind_of(error: &ExecutionError) -> ErrorKind {
    match (error, last_attempt(error)) {
        (ExecutionError::EmptyPlan | ExecutionError::ConnectionPoolError(_), _) => ErrorKind::Unavailable,
        (ExecutionError::PrepareError(PrepareError::ConnectionPoolError(_)), _) => ErrorKind::Unavailable,
        (ExecutionError::RequestTimeout(_), _) => ErrorKind::Timeout,
        (ExecutionError::BadQuery(_), _) => ErrorKind::Refused,
        (
            _,
            Some(RequestAttemptError::DbError(DbError::Unauthorized | DbError::AuthenticationError, text)),
        ) if has_unreadable_roles(text) => ErrorKind::Unavailable,
        (_, Some(RequestAttemptError::DbError(error, _))) => kind_of_answer(error),
        (
            _,
            Some(
                RequestAttemptError::SerializationError(_) | RequestAttemptError::CqlRequestSerialization(_),
            ),
        ) => ErrorKind::Refused,
        (_, Some(RequestAttemptError::UnableToAllocStreamId)) => ErrorKind::Unavailable,
        _ => ErrorKind::Interrupted,
    }
}

fn kind_of_answer(error: &DbError) -> ErrorKind {
    match error {
        // The coordinator says these before it sends anything to a replica.
        DbError::Unavailable { .. } | DbError::IsBootstrapping => ErrorKind::Unavailable,
        DbError::Overloaded | DbError::RateLimitReached { .. } => ErrorKind::Overloaded,
        DbError::WriteTimeout { .. } | DbError::ReadTimeout { .. } => ErrorKind::Timeout,
        DbError::Invalid | DbError::AlreadyExists { .. } | DbError::FunctionFailure { .. } => {
            ErrorKind::Refused
        }
        DbError::Unauthorized | DbError::AuthenticationError => ErrorKind::Denied,
        DbError::SyntaxError | DbError::ConfigError => ErrorKind::Misconfigured,
        // A full disk is among these, as a write failure: an outage, and no error of the record.
        _ => ErrorKind::Interrupted,
    }
}

#[cfg(test)]
mod tests {
    use scylla::errors::WriteType;
    use scylla::statement::Consistency;

    use super::*;

    #[test]
    fn a_server_that_cannot_read_its_roles_is_waited_for() {
        let kind =
            |text: &str| kind_of(&RequestAttemptError::DbError(DbError::Unauthorized, text.into()).into());
        let outage =
            "Unable to perform authorization of permissions: Cannot achieve consistency level QUORUM";
        assert_eq!(kind(outage), ErrorKind::Unavailable);
        assert_eq!(
            kind("User sink has no MODIFY permission on <table a.b> or any of its parents"),
            ErrorKind::Denied
        );
    }

    #[test]
    fn an_outage_is_never_taken_for_a_bad_record() {
        let (consistency, write_type) = (Consistency::LocalQuorum, WriteType::Simple);
        let cases = [
            (DbError::Invalid, ErrorKind::Refused),
            (DbError::Unauthorized, ErrorKind::Denied),
            (DbError::SyntaxError, ErrorKind::Misconfigured),
            (DbError::Unavailable { consistency, required: 2, alive: 1 }, ErrorKind::Unavailable),
            (DbError::Overloaded, ErrorKind::Overloaded),
            (DbError::ServerError, ErrorKind::Interrupted),
            (DbError::Other(0xf000), ErrorKind::Interrupted),
            (
                DbError::WriteTimeout {
                    consistency,
                    received: 1,
                    required: 2,
                    write_type: write_type.clone(),
                },
                ErrorKind::Timeout,
            ),
            (
                DbError::WriteFailure { consistency, received: 1, required: 2, numfailures: 1, write_type },
                ErrorKind::Interrupted,
            ),
        ];
        for (answer, kind) in cases {
            assert_eq!(
                kind_of(&RequestAttemptError::DbError(answer.clone(), String::new()).into()),
                kind,
                "{answer}"
            );
        }
    }
}
