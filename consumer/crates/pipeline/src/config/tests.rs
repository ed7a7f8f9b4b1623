use std::time::Duration;

use super::*;
use crate::testing::parse;

fn errors(rest: &str) -> Vec<(usize, String)> {
    let (pipeline, mut errors) = parse(rest);
    errors.extend(pipeline.conflicts());
    errors.list().iter().map(|error| (error.line.unwrap(), error.message.clone())).collect()
}

#[test]
fn the_built_in_pipeline_is_valid() {
    let (pipeline, errors) = Pipeline::read_social();
    assert_eq!(errors.list(), []);
    assert_eq!(pipeline.conflicts(), []);
    assert!(pipeline.reads("users") && pipeline.reads("posts") && !pipeline.reads("orders"));
}

#[test]
fn each_error_names_its_line_and_its_hint() {
    let cases = [
        ("feilds = 'value'", 6, "unknown key `feilds`; did you mean `fields`?"),
        ("action = 'delet'", 6, "did you mean `delete`?"),
        ("each = 'tags'", 6, "as in \"value.tags\""),
        ("each = 'value.tags['", 6, "an index or a quoted name"),
        ("ttl = '30'", 6, "a number and a unit"),
        ("ttl = '30years'", 6, "choose from 0s to"),
        ("ttl = '1d'\nexpires_at = 'value.t'", 7, "keep only one"),
        ("version = { from = 'value.t', pattern = '%Q%' }", 6, "pattern"),
        ("when = { 'value.a' = [] }", 6, "the list is empty"),
        ("when = { 'item' = 1 }\neach = 'value.l'", 3, "cannot use item"),
        ("format = 'avro'", 3, "[registry]"),
        ("[route.columns]\na = 5", 7, "{ const = ... }"),
        ("[route.columns]\na = { from = 'meta.ofset' }", 7, "did you mean `offset`?"),
        ("[route.columns]\na = { zone = 'Mars/Base' }", 7, "Europe/Oslo"),
        ("[route.columns]\n\na = 'item'", 8, "needs `each`"),
        ("[[route]]\ntopic = 'a,b'\ntable = 't'", 7, "Several topics go in a list"),
        ("[[route]]\ntopic = 't*'\ntable = 't'\nformat = 'debezium'", 6, "another format"),
        ("[[route]]\ntopic = 'u'\ntable = 'a;b'", 8, "letters, digits and `_`"),
        ("[[route]]\ntopic = 'u'", 6, "`table` is missing"),
        ("[limits]\nmemory = 64", 7, "\"64MiB\""),
        ("[limits]\nworkers = 0", 7, "from 1 to 256"),
        ("[scylla]\ncompression = 'lz5'", 7, "did you mean `lz4`?"),
        ("[scylla]\naddresses = ['a:1']", 7, "expected a table"),
        ("[scylla.addresses]\n'node-a:9042' = 'a:1'", 7, "as IP:PORT"),
        ("[scylla.addresses]\n10.0.0.5 = 'a:1'", 7, "in quotes"),
        ("[scylla.addresses]\n'10.0.0.5:9042' = 'node-a'", 7, "as HOST:PORT"),
        ("[scylla.addresses]\n'10.0.0.5:9042' = 'tcp://a:1'", 7, "as HOST:PORT"),
        ("[scylla.addresses]\n'[::1]:1' = '[::1]:2'\n'[::1]:3' = 'a:4'", 8, "::1 is listed twice"),
        ("migrations = 'm'", 6, "at the top of the file"),
        ("\reach = '$.tags'", 7, "as in \"value.tags\""),
        ("[limit]", 6, "did you mean `limits`?"),
        ("table = 'again'", 6, "not valid TOML"),
    ];
    for (rest, line, part) in cases {
        let found = errors(rest);
        assert!(found.len() == 1 && found[0].0 == line && found[0].1.contains(part), "{rest}: {found:?}");
    }
}

#[test]
fn all_errors_are_found_in_one_reading() {
    let lines: Vec<_> = errors("nuls = 1\nformat = 'xml'\n[scylla]\nconsistency = 'any'")
        .iter()
        .map(|error| error.0)
        .collect();
    assert_eq!(lines, [6, 7, 9]);
}

#[test]
fn an_unreadable_file_is_named_and_keeps_its_cause() {
    let Err(error) = Pipeline::read_file(Path::new("absent.toml")) else { panic!("the file was read") };
    assert!(error.to_string().starts_with("absent.toml: cannot be read: "), "{error}");
    assert!(std::error::Error::source(&error).is_some());
    assert!(matches!(Pipeline::load(Path::new("absent.toml")), Err(Failure::Usage(_))));
}

#[test]
fn no_error_tells_a_caller_of_the_library_to_add_a_flag() {
    for section in ["kafka", "scylla"] {
        for setting in ["username = 'al'", "password = 'p'", "cert_file = 'absent.pem'"] {
            let (pipeline, _) = parse(&format!("[{section}]\n{setting}"));
            let found = pipeline.conflicts();
            assert!(!found.is_empty() && !format!("{found:?}").contains("--"), "{setting}: {found:?}");
        }
    }
}

#[test]
fn no_error_quotes_a_password() {
    for rest in ["password = 'hunter2", "password = hunter2", "password = ['hunter2']", "pasword = 'hunter2'"]
    {
        let found = errors(&format!("[registry]\nurl = 'http://127.0.0.1:1'\n{rest}"));
        assert!(!found.is_empty() && !format!("{found:?}").contains("hunter2"), "{found:?}");
    }
}

#[test]
fn sources_read_back_as_they_are_shown() {
    for written in [
        "value",
        "value.a.b[0]",
        r#"value.record["$type"]"#,
        r#"key["a.b"]"#,
        "header.ce.type",
        "meta.offset",
    ] {
        assert_eq!(Source::parse(written).unwrap().to_string(), written);
    }
}

#[test]
fn a_ttl_is_a_duration_a_number_of_seconds_or_a_source() {
    let lifetime = |rest| parse(rest).0.routes.remove(0).lifetime.unwrap();
    assert!(matches!(lifetime("ttl = '2m'"), Lifetime::Fixed(ttl) if ttl == Duration::from_secs(120)));
    assert!(matches!(lifetime("ttl = 120"), Lifetime::Fixed(ttl) if ttl == Duration::from_secs(120)));
    assert!(matches!(lifetime("ttl = 'value.ttl'"), Lifetime::Seconds(_)));
}

#[test]
fn topics_are_named_or_matched_behind_a_prefix() {
    let (mut pipeline, _) = parse("[[route]]\ntopic = ['eu.*', '^us\\.[0-9]+$', '*_offsets']\ntable = 't'");
    let read = |pipeline: &Pipeline, topics: [&str; 6]| topics.map(|topic| pipeline.reads(topic));
    assert_eq!(
        read(&pipeline, ["t", "eu.a", "euXa", "us.12", "us.1x", "__consumer_offsets"]),
        [true, true, false, true, false, false]
    );
    for route in &mut pipeline.routes {
        route.topics.set_prefix("x.");
    }
    assert_eq!(pipeline.missing_topics(&["t", "x.eu.a", "x.us.1", "x.a_offsets"]), ["x.t"]);
}

#[test]
fn a_format_that_cannot_work_is_refused_with_its_fix() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("shop.proto");
    std::fs::write(&file, "syntax = 'proto3'; package shop; message Order {} message Refund {}").unwrap();
    let cases = [
        ("format = 'text'", "body = \"value\""),
        ("format = 'protobuf'", "needs a schema registry"),
        ("protobuf = { files = FILE, message = 'shop.Order' }", "set format = \"protobuf\""),
        ("format = 'protobuf'\nprotobuf = { files = FILE }", "several messages"),
        ("format = 'protobuf'\nprotobuf = { files = FILE, message = 'shop.Ordr' }", "shop.Order"),
        ("format = 'protobuf'\nprotobuf = { files = 'nowhere' }", "nowhere"),
        ("format = 'protobuf'\nprotobuf = { header = 'type' }", "add those"),
        (
            "key_format = 'text'\nprotobuf = { files = FILE, key_message = 'shop.Order' }",
            "remove `key_format`",
        ),
    ];
    for (rest, expected) in cases {
        let (pipeline, mut errors) = parse(&rest.replace("FILE", &format!("{file:?}")));
        errors.extend(pipeline.conflicts());
        assert!(errors.list().iter().any(|error| error.message.contains(expected)), "{rest}: {errors}");
    }
}
