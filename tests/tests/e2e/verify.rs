//! `consumer verify`: it finds each kind of difference, and none that is not there.

mod inconclusive;

use std::path::Path;

use serde_json::{Value, json};
use strait_tests::trips::SHORT_SYNC;
use strait_tests::{Case, Finished, Must, Record, TIMEOUT, poll, wait_for};

const PEOPLE: &str = "people (id int PRIMARY KEY, city text, visits int)";

/// What `verify --json` printed.
pub struct Outcome {
    differences: Vec<Value>,
    summary: Value,
}

impl Outcome {
    /// Also asserts that the exit code is 1 if a difference was counted, and otherwise 0.
    #[track_caller]
    fn of(finished: Finished) -> Self {
        let mut differences = finished.json_lines();
        let summary = differences.pop().filter(|line| line["kind"] == "summary").expect("a summary");
        let differs = ["missing", "different", "deleted", "extra"].iter().any(|kind| summary[kind] != 0);
        finished.exited(differs.into());
        Self { differences, summary }
    }

    /// The number of rows with each result, without the zeros.
    pub fn counts(&self) -> Value {
        let mut counts = self.summary["unjudged"].as_object().expect("reasons").clone();
        for kind in ["equal", "missing", "different", "deleted", "extra"] {
            counts.insert(kind.to_owned(), self.summary[kind].clone());
        }
        counts.retain(|_, rows| *rows != 0);
        counts.into()
    }

    /// These fields of each difference.
    pub fn list(&self, fields: &[&str]) -> Value {
        self.differences
            .iter()
            .map(|line| fields.iter().map(|field| line[field].clone()).collect::<Value>())
            .collect()
    }
}

#[track_caller]
pub fn verify(case: &Case, flags: &str) -> Outcome {
    Outcome::of(case.consumer(&format!("verify --json {flags}")).run())
}

fn person(id: i32, city: &str) -> Record {
    Record::from(json!({"id": id, "city": city})).key(id.to_string())
}

#[test]
fn the_social_tables_equal_their_log_in_memory_and_through_files() {
    let case = Case::empty();
    let log = case.social_log();
    log.producer("--rate 0 --count 5000 --seed 3 --partitions 4").must().succeed();
    let consumer = |arguments: &str| log.consumer(&case.name, arguments).must();
    consumer("run --until-caught-up").succeed();
    let rows: usize = log.compare(&case.database, &case.name).must().rows.iter().map(|(_, rows)| rows).sum();

    let whole = Outcome::of(consumer("verify --json").succeed());
    let equal = &whole.summary["equal"];
    assert_eq!(whole.counts(), json!({"equal": equal}));
    assert!(equal.as_u64().unwrap() as usize >= rows, "{equal} should cover the {rows} rows that exist");
    assert_eq!(
        (&whole.summary["records"]["read"], &whole.summary["spilled_bytes"]),
        (&json!(5_000), &json!(0))
    );

    let directory = tempfile::tempdir().must();
    let spill_to = |path: &Path| consumer("verify --json --memory 64KiB").env("STRAIT_TEMP_DIR", path).run();
    let spilled = Outcome::of(spill_to(directory.path()));
    assert!(spilled.summary["spilled_bytes"].as_u64().unwrap() > 1 << 20, "{}", spilled.summary);
    assert_eq!(spilled.summary["tables"], whole.summary["tables"]);
    assert_eq!(directory.path().read_dir().must().count(), 0);
    spill_to(&directory.path().join("absent")).exited(1).says(&["absent", "--temp-dir"]);

    consumer("verify --strict").succeed().says(&["No difference", &equal.to_string(), "posts_by_tag"]);
}

#[test]
fn each_kind_of_difference_is_named_with_its_record() {
    let case = Case::with_table(PEOPLE, "");
    case.send([1, 2, 3, 4].map(|id| person(id, "Oslo")));
    case.send([person(2, "Rome"), Record::tombstone("3")]);
    case.catch_up();
    assert_eq!(verify(&case, "").counts(), json!({"equal": 4}));

    case.cql("DELETE FROM people WHERE id = 1");
    case.cql("UPDATE people SET city = 'A\x1b[2J' WHERE id = 2");
    case.cql("INSERT INTO people (id) VALUES (3)");
    let checkpoints = || case.rows("SELECT epoch, next_offset, WRITETIME(epoch) FROM strait_checkpoints");
    let before = checkpoints();
    let outcome = verify(&case, "");
    assert_eq!(
        outcome.list(&[
            "kind",
            "table",
            "key",
            "column",
            "expected",
            "found",
            "topic",
            "partition",
            "offset"
        ]),
        json!([
            ["missing", "people", {"id": 1}, null, null, null, case.name, 0, 0],
            ["different", "people", {"id": 2}, "city", "Rome", "A\x1b[2J", case.name, 0, 4],
            ["deleted", "people", {"id": 3}, null, null, null, case.name, 0, 5],
        ])
    );
    assert_eq!(outcome.counts(), json!({"equal": 1, "missing": 1, "different": 1, "deleted": 1}));
    assert_eq!(checkpoints(), before);

    let capped = verify(&case, "--limit 1");
    assert_eq!((capped.differences.len(), &capped.summary["not_printed"]), (1, &json!(2)));
    assert_eq!(capped.counts(), outcome.counts());
    let texts = ["(id = 1): missing", "city should be \"Rome\"", "present though deleted", "/0@5"];
    assert!(!case.consumer("verify").run().exited(1).says(&texts).stdout.contains('\x1b'));
}

#[test]
fn what_the_log_never_mentions_is_a_difference_only_with_strict() {
    let case = Case::with_table(PEOPLE, "");
    case.send([person(1, "Oslo"), person(2, "Oslo")]);
    case.catch_up();
    case.cql("UPDATE people SET visits = 7 WHERE id IN (2, 3)");
    assert_eq!(verify(&case, "").counts(), json!({"equal": 1, "not_in_log": 1}));
    assert_eq!(
        verify(&case, "--strict").list(&["kind", "key", "found", "offset"]),
        json!([["different", {"id": 2}, 7, null], ["extra", {"id": 3}, null, null]])
    );
}

#[test]
fn values_that_the_server_stores_its_own_way_are_equal() {
    let case = Case::empty();
    case.cql("CREATE TYPE part (code text, size int)");
    case.cql(
        "CREATE TABLE \"Odd\" (id int, price decimal, title text static, sizes set<decimal>, notes map<int, text>, \
         stops list<text>, open part, shut frozen<part>, PRIMARY KEY (id, price))",
    );
    case.create_topic("$CASE", 1, &[]);
    let op = |op| {
        format!(
            "[[route]]\ntopic = '$CASE'\ntable = '\"Odd\"'\nwhen = {{ 'value.do' = '{op}' }}\n\
             columns = {{ notes = {{ from = 'value.{op}', op = '{op}' }} }}\n"
        )
    };
    case.route("\"Odd\"", &format!("when = {{ 'value.do' = 'put' }}\n{}{}", op("add"), op("remove")));
    case.send([
        r#"{"do":"put","id":1,"price":1.0,"title":"a","sizes":[2.50,-1],"notes":{"1":"x","-2":"y"},"stops":["b","a"]}"#,
        r#"{"do":"put","id":1,"price":1.00,"open":{"size":1},"shut":{"code":"c"}}"#,
        r#"{"do":"put","id":1,"price":2,"title":"b","sizes":[],"notes":{},"stops":[],"open":{"code":null}}"#,
        r#"{"do":"put","id":2,"title":"alone"}"#,
        r#"{"do":"add","id":1,"price":1,"add":{"3":"z","1":"w"}}"#,
        r#"{"do":"remove","id":1,"price":1,"remove":[-2]}"#,
    ]);
    case.catch_up();
    case.cql("ALTER TYPE part ADD colour text");
    assert_eq!(verify(&case, "").counts(), json!({"equal": 4}));
    assert_eq!(verify(&case, "--strict").counts(), json!({"equal": 4}));

    case.cql("UPDATE \"Odd\" SET notes[-2] = 'y', open.size = 2, title = 'c' WHERE id = 1 AND price = 1");
    let part = |size| json!({"code": null, "size": size, "colour": null});
    assert_eq!(
        verify(&case, "").list(&["column", "expected", "found", "offset"]),
        json!([
            ["title", "b", "c", 2],
            ["notes", {"1": "w", "3": "z"}, {"-2": "y", "1": "w", "3": "z"}, 5],
            ["open", part(1), part(2), 1],
        ])
    );
}

#[test]
fn one_partition_larger_than_memory_is_compared_row_by_row() {
    let case = Case::with_table("series (id int, seq int, note text, PRIMARY KEY (id, seq))", "");
    case.send((-2_000..2_000).map(|seq| json!({"id": 1, "seq": seq, "note": "x".repeat(100)})));
    case.catch_up();
    case.cql("DELETE FROM series WHERE id = 1 AND seq = 1999");
    let outcome = verify(&case, "--memory 64KiB --concurrency 2");
    assert_eq!(outcome.counts(), json!({"equal": 3_999, "missing": 1}));
    assert_eq!(outcome.list(&["key", "offset"]), json!([[{"id": 1, "seq": 1_999}, 3_999]]));
}

#[test]
fn a_sample_is_the_same_share_of_the_keys_each_time() {
    let case = Case::with_table(PEOPLE, "");
    case.send((0..1_000).map(|id| person(id, "Oslo")));
    case.catch_up();
    let equal = verify(&case, "--sample 5% --strict").summary["equal"].as_u64().unwrap();
    assert!((25..=75).contains(&equal), "5% of 1,000 keys should not be {equal}");

    case.cql("TRUNCATE people");
    let first = verify(&case, "--sample 5%");
    let second = verify(&case, "--sample 5% --memory 64KiB");
    assert_eq!(first.counts(), json!({"missing": equal}));
    assert_eq!(first.differences, second.differences);
    case.consumer("verify --sample 5").run().exited(2).says(&["1%"]);
}

#[test]
fn beside_a_consumer_under_load_only_the_real_difference_shows() {
    let case = Case::empty();
    let log = case.social_log();
    log.create(4).must();
    let consumer = |arguments: &str| log.consumer(&case.name, arguments).must();
    // Each `verify` also reads what arrived during the earlier ones.
    // On a busy machine, a faster stream would outrun them.
    let producer = log.producer("--rate 40 --duration 10m --seed 5").must().start();
    let mut running = consumer("run").start();
    running.wait_until_settled(300);

    let beside = |flags| {
        let outcome = Outcome::of(consumer(&format!("verify --json {flags}")).succeed());
        assert!(outcome.summary["unjudged"]["past_checkpoint"].as_u64() > Some(0), "{}", outcome.summary);
        outcome.summary["equal"].as_u64().unwrap()
    };
    wait_for("a checkpoint past some rows", || beside("") > 0);
    assert!(beside("--strict") > 0);
    let mut joining = consumer("run").start();
    wait_for("a rebalance, with no difference meanwhile", || {
        beside("");
        joining.metric("strait_records_settled_total") > 0.0
    });

    // No later record touches the row of an event.
    let oldest = case.rows("SELECT occurred_at, user_id, day, event_id FROM activity_by_user")[0].clone();
    let [at, user, day, event] = [0, 1, 2, 3].map(|cell| oldest[cell].as_str().unwrap());
    case.cql(&format!(
        "DELETE FROM activity_by_user WHERE user_id = {user} AND day = '{day}' AND occurred_at = '{at}' AND event_id = {event}"
    ));
    let found = poll("a `verify` without a rebalance", TIMEOUT, || {
        let outcome = Outcome::of(consumer("verify --json").run());
        Ok((outcome.summary["rewound_partitions"] == 0).then_some(outcome))
    });
    assert_eq!(found.must().list(&["kind", "table"]), json!([["missing", "activity_by_user"]]));
    for program in [producer, joining, running] {
        program.stop();
    }
}

#[test]
fn a_route_that_was_added_late_misses_rows_until_it_is_backfilled() {
    let case = Case::with_table(PEOPLE, "");
    case.send([person(1, "Oslo")]);
    case.catch_up();
    case.cql("CREATE TABLE cities (city text PRIMARY KEY, id int)");
    case.route("people", &format!("[[route]]\ntopic = '$CASE'\ntable = 'cities'\n[limits]\n{SHORT_SYNC}"));
    case.send([person(2, "Rome")]);
    case.catch_up();
    let late = verify(&case, "").list(&["kind", "key", "needs_backfill"]);
    assert_eq!(late, json!([["missing", {"city": "Oslo"}, true]]));
    case.consumer("verify").run().exited(1).says(&["offsets reset --to oldest --yes"]);

    case.consumer("offsets reset --to oldest --yes").succeed();
    case.consumer("verify").succeed().says(&["No row could be compared"]);
    case.catch_up();
    assert_eq!(verify(&case, "").counts(), json!({"equal": 4}));
}

#[test]
fn a_pipeline_that_never_ran_and_a_topic_that_was_recreated_are_refused() {
    let case = Case::with_table(PEOPLE, "");
    case.send([person(1, "Oslo")]);
    case.consumer("verify").run().exited(1).says(&["never run"]);
    let tables = case.rows("SELECT table_name FROM system_schema.tables WHERE keyspace_name = '$CASE'");
    assert_eq!(tables, json!([["people"]]));

    case.catch_up();
    case.delete_topic();
    case.consumer("verify").run().exited(1).says(&["does not exist"]);
    case.create_topic("$CASE", 1, &[]);
    case.send([person(1, "Oslo"), person(2, "Oslo")]);
    case.consumer("verify").run().exited(1).says(&["recreated", "offsets reset"]);
}
