//! The harness does what the other tests assume.

use rdkafka::Message;
use rdkafka::message::Headers;
use serde_json::json;
use strait_tests::{BASE_TIME_MS, Case, Must, Program, Record, repository};

#[test]
fn records_reach_the_topic_as_they_were_given() {
    let case = Case::empty();
    case.create_topic("$CASE", 2, &[]);
    case.send([
        Record::new(b"\xff").at(BASE_TIME_MS).header("h", "v").partition(1),
        Record::tombstone("k").at(BASE_TIME_MS - 1).partition(1),
    ]);
    let mut seen = Vec::new();
    let read = case.kafka.read(&case.name, |message| {
        let bytes = [message.key(), message.payload()].map(|bytes| bytes.map(<[u8]>::to_vec));
        seen.push(json!([
            bytes,
            message.timestamp().to_millis(),
            message.headers().map_or(0, Headers::count)
        ]));
        Ok(())
    });
    read.must();
    assert_eq!(seen, [json!([[null, [255]], BASE_TIME_MS, 1]), json!([[b"k", null], BASE_TIME_MS - 1, 0])]);
    assert_eq!(case.kafka.end_offsets(&case.name).must(), [0, 2]);
}

#[test]
fn cells_come_back_as_json() {
    let case = Case::empty();
    case.cql("CREATE TABLE t (id int PRIMARY KEY, at timestamp, day date, f float, d decimal, b blob, m map<int, text>)");
    case.cql(&format!(
        "INSERT INTO t (id, at, day, f, d, b, m) VALUES (1, {BASE_TIME_MS}, '2025-03-09', 21.7, 0.10, 0xca, {{1: 'a'}})"
    ));
    assert_eq!(
        case.rows("SELECT at, day, f, d, b, m, TTL(f) FROM t"),
        json!([["2025-03-09T10:15:30Z", "2025-03-09", 21.7, "0.10", "0xca", {"1": "a"}, null]])
    );
}

#[test]
fn each_kind_of_test_that_the_makefile_can_leave_out_has_a_module() {
    let makefile = repository::read("Makefile");
    let filters: Vec<_> =
        makefile.lines().filter_map(|line| Some(line.strip_prefix("TESTS_")?.split_once(":= ")?.1)).collect();
    assert_eq!(filters, ["own_servers::", "proxied::"]);
    let tests = Program::new(std::env::current_exe().must()).arg("--list").succeed();
    assert!(tests.stdout.contains("proxied::"));
    assert!(repository::read("tests/tests/slow/main.rs").contains("mod own_servers;"));
}
