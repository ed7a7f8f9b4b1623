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
    let kind = |text: &str| kind_of(&RequestAttemptError::DbError(DbError::Unauthorized, text.into()).into());
    let outage = "Unable to perform authorization of permissions: Cannot achieve consistency level QUORUM";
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
            DbError::WriteTimeout { consistency, received: 1, required: 2, write_type: write_type.clone() },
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

fn answered(error: DbError, text: &str) -> ServerError {
    of_request(RequestAttemptError::DbError(error, text.into()).into(), &ScyllaSettings::default())
}

#[test]
fn a_refusal_by_cdc_blames_the_timestamp_and_names_the_fix() {
    let refusals = [
        (
            DbError::Invalid,
            "cdc: attempted to get a stream \"from the future\" (2031/01/01 00:00:00; current",
        ),
        (DbError::Invalid, "cdc: attempted to get a stream \"from the past\" (2021/01/01 00:00:00; current"),
        (
            DbError::Invalid,
            "cdc: attempted to get a stream from an earlier generation than the currently used one.",
        ),
        (DbError::ServerError, "cdc::metadata::get_stream: could not find any CDC stream for timestamp 1."),
        (
            DbError::ServerError,
            "cdc::metadata::get_stream: could not find any CDC streams for table 1 for timestamp 1.",
        ),
    ];
    for (answer, text) in refusals {
        let error = answered(answer, text);
        assert_eq!(error.kind, ErrorKind::BadTimestamp, "{text}");
        assert!(error.message.contains(text) && error.message.contains("dated now"), "{error}");
    }
    let outage =
        "cdc: attempted to get a stream from a generation that we know about, but weren't able to retrieve";
    assert_eq!(answered(DbError::ServerError, outage).kind, ErrorKind::Interrupted);
    let quoting = "bad value 'cdc: attempted to get a stream \"from the past\"'";
    assert_eq!(answered(DbError::Invalid, quoting).kind, ErrorKind::Refused);
}

#[test]
fn an_unknown_name_is_told_from_a_value_that_quotes_one() {
    let is_unknown = |text| is_about_unknown_name(&answered(DbError::Invalid, text));
    for text in ["Undefined column name c in table ks.t", "table t does not exist", "Unknown identifier c"] {
        assert!(is_unknown(text), "{text}");
    }
    assert!(!is_unknown("Cannot index value 'Undefined column name', which does not exist"));
}
