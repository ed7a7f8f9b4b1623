//! Several processes migrate at once, or one is killed or frozen in the middle of a migration.

use std::time::Instant;

use serde_json::json;
use strait_tests::proxy::{Action, Proxy};
use strait_tests::{Case, Must, Running, Signal, wait_for, wait_until_equal};

use super::{ITEMS, mark, marks, states, with_migration};

const TABLES: &str = "SELECT table_name FROM system_schema.tables WHERE keyspace_name = '$CASE'";

/// Starts `consumer migrate`, and waits until the proxy has applied `action` to the statement with `text`.
fn migrate_until(case: &Case, text: &'static str, action: Action) -> (Running, Proxy) {
    let proxy = case.proxy();
    proxy.intercept(action, move |request| request.contains(text));
    let migrator = case.consumer(&format!("migrate --nodes {}", proxy.address())).start();
    wait_for("the statement to be sent", || proxy.intercepted() > 0);
    (migrator, proxy)
}

#[test]
fn of_several_pipelines_that_start_at_once_one_creates_the_keyspace_and_every_table() {
    let case = with_migration([ITEMS, &mark("a"), &mark("b")].concat());
    case.cql("DROP KEYSPACE $CASE");
    case.create_topic("$CASE", 2, &[]);
    case.send([json!({"id": 1})]);
    let proxy = case.proxy();
    // This action delays nothing, but the proxy counts it.
    proxy.intercept(Action::PassAt(Instant::now()), |request| request.cql.starts_with("CREATE"));
    let commands = ["--until-caught-up", "--until-caught-up", "--until-caught-up --name $CASE-2", "migrate"];
    let started = commands.map(|command| case.consumer(command).env("STRAIT_NODES", proxy.address()).start());
    let logs = started.map(|consumer| consumer.finish().exited(0).log.clone());
    assert_eq!(logs.concat().matches("migration applied").count(), 1);
    assert_eq!(logs.concat().matches("fewer than three replicas").count(), 1);
    let tables = case.database.rows(&case.expand(TABLES)).must().len();
    assert_eq!(proxy.intercepted(), 1 + tables, "the keyspace and each table are created once");
    assert_eq!(case.rows("SELECT id, marks FROM $CASE.items"), json!([[0, ["a", "b"]], [1, null]]));
}

#[test]
fn another_goes_on_from_the_statement_in_which_a_migrator_was_killed() {
    let case = with_migration([ITEMS, &mark("a"), "ALTER TABLE items ADD note text;", &mark("b")].concat());
    let (migrator, _proxy) = migrate_until(&case, "ADD note", Action::ApplyAndDropReply);
    let mut successor = case.consumer("migrate").start();
    successor.wait_for_log("waiting for another process");
    migrator.kill();
    successor.finish().exited(0).says(&["had applied this statement"]);
    assert_eq!(marks(&case), json!(["a", "b"]));
}

#[test]
fn a_frozen_migrator_that_resumes_runs_nothing_and_takes_no_progress_back() {
    let case =
        with_migration([ITEMS, "CREATE TABLE IF NOT EXISTS late (id int PRIMARY KEY);", &mark("a")].concat());
    case.create_topic("$CASE", 1, &[]);
    let (mut frozen, proxy) = migrate_until(&case, "EXISTS late", Action::Hold);
    frozen.signal(Signal::Freeze);
    case.consumer("migrate").succeed();
    proxy.release().must();
    frozen.signal(Signal::Resume);
    frozen.finish().exited(1).says(&["lost the schema lock"]);
    assert_eq!((states(&case), marks(&case)), (vec![json!("applied")], json!(["a"])));
}

#[test]
fn a_running_consumer_keeps_its_partitions_while_another_process_migrates() {
    let case = with_migration(ITEMS);
    case.create_topic("$CASE", 1, &[]);
    case.send([json!({"id": 1})]);
    let mut running = case.start();
    running.wait_until_settled(1);
    case.file("steps/002_mark.cql", mark("held"));
    let (migrator, proxy) = migrate_until(&case, "'held'", Action::Hold);
    case.send([json!({"id": 2})]);
    wait_until_equal(|| case.rows("SELECT id FROM items"), json!([[1], [2]]));
    proxy.release().must();
    migrator.finish().exited(0);
    assert_eq!(marks(&case), json!(["held"]));
    assert!(!running.log().contains("let go"));
    running.stop().says(&["let go"]);
}
