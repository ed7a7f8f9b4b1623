//! A pipeline is tested with no servers, as a team would in its own CI.

use serde_json::json;
use strait_tests::{Must, Sandbox, repository};

const ITEMS: &str = "CREATE TABLE items (id int PRIMARY KEY, tag blob, at timeuuid, total decimal);";

fn with_migration(options: &str) -> Sandbox {
    let sandbox = Sandbox::offline();
    sandbox.file("migrations/001_items.cql", ITEMS);
    sandbox
        .pipeline(&format!("migrations = 'migrations'\n[[route]]\ntopic = 't'\ntable = 'items'\n{options}"));
    sandbox
}

/// The Avro example needs its registry.
#[test]
fn each_example_gives_its_golden_file() {
    for name in ["bytes", "debezium", "embeddings", "json", "orders", "protobuf", "text", "time-series"] {
        let path = |file: &str| repository::path(&format!("schemas/examples/{name}/{file}"));
        let sandbox = Sandbox::offline();
        let consumer =
            |arguments: &str| sandbox.consumer(arguments).arg("--pipeline").arg(path("pipeline.toml"));
        consumer("check --offline --strict").succeed();
        let records = match name {
            "protobuf" => {
                let send = sandbox.producer("send --stdout --records").arg(path("records.jsonl"));
                sandbox.file("encoded.jsonl", &send.arg("--schema").arg(path("proto")).succeed().stdout)
            }
            "text" => path("app.log"),
            _ => path("records.jsonl"),
        };
        let preview = consumer("preview --offline --json").arg(records).succeed();
        assert!(!preview.log.contains("WARN"), "{}", preview.log);
        assert_eq!(preview.stdout, std::fs::read_to_string(path("expected.jsonl")).must(), "{name}");
    }
}

#[test]
fn strict_fails_on_a_dead_letter_or_a_warning() {
    let sandbox = with_migration("columns = { total = { expr = '1 / value.n' }, at = 'meta.timeuuid' }");
    let preview = |flags: &str, value: &str| {
        sandbox.consumer(&format!("preview - --offline {flags}")).stdin(value).run()
    };
    let rows = preview("--strict --json", r#"{"id":1,"n":4}"#).exited(0).json_lines();
    assert_eq!(rows[0]["row"]["total"], json!(0.25));
    assert_eq!(rows, preview("--json", r#"{"id":1,"n":4}"#).json_lines());
    preview("", r#"{"id":1,"n":3}"#).exited(0);
    preview("--strict", r#"{"id":1,"n":3}"#).exited(1).says(&["dead letter", "in `1 / value.n`"]);
    preview("--strict", r#"{"id":1,"m":3}"#).exited(1).says(&["value.n is in none of 1 records"]);
}

#[test]
fn an_offline_preview_does_not_read_the_clock() {
    let sandbox = with_migration("version = 'meta.timestamp'\nttl = '7000d'");
    let shown = sandbox.consumer("preview - --offline --strict --json").stdin(r#"{"id":1}"#).succeed();
    shown.says(&["2049-03-02T00:00:00"]);
}

#[test]
fn check_knows_the_tables_from_migrations_or_from_a_schema_file() {
    with_migration("columns = { totl = 'value.total' }")
        .consumer("check --offline")
        .run()
        .exited(2)
        .says(&["did you mean `total`?", "--schema FILE"]);

    let sandbox = Sandbox::offline();
    sandbox.route("items", "columns = { total = { unit = 's' } }");
    sandbox.consumer("check --offline").succeed();
    sandbox.consumer("preview - --offline").stdin("{}").run().exited(2).says(&["--schema"]);
    let schema = sandbox.file("schema.cql", ITEMS);
    sandbox.consumer("check --schema").arg(&schema).run().exited(2).says(&["`unit` does not fit decimal"]);
    let broken = sandbox.file("broken.cql", "\nCREATE TABLE items (id nope PRIMARY KEY);");
    sandbox.consumer("check --schema").arg(&broken).run().exited(2).says(&["broken.cql:2"]);
}

#[test]
fn a_mistake_in_an_expression_is_shown_with_a_caret() {
    let checked =
        with_migration("when = 'value.a.endWith(\"x\")'").consumer("check --offline").run().exited(2);
    let lines: Vec<_> = checked.stdout.lines().collect();
    assert!(lines[0].contains("did you mean `endsWith`?"), "{lines:#?}");
    assert_eq!(lines[1..3], ["  | value.a.endWith(\"x\")", "  |         ^"]);
}

/// The key and the data are the second case of RFC 4231.
#[test]
fn a_secret_signs_from_a_variable_or_a_file_and_is_never_shown() {
    for place in ["env = 'PEPPER'", "file = 'pepper'"] {
        let column = "columns = { tag = { expr = 'hmac(value.text, secret(\"pepper\"))' } }";
        let sandbox = with_migration(&format!("{column}\n[secrets]\npepper = {{ {place} }}"));
        sandbox.consumer("check --offline").run().exited(2);
        sandbox.file("pepper", "");
        sandbox.consumer("check --offline").env("PEPPER", "").run().exited(2).says(&["empty"]);
        sandbox.file("pepper", "Jefe\n");
        let preview = sandbox.consumer("preview - --offline --log-level debug").env("PEPPER", "Jefe");
        let shown =
            preview.stdin(r#"{"id":1,"text":"what do ya want for nothing?"} {"id":2,"text":7}"#).succeed();
        assert!(!shown.stdout.contains("Jefe") && !shown.log.contains("Jefe"));
        shown.says(&["0x5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843", "dead letter"]);
    }
}
