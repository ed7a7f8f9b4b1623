//! Tests `producer send --stdout`, which needs no broker.

#[allow(dead_code, reason = "the client's own tests use the rest")]
#[path = "../../shared/src/registry/stand_in.rs"]
mod stand_in;

use std::process::Command;

use serde_json::{Value, json};
use stand_in::StandIn;
use strait_shared::record_line::RecordLine;

const FILES: [(&str, &str); 6] = [
    (
        "order.avsc",
        r#"{"type":"record","name":"Order","fields":[{"name":"id","type":"long"},{"name":"note","type":["null","string"]}]}"#,
    ),
    ("key.avsc", r#"{"type":"record","name":"Key","fields":[{"name":"id","type":"long"}]}"#),
    ("long.avsc", r#""long""#),
    (
        "order.proto",
        r#"syntax = "proto3"; package shop; import "place.proto"; import "google/protobuf/timestamp.proto";
        message Order { int64 id = 1; map<string, Place> stops = 2; google.protobuf.Timestamp at = 3;
            message Line { int32 count = 1; } }
        message Key { int64 id = 1; }"#,
    ),
    ("place.proto", r#"syntax = "proto3"; package shop; message Place { string city = 1; }"#),
    ("headers", "Target-SR-Cluster: lsrc-1\n"),
];

/// Runs the command on `input`, beside the schemas. Returns its records, or its exit code and its log.
fn send_with(
    arguments: &str,
    variables: &[(&str, &str)],
    input: &[u8],
) -> Result<Vec<RecordLine>, (i32, String)> {
    let directory = tempfile::tempdir().expect("a directory");
    for (name, bytes) in
        FILES.map(|(name, text)| (name, text.as_bytes())).into_iter().chain([("input", input)])
    {
        std::fs::write(directory.path().join(name), bytes).expect("a file is written");
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_producer"));
    command.env_clear().envs(variables.iter().copied()).current_dir(&directory);
    let output =
        command.args(["send", "input", "--stdout"]).args(arguments.split(' ')).output().expect("it starts");
    let [lines, log] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).expect("UTF-8"));
    assert!(!log.contains("s3cr"), "{log}");
    match output.status.code().expect("no signal") {
        0 => Ok(lines.lines().map(|line| RecordLine::parse(line).expect("a record line")).collect()),
        code => Err((code, log)),
    }
}

type Parts = (Option<Vec<u8>>, Option<Vec<u8>>);

/// The key and the value of each record.
fn send(arguments: &str, input: &str) -> Vec<Parts> {
    let records = send_with(arguments, &[], input.as_bytes()).expect("it succeeds");
    records.into_iter().map(|record| (record.key, record.value)).collect()
}

fn parts(key: &[u8], value: &[u8]) -> Parts {
    (Some(key.into()), Some(value.into()))
}

/// A registry that has each of `subjects` at version 3, with ids from 1 up.
fn registry(subjects: &[&str]) -> StandIn {
    let registry = StandIn::start(None);
    for (subject, id) in subjects.iter().zip(1..) {
        registry.serve(&format!("/subjects/{subject}"), json!({"id": id, "version": 3}));
    }
    registry
}

#[test]
fn each_line_is_a_record_and_an_empty_one_is_a_value() {
    let values = ["hello world", "", " {\r ", "last"].map(|value| (None, Some(value.into())));
    assert_eq!(send("--topic t --format text", "hello world\r\n\n {\r \nlast"), values);
    let keyed = send(r"--topic t --format text --key-separator \t", "a\tb\tc\n\t\n");
    assert_eq!(keyed, [parts(b"a", b"b\tc"), parts(b"", b"")]);
    let record = r#"{"topic":"t","key":"k","value":"two\nlines"}"#;
    assert_eq!(send("--records --format text", record), [parts(b"k", b"two\nlines")]);
}

#[test]
fn avro_keys_and_values_name_the_schemas_of_their_topics() {
    let registry = registry(&["t-value", "t-key", "u-value"]);
    let flags = format!("--schema order.avsc --registry {}", registry.url());
    let value = b"\0\0\0\0\x01\x0e\0";
    for (key_flags, key) in [
        ("--key id", &b"7"[..]),
        ("--key id --key-schema long.avsc", b"\0\0\0\0\x02\x0e"),
        ("--key id --key-schema key.avsc", b"\0\0\0\0\x02\x0e"),
        ("--key-schema key.avsc", b"\0\0\0\0\x02\x0e"),
    ] {
        let sent = send(&format!("--topic t {flags} {key_flags}"), r#"{"id":7,"note":null}"#);
        assert_eq!(sent, [parts(key, value)], "{key_flags}");
    }
    let asked = registry.connections();
    let records = r#"{"topic":"t","key":{"id":7},"value":{"id":7}} {"topic":"t","key":7,"value":null}
        {"topic":"u","key_base64":"/w==","value":{"id":7}} {"topic":"t","value_base64":"/w=="}"#;
    let key = b"\0\0\0\0\x02\x0e";
    assert_eq!(
        send(&format!("--records {flags} --key-schema key.avsc"), records),
        [
            parts(key, value),
            (Some(key.into()), None),
            parts(b"\xff", b"\0\0\0\0\x03\x0e\0"),
            (None, Some(vec![255]))
        ]
    );
    assert_eq!(registry.connections() - asked, 3);
}

#[test]
fn protobuf_is_bare_without_a_registry() {
    let sent =
        send("--topic t --schema . --message shop.Order --key-message shop.Key", r#"{"id":7} {"id":0}"#);
    assert_eq!(sent, [parts(b"\x08\x07", b"\x08\x07"), parts(b"", b"")]);
    assert_eq!(
        send("--topic t --schema place.proto --key city", r#"{"city":"a"}"#),
        [parts(b"a", b"\n\x01a")]
    );
}

#[test]
fn protobuf_is_registered_with_its_imports_and_numbered_alike_for_java_and_python() {
    let registry = registry(&["t-value", "place.proto"]);
    for (message, indexes) in [("Order", &[0][..]), ("Key", &[2, 2]), ("Order.Line", &[4, 0, 0])] {
        let flags =
            format!("--topic t --schema order.proto --message shop.{message} --registry {}", registry.url());
        assert_eq!(send(&flags, "{}"), [(None, Some([&[0, 0, 0, 0, 1], indexes].concat()))]);
    }
    let request = |subject: &str| -> Value {
        let requests = registry.requests();
        let request =
            requests.iter().find(|request| request.starts_with(&format!("POST /subjects/{subject} ")));
        serde_json::from_str(request.unwrap().split_once("\n\n").unwrap().1).unwrap()
    };
    let [order, place] = ["t-value", "place.proto"].map(request);
    assert_eq!(order["references"], json!([{"name": "place.proto", "subject": "place.proto", "version": 3}]));
    let imports = [("place.proto".to_owned(), place["schema"].as_str().unwrap().to_owned())];
    let file = strait_shared::protobuf::compile(order["schema"].as_str().unwrap(), &imports).unwrap();
    let nested = &file.file_descriptor_proto().message_type[0].nested_type;
    assert_eq!(nested.iter().map(|message| message.name()).collect::<Vec<_>>(), ["Line", "StopsEntry"]);
}

#[test]
fn a_login_comes_from_variables_and_files() {
    let registry = registry(&["t-value"]);
    let url = registry.url();
    let with_login = url.replace("//", "//al:s3cr@");
    let flags = "--topic t --schema long.avsc --registry-headers-file headers";
    for (authorization, variables) in [
        ("Basic YWw6czNjcg==", &[("STRAIT_REGISTRY", with_login.as_str())][..]),
        (
            "Basic YWw6czNjcg==",
            &[
                ("STRAIT_REGISTRY", &url),
                ("STRAIT_REGISTRY_USERNAME", "al"),
                ("STRAIT_REGISTRY_PASSWORD", "s3cr"),
            ],
        ),
        ("Bearer s3cr", &[("STRAIT_REGISTRY", &url), ("STRAIT_REGISTRY_TOKEN", "s3cr")]),
    ] {
        registry.require(authorization);
        assert_eq!(send_with(flags, variables, b"1").unwrap().len(), 1);
        registry.require("another");
        assert!(send_with(flags, variables, b"1").unwrap_err().1.contains("HTTP 401"));
    }
    assert!(registry.requests().iter().all(|request| request.contains("target-sr-cluster: lsrc-1")));
}

#[test]
fn wrong_flags_and_wrong_input_are_refused_with_the_fix() {
    let order = "--schema order.proto --message shop.Order";
    for (flags, input, code, words) in [
        (order, &b"{}\n{\"stops\":{\"a\":{\"city\":5}}}"[..], 1, "line 2: `value.stops.a.city` is 5"),
        (&format!("{order} --key-message shop.Key"), b"{}", 1, "line 1: the value has no field of the key's"),
        ("--format text --key-separator ,", b"a,b\n\n", 1, "line 2: the line has no \",\""),
        ("--format text", b"a\nTroms\xf8\n", 1, "line 2: byte 0xf8 is not UTF-8"),
        ("--format text --key id", b"", 2, "--key-separator"),
        ("--key-separator ,", b"", 2, "--format text"),
        ("--format avro", b"", 2, "--schema"),
        ("--format text --schema order.avsc", b"", 2, "drop it"),
        ("--schema order.avsc", b"", 2, "give --registry"),
        ("--schema order.proto", b"", 2, "--message from shop.Order, shop.Key"),
        ("--schema order.proto --message Ordr", b"", 2, "`shop.Order`"),
        ("--registry http://127.0.0.1:1", b"", 2, "give --schema"),
        ("--format avro --schema order.proto --registry http://127.0.0.1:1", b"", 2, "not an Avro schema"),
        ("--key-schema long.avsc --registry http://127.0.0.1:1", b"", 2, "say with --key"),
        ("--schema order.avsc --registry http://al:s3cr@127.0.0.1:1", b"", 2, "STRAIT_REGISTRY_PASSWORD"),
    ] {
        let (exit_code, log) = send_with(&format!("--topic t {flags}"), &[], input).unwrap_err();
        assert!(exit_code == code && log.contains(words), "{flags}: {log}");
    }
}
