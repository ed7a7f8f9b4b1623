//! Sorts the Kafka client's errors into kinds of error.

use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use strait_engine::error::{ErrorKind, ServerError};
use strait_shared::kafka::{Role, refusal_in};

/// The error for an error `code`, described by `detail`.
pub(super) fn classify(code: Code, detail: &str) -> ServerError {
    // The code cannot tell: a connection that breaks during a login has that of a wrong password.
    if let Some(refusal) = refusal_in(detail) {
        let message = format!("cannot get into Kafka: {}", refusal.explain(Role::Consumer.side()));
        return ServerError::new(ErrorKind::Denied, message);
    }
    let (kind, hint) = match code {
        Code::TopicAuthorizationFailed => (ErrorKind::Denied, "; allow this user Read on the topic"),
        Code::GroupAuthorizationFailed => {
            (ErrorKind::Denied, "; allow this user Read on the group that has the pipeline's name")
        }
        Code::InconsistentGroupProtocol => (
            ErrorKind::Misconfigured,
            "; another kind of consumer is in the group that has the pipeline's name: stop it, or choose another `name`",
        ),
        Code::InvalidSessionTimeout => {
            (ErrorKind::Misconfigured, "; set `session_timeout` in [kafka] within the broker's range")
        }
        // The client would go on behind a batch that it cannot read, and those records would vanish.
        Code::BadCompression | Code::BadMessage | Code::InvalidMessage | Code::NotImplemented => (
            ErrorKind::Corrupt,
            "; a batch of records cannot be read. To pass it, run `consumer offsets reset` with the offset after it",
        ),
        Code::FencedInstanceId => (ErrorKind::Misconfigured, ""),
        Code::Fatal => (ErrorKind::Internal, ""),
        Code::RebalanceInProgress
        | Code::IllegalGeneration
        | Code::UnknownMemberId
        | Code::AssignmentLost => (ErrorKind::Interrupted, ""),
        Code::OperationTimedOut | Code::RequestTimedOut | Code::TimedOutQueue => (ErrorKind::Timeout, ""),
        _ => (ErrorKind::Unavailable, ""),
    };
    ServerError::new(kind, format!("Kafka: {detail}{hint}"))
}

/// The error for a failed call.
pub(super) fn of_call(error: &KafkaError) -> ServerError {
    match error.rdkafka_error_code() {
        Some(code) => classify(code, &code.to_string()),
        None => ServerError::new(ErrorKind::Unavailable, format!("Kafka: {error}")),
    }
}

/// The error for a client that could not be made. The value of a setting is left out, as it may be a secret.
pub(super) fn of_setup(error: &KafkaError) -> ServerError {
    let cause = match error {
        KafkaError::ClientConfig(_, _, name, _) => {
            format!("the client has no setting {name:?}, or refuses its value")
        }
        other => other.to_string(),
    };
    ServerError::new(
        ErrorKind::Misconfigured,
        format!("Kafka: {cause}; correct [kafka] in the pipeline file, or the --kafka-* flags"),
    )
}
