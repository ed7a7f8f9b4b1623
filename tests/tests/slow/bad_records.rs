//! No dead letter is lost, however many or large they are.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;
use strait_tests::trips::SHORT_SYNC;
use strait_tests::{Case, Must};

#[test]
fn a_flood_of_bad_records_stops_the_consumer_and_loses_none() {
    let case = Case::with_table("logs (k text PRIMARY KEY, v int)", "format = 'debezium'");
    case.send((0..3000).map(|v| json!({"k": v.to_string(), "v": v})));
    case.consumer("run").run().exited(1).says(&["dead_letters_in_a_row", &case.name]);
    let dead = case.dead_offsets().len();
    assert!(dead <= 1000, "{dead} records became dead letters");

    case.route("logs", &format!("[limits]\n{SHORT_SYNC}"));
    case.catch_up();
    case.consumer("dead-letters replay").succeed();
    assert_eq!(case.cell("SELECT count(*) FROM logs"), 3000);
}

#[test]
fn a_record_too_large_for_one_write_is_stored_whole() {
    let case = Case::empty();
    case.cql("CREATE TABLE logs (k text PRIMARY KEY, note text)");
    case.create_topic("$CASE", 1, &[("max.message.bytes", "30000000")]);
    case.route("logs", "");
    // The text never repeats, so chunks in the wrong order would be noticed. The database takes at most 16 MiB at once.
    let note: String = (0..2_600_000).map(|n| format!("{n:07}")).collect();
    let huge = format!(r#"{{"k":"huge","note":"{note}"}}"#);
    case.send([huge.clone(), format!(r#"{{"k":"large","note":"{}"}}"#, &note[..2_000_000])]);
    case.catch_up();

    assert_eq!(case.rows("SELECT k FROM logs"), json!([["large"]]));
    let letters = case.dead_letters();
    assert_eq!(letters.len(), 1);
    assert!(letters[0]["reason"].as_str().unwrap().contains("record_bytes"), "{}", letters[0]["reason"]);
    let stored = BASE64_STANDARD.decode(letters[0]["value_base64"].as_str().unwrap()).must();
    assert!(stored == huge.as_bytes(), "the stored bytes differ");
}
