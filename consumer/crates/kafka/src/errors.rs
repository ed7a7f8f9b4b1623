//! Gives each of the Kafka client's errors an [`ErrorKind`], and a hint where a fix is known.

use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use strait_engine::error::{ErrorKind, ServerError};
use strait_shared::access::Side;
use strait_shared::kafka::refusal_in;

/// Classifies an error event, whose `detail` is librdkafka's own text. `side` names the settings in a hint.
pub(super) fn of_event(code: Code, detail: &str, side: Side) -> ServerError {
    // Only the text tells a wrong password from a connection that broke during the login. Their code is the same.
    let Some(refusal) = refusal_in(detail) else { return classify(code, detail) };
    let message = format!("cannot get into Kafka: {}", refusal.explain(side));
    ServerError::new(ErrorKind::Denied, message).caused_by(code)
}

/// Classifies an error `code`. `detail` describes it in the message.
pub(super) fn classify(code: Code, detail: &str) -> ServerError {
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
        // The client would skip a batch that it cannot read, and those records would vanish.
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
    ServerError::new(kind, format!("Kafka: {detail}{hint}")).caused_by(code)
}

/// Classifies a failed call.
pub(super) fn of_call(error: &KafkaError) -> ServerError {
    let classified = match error.rdkafka_error_code() {
        Some(code) => classify(code, &code.to_string()),
        None => ServerError::new(ErrorKind::Unavailable, format!("Kafka: {error}")),
    };
    classified.caused_by(error.clone())
}

/// Classifies a failure to create a client.
pub(super) fn of_setup(error: &KafkaError) -> ServerError {
    let misconfigured = |cause: &str| {
        ServerError::new(ErrorKind::Misconfigured, format!("Kafka: {cause}; correct the Kafka settings"))
    };
    match error {
        // This error holds the setting's value, which may be a secret. So it is neither quoted nor kept as the source.
        KafkaError::ClientConfig(_, _, name, _) => {
            misconfigured(&format!("the client has no setting {name:?}, or refuses its value"))
        }
        other => misconfigured(&other.to_string()).caused_by(other.clone()),
    }
}

/// Classifies a failure to start a client's thread.
pub(super) fn of_spawn(error: std::io::Error) -> ServerError {
    ServerError::new(ErrorKind::Internal, format!("cannot start a thread: {error}")).caused_by(error)
}

#[cfg(test)]
mod tests {
    use std::error::Error;

    use rdkafka::types::RDKafkaConfRes;

    use super::*;

    #[test]
    fn only_a_missing_permission_is_denied() {
        for (code, kind) in [
            (Code::TopicAuthorizationFailed, ErrorKind::Denied),
            (Code::InvalidSessionTimeout, ErrorKind::Misconfigured),
            (Code::BadCompression, ErrorKind::Corrupt),
            (Code::Fatal, ErrorKind::Internal),
        ] {
            let error = of_call(&KafkaError::MessageConsumption(code));
            assert_eq!(error.kind, kind);
            assert_eq!(error.source().unwrap().downcast_ref(), Some(&KafkaError::MessageConsumption(code)));
        }
    }

    #[test]
    fn a_refused_setting_keeps_its_value_secret() {
        let result = RDKafkaConfRes::RD_KAFKA_CONF_INVALID;
        let refused =
            KafkaError::ClientConfig(result, "bad s3cret".into(), "sasl.password".into(), "s3cret".into());
        let shown = format!("{:?}", of_setup(&refused));
        assert!(shown.contains("sasl.password") && !shown.contains("s3cret"), "{shown}");
    }
}
