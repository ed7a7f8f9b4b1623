//! Tests `producer --stdout`, which needs no servers.

use std::collections::HashSet;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use serde_json::Value;
use strait_shared::record_line::RecordLine;

fn producer(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_producer"));
    command.env_clear().current_dir(env!("CARGO_MANIFEST_DIR")).args(arguments.split(' ')).arg("--stdout");
    command
}

/// Runs the producer, and returns its standard output and its log.
fn run(arguments: &str) -> (String, String) {
    let output = producer(arguments).output().expect("the producer starts");
    let [lines, log] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).expect("UTF-8"));
    assert!(output.status.success(), "{log}");
    (lines, log)
}

fn json(line: &str) -> Value {
    serde_json::from_str(line).expect("a line is JSON")
}

fn summary(log: &str) -> Value {
    json(log.lines().last().expect("a summary"))
}

#[test]
fn a_closed_pipe_ends_the_stream_quietly() {
    let mut command = producer("--rate 0 --duration 2m --json");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let first = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    assert_eq!(RecordLine::parse(&first).unwrap().topic, "users");
    let output = child.wait_with_output().unwrap();
    let log = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success() && log.lines().count() == 1 && log.contains("seed="), "{log}");
}

#[test]
fn the_logged_seed_and_start_give_the_same_bytes_again() {
    let stream = "--count 300 --scenario tests/scenarios/bad-network.toml";
    let (live, log) = run(&format!("{stream} --log-format json"));
    let start = json(log.lines().next().unwrap());
    let again =
        format!("{stream} --seed {} --start-time {}", start["seed"], start["start_time"].as_str().unwrap());
    assert_eq!(run(&again).0, live);
    assert_eq!(run(&format!("{again} --rate 0")).0, live);
}

#[test]
fn a_past_start_makes_history_without_waiting() {
    let (lines, log) = run("--start-time 2025-03-09 --rate 0.001 --duration 1d --json");
    assert_eq!(json(lines.lines().last().unwrap())["value"]["occurred_at"], "2025-03-09T23:53:20.000Z");
    assert_eq!(
        (summary(&log)["events"].as_u64(), summary(&log)["most_behind_ms"].as_f64()),
        (Some(87), Some(0.0))
    );
}

#[test]
fn a_reader_that_stalls_shows_in_the_log_and_in_the_latency() {
    let mut command = producer("--rate 100000 --count 3000 --json");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
    assert!(log.any(|line| line.contains("behind_ms=")));
    assert_eq!(BufReader::new(child.stdout.take().unwrap()).lines().count(), 3000);
    let summary = json(&log.last().unwrap());
    assert!(child.wait().unwrap().success());
    let [median, behind] = [&summary["latency_ms"]["p50"], &summary["most_behind_ms"]].map(Value::as_f64);
    assert!(median > Some(900.0) && behind >= Some(1000.0), "{summary}");
}

#[test]
fn a_scenario_saved_on_windows_is_read() {
    let text = "\u{feff}[[factory.user]]\r\ncity = \"Tromsø\"\r\n";
    let mut command = producer("--count 1 --scenario -");
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    child.stdin.take().unwrap().write_all(&utf16).unwrap();
    let line = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(json(&line)["value"]["data"]["city"], "Tromsø");
}

#[test]
fn seeders_repeat_themselves_share_nothing_and_put_parents_first() {
    let (all, _) = run("seed demo locales viral");
    assert_eq!(all, ["demo", "locales", "viral"].map(|name| run(&format!("seed {name}")).0).concat());
    assert_ne!(run("seed --seed 2").0, run("seed").0);
    assert_eq!(run("seed --list").0.lines().count(), 4);

    let mut known = HashSet::new();
    for record in all.lines().map(json) {
        let event = &record["value"];
        let data = &event["data"];
        let new = match event["type"].as_str().unwrap() {
            "user.registered" => vec![data["user_id"].clone(), data["username"].clone()],
            "post.created" => vec![data["post_id"].clone()],
            "post.liked" | "user.followed" => vec![data.clone()],
            _ => vec![],
        };
        assert!(new.into_iter().all(|value| known.insert(value)), "{event}");
        let mut parents = ["user_id", "post_id", "target_id"].iter().filter_map(|id| data.get(id));
        assert!(parents.all(|id| known.contains(id)), "{event}");
    }
}
