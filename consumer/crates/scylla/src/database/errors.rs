//! Turns the driver's errors into [`ServerError`]s. Each gets the kind of its cause, and keeps the driver's error as
//! its source.

use std::error::Error;

use scylla::errors::{
    ConnectionError, ConnectionPoolError, ConnectionSetupRequestErrorKind as SetupError, DbError,
    ExecutionError, MetadataError, NewSessionError, NextPageError, NextRowError, PagerExecutionError,
    PrepareError, RequestAttemptError, TypeCheckError,
};
use strait_engine::error::{ErrorKind, ServerError};
use strait_pipeline::config::ScyllaSettings;
use strait_shared::access::Refusal;

use super::Database;

/// A server that cannot read its roles uses the error code of a wrong password or a missing permission. Only these
/// phrases show that it is an outage.
const UNREADABLE_ROLES: [&str; 3] =
    ["Unable to perform auth", "Cannot achieve consistency", "Operation timed out"];
/// How ScyllaDB begins an `Invalid` answer to a timestamp that CDC does not take. Releases before 5.4 use the last.
const CDC_REFUSALS: [&str; 3] = [
    "cdc: attempted to get a stream \"from the future\"",
    "cdc: attempted to get a stream \"from the past\"",
    "cdc: attempted to get a stream from an earlier generation",
];
/// What its `ServerError` says of a timestamp from before the table's first CDC stream.
const NO_CDC_STREAM: &str = "could not find any CDC stream";
/// How the servers begin their answer to a statement that names something which they do not know.
const UNKNOWN_NAMES: [&str; 6] = [
    "Undefined column name",
    "Unknown identifier",
    "Unrecognized name",
    "unconfigured table",
    "Can't find a column family",
    "Can't find a keyspace",
];

/// The database is up, but it and this client reject each other.
pub(super) fn of_refusal(refusal: &Refusal, settings: &ScyllaSettings) -> ServerError {
    let kind = match refusal {
        // A client certificate is a credential, as a password is.
        Refusal::WantsLogin | Refusal::Login(_) | Refusal::ClientCertificate(_) => ErrorKind::Denied,
        Refusal::WantsTls
        | Refusal::HasNoTls
        | Refusal::Untrusted(_)
        | Refusal::OtherAddress(_)
        | Refusal::Mechanism(_)
        | Refusal::HasNoSasl => ErrorKind::Misconfigured,
    };
    let explanation = refusal.explain(settings.side);
    ServerError::new(kind, format!("cannot get into the database at {}: {explanation}", addresses(settings)))
}

/// A session could not be opened, and no node refused this client.
pub(super) fn of_new_session(error: NewSessionError, settings: &ScyllaSettings) -> ServerError {
    let kind = match error {
        NewSessionError::EmptyKnownNodesList | NewSessionError::IllegalConfig(_) => ErrorKind::Misconfigured,
        // A host name that does not resolve is among these, as it may resolve once its node is up.
        _ => ErrorKind::Unavailable,
    };
    ServerError::new(kind, cannot_reach(&error.to_string(), settings)).caused_by(error)
}

/// The message for a database to which no session could be opened.
pub(super) fn cannot_reach(cause: &str, settings: &ScyllaSettings) -> String {
    let addresses = addresses(settings);
    let nodes = settings.side.setting_with_flag("nodes", "--nodes");
    let dialled: Vec<_> = settings.addresses.iter().map(|(_, dialled)| dialled.as_str()).collect();
    let translated = if dialled.is_empty() {
        String::new()
    } else {
        format!(", and that it answers at {}, which `addresses` makes Strait dial", dialled.join(","))
    };
    format!(
        "cannot reach the database at {addresses}: {cause}; check that it runs and that {nodes} names it{translated}"
    )
}

/// A request failed.
pub(super) fn of_request(error: ExecutionError, settings: &ScyllaSettings) -> ServerError {
    if let Some(refusal) = connection_error_of_request(&error).and_then(refusal_of) {
        return of_refusal(&refusal, settings).caused_by(error);
    }
    let kind = kind_of(&error);
    let addresses = addresses(settings);
    let message = match (kind, server_text(&error)) {
        (ErrorKind::Refused, Some(text)) => format!("the database refused it: {text}"),
        (ErrorKind::BadTimestamp, Some(text)) => format!(
            "the database refused its timestamp: {} A table with CDC or a vector index must be dated now. If \
             `consumer check` says that it is not, remove the setting that it names; otherwise check that the clocks \
             of the consumers and the database agree",
            text.replace('\n', " ")
        ),
        (ErrorKind::Denied | ErrorKind::Misconfigured, Some(text)) => {
            format!("the database at {addresses} says: {text}; {}", hint(&error))
        }
        (ErrorKind::Unavailable, None) => format!("cannot reach the database at {addresses}: {error}"),
        _ => format!("the database at {addresses}: {error}"),
    };
    ServerError::new(kind, message).caused_by(error)
}

/// A page could not be fetched. A failed request gets the same kind whichever page it was for.
fn of_page(error: NextPageError, settings: &ScyllaSettings) -> ServerError {
    match error {
        NextPageError::RequestFailure(error) => of_request(error.into_execution_error(), settings),
        other => unreadable(ErrorKind::Interrupted, other, settings),
    }
}

fn unreadable(
    kind: ErrorKind,
    error: impl Error + Send + Sync + 'static,
    settings: &ScyllaSettings,
) -> ServerError {
    let message = format!("cannot read from the database at {}: {error}", addresses(settings));
    ServerError::new(kind, message).caused_by(error)
}

fn addresses(settings: &ScyllaSettings) -> String {
    settings.nodes.join(",")
}

impl Database {
    /// A request failed.
    pub(super) fn error(&self, error: impl Into<ExecutionError>) -> ServerError {
        self.allow_for_schema_change(of_request(error.into(), &self.settings))
    }

    /// A paged read failed before its first row.
    pub(super) fn first_page_error(&self, error: PagerExecutionError) -> ServerError {
        match error {
            PagerExecutionError::NextPageError(error) => {
                self.allow_for_schema_change(of_page(error, &self.settings))
            }
            PagerExecutionError::PrepareError(error) => self.error(error),
            other => self.malformed_answer(other),
        }
    }

    /// A paged read failed at a later page, or at a row that it cannot use.
    pub(super) fn next_row_error(&self, error: NextRowError) -> ServerError {
        match error {
            NextRowError::NextPageError(error) => of_page(error, &self.settings),
            // A row of a system table can be incomplete for a moment, as while a node joins.
            other => self.malformed_answer(other),
        }
    }

    /// The columns of a table do not have the types that Strait expects.
    pub(super) fn column_type_error(&self, error: TypeCheckError) -> ServerError {
        unreadable(ErrorKind::Misconfigured, error, &self.settings)
    }

    /// An answer was cut short, or is not of the kind that was asked for. The next one may be sound.
    pub(super) fn malformed_answer(&self, error: impl Error + Send + Sync + 'static) -> ServerError {
        unreadable(ErrorKind::Interrupted, error, &self.settings)
    }
}

/// The refusal that a failed connection reports, if there is one.
pub(super) fn refusal_of(error: &ConnectionError) -> Option<Refusal> {
    if let ConnectionError::ConnectionSetupRequestError(setup) = error {
        match &setup.error {
            SetupError::MissingAuthentication => return Some(Refusal::WantsLogin),
            SetupError::DbError(DbError::AuthenticationError, text) => {
                return (!has_unreadable_roles(text)).then(|| Refusal::Login(text.clone()));
            }
            _ => {}
        }
    }
    Refusal::in_tls_error(&error.to_string())
}

pub(super) fn connection_error_of_new_session(error: &NewSessionError) -> Option<&ConnectionError> {
    match error {
        NewSessionError::MetadataError(MetadataError::ConnectionPoolError(pool)) => {
            last_connection_error(pool)
        }
        _ => None,
    }
}

pub(super) fn connection_error_of_request(error: &ExecutionError) -> Option<&ConnectionError> {
    match error {
        ExecutionError::ConnectionPoolError(pool)
        | ExecutionError::PrepareError(PrepareError::ConnectionPoolError(pool))
        | ExecutionError::MetadataError(MetadataError::ConnectionPoolError(pool)) => {
            last_connection_error(pool)
        }
        _ => None,
    }
}

fn last_connection_error(pool: &ConnectionPoolError) -> Option<&ConnectionError> {
    match pool {
        ConnectionPoolError::Broken { last_connection_error } => Some(last_connection_error),
        _ => None,
    }
}

fn has_unreadable_roles(text: &str) -> bool {
    UNREADABLE_ROLES.iter().any(|phrase| text.contains(phrase))
}

/// Whether the server refused a statement because it does not know its keyspace, its table or one of its columns. Only
/// the start of the answer counts, because the rest can quote a record's value.
pub(super) fn is_about_unknown_name(error: &ServerError) -> bool {
    let answer = error.source().and_then(|source| source.downcast_ref()).and_then(server_text);
    let Some(text) = answer.filter(|_| error.kind == ErrorKind::Refused) else { return false };
    let is_about_table = ["table ", "keyspace ", "Keyspace "].iter().any(|noun| text.starts_with(noun));
    (is_about_table && text.ends_with(" does not exist"))
        || UNKNOWN_NAMES.iter().any(|start| text.starts_with(start))
}

/// CDC refuses a write at the coordinator, so none of it is applied.
fn is_refusal_by_cdc(error: &DbError, text: &str) -> bool {
    match error {
        DbError::Invalid => CDC_REFUSALS.iter().any(|start| text.starts_with(start)),
        DbError::ServerError => text.contains(NO_CDC_STREAM),
        _ => false,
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
            "grant that permission to the consumer's user"
        }
        _ => "fix that, and start again",
    }
}

/// The driver may gain new errors. An unknown one counts as `Interrupted`, which is always safe, because that kind
/// allows for a request that was applied.
fn kind_of(error: &ExecutionError) -> ErrorKind {
    match error {
        ExecutionError::EmptyPlan
        | ExecutionError::ConnectionPoolError(_)
        | ExecutionError::PrepareError(PrepareError::ConnectionPoolError(_)) => ErrorKind::Unavailable,
        ExecutionError::RequestTimeout(_) => ErrorKind::Timeout,
        ExecutionError::BadQuery(_) => ErrorKind::Refused,
        _ => last_attempt(error).map_or(ErrorKind::Interrupted, kind_of_attempt),
    }
}

fn kind_of_attempt(error: &RequestAttemptError) -> ErrorKind {
    match error {
        RequestAttemptError::DbError(DbError::Unauthorized | DbError::AuthenticationError, text)
            if has_unreadable_roles(text) =>
        {
            ErrorKind::Unavailable
        }
        RequestAttemptError::DbError(error, text) if is_refusal_by_cdc(error, text) => {
            ErrorKind::BadTimestamp
        }
        RequestAttemptError::DbError(error, _) => kind_of_answer(error),
        RequestAttemptError::SerializationError(_) | RequestAttemptError::CqlRequestSerialization(_) => {
            ErrorKind::Refused
        }
        RequestAttemptError::UnableToAllocStreamId => ErrorKind::Unavailable,
        _ => ErrorKind::Interrupted,
    }
}

fn kind_of_answer(error: &DbError) -> ErrorKind {
    match error {
        // The coordinator returns these before it sends anything to a replica.
        DbError::Unavailable { .. } | DbError::IsBootstrapping => ErrorKind::Unavailable,
        DbError::Overloaded | DbError::RateLimitReached { .. } => ErrorKind::Overloaded,
        DbError::WriteTimeout { .. } | DbError::ReadTimeout { .. } => ErrorKind::Timeout,
        DbError::Invalid | DbError::AlreadyExists { .. } | DbError::FunctionFailure { .. } => {
            ErrorKind::Refused
        }
        DbError::Unauthorized | DbError::AuthenticationError => ErrorKind::Denied,
        DbError::SyntaxError | DbError::ConfigError => ErrorKind::Misconfigured,
        // A full disk is among these, as a write failure. That is an outage, and the record is not to blame.
        _ => ErrorKind::Interrupted,
    }
}

#[cfg(test)]
mod tests;
