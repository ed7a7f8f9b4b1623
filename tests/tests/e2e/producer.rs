//! `producer` and `producer send`, checked by what ends up in Kafka.

mod scenarios;
mod seeders;

use std::collections::BTreeMap;
use std::io::Write;

use rdkafka::Message;
use rdkafka::message::Headers;

use serde_json::{Value, json};
use strait_tests::{BASE_TIME_MS, Case, Must, Program, Signal, now_ms};

#[derive(Debug, Default, PartialEq)]
struct Stored {
    partition: i32,
    key: Option<Vec<u8>>,
    value: Option<Vec<u8>>,
    headers: Vec<(String, Option<Vec<u8>>)>,
    time_ms: Option<i64>,
}

/// Each partition's records in order.
fn stored(case: &Case, topic: &str) -> Vec<Stored> {
    let mut records = Vec::new();
    let read = case.kafka.read(&case.expand(topic), |message| {
        let headers = message.headers().into_iter().flat_map(Headers::iter);
        records.push(Stored {
            partition: message.partition(),
            key: message.key().map(Vec::from),
            value: message.payload().map(Vec::from),
            headers: headers.map(|header| (header.key.to_owned(), header.value.map(Vec::from))).collect(),
            time_ms: message.timestamp().to_millis(),
        });
        Ok(())
    });
    read.must();
    records
}

fn text(bytes: &Option<Vec<u8>>) -> String {
    String::from_utf8(bytes.clone().unwrap_or_default()).must()
}

fn values(case: &Case, topic: &str) -> Vec<String> {
    stored(case, topic).iter().map(|record| text(&record.value)).collect()
}

#[test]
fn kafka_gets_the_events_of_stdout_in_order_and_dated_as_they_occurred() {
    let case = Case::empty();
    let stream = "--seed 5 --count 3000 --topic-prefix $CASE.";
    let mut expected: BTreeMap<_, Vec<Value>> = BTreeMap::new();
    for line in case.producer(&format!("{stream} --rate 0 --stdout")).succeed().json_lines() {
        let place = (line["topic"].to_string(), line["key"].to_string());
        expected.entry(place).or_default().push(line["value"]["id"].clone());
    }
    case.producer(&format!("{stream} --rate 10000 --partitions 3")).succeed();

    let mut found: BTreeMap<_, Vec<Value>> = BTreeMap::new();
    for topic in ["$CASE.users", "$CASE.posts"].map(|topic| case.expand(topic)) {
        assert_eq!(case.kafka.end_offsets(&topic).must().len(), 3);
        for record in stored(&case, &topic) {
            let event: Value = serde_json::from_str(&text(&record.value)).must();
            let occurred_at: jiff::Timestamp =
                serde_json::from_value::<String>(event["occurred_at"].clone()).must().parse().must();
            assert_eq!(record.time_ms, Some(occurred_at.as_millisecond()));
            let place = (json!(topic).to_string(), json!(text(&record.key)).to_string());
            found.entry(place).or_default().push(event["id"].clone());
        }
    }
    assert_eq!(expected.values().flatten().count(), 3000);
    assert_eq!(found, expected);
}

#[test]
fn sigterm_delivers_what_was_made_and_exits_0() {
    let case = Case::empty();
    let mut producer = case.producer("--rate 2000 --topic-prefix $CASE.").start();
    producer.wait_until_delivering();
    producer.readiness(200).must();
    let metrics = producer.metrics().must();
    assert_eq!(metrics.labels("strait_producer_events_total", "type").len(), 12);
    assert_eq!(metrics.values("strait_producer_failures_total"), [0.0]);
    assert_eq!(
        metrics.sum("strait_producer_latency_seconds_count"),
        metrics.sum("strait_producer_events_total")
    );
    assert!(metrics.sum_where("strait_producer_latency_seconds", "quantile", "0.5") > 0.0);

    let finished = producer.stop();
    let in_kafka = stored(&case, "$CASE.users").len() + stored(&case, "$CASE.posts").len();
    finished.says(&[&format!("events={in_kafka} ")]);
}

#[test]
fn an_event_that_is_refused_fails_the_stream() {
    let case = Case::empty();
    case.create_topic("$CASE.users", 1, &[("max.message.bytes", "100")]);
    let finished = case.producer("--topic-prefix $CASE.").run().exited(1);
    finished.says(&["1 of 1 events were not delivered", "max.message.bytes"]);
}

#[test]
fn send_keeps_every_byte_however_the_file_is_laid_out_or_compressed() {
    let case = Case::empty();
    let written = [r#"{"id": 12345678901234567890123, "x":1.10}"#, "{\r\n \"id\": \"Troms\\u00f8 🎉\"\r\n}"];
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files: [(_, Vec<u8>); 5] = [
        ("none", written.join("\n").into()),
        ("gzip", written.concat().into()),
        ("snappy", format!("[{}]", written.join(",\n")).into()),
        ("lz4", format!("\u{feff}\r\n{}\r\n\r\n", written.join("\r\n")).into()),
        ("zstd", utf16(format!("\u{feff}{}", written.join("\n")))),
    ];
    for (codec, bytes) in files {
        let command =
            format!("send --topic $CASE.{codec} --key value.id --partitions 1 --compression {codec}");
        case.producer(&command).arg(case.file(codec, bytes)).succeed();
        let records = stored(&case, &format!("$CASE.{codec}"));
        let found: Vec<_> = records.iter().map(|record| [text(&record.key), text(&record.value)]).collect();
        assert_eq!(found, [["12345678901234567890123", written[0]], ["Tromsø 🎉", written[1]]], "{codec}");
    }
}

#[test]
fn keys_land_where_javas_partitioner_puts_them() {
    let case = Case::empty();
    // Kafka's murmur2 of each key.
    let hashes = [("21", -973_932_308), ("foobar", -790_332_482), ("abc", 479_470_107_i32)];
    let lines: String = hashes.iter().map(|(key, _)| format!("{key:?}\n")).collect();
    case.producer("send - --topic $CASE --key value --partitions 13").stdin(lines).succeed();
    let found: BTreeMap<_, _> =
        stored(&case, "$CASE").iter().map(|record| (text(&record.key), record.partition)).collect();
    assert_eq!(found, hashes.map(|(key, hash)| (key.to_owned(), (hash & i32::MAX) % 13)).into());
}

#[test]
fn records_carry_tombstones_headers_times_partitions_and_raw_bytes() {
    let case = Case::empty();
    case.create_topic("$CASE", 3, &[]);
    let lines = r#"
        {"topic":"$CASE","key":"k","value":null,"timestamp":"2025-03-09T10:15:30Z","partition":2,"headers":{"a":"x","a":null}}
        {"topic":"$CASE","key":"","value_base64":"/wA=","timestamp":1741515330001,"partition":2}
        {"topic":"$CASE","value_base64":"","timestamp":1741515330002,"partition":2}
        {"topic":"$CASE.new","value":{"n": 1.0}}"#;
    // A flag overrides a variable.
    case.producer("send - --records").env("STRAIT_TOPIC", "other").stdin(case.expand(lines)).succeed();
    let at = |time_ms| Stored { partition: 2, time_ms: Some(time_ms), ..Stored::default() };
    let headers = vec![("a".into(), Some("x".into())), ("a".into(), None)];
    let expected = [
        Stored { key: Some("k".into()), headers, ..at(BASE_TIME_MS) },
        Stored { key: Some(vec![]), value: Some(vec![255, 0]), ..at(BASE_TIME_MS + 1) },
        Stored { value: Some(vec![]), ..at(BASE_TIME_MS + 2) },
    ];
    assert_eq!(stored(&case, "$CASE"), expected);
    assert_eq!(values(&case, "$CASE.new"), [r#"{"n": 1.0}"#]);
}

#[test]
fn send_stops_at_a_bad_line_and_says_how_much_went() {
    let case = Case::empty();
    let cases: [(&[u8], _); 3] = [
        (b"{\"id\":x}", "not valid JSON"),
        (b"{}", "the key `id` is missing"),
        (b"{\"id\":\"\xf8\"}", "not UTF-8"),
    ];
    for (index, (bad, cause)) in cases.into_iter().enumerate() {
        let input = [b"{\"id\":1}\n\n{\"id\":2}\n", bad, b"\n{\"id\":3}\n"].concat();
        let send = case.producer(&format!("send - --topic $CASE.{index} --key id --partitions 1"));
        send.stdin(input).run().exited(1).says(&["standard input: line 4", cause, "2 records were sent"]);
        assert_eq!(values(&case, &format!("$CASE.{index}")), [r#"{"id":1}"#, r#"{"id":2}"#]);
    }
}

#[test]
fn a_record_that_its_topic_refuses_takes_no_other_with_it() {
    let case = Case::empty();
    let cases = [
        (format!(r#""key":"k","value":"{}""#, "x".repeat(2_000_000)), "raise the topic's max.message.bytes"),
        (
            format!(r#""key":"k","value":0,"timestamp":{}"#, now_ms() + 86_400_000),
            "message.timestamp.after.max.ms",
        ),
        (r#""value":0"#.to_owned(), "give each record a key"),
        (r#""key":"k","value":0,"partition":1"#.to_owned(), "has no partition 1"),
        (r#""key":"k","value":0,"timestamp":0"#.to_owned(), "a timestamp of 0"),
    ];
    for (index, (bad, hint)) in cases.iter().enumerate() {
        let topic = case.expand(&format!("$CASE.{index}"));
        case.create_topic(
            &topic,
            1,
            &[("cleanup.policy", "compact"), ("message.timestamp.after.max.ms", "3600000")],
        );
        let lines = [r#""key":"a","value":1"#, bad, r#""key":"b","value":3"#];
        let input = lines.map(|fields| format!("{{\"topic\":\"{topic}\",{fields}}}\n")).concat();
        case.producer("send - --records").stdin(input).run().exited(1).says(&[
            "line 2: ",
            hint,
            "1 record was sent",
        ]);
        assert_eq!(values(&case, &topic), ["1"]);
    }
}

#[test]
fn whatever_fits_the_topic_goes_through() {
    let case = Case::empty();
    for (limit, size, count) in [("11000000", 10_000_000, 1), ("2000", 500, 50)] {
        let topic = format!("$CASE.{limit}");
        case.create_topic(&topic, 1, &[("max.message.bytes", limit)]);
        let lines = vec![format!("\"{}\"", "x".repeat(size)); count];
        case.producer(&format!("send - --topic {topic}")).stdin(lines.join("\n")).succeed();
        assert!(values(&case, &topic) == lines, "with a limit of {limit}");
    }
}

#[test]
fn a_signal_stops_a_send_that_waits_for_input() {
    let case = Case::empty();
    case.create_topic("$CASE", 1, &[]);
    let pipe = case.file("beside", "").with_file_name("pipe");
    Program::new("mkfifo").arg(&pipe).succeed();
    // Opening it for reading too does not wait for a reader.
    let mut writer = std::fs::File::options().read(true).write(true).open(&pipe).must();
    writer.write_all(b"{\"id\":1}\n").must();
    let mut send = case.producer("send --topic $CASE").arg(&pipe).start();
    send.watch("the record", |_| (case.kafka.end_offsets(&case.name).ok()? == [1]).then_some(())).must();
    send.signal(Signal::Interrupt);
    send.finish().exited(1).says(&["stopped by a signal", "1 record was sent"]);
}
