//! Ids and references in contexts. The default context always has other schemas under the same id and subjects.

use super::*;

/// A schema that refers to `place`.
fn referring(text: &str) -> serde_json::Value {
    json!({"schema": text, "references": [{"name": "Place", "subject": "place", "version": 1}]})
}

fn with_contexts() -> StandIn {
    let server = StandIn::start(None);
    server.serve("/schemas/ids/1", referring("default order"));
    server.serve("/subjects/place/versions/1", json!({"schema": "default place"}));
    server.serve("/subjects/%3A.eu%3Aplace/versions/1", json!({"schema": "eu place"}));
    server
}

#[track_caller]
fn assert_context(settings: &RegistrySettings, id: SchemaId, context: &str) {
    let Document { text, references, .. } = found(&Registry::new(settings).unwrap(), id);
    assert_eq!(text, format!("{context} order"));
    assert_eq!(references, [("Place".to_owned(), format!("{context} place"))]);
}

#[test]
fn a_context_is_named_by_the_setting_or_the_url() {
    let server = with_contexts();
    server.serve("/schemas/ids/1?subject=%3A.eu%3A", referring("eu order"));
    server.serve("/schemas/ids/1?subject=orders-value", referring("another order"));
    for (path, context, expected) in [
        ("", Some("eu"), "eu"),
        ("", Some(":.eu:"), "eu"),
        ("/contexts/.eu/", None, "eu"),
        ("/contexts/%3A.eu%3A", Some(".eu"), "eu"),
        ("", Some("."), "default"),
    ] {
        let settings = RegistrySettings { context: context.map(Into::into), ..at(server.url() + path) };
        assert_context(&settings, SchemaId::Number(1), expected);
    }
}

#[test]
fn references_are_in_the_context_where_the_registry_found_the_subject() {
    let server = with_contexts();
    let settings = at(server.url());
    let search = "/schemas/ids/1?subject=orders-value";
    let owners = "/schemas/ids/1/versions?subject=orders-value";

    // Confluent's registry says where it found the schema.
    let mut with_subject = referring("eu order");
    with_subject["subject"] = json!(":.eu:orders-value");
    server.serve(search, with_subject.clone());
    assert_context(&settings, SchemaId::Number(1), "eu");

    // It does not say so for a GUID.
    server.serve(GUID_PATH, referring("eu order"));
    server.serve("/subjects/orders-value/versions/latest", with_subject);
    assert_context(&settings, GUID, "eu");

    // Redpanda says it when asked, and only to a user who may describe the registry.
    server.serve(search, referring("eu order"));
    server.serve(owners, json!([{"subject": ":.eu:orders-value", "version": 1}]));
    assert_context(&settings, SchemaId::Number(1), "eu");
    server.set_fault_at(owners, Some(Fault::Reply(403, "")));
    assert_outcome(&Registry::new(&settings).unwrap(), 1, "Denied", "set the registry's `context`");
    server.serve(search, referring("default order"));
    assert_context(&settings, SchemaId::Number(1), "default");
}

#[test]
fn a_schema_is_registered_in_the_context() {
    let server = StandIn::start(None);
    server.serve("/subjects/%3A.eu%3Ageo%2Fplace.proto", json!({"id": 4, "version": 3}));
    let registry = Registry::new(&at(server.url() + "/contexts/eu")).unwrap();
    let reference = registry.register_reference("geo/place.proto", SchemaKind::Protobuf, "", &[]).unwrap();
    assert_eq!((reference.subject.as_str(), reference.version), ("geo/place.proto", 3));
}
