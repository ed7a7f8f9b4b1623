//! A Kafka record as one JSON object: what `producer --stdout` writes and `--records` reads.
//!
//! ```json
//! {"topic":"users","key":"42","value":{"id":42},"headers":{"trace":"a1"},"timestamp":1741515330000,"partition":0}
//! ```
//!
//! Only `topic` and a value are required. The value's bytes are its JSON as written, and `null` is a tombstone.
//! A key or header that is a string is sent as its text without quotes, and any other as its JSON. `key_base64`
//! and `value_base64` carry bytes that are not JSON. `timestamp` is epoch milliseconds or RFC 3339.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::non_finite::StrictJson;

use crate::json_stream::{cause_of, needs_escape};

const MAX_TOPIC_LENGTH: usize = 249;
const FIELDS: [&str; 8] =
    ["topic", "key", "key_base64", "value", "value_base64", "headers", "timestamp", "partition"];

/// A header's name and value. The value may be null.
pub type Header = (String, Option<Vec<u8>>);

/// A record, with the exact bytes that go to Kafka.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct RecordLine {
    /// A legal topic name.
    pub topic: String,
    /// `None` for a record without a key.
    pub key: Option<Vec<u8>>,
    /// `None` is a tombstone.
    pub value: Option<Vec<u8>>,
    /// Names and values, in the order written. A name may repeat.
    pub headers: Vec<Header>,
    /// The record's time, never negative.
    pub timestamp_ms: Option<i64>,
    /// The partition, if the record names one. It is never negative.
    pub partition: Option<i32>,
}

/// Why a JSON value is not a valid record. The caller names the file and the line.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RecordError(String);

impl RecordLine {
    /// Reads one JSON object.
    pub fn parse(json: &str) -> Result<Self, RecordError> {
        Self::from_json(json).map_err(RecordError)
    }

    fn from_json(json: &str) -> Result<Self, String> {
        const SHAPE: &str = r#"a record is an object such as {"topic":"t","key":"k","value":{}}"#;
        let mut given = [None; FIELDS.len()];
        for (name, raw) in entries(json).ok_or(SHAPE)? {
            let slot = FIELDS.iter().position(|field| *field == name).ok_or_else(|| {
                format!("a record has no field {name:?}; its fields are {}", FIELDS.join(", "))
            })?;
            if given[slot].replace(raw).is_some() {
                return Err(format!("{name:?} is given twice; keep one"));
            }
        }
        let [_, _, _, value, value_base64, ..] = given;
        if value.is_none() && value_base64.is_none() {
            return Err(r#""value" is missing; write "value":null for a tombstone"#.to_owned());
        }
        // From here on, a null field is the same as an absent one.
        let [topic, key, key_base64, value, value_base64, headers, timestamp, partition] =
            given.map(|json| json.filter(|json| *json != "null"));
        let topic =
            topic.and_then(parse_string).ok_or_else(|| format!("\"topic\" must be a string; {SHAPE}"))?;
        Ok(Self {
            topic: parse_topic(&topic)?,
            key: plain_or_base64(
                "key",
                key.map(plain_bytes).transpose().map_err(|error| error.0)?,
                key_base64,
            )?,
            value: plain_or_base64("value", value.map(Vec::from), value_base64)?,
            headers: headers.map_or(Ok(Vec::new()), parse_headers)?,
            timestamp_ms: timestamp.map(parse_timestamp).transpose()?,
            partition: partition.map(parse_partition).transpose()?,
        })
    }
}

/// Appends the line of a record whose value is one line of JSON, with its newline.
pub fn write_line(line: &mut Vec<u8>, topic: &str, key: &str, value: &[u8], timestamp_ms: i64) {
    line.extend_from_slice(b"{\"topic\":");
    write_string(line, topic);
    line.extend_from_slice(b",\"key\":");
    write_string(line, key);
    line.extend_from_slice(b",\"timestamp\":");
    serde_json::to_writer(&mut *line, &timestamp_ms).expect("a number can be written to memory");
    line.extend_from_slice(b",\"value\":");
    line.extend_from_slice(value);
    line.extend_from_slice(b"}\n");
}

/// Appends `text` as a JSON string.
pub fn write_string(json: &mut Vec<u8>, text: &str) {
    if needs_escape(text) {
        return serde_json::to_writer(json, text).expect("text can be written to memory");
    }
    json.push(b'"');
    json.extend_from_slice(text.as_bytes());
    json.push(b'"');
}

/// The bytes that a JSON value has as a key or a header: a string's plain text, else the JSON itself.
pub fn plain_bytes(json: &str) -> Result<Vec<u8>, RecordError> {
    if !json.starts_with('"') {
        return Ok(json.into());
    }
    serde_json::from_str(json).map(String::into_bytes).map_err(|error| {
        RecordError(format!("a key or header is not Unicode text ({}); fix its \\u escape", cause_of(&error)))
    })
}

/// Accepts the names that Kafka accepts for a topic.
pub fn parse_topic(name: &str) -> Result<String, String> {
    let is_legal = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'_' | b'-');
    if name.bytes().all(is_legal) && name.len() <= MAX_TOPIC_LENGTH && !matches!(name, "" | "." | "..") {
        return Ok(name.to_owned());
    }
    Err(format!(
        "{name:?} cannot name a topic; use 1 to {MAX_TOPIC_LENGTH} of a-z, A-Z, 0-9, `.`, `_` and `-`"
    ))
}

fn parse_string(json: &str) -> Option<String> {
    serde_json::from_str(json).ok()
}

fn plain_or_base64(
    name: &str,
    plain: Option<Vec<u8>>,
    base64: Option<&str>,
) -> Result<Option<Vec<u8>>, String> {
    match (plain, base64) {
        (plain, None) => Ok(plain),
        (Some(_), Some(_)) => Err(format!("both \"{name}\" and \"{name}_base64\" are given; keep one")),
        (None, Some(json)) => match parse_string(json).and_then(|text| STANDARD.decode(text).ok()) {
            Some(bytes) => Ok(Some(bytes)),
            None => Err(format!("\"{name}_base64\" must be a string of padded base64, such as \"yv4AAQ==\"")),
        },
    }
}

fn parse_headers(json: &str) -> Result<Vec<Header>, String> {
    let headers = entries(json).ok_or(r#""headers" must be an object, such as {"trace":"a1"}"#)?;
    let header = |(name, raw): (String, &str)| match raw {
        "null" => Ok((name, None)),
        json => plain_bytes(json).map(|bytes| (name, Some(bytes))).map_err(|error| error.0),
    };
    headers.into_iter().map(header).collect()
}

fn parse_timestamp(json: &str) -> Result<i64, String> {
    let milliseconds = match parse_string(json) {
        Some(text) => text.parse().ok().or_else(|| text.parse().ok().map(jiff::Timestamp::as_millisecond)),
        None => whole_number(json),
    };
    milliseconds.filter(|milliseconds| *milliseconds >= 0).ok_or_else(|| {
        format!(
            "\"timestamp\" is {json:.40}; write whole milliseconds since 1970, or a later time with its zone, \
             such as \"2025-03-09T10:15:30Z\""
        )
    })
}

fn parse_partition(json: &str) -> Result<i32, String> {
    let partition = whole_number(json.trim_matches('"')).filter(|partition| *partition >= 0);
    partition.ok_or_else(|| format!("\"partition\" is {json:.40}; write a whole number from 0 up"))
}

/// Accepts `5.0` too, because data frame libraries export whole numbers that way.
fn whole_number<T: std::str::FromStr>(text: &str) -> Option<T> {
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

/// An object's fields in the order written, repeats included. `None` if `json` is not an object.
fn entries(json: &str) -> Option<Vec<(String, &str)>> {
    let json = StrictJson::new(json);
    let Entries(entries) = serde_json::from_str(json.text()).ok()?;
    Some(entries.into_iter().map(|(name, value)| (name, json.original_of(value))).collect())
}

struct Entries<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Entries<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Entries<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_string_is_written_as_serde_json_writes_it() {
        for character in ('\0'..='\u{ff}').chain(['語']) {
            let text = format!("a{character}b");
            let mut json = Vec::new();
            write_string(&mut json, &text);
            assert_eq!(json, serde_json::to_vec(&text).unwrap());
        }
    }

    #[test]
    fn a_full_record_keeps_every_byte() {
        let record = RecordLine::parse(
            r#"{"topic":"t","key":"a\u00e9","value":{"n": 12345678901234567890.10},"partition":2,
                "headers":{"b":"x","a":1.0,"b":null},"timestamp":"2025-03-09T12:15:30+02:00"}"#,
        );
        let expected = RecordLine {
            topic: "t".into(),
            key: Some("aé".into()),
            value: Some(r#"{"n": 12345678901234567890.10}"#.into()),
            headers: vec![
                ("b".into(), Some("x".into())),
                ("a".into(), Some("1.0".into())),
                ("b".into(), None),
            ],
            timestamp_ms: Some(1_741_515_330_000),
            partition: Some(2),
        };
        assert_eq!(record, Ok(expected));
    }

    #[test]
    fn keys_and_values_may_be_json_bytes_or_absent() {
        let parts = |fields: &str| {
            let record = RecordLine::parse(&format!(r#"{{"topic":"t",{fields}}}"#)).unwrap();
            (record.key, record.value)
        };
        assert_eq!(parts(r#""key":{"id": 1},"value":null"#), (Some(r#"{"id": 1}"#.into()), None));
        assert_eq!(parts(r#""key":null,"value":"x""#), (None, Some(r#""x""#.into())));
        assert_eq!(parts(r#""key_base64":"/w==","value_base64":"""#), (Some(vec![255]), Some(vec![])));
    }

    #[test]
    fn whole_numbers_may_have_a_point_or_quotes() {
        for numbers in [r#""timestamp":50.0,"partition":10.0"#, r#""timestamp":"50","partition":"10""#] {
            let record = RecordLine::parse(&format!(r#"{{"topic":"t","value":1,{numbers}}}"#)).unwrap();
            assert_eq!((record.timestamp_ms, record.partition), (Some(50), Some(10)));
        }
    }

    #[test]
    fn a_written_line_reads_back() {
        let mut line = Vec::new();
        write_line(&mut line, "t", "k\"", b"{}", 5);
        let record = RecordLine::parse(std::str::from_utf8(&line).unwrap()).unwrap();
        assert_eq!((record.key, record.value), (Some("k\"".into()), Some("{}".into())));
        assert_eq!((record.topic.as_str(), record.timestamp_ms), ("t", Some(5)));
    }

    #[test]
    fn invalid_records_are_refused_with_the_cause() {
        let cases = [
            (r#"["t",1]"#, "a record is an object"),
            (r#"{"value":1}"#, r#""topic" must be"#),
            (r#"{"topic":"a b","value":1}"#, "cannot name a topic"),
            (r#"{"topic":"t"}"#, r#""value" is missing"#),
            (r#"{"topic":"t","value":1,"value":2}"#, "given twice"),
            (r#"{"topic":"t","value":1,"header":{}}"#, r#"no field "header""#),
            (r#"{"topic":"t","value":1,"value_base64":""}"#, "keep one"),
            (r#"{"topic":"t","value_base64":"?"}"#, "padded base64"),
            (r#"{"topic":"t","value":1,"key":"\ud800"}"#, "not Unicode"),
            (r#"{"topic":"t","value":1,"headers":[]}"#, "must be an object"),
            (r#"{"topic":"t","value":1,"timestamp":1.5}"#, "whole milliseconds"),
            (r#"{"topic":"t","value":1,"timestamp":"2025-03-09T10:15:30"}"#, "with its zone"),
            (r#"{"topic":"t","value":1,"partition":-1}"#, "from 0 up"),
        ];
        for (json, expected) in cases {
            let message = RecordLine::parse(json).unwrap_err().to_string();
            assert!(message.contains(expected), "{json}: {message}");
        }
    }
}
