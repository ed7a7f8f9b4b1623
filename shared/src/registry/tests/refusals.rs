//! "Unknown" and "forbidden", as each registry says them. The replies follow the registries' sources.

use super::*;

const READABLE: Fault = Fault::Reply(200, r#"{"subject":"orders-value","version":1,"id":1,"schema":"1"}"#);
const NO_SUBJECT: Fault = Fault::Reply(404, r#"{"error_code":40401,"message":"Subject 'x' not found."}"#);
const NO_VERSION: Fault = Fault::Reply(404, r#"{"error_code":40402,"message":"Version 1 not found."}"#);
const FORBIDDEN: Fault = Fault::Reply(403, r#"{"error_code":403,"message":"Forbidden"}"#);
const DOWN: Fault = Fault::Reply(503, "");
/// From Confluent's registry and from Redpanda.
const NO_SCHEMA_9: Fault = Fault::Reply(404, r#"{"error_code":40403,"message":"Schema 9 not found"}"#);
const OWNED: Fault = Fault::Reply(200, r#"[{"subject":"shop.Order","version":1}]"#);
const KARAPACE_REFUSAL: Fault = Fault::Reply(404, r#"{"error_code":40403,"message":"Schema not found"}"#);
const NONE_OWNED: Fault = Fault::Reply(200, "[]");
const APICURIO_UNKNOWN: Fault =
    Fault::Reply(404, r#"{"error_code":40403,"message":"No content with id/hash 'contentId-9' was found."}"#);
const APICURIO_ORPHAN: Fault = Fault::Reply(
    404,
    r#"{"error_code":40401,"message":"No artifact with ID 'ContentId: 9' in group 'null' was found."}"#,
);

const NEVER_GIVEN: &str = "/schemas/ids/2147483647";

const UNKNOWN: (&str, &str) = ("Missing", "is not in the registry");
const EITHER: (&str, &str) = ("Denied", "either the user lacks a permission or the");
const OUTAGE: (&str, &str) = ("Unavailable", "503");

fn logged_in() -> (StandIn, Registry) {
    let server = StandIn::start(None);
    server.require("Basic YWw6");
    let registry = Registry::new(&RegistrySettings { username: Some("al".into()), ..at(server.url()) });
    (server, registry.unwrap())
}

#[test]
fn a_stray_id_is_missing_and_a_missing_permission_is_denied() {
    // The replies to the id, to the list of its subjects, and to the topic's subject.
    for (case, replies, (variant, words)) in [
        ("Confluent, stray", [NO_SCHEMA_9, NO_SCHEMA_9, READABLE], UNKNOWN),
        ("Confluent, stray, subjects by record", [NO_SCHEMA_9, NO_SCHEMA_9, NO_SUBJECT], UNKNOWN),
        ("Confluent, no permission", [FORBIDDEN, FORBIDDEN, FORBIDDEN], EITHER),
        ("Redpanda, stray", [FORBIDDEN, FORBIDDEN, READABLE], UNKNOWN),
        ("Redpanda, stray, may describe", [FORBIDDEN, NO_SCHEMA_9, NO_SUBJECT], UNKNOWN),
        ("Redpanda, subjects by record", [FORBIDDEN, FORBIDDEN, NO_SUBJECT], EITHER),
        ("Redpanda, no permission", [FORBIDDEN, FORBIDDEN, FORBIDDEN], EITHER),
        ("Redpanda, no permission, may describe", [FORBIDDEN, OWNED, READABLE], ("Denied", "`shop.Order`")),
        ("Karapace, stray", [KARAPACE_REFUSAL, NONE_OWNED, READABLE], UNKNOWN),
        ("Karapace, no permission", [KARAPACE_REFUSAL, NONE_OWNED, NO_SUBJECT], EITHER),
        ("Apicurio, stray", [APICURIO_UNKNOWN, NONE_OWNED, NO_SUBJECT], UNKNOWN),
        ("Apicurio, deleted subject", [APICURIO_ORPHAN, NONE_OWNED, NO_SUBJECT], UNKNOWN),
        ("Apicurio, no role", [FORBIDDEN, FORBIDDEN, FORBIDDEN], EITHER),
        ("an outage at the second request", [FORBIDDEN, DOWN, READABLE], OUTAGE),
        ("an outage at the third", [FORBIDDEN, FORBIDDEN, DOWN], OUTAGE),
    ] {
        let (server, registry) = logged_in();
        let paths = ["/schemas/ids/9", "/schemas/ids/9/versions", "/subjects/orders-value/versions/latest"];
        for (path, reply) in paths.into_iter().zip(replies) {
            server.set_fault_at(path, Some(reply));
        }
        server.set_fault_at(NEVER_GIVEN, Some(replies[0]));
        let outcome = outcome(&registry, 9);
        assert!(outcome.starts_with(variant) && outcome.contains(words), "{case}: {outcome}");
    }
}

#[test]
fn a_registry_that_admits_unknown_ids_is_taken_at_its_word() {
    let (server, registry) = logged_in();
    let unknown = Fault::Reply(404, r#"{"error_code":40403,"message":"Schema 2147483647 not found"}"#);
    server.set_fault_at(NEVER_GIVEN, Some(unknown));
    server.set_fault_at("/schemas/ids/9", Some(FORBIDDEN));
    server.set_fault_at("/schemas/ids/9/versions", Some(FORBIDDEN));
    server.set_fault_at("/subjects/orders-value/versions/latest", Some(READABLE));
    assert_outcome(&registry, 9, "Denied", "forbids schema 9");
    server.register(1, &json!("Place"), &["place"]);
    assert_outcome(&registry, 1, "Missing", "version 1 of the subject `place`");
}

#[test]
fn nothing_is_hidden_where_nobody_logs_in() {
    let (server, registry) = connected();
    server.set_fault_at("/schemas/ids/9", Some(KARAPACE_REFUSAL));
    assert_outcome(&registry, 9, "Missing", "is not in the registry");
}

#[test]
fn a_reference_is_missing_only_if_its_subject_is_readable() {
    for (version, latest, (variant, words)) in [
        (NO_VERSION, READABLE, ("Missing", "version 1 of the subject `place`")),
        (NO_SUBJECT, NO_SUBJECT, EITHER),
        (FORBIDDEN, FORBIDDEN, ("Denied", "read the subject `place`")),
        (NO_SUBJECT, DOWN, OUTAGE),
    ] {
        let (server, registry) = logged_in();
        server.register(1, &json!("Place"), &["place"]);
        server.set_fault_at(NEVER_GIVEN, Some(KARAPACE_REFUSAL));
        server.set_fault_at("/subjects/place/versions/1", Some(version));
        server.set_fault_at("/subjects/place/versions/latest", Some(latest));
        assert_outcome(&registry, 1, variant, words);
    }
}

#[test]
fn a_guid_is_missing_from_a_registry_that_has_none() {
    let (server, registry) = logged_in();
    assert!(outcome_of(&registry, GUID).starts_with("Missing(\"is not in the registry"));
    for body in [r#"{"error_code":404}"#, r#"{"message":"Not found","code":404}"#, r#"{"error_code":0}"#, ""]
    {
        server.set_fault_at(GUID_PATH, Some(Fault::Reply(404, body)));
        assert!(outcome_of(&registry, GUID).starts_with("Missing(\"is a GUID"));
    }
}
