//! Validates the stream against `schemas/social/events.schema.json`. A symbolic link here puts that file into the
//! package.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use strait_producer::{Kind, Time, World};

fn schema() -> jsonschema::Validator {
    let schema = serde_json::from_str(include_str!("events.schema.json")).expect("the schema is JSON");
    jsonschema::options().should_validate_formats(true).build(&schema).expect("the schema is a JSON Schema")
}

fn events(count: i64) -> impl Iterator<Item = Value> {
    let mut world = World::new(1);
    (0..count).map(move |millisecond| {
        let now = Time(jiff::Timestamp::from_millisecond(millisecond).expect("a time in 1970"));
        serde_json::from_slice(&world.next_event(now).1.json).expect("an event is JSON")
    })
}

#[test]
fn every_event_fits_the_schema() {
    let schema = schema();
    for event in events(10_000) {
        assert!(schema.is_valid(&event), "{event}");
    }
}

#[test]
fn the_schema_pins_down_every_field_of_every_type() {
    let schema = schema();
    let samples: BTreeMap<_, _> = events(3_000).map(|event| (event["type"].to_string(), event)).collect();
    assert_eq!(samples.len(), Kind::ALL.len());
    for sample in samples.values() {
        let fields = sample["data"].as_object().unwrap().keys().map(String::as_str);
        for field in fields.chain(["unknown"]) {
            let mut event = sample.clone();
            event["data"][field] = json!("");
            assert!(!schema.is_valid(&event), "{event}");
            let was_there = sample["data"].get(field).is_some();
            event["data"].as_object_mut().unwrap().remove(field);
            let is_optional = sample["type"] == "user.updated" && field != "user_id";
            assert!(!was_there || is_optional || !schema.is_valid(&event), "{event}");
        }
    }
}

#[test]
fn seeders_and_scenarios_fit_the_schema_too() {
    let schema = schema();
    let scenarios = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/scenarios")).unwrap();
    let mut runs = vec![vec!["seed".into(), "demo".into(), "locales".into(), "viral".into()]];
    let paths =
        scenarios.map(|entry| entry.unwrap().path()).filter(|path| !path.ends_with("bad-network.toml"));
    runs.extend(paths.map(|path| vec!["--rate=0".into(), "--count=1000".into(), "--scenario".into(), path]));
    assert!(runs.len() > 3);
    for arguments in runs {
        let mut producer = std::process::Command::new(env!("CARGO_BIN_EXE_producer"));
        let output = producer.env_clear().args(&arguments).arg("--stdout").output().unwrap();
        let lines = String::from_utf8(output.stdout).unwrap();
        assert!(output.status.success() && lines.lines().count() >= 1_000, "{arguments:?}");
        for line in lines.lines() {
            assert!(schema.is_valid(&serde_json::from_str::<Value>(line).unwrap()["value"]), "{line}");
        }
    }
}
