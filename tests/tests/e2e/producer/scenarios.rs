//! Scenarios and history, against the broker and the built-in pipeline.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use strait_tests::{Case, Must, now_ms};

use super::stored;

/// Decides from the value alone, independently of what the producer reports.
fn is_broken(value: &[u8]) -> bool {
    let Ok(event) = serde_json::from_slice::<Value>(value) else { return true };
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    text(&event["occurred_at"]).parse::<jiff::Timestamp>().is_err()
        || text(&event["data"]["user_id"]).parse::<uuid::Uuid>().is_err()
}

#[test]
fn each_broken_payload_is_one_dead_letter_and_no_other_fault_is_any() {
    let case = Case::empty();
    let faults = "faults = { duplicate = 0.1, late = 0.1, skewed = 0.1, skewed_by = '3d', broken = 0.1 }";
    let log = case.social_log();
    let producer =
        log.producer("--rate 0 --count 3000 --seed 1 --partitions 1 --json").must().arg("--scenario");
    let summary = producer.arg(case.file("faults.toml", faults)).succeed().json_lines().remove(0);
    assert!(summary["faults"].as_object().unwrap().values().all(|count| count.as_u64() > Some(200)));
    assert_eq!((log.records().must(), &summary["events"]), (3000, &json!(3000)));

    let mut broken = BTreeSet::new();
    let mut intact = BTreeSet::new();
    for topic in ["$CASE.users", "$CASE.posts"].map(|topic| case.expand(topic)) {
        for (offset, value) in stored(&case, &topic).into_iter().flat_map(|record| record.value).enumerate() {
            if is_broken(&value) {
                broken.insert(json!([topic, offset]).to_string());
            } else {
                intact.insert(value);
            }
        }
    }
    assert_eq!(summary["faults"]["broken"], broken.len());
    assert_eq!(summary["faults"]["duplicate"], 3000 - broken.len() - intact.len());

    log.consumer(&case.name, "run --until-caught-up").must().succeed();
    let letters = log.consumer(&case.name, "dead-letters --json").must().succeed().json_lines();
    let mut dead: Vec<_> =
        letters.iter().map(|letter| json!([letter["topic"], letter["offset"]]).to_string()).collect();
    dead.sort();
    assert_eq!(dead, Vec::from_iter(broken));
}

#[test]
fn events_of_another_day_are_dated_now_so_that_the_broker_takes_and_keeps_them() {
    let case = Case::empty();
    let before_ms = now_ms();
    for day in ["2001-02-03", "2999-02-03"] {
        let arguments = format!("--start-time {day} --count 20 --topic-prefix $CASE.{day}. --partitions 1");
        case.producer(&arguments).succeed();
        let first = stored(&case, &format!("$CASE.{day}.users")).remove(0);
        assert!(super::text(&first.value).contains(&format!(r#""occurred_at":"{day}T00:00:00.000Z""#)));
        assert!((before_ms..=now_ms()).contains(&first.time_ms.unwrap()));
    }
}
