//! `consumer check` reports every error at once, each with its line.

use serde_json::json;
use strait_tests::Case;

const ITEMS: &str = "items (id int PRIMARY KEY, amount int, stops list<text>)";

#[test]
fn a_valid_pipeline_passes_and_nothing_is_created() {
    let case = Case::with_table(ITEMS, "");
    case.consumer("check").succeed();
    let tables = case.rows("SELECT table_name FROM system_schema.tables WHERE keyspace_name = '$CASE'");
    assert_eq!(tables, json!([["items"]]));
}

#[test]
fn no_password_is_sent_while_a_mistake_has_turned_tls_off() {
    let case = Case::with_table(ITEMS, "");
    case.route("itmes", "[scylla]\ntls = 'true'\nusername = 'u'\npassword = 'p'");
    let finished = case.consumer("check").run().exited(2).says(&["pipeline.toml:7", "no server was asked"]);
    assert!(!finished.stdout.contains("itmes"), "{}", finished.stdout);
}

#[test]
fn every_error_against_the_live_tables_is_reported_at_once_by_check_and_by_run() {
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
        let texts =
            ["pipeline.toml:5", "itmes", "pipeline.toml:10", "amuont", "pipeline.toml:11", "encoding", "key"];
        case.consumer(command).run().exited(2).says(&texts);
    }
    let errors = case.consumer("check --json").run().exited(2).json_lines();
    assert_eq!(errors.len(), 4, "{errors:#?}");
    assert_eq!(case.rows("SELECT id FROM items"), json!([]));
}

#[test]
fn a_route_that_would_break_the_guarantees_is_refused() {
    let case = Case::with_table(ITEMS, "version = 'value.at'");
    case.consumer("check").run().exited(2).says(&["stops", "frozen"]);

    case.route("items", "columns = { stops = { from = 'value.more', op = 'add' } }");
    case.consumer("check").run().exited(2).says(&["pipeline.toml:6", "stops"]);

    case.cql("CREATE TABLE tallies (id int PRIMARY KEY, n counter)");
    case.route("tallies", "");
    case.consumer("check").run().exited(2).says(&["counter"]);
}
