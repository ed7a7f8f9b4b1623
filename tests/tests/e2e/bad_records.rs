//! A bad record becomes a dead letter with its bytes, and the pipeline goes on; a flood of them stops it.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use strait_tests::kafka_wire::send_with_raw_headers;
use strait_tests::{Case, Must, Record};

const LOGS: &str = "logs (k text PRIMARY KEY, v int)";

fn stored_value(letter: &Value) -> Vec<u8> {
    BASE64_STANDARD.decode(letter["value_base64"].as_str().expect("--show should give the value")).must()
}

#[test]
fn bad_records_are_stored_with_their_bytes_and_the_good_ones_written() {
    let case = Case::with_table(LOGS, "");
    let long_key = json!({"k": "x".repeat(70_000), "v": 1}).to_string();
    let bad: [&[u8]; 5] = [
        br#"{"k":"#,
        b"{\"k\":\"\xff\xfe\",\"v\":1}",
        br#"{"k":"","v":1}"#,
        br#"{"v":1}"#,
        long_key.as_bytes(),
    ];
    case.send([r#"{"k":"first","v":1}"#]);
    case.send(bad.map(Record::new));
    case.send([r#"{"k":"last","v":2,"extra":true}"#]);
    case.catch_up();

    assert_eq!(case.rows("SELECT k, v FROM logs"), json!([["first", 1], ["last", 2]]));
    assert_eq!(case.dead_offsets(), [1, 2, 3, 4, 5]);
    for (letter, sent) in case.dead_letters().iter().zip(bad) {
        assert!(stored_value(letter) == sent, "offset {} lost its bytes", letter["offset"]);
        let reason = letter["reason"].as_str().unwrap();
        assert!((10..1000).contains(&reason.len()), "a reason should be a sentence, not {reason:?}");
    }
    assert_eq!(case.next_offsets(), [7]);
}

#[test]
fn extreme_records_cause_no_panic_and_no_spike_in_memory() {
    let case = Case::with_table(
        "logs (k text PRIMARY KEY, v int, big varint, trace text)",
        "columns = { trace = 'header.trace' }",
    );
    let mut consumer = case.start();
    case.send([r#"{"k":"plain"}"#]);
    consumer.wait_until_settled(1);
    let before = consumer.usage().must();

    let not_utf8 = b"\xff\xfe";
    case.send(["[".repeat(10_000)]);
    let value = br#"{"k":"header","v":1}"#;
    send_with_raw_headers(&case.kafka, &case.name, value, &[(not_utf8, b"x"), (b"trace", b"t")]).must();
    case.send([r#"{"k":"int","v":1e999999999}"#, r#"{"k":"varint","big":1e999999999}"#]);
    send_with_raw_headers(&case.kafka, &case.name, b"", &[(not_utf8, b"\xff")]).must();
    consumer.wait_until_settled(6);
    // Expanding the varint would take 400 MiB.
    let growth_mib = consumer.usage().must().peak_mib - before.peak_mib;
    assert!(growth_mib < 50.0, "memory grew by {growth_mib} MiB");
    consumer.stop();
    assert_eq!(case.rows("SELECT k, v, trace FROM logs"), json!([["header", 1, "t"], ["plain", null, null]]));
    assert_eq!(case.dead_offsets(), [1, 3, 4, 5]);
    let headers = case.cell("SELECT headers FROM strait_dead_letters WHERE offset = 5 ALLOW FILTERING");
    assert!(headers.as_str().unwrap().contains("fffe"), "the header's name should be kept, in {headers}");
}

#[test]
fn only_an_unbroken_run_of_bad_records_counts_as_a_flood() {
    let case = Case::with_table(LOGS, "[limits]\ndead_letters_in_a_row = 5");
    case.send((1..=50).map(|n| if n % 5 == 0 { r#"{"k":"good"}"# } else { "bad" }));
    case.catch_up();
    assert_eq!(case.dead_offsets().len(), 40);

    case.send(["bad"; 6]);
    case.consumer("run --until-caught-up").run().exited(1).says(&["dead_letters_in_a_row"]);
}
