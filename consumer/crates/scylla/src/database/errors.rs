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
    format!("cannot reach the database at {addresses}: {cause}; check that it runs and that {nodes} names it")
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
        of_request(error.into(), &self.settings)
    }

    /// A paged read failed before its first row.
    pub(super) fn first_page_error(&self, error: PagerExecutionError) -> ServerError {
        match error {
            PagerExecutionError::NextPageError(error) => of_page(error, &self.settings),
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
mod tests {
    use std::time::Duration;

    use scylla::errors::{RequestError, WriteType};
    use scylla::statement::Consistency;
    use strait_shared::access::Side;

    use super::*;

    #[test]
    fn a_failed_page_has_the_kind_of_its_request_and_keeps_the_drivers_error() {
        let unauthorized = RequestAttemptError::DbError(DbError::Unauthorized, "no SELECT permission".into());
        let cases = [
            (RequestError::RequestTimeout(Duration::from_secs(1)), ErrorKind::Timeout),
            (RequestError::EmptyPlan, ErrorKind::Unavailable),
            (RequestError::LastAttemptError(unauthorized), ErrorKind::Denied),
        ];
        for (cause, kind) in cases {
            let error = of_page(cause.into(), &ScyllaSettings::default());
            assert_eq!(error.kind, kind, "{error}");
            assert!(error.source().unwrap().is::<ExecutionError>());
        }
    }

    #[test]
    fn only_rejected_credentials_count_as_denied() {
        let kind = |refusal| of_refusal(&refusal, &ScyllaSettings::default()).kind;
        assert_eq!(kind(Refusal::Login("wrong password".into())), ErrorKind::Denied);
        assert_eq!(kind(Refusal::ClientCertificate("alert unknown ca")), ErrorKind::Denied);
        assert_eq!(kind(Refusal::WantsTls), ErrorKind::Misconfigured);
        assert_eq!(kind(Refusal::Untrusted(None)), ErrorKind::Misconfigured);
    }

    #[test]
    fn a_failure_to_connect_names_a_flag_only_if_there_is_a_command_line() {
        let messages = |settings: &ScyllaSettings| {
            let unresolved = NewSessionError::FailedToResolveAnyHostname(Vec::new());
            [of_new_session(unresolved, settings).message, of_refusal(&Refusal::WantsLogin, settings).message]
        };
        let mut settings = ScyllaSettings::default();
        for message in messages(&settings) {
            assert!(message.contains("in [scylla]") && !message.contains("--"), "{message}");
        }
        settings.side = Side::SCYLLA;
        let [unreachable, refused] = messages(&settings);
        assert!(unreachable.contains("--nodes"), "{unreachable}");
        assert!(refused.contains("--scylla-username"), "{refused}");
    }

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
        let consistency = Consistency::LocalQuorum;
        let write_type = WriteType::Simple;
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
