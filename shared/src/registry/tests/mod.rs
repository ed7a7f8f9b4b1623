mod contexts;
mod login;
mod refusals;
mod tls;

use serde_json::json;

use super::lookup::MAX_REFERENCES;
use super::stand_in::{Fault, StandIn};
use super::*;

const SUBJECT: &str = "orders-value";
const GUID: SchemaId = SchemaId::Guid(*b"0123456789abcdef");
const GUID_PATH: &str = "/schemas/guids/30313233-3435-3637-3839-616263646566";

fn at(url: impl Into<String>) -> RegistrySettings {
    RegistrySettings { url: url.into(), ..RegistrySettings::default() }
}

fn connected() -> (StandIn, Registry) {
    let server = StandIn::start(None);
    let registry = Registry::new(&at(server.url() + "/")).unwrap();
    (server, registry)
}

/// The variant of what a lookup gives, and its text.
fn outcome_of(registry: &Registry, id: SchemaId) -> String {
    registry.schema(id, SUBJECT).map_or_else(|error| format!("{error:?}"), |answer| format!("{answer:?}"))
}

fn outcome(registry: &Registry, id: u32) -> String {
    outcome_of(registry, SchemaId::Number(id))
}

#[track_caller]
fn found(registry: &Registry, id: SchemaId) -> Document {
    match registry.schema(id, SUBJECT) {
        Ok(Lookup::Found(document)) => document,
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn assert_outcome(registry: &Registry, id: u32, variant: &str, words: &str) {
    let outcome = outcome(registry, id);
    assert!(outcome.starts_with(variant) && outcome.contains(words), "{outcome}");
}

fn record(name: &str, types: &[&str]) -> serde_json::Value {
    let fields: Vec<_> =
        types.iter().map(|kind| json!({"name": kind.to_lowercase(), "type": kind})).collect();
    json!({"type": "record", "name": name, "namespace": "shop", "fields": fields})
}

#[test]
fn references_are_fetched_once_each_and_after_those_that_they_need() {
    let (server, registry) = connected();
    server.register(1, &record("Order", &["Buyer", "Seller"]), &["buyer", "seller"]);
    server.register_subject("buyer", &record("Buyer", &["Place"]), &["geo/place ?"]);
    server.register_subject("seller", &record("Seller", &["Place"]), &["geo/place ?"]);
    server.register_subject("geo%2Fplace%20%3F", &record("Place", &["int"]), &[]);
    let order = found(&registry, SchemaId::Number(1));
    // Two requests find the context, which the stand-in does not name.
    assert_eq!(server.connections(), 1 + 2 + 3);
    let names: Vec<_> = order.references.iter().map(|(name, _)| name).collect();
    assert_eq!(names, ["geo/place ?", "buyer", "seller"]);
    assert_eq!(order.references[1].1, record("Buyer", &["Place"]).to_string());
    assert_eq!(order.text, record("Order", &["Buyer", "Seller"]).to_string());
}

#[test]
fn a_schema_has_a_kind_or_a_reason_why_it_cannot_be_read() {
    let (server, registry) = connected();
    server.serve("/schemas/ids/1", json!({"schemaType": "JSON", "schema": "{}", "references": [{"name": "a", "subject": "gone", "version": 1}]}));
    server.serve("/schemas/ids/2", json!({"schemaType": "PROTOBUF", "schema": "syntax = \"proto3\";"}));
    server.register(3, &record("A", &["B"]), &["b"]);
    server.register_subject("b", &record("B", &["A"]), &["b"]);
    server.register(4, &record("A", &["B"]), &["gone"]);
    server.serve("/schemas/ids/5", json!({"schemaType": "XSD", "schema": ""}));
    assert_outcome(&registry, 1, "Found", "Json");
    assert_outcome(&registry, 2, "Found", "Protobuf");
    assert_outcome(&registry, 3, "Found", "Avro");
    assert_outcome(&registry, 5, "Unusable", "is XSD");
    assert_outcome(&registry, 4, "Missing", "`gone`");
    assert_outcome(&registry, u32::MAX, "Missing", "not in the registry");
}

#[test]
fn a_chain_of_references_has_a_limit() {
    let (server, registry) = connected();
    server.register(1, &json!("int"), &["0"]);
    for link in 0..=MAX_REFERENCES {
        server.register_subject(&link.to_string(), &json!("int"), &[&(link + 1).to_string()]);
    }
    assert_outcome(&registry, 1, "Unusable", "more than 500");
}

#[test]
fn a_missing_schema_is_found_once_it_is_registered() {
    let (server, registry) = connected();
    assert_outcome(&registry, 1, "Missing", &server.url());
    server.register(1, &json!("int"), &[]);
    assert_outcome(&registry, 1, "Found", "");
}

#[test]
fn no_failure_is_mistaken_for_a_missing_schema() {
    // A wrong reply means a wrong URL, until a registry has answered there.
    for (fault, at_first, later) in [
        (Fault::HangUp, "Unavailable", "Unavailable"),
        (Fault::Reply(500, r#"{"error_code":50001}"#), "Unavailable", "Unavailable"),
        (Fault::Reply(503, r#"{"error_code":40403}"#), "Unavailable", "Unavailable"),
        (Fault::Reply(429, ""), "Unavailable", "Unavailable"),
        (Fault::Reply(404, "404 page not found"), "Misconfigured", "Unavailable"),
        (Fault::Reply(404, r#"{"error_code":404}"#), "Misconfigured", "Unavailable"),
        (Fault::Reply(200, "<html>Sign in</html>"), "Misconfigured", "Unavailable"),
        (Fault::Reply(302, ""), "Misconfigured", "Unavailable"),
        (Fault::Reply(401, ""), "Denied", "Denied"),
        (Fault::Reply(403, r#"{"error_code":40301}"#), "Denied", "Denied"),
    ] {
        let (server, registry) = connected();
        for expected in [at_first, later] {
            server.set_fault(Some(fault));
            assert_outcome(&registry, 1, expected, &server.url());
            assert!(outcome_of(&registry, GUID).starts_with(expected));
            assert!(registry.ping().is_err());
            server.set_fault(None);
            registry.ping().unwrap();
        }
    }
}

#[test]
fn a_broken_connection_keeps_the_clients_error_as_its_source() {
    let (server, registry) = connected();
    server.set_fault(Some(Fault::HangUp));
    let error = registry.ping().unwrap_err();
    assert!(std::error::Error::source(&error).unwrap().is::<ureq::Error>());
}

#[test]
fn a_registry_that_never_answers_is_given_up_on() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let registry = Registry::new(&at(format!("http://{}", silent.local_addr().unwrap()))).unwrap();
    assert_outcome(&registry, 1, "Unavailable", "timeout");
}

#[test]
fn one_schema_can_hang_while_the_others_answer() {
    let (server, registry) = connected();
    server.register(2, &json!("int"), &[]);
    server.set_fault_at("/schemas/ids/1", Some(Fault::Hang));
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| outcome(&registry, 1));
        while server.requests().is_empty() {
            std::thread::yield_now();
        }
        assert_outcome(&registry, 2, "Found", "");
        server.set_fault_at("/schemas/ids/1", None);
        assert!(waiting.join().unwrap().starts_with("Unavailable"));
    });
}

#[test]
fn a_schema_is_registered_only_if_it_is_new() {
    let (server, registry) = connected();
    let register = || registry.register("orders-value", SchemaKind::Avro, "\"int\"", &[]);
    let path = "/subjects/orders-value/versions";
    for (status, body, words) in [
        (409, r#"{"error_code":409,"message":"a field is gone"}"#, "earlier ones: a field is gone"),
        (422, r#"{"error_code":42201,"message":"no such type"}"#, "invalid: no such type"),
        (403, "", "permission to write"),
        (404, r#"{"error_code":40401}"#, "permission to write"),
    ] {
        server.set_fault_at(path, Some(Fault::Reply(status, body)));
        let error = register().unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    server.set_fault_at(path, Some(Fault::Reply(200, r#"{"id":7}"#)));
    assert_eq!(register().unwrap(), 7);
    server.serve("/subjects/orders-value", json!({"id": 5, "version": 2}));
    assert_eq!(register().unwrap(), 5);
}

#[test]
fn a_schema_that_keeps_an_older_reference_is_refused() {
    let (server, registry) = connected();
    let place = |version| Reference { name: "place.proto".into(), subject: "place.proto".into(), version };
    server.serve("/subjects/orders-value", json!({"id": 5, "version": 1, "references": [place(1)]}));
    let register = |version| registry.register(SUBJECT, SchemaKind::Protobuf, "", &[place(version)]);
    assert_eq!(register(1).unwrap(), 5);
    assert!(register(2).unwrap_err().to_string().contains("version 1 of `place.proto`"));
}
