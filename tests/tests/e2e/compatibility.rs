//! This build goes on from the checkpoints, dead letters, sums, migration records and group commits that each released
//! version stored. docs/development.md says how to add a fixture.

mod fixture;
mod scenario;

use std::convert::identity;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use strait_tests::trips::{SHORT_SYNC, checkpoints};
use strait_tests::{BASE_TIME_MS, Case, Must, Record, repository};

use crate::verify::verify;
use scenario::{DAY_PATTERN, DEAD_OFFSETS, DURABLE_OFFSETS, EPOCH, NEXT_OFFSETS, order_id, order_ids_before};

/// Three more records in each partition, which still fall in its open block.
const LATER_OFFSETS: [i64; 2] = [18, 10];

fn released_fixtures() -> Vec<PathBuf> {
    let entries = std::fs::read_dir(repository::path("tests/tests/e2e/compatibility/fixtures")).must();
    let fixtures: Vec<_> = entries.map(|entry| entry.must().path()).collect();
    assert!(!fixtures.is_empty());
    fixtures
}

/// A case with the scenario's records in its topic, and with the state of `fixture`. No consumer has run in it.
fn restored(fixture: &Path, edit: impl FnOnce(String) -> String) -> Case {
    eprintln!("restoring {}", fixture.display());
    let case = scenario::empty_case();
    scenario::send(&case, [0, 0], NEXT_OFFSETS);
    fixture::restore(&case, fixture, edit);
    case
}

/// A rewritten row gets a later write time, because the epoch is part of it.
fn write_times(case: &Case) -> Vec<Value> {
    repository::list(&case.rows("SELECT id, WRITETIME(state) FROM orders")).to_vec()
}

/// The ids of the rows in `before` that have been written again since.
fn rewritten_since(case: &Case, before: &[Value]) -> Vec<i64> {
    let now = write_times(case);
    before.iter().filter(|row| !now.contains(row)).filter_map(|row| row[0].as_i64()).collect()
}

/// The ids of the orders up to [`LATER_OFFSETS`] that are not dead letters.
fn written_ids() -> Vec<i64> {
    let mut ids = order_ids_before(LATER_OFFSETS);
    ids.retain(|id| !DEAD_OFFSETS.map(|offset| order_id(0, offset)).contains(id));
    ids
}

/// Asserts that there is a row for exactly `ids`, that no list has doubled, and that the sum counts each of them once.
#[track_caller]
fn assert_orders(case: &Case, ids: &[i64]) {
    let rows: Value = ids.iter().map(|id| json!([id, ["a", "b"]])).collect();
    assert_eq!(case.rows("SELECT id, stops FROM orders"), rows);
    assert_eq!(case.cell("SELECT sum(n) FROM totals WHERE shop = 1"), ids.iter().sum::<i64>());
}

#[track_caller]
fn assert_epoch(case: &Case, epoch: i64) {
    assert_eq!(checkpoints(case, "epoch"), [epoch; 2]);
    let metadata = case.kafka.watch_group(&case.name, &case.name).must().metadata().must();
    assert_eq!(metadata, vec![format!("strait epoch {epoch}"); 2]);
}

fn applies_only_the_new_migration(case: &Case) {
    let states = || -> Value {
        case.report("migrate status --json").iter().map(|line| line["state"].clone()).collect()
    };
    case.file("migrations/002_note.cql", "ALTER TABLE orders ADD note text;");
    assert_eq!(states(), json!(["applied", "pending"]));
    case.consumer("migrate").succeed();
    assert_eq!(states(), json!(["applied", "applied"]));
    assert_eq!(case.cell("SELECT count(note) FROM orders"), 0);
}

fn resumes_without_rewriting(case: &Case) {
    let offsets = case.report("offsets --json");
    let column = |name: &str| -> Value { offsets.iter().map(|line| line[name].clone()).collect() };
    assert_eq!(column("next_offset"), json!(NEXT_OFFSETS));
    assert_eq!(column("durable_offset"), json!(DURABLE_OFFSETS));

    let before = write_times(case);
    scenario::send(case, NEXT_OFFSETS, LATER_OFFSETS);
    case.catch_up();
    assert_eq!(rewritten_since(case, &before), [0; 0]);
    assert_orders(case, &written_ids());
    assert_epoch(case, EPOCH + 1);
    // A route whose stored id was not recognised would count as new, and as having missed the older records.
    for routes in case.database.rows("SELECT routes FROM strait_checkpoints").must().concat() {
        let applied_since: Vec<_> = routes.as_object().expect("a map").values().collect();
        assert_eq!(applied_since, [0, 0], "{routes}");
    }
    // The new records have the same time as the old ones, so only the stored log clock dates them later.
    let last_id = order_id(0, LATER_OFFSETS[0] - 1);
    let last_tick = BASE_TIME_MS * 1_000 + LATER_OFFSETS[0] - 1;
    let write_time = case.cell(&format!("SELECT WRITETIME(state) FROM orders WHERE id = {last_id}"));
    assert_eq!(write_time, last_tick + EPOCH + 1);
}

fn lists_and_replays_the_dead_letters(case: &Case) {
    let letters = case.dead_letters();
    assert_eq!(letters.len(), DEAD_OFFSETS.len());
    for (letter, offset) in letters.iter().zip(DEAD_OFFSETS) {
        assert_eq!(
            json!([letter["partition"], letter["offset"], letter["code"]]),
            json!([0, offset, "bad_value"])
        );
        assert_eq!(letter["key_base64"], BASE64_STANDARD.encode(order_id(0, offset).to_string()));
        assert!(
            letter["value_base64"] == BASE64_STANDARD.encode(scenario::value(0, offset)),
            "the value at {offset}"
        );
        assert!(letter["headers"].to_string().contains("trace"), "{}", letter["headers"]);
    }

    // The replay must not overwrite this newer record.
    let first_id = order_id(0, DEAD_OFFSETS[0]);
    case.send([Record::from(json!({"id": first_id, "state": "new"})).at(BASE_TIME_MS)]);
    scenario::write_pipeline(case, DAY_PATTERN, SHORT_SYNC);
    // This run reads the open block again. Its dead letter is valid by now, and must still be left to the replay.
    case.catch_up();
    case.consumer("dead-letters replay --allow-old").succeed();
    assert_eq!(case.dead_offsets(), [0; 0]);
    let second_id = order_id(0, DEAD_OFFSETS[1]);
    assert_eq!(
        case.rows(&format!("SELECT state, day FROM orders WHERE id IN ({first_id}, {second_id})")),
        json!([["new", "2025-03-09"], ["old", "2025-03-09"]])
    );
    assert_orders(case, &order_ids_before(LATER_OFFSETS));
}

fn goes_on_from(fixture: &Path) {
    let case = restored(fixture, identity);
    applies_only_the_new_migration(&case);
    resumes_without_rewriting(&case);
    lists_and_replays_the_dead_letters(&case);
    case.consumer("verify").succeed();
}

#[test]
fn it_goes_on_from_what_each_release_stored() {
    for fixture in released_fixtures() {
        goes_on_from(&fixture);
    }
}

#[test]
fn a_restart_of_the_database_rewinds_to_the_stored_durable_offset_and_a_trimmed_sum_goes_on() {
    for fixture in released_fixtures() {
        let other_nodes = r#"{"00000000-0000-4000-8000-000000000000": 1}"#;
        let case = restored(&fixture, |cql| cql.replace("$NODE_STARTS", other_nodes));
        // The open block of partition 0 cannot be read again, so its sum must go on from the stored total.
        case.kafka.trim_topic(&case.name, NEXT_OFFSETS[0]).must();
        let before = write_times(&case);
        scenario::send(&case, NEXT_OFFSETS, LATER_OFFSETS);
        case.catch_up();

        let not_durable: Vec<_> =
            (DURABLE_OFFSETS[1]..NEXT_OFFSETS[1]).map(|offset| order_id(1, offset)).collect();
        assert_eq!(rewritten_since(&case, &before), not_durable);
        assert_orders(&case, &written_ids());
    }
}

#[test]
fn the_epoch_goes_on_from_the_groups_commit_when_the_checkpoints_are_lost() {
    for fixture in released_fixtures() {
        let case = restored(&fixture, |cql| {
            cql.split_inclusive('\n')
                .filter(|line| !line.starts_with("INSERT INTO strait_checkpoints"))
                .collect()
        });
        assert_eq!(checkpoints(&case, "epoch"), [0; 0]);
        scenario::send(&case, NEXT_OFFSETS, LATER_OFFSETS);
        case.catch_up();
        assert_epoch(&case, EPOCH + 1);
        assert_orders(&case, &written_ids());
    }
}

fn has_details_column(case: &Case) -> bool {
    let query = "SELECT count(*) FROM system_schema.columns \
                 WHERE keyspace_name = '$CASE' AND table_name = 'strait_checkpoints' AND column_name = 'details'";
    case.cell(query) == 1
}

/// Does what release 0.1.0 does when it takes partition 0 and reads one record, which sets the `state` of order `id`.
fn write_as_the_first_release(case: &Case, id: i64, state: &str) {
    case.send([Record::from(json!({"id": id, "state": state})).at(BASE_TIME_MS)]);
    let stored = case.cell(
        "SELECT JSON * FROM strait_checkpoints WHERE pipeline = '$CASE' AND topic = '$CASE' AND partition = 0",
    );
    let mut row: Value = serde_json::from_str(repository::text(&stored)).must();
    let [epoch, offset, tick] =
        ["epoch", "next_offset", "tick"].map(|column| row[column].as_i64().expect("a number") + 1);
    let columns = row.as_object_mut().expect("a row");
    columns.remove("details");
    columns.insert("epoch".into(), epoch.into());
    columns
        .extend(["next_offset", "durable_offset", "floor_offset"].map(|name| (name.into(), offset.into())));
    columns.extend(["tick", "durable_tick", "floor_tick"].map(|name| (name.into(), tick.into())));

    case.kafka.commit(&case.name, &case.name, 0, offset, &format!("strait epoch {epoch}")).must();
    case.cql(&format!(
        "UPDATE orders USING TIMESTAMP {} SET state = '{state}' WHERE id = {id}",
        tick + epoch
    ));
    case.cql(&format!(
        "INSERT INTO strait_checkpoints JSON '{row}' DEFAULT UNSET USING TIMESTAMP {}",
        epoch << 26
    ));
}

#[test]
fn only_a_run_upgrades_the_first_releases_checkpoints_and_a_rollback_loses_no_write_dated_now() {
    let case = restored(&repository::path("tests/tests/e2e/compatibility/fixtures/0.1.0"), identity);
    assert_eq!(case.next_offsets(), NEXT_OFFSETS);
    assert!(verify(&case, "").counts()["equal"].as_i64() >= Some(20));
    assert!(!has_details_column(&case));
    scenario::send(&case, NEXT_OFFSETS, LATER_OFFSETS);
    case.catch_up();
    assert!(has_details_column(&case));

    let id = order_id(0, 0);
    let state = || case.cell(&format!("SELECT state FROM orders WHERE id = {id}"));
    scenario::write_pipeline(&case, "write_time = 'now'", SHORT_SYNC);
    case.send([Record::from(json!({"id": id, "state": "stamped"})).at(BASE_TIME_MS)]);
    case.catch_up();

    scenario::write_pipeline(&case, "", SHORT_SYNC);
    write_as_the_first_release(&case, id, "rolled back");
    assert_eq!(state(), "stamped", "a write that is dated by the log loses");
    case.consumer("offsets").succeed().says(&["Dated now", "the next run goes back"]);
    case.consumer("verify").succeed().says(&["past the checkpoints"]);

    case.catch_up();
    assert_eq!(state(), "rolled back");
    assert_eq!(case.report("offsets --json")[0]["dated_now"], json!([case.expand("$CASE.orders")]));
    assert_orders(&case, &written_ids());
    case.consumer("verify").succeed();
}

/// This is also how a fixture is made: it stays in `target/tmp/captured-fixture`.
#[test]
fn it_goes_on_from_a_fixture_captured_from_itself() {
    let fixture = Path::new(env!("CARGO_TARGET_TMPDIR")).join("captured-fixture");
    fixture::capture(&scenario::run(), &fixture);
    goes_on_from(&fixture);
}
