//! `consumer check` reports every fault at once, each with its line.

use serde_json::json;
use strait_tests::{Case, ClosedPort};

const ITEMS: &str = "items (id int PRIMARY KEY, amount int, stops list<text>)";

#[test]
fn a_sound_pipeline_passes_and_nothing_is_created() {
    let case = Case::with_table(ITEMS, "");
    case.consumer("check").succeed();
    let tables = case.rows("SELECT table_name FROM system_schema.tables WHERE keyspace_name = '$CASE'");
    assert_eq!(tables, json!([["items"]]));
}

#[test]
fn an_offline_check_needs_no_server() {
    let (case, port) = (Case::empty(), ClosedPort::reserve());
    let offline = || case.consumer(&format!("check --offline --brokers {0} --nodes {0}", port.address()));
    offline().without_env("STRAIT_PIPELINE").succeed();
    case.route("no_such_table", "");
    offline().succeed();

    for (options, cure) in [
        ("feilds = 'value.data'", "fields"),
        ("action = 'remove'", "delete"),
        ("ttl = '30 parsecs'", "ttl"),
        ("columns = { id = 'valeu.id' }", "value"),
        ("columns = { id = 'item.id' }", "each"),
        ("columns = { id = { from = 'value.id', sprad = 4 } }", "spread"),
        ("when = {", ""),
    ] {
        case.route("items", options);
        offline().run().exited(2).says(&["pipeline.toml:6", cure]);
    }
}

#[test]
fn no_password_is_sent_while_a_fault_has_turned_tls_off() {
    let case = Case::with_table(ITEMS, "");
    case.route("itmes", "[scylla]\ntls = 'true'\nusername = 'u'\npassword = 'p'");
    let finished = case.consumer("check").run().exited(2).says(&["pipeline.toml:7", "no server was asked"]);
    assert!(!finished.stdout.contains("itmes"), "{}", finished.stdout);
}

#[test]
fn every_fault_against_the_live_tables_is_reported_at_once_by_check_and_by_run() {
    let case = Case::with_table(ITEMS, "");
    // The first of these lines is the file's third.
    let lines = [
        "[[route]]",
        "topic = '$CASE'",
        "table = 'itmes'",
        "[[route]]",
        "topic = '$CASE'",
        "table = 'items'",
        "[route.columns]",
        "amuont = 'value.total'",
        "amount = { from = 'value.total', encoding = 'hex' }",
        "[[route]]",
        "topic = '$CASE'",
        "table = 'items'",
        "fields = 'none'",
        "columns = { amount = 'value.total' }",
    ];
    case.pipeline(&lines.join("\n"));
    case.send([r#"{"id":1}"#]);

    for command in ["check", "run"] {
        let faults =
            ["pipeline.toml:5", "itmes", "pipeline.toml:10", "amuont", "pipeline.toml:11", "encoding", "key"];
        case.consumer(command).run().exited(2).says(&faults);
    }
    let faults = case.consumer("check --json").run().exited(2).json_lines();
    assert_eq!(faults.len(), 4, "{faults:#?}");
    assert_eq!(case.rows("SELECT id FROM items"), json!([]));
}

#[test]
fn a_route_that_could_not_keep_the_promises_is_refused() {
    let case = Case::with_table(ITEMS, "version = 'value.at'");
    case.consumer("check").run().exited(2).says(&["stops", "frozen"]);

    case.route("items", "columns = { stops = { from = 'value.more', op = 'add' } }");
    case.consumer("check").run().exited(2).says(&["pipeline.toml:6", "stops"]);

    case.cql("CREATE TABLE tallies (id int PRIMARY KEY, n counter)");
    case.route("tallies", "");
    case.consumer("check").run().exited(2).says(&["counter"]);
}
