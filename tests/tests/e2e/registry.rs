//! A schema registry that fails on cue, which only a stand-in does.

#[allow(dead_code, reason = "the client's own tests use the rest")]
#[path = "../../../shared/src/registry/stand_in.rs"]
pub mod stand_in;

use serde_json::json;
use stand_in::{Fault, StandIn};
use strait_tests::{Case, Must, Record, wait_until_equal};

use crate::avro::{encoded, item, item_schema};
use crate::formats::{assert_dead_letters, framed};

/// A case with two partitions of Avro items. `settings` go in `[registry]`.
fn with_stand_in(settings: &str) -> (Case, StandIn) {
    let registry = StandIn::start(None);
    let options = format!("format = 'avro'\n[registry]\nurl = '{}'\n{settings}", registry.url());
    (Case::with_partitions(2, "items (id int PRIMARY KEY, name text)", &options), registry)
}

#[test]
fn a_registry_outage_delays_records_and_makes_no_dead_letter() {
    let (case, registry) = with_stand_in("");
    registry.register(1, &item_schema(), &[]);
    registry.register(2, &item_schema(), &[]);
    case.send([item(1, 1, "before")]);
    let mut consumer = case.start();
    consumer.wait_until_settled(1);

    registry.set_fault(Some(Fault::HangUp));
    case.send([item(2, 1, "waits"), item(2, 2, "waits"), item(1, 1, "last")]);
    for fault in [Fault::HangUp, Fault::Reply(503, ""), Fault::Reply(404, "404 page not found")] {
        registry.set_fault(Some(fault));
        let asked = registry.connections();
        consumer.watch("another attempt", |_| (registry.connections() > asked).then_some(())).must();
    }
    consumer.wait_for_warning(&registry.url());
    assert_eq!(case.rows("SELECT id, name FROM items"), json!([[1, "before"]]));

    registry.set_fault(None);
    wait_until_equal(|| case.rows("SELECT id, name FROM items"), json!([[1, "last"], [2, "waits"]]));
    consumer.stop();
    assert_dead_letters(&case, &[]);
}

#[test]
fn a_stop_during_a_registry_outage_loses_nothing() {
    let (case, registry) = with_stand_in("");
    registry.register(1, &item_schema(), &[]);
    registry.register(2, &item_schema(), &[]);
    case.send([item(1, 1, "before")]);
    let mut consumer = case.start();
    consumer.wait_until_settled(1);
    registry.set_fault(Some(Fault::Reply(503, "")));
    case.send([item(2, 2, "waits"), item(1, 3, "after")]);
    consumer.wait_for_log("HTTP 503");
    consumer.stop();
    assert_eq!(case.next_offsets()[0], 1);

    registry.set_fault(None);
    case.catch_up();
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1], [2], [3]]));
}

#[test]
fn only_a_definite_answer_of_the_registry_or_bad_bytes_make_a_dead_letter() {
    let (case, registry) = with_stand_in("");
    registry.register(1, &item_schema(), &[]);
    registry.serve("/schemas/ids/2", json!({"schemaType": "PROTOBUF", "schema": "edition = \"2023\";"}));
    registry.register(3, &json!({"type": "array", "items": "null"}), &[]);
    let bomb = Record::new(encoded(3, &json!("long"), i64::MAX.into()));
    case.send([
        item(9, 1, "unknown").key(framed(8, [2])),
        item(2, 1, ""),
        Record::new(framed(1, [2])),
        bomb,
        "{}".into(),
        item(1, 2, "good"),
    ]);
    case.catch_up();

    registry.register(9, &item_schema(), &[]);
    case.send([item(9, 3, "known now")]);
    case.catch_up();
    assert_eq!(case.rows("SELECT id, name FROM items"), json!([[2, "good"], [3, "known now"]]));
    assert_dead_letters(
        &case,
        &["schema 9 is not in the registry", "edition", "ends too soon", "more than", "`format`"],
    );
}

#[test]
fn a_wrong_password_stops_the_consumer_and_no_password_is_logged() {
    let (case, registry) = with_stand_in("username = 'al'\npassword_file = 'password'");
    registry.register(1, &item_schema(), &[]);
    registry.require("Basic YWw6czNjcmV0");
    case.send([item(1, 1, "let in")]);
    for (password, code) in [("s3cre", 1), ("s3cret", 0)] {
        case.file("password", password);
        let log = case.consumer("--until-caught-up --log-level trace").run().exited(code).log.clone();
        assert_eq!(log.contains("check username and password"), code == 1, "{log}");
        assert!(!log.contains("s3cre") && !log.contains("YWw6czNj"), "{log}");
    }
    assert_eq!(case.rows("SELECT id, name FROM items"), json!([[1, "let in"]]));
    assert_dead_letters(&case, &[]);
}

#[test]
fn a_partition_that_waits_for_a_schema_holds_up_no_other() {
    let (case, registry) = with_stand_in("");
    registry.register(1, &item_schema(), &[]);
    registry.register(2, &item_schema(), &[]);
    registry.set_fault_at("/schemas/ids/2", Some(Fault::Reply(503, "")));
    case.send([item(2, 1, "waits"), item(1, 1, "follows")]);
    let mut consumer = case.start();
    consumer.wait_for_log("HTTP 503");
    case.send([item(1, 2, "passes").partition(1)]);
    wait_until_equal(|| case.rows("SELECT id, name FROM items"), json!([[2, "passes"]]));
    assert!(consumer.readiness(503).must().contains("registry"));

    registry.set_fault_at("/schemas/ids/2", None);
    wait_until_equal(|| case.rows("SELECT id, name FROM items"), json!([[1, "follows"], [2, "passes"]]));
    consumer.readiness(200).must();
    consumer.stop();
    assert_dead_letters(&case, &[]);
}

#[test]
fn many_strays_cost_few_requests() {
    let (case, registry) = with_stand_in("");
    registry.register(1, &item_schema(), &[]);
    case.send((0..200).map(|id| item(if id % 2 == 0 { 1 } else { 9 }, id, "")));
    case.catch_up();
    assert_eq!(case.cell("SELECT count(*) FROM items"), 100);
    let requests = registry.requests();
    assert!(requests.len() < 30, "{requests:#?}");
}

#[test]
fn a_run_until_caught_up_gives_up_on_a_registry_that_stays_away() {
    let (case, registry) = with_stand_in("");
    registry.set_fault(Some(Fault::HangUp));
    case.send([item(1, 1, "waits")]);
    case.consumer("--until-caught-up").run().exited(1).says(&[&registry.url(), "gave up after"]);
    assert_dead_letters(&case, &[]);
}

#[test]
fn only_a_command_that_asks_the_registry_needs_its_secrets() {
    let (case, registry) = with_stand_in("token_env = 'TOKEN'\nheaders = { cluster = { env = 'CLUSTER' } }");
    registry.register(1, &item_schema(), &[]);
    registry.require("Bearer t0ken");
    case.send([item(1, 1, "let in")]);
    for command in ["check --offline", "migrate", "offsets", "dead-letters --show", "read items"] {
        case.consumer(command).succeed();
    }
    for command in ["check", "--until-caught-up", "preview"] {
        case.consumer(command).run().exited(2).says(&["`token_env`", "`cluster`"]);
    }
    let run = case
        .consumer("--until-caught-up --log-level trace")
        .env("TOKEN", "t0ken")
        .env("CLUSTER", "c1uster")
        .succeed();
    assert!(!run.log.contains("t0ken") && !run.log.contains("c1uster"), "{}", run.log);
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1]]));
}
