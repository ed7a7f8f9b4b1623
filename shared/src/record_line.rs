//! A Kafka record as one JSON object: what `producer --stdout` writes and `--records` reads.
//!
//! ```json
//! {"topic":"users","key":"42","value":{"id":42},"headers":{"trace":"a1"},"timestamp":1741515330000,"partition":0}
//! ```
//!
//! Only `topic` and a value are required. The value's bytes are its JSON as written, and `null` is a tombstone.
//! A key or header that is a string is sent as its text without quotes, and any other as its JSON. `key_base64`,
//! `value_base64` and `headers_base64` carry any bytes. `timestamp` is epoch milliseconds or RFC 3339.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use crate::non_finite::StrictJson;

use crate::json_stream::{cause_of, needs_escape};

const MAX_TOPIC_LENGTH: usize = 249;
const FIELDS: [&str; 9] = [
    "topic",
    "key",
    "key_base64",
    "value",
    "value_base64",
    "headers",
    "headers_base64",
    "timestamp",
    "partition",
];

/// A header's name and value. The value may be null.
pub type Header = (String, Option<Vec<u8>>);

/// A record's key or its value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Part {
    Key,
    Value,
}

impl fmt::Display for Part {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::Key => "key",
            Self::Value => "value",
        })
    }
}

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
        Self::parse_with(json, |_, part, json| match part {
            Part::Key => plain_bytes(json).map_err(|error| error.0),
            Part::Value => Ok(json.into()),
        })
    }

    /// Reads one JSON object. `encode` gets the topic and the JSON of the key or the value, and returns its bytes.
    /// It is not asked about a part that is null or in base64.
    pub fn parse_with(
        json: &str,
        encode: impl FnMut(&str, Part, &str) -> Result<Vec<u8>, String>,
    ) -> Result<Self, RecordError> {
        Self::from_json(json, encode).map_err(RecordError)
    }

    /// The line that reads back as this record, with its newline.
    pub fn to_line(&self) -> Vec<u8> {
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        let base64 = |bytes: &[u8]| quoted(&STANDARD.encode(bytes));
        let mut line = format!(r#"{{"topic":{}"#, quoted(&self.topic));
        let mut add = |name: &str, json: &str| line.extend([",\"", name, "\":", json]);
        if let Some(key) = &self.key {
            match printable(key) {
                Some(text) => add("key", &quoted(text)),
                None => add("key_base64", &base64(key)),
            }
        }
        if let Some(timestamp_ms) = self.timestamp_ms {
            add("timestamp", &timestamp_ms.to_string());
        }
        if let Some(partition) = self.partition {
            add("partition", &partition.to_string());
        }
        if !self.headers.is_empty() {
            // They all go into one field, which keeps their order.
            let are_text =
                self.headers.iter().flat_map(|(_, value)| value).all(|value| printable(value).is_some());
            let header = |(name, value): &Header| match value {
                None => format!("{}:null", quoted(name)),
                Some(value) if are_text => {
                    format!("{}:{}", quoted(name), quoted(&String::from_utf8_lossy(value)))
                }
                Some(value) => format!("{}:{}", quoted(name), base64(value)),
            };
            let headers: Vec<_> = self.headers.iter().map(header).collect();
            add(if are_text { "headers" } else { "headers_base64" }, &format!("{{{}}}", headers.join(",")));
        }
        match self.value.as_deref().map(|value| inline_json(value).ok_or(value)) {
            None => add("value", "null"),
            Some(Ok(json)) => add("value", json),
            Some(Err(bytes)) => add("value_base64", &base64(bytes)),
        }
        line.push_str("}\n");
        line.into_bytes()
    }

    fn from_json(
        json: &str,
        mut encode: impl FnMut(&str, Part, &str) -> Result<Vec<u8>, String>,
    ) -> Result<Self, String> {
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
        let [topic, key, key_base64, value, value_base64, headers, headers_base64, timestamp, partition] =
            given.map(|json| json.filter(|json| *json != "null"));
        let topic =
            topic.and_then(parse_string).ok_or_else(|| format!("\"topic\" must be a string; {SHAPE}"))?;
        let topic = parse_topic(&topic)?;
        let headers = parse_headers(headers, headers_base64)?;
        let timestamp_ms = timestamp.map(parse_timestamp).transpose()?;
        let partition = partition.map(parse_partition).transpose()?;
        let mut bytes = |part, plain, base64| match (plain, base64) {
            (None, None) => Ok(None),
            (Some(json), None) => encode(&topic, part, json).map(Some),
            (None, Some(json)) => parse_base64(part, json).map(Some),
            (Some(_), Some(_)) => Err(format!("both \"{part}\" and \"{part}_base64\" are given; keep one")),
        };
        let key = bytes(Part::Key, key, key_base64)?;
        let value = bytes(Part::Value, value, value_base64)?;
        Ok(Self { topic, key, value, headers, timestamp_ms, partition })
    }
}

/// `bytes` as text, unless they are binary.
fn printable(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|text| !text.contains(char::is_control))
}

/// `value` as JSON that can stand in a line, and would be read back byte for byte.
fn inline_json(value: &[u8]) -> Option<&str> {
    let text = printable(value).filter(|text| *text != "null")?;
    let is_whole = |json: &RawValue| json.get().len() == text.len();
    serde_json::from_str(StrictJson::new(text).text()).is_ok_and(is_whole).then_some(text)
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
        RecordError(format!("a string is not Unicode text ({}); fix its \\u escape", cause_of(&error)))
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

fn parse_base64(field: impl fmt::Display, json: &str) -> Result<Vec<u8>, String> {
    let bytes = parse_string(json).and_then(|text| STANDARD.decode(text).ok());
    bytes.ok_or_else(|| format!("\"{field}_base64\" must be a string of padded base64, such as \"yv4AAQ==\""))
}

/// The plain headers, and then those in base64.
fn parse_headers(plain: Option<&str>, base64: Option<&str>) -> Result<Vec<Header>, String> {
    let mut headers = Vec::new();
    for (json, is_base64) in [(plain, false), (base64, true)] {
        let Some(json) = json else { continue };
        for (name, json) in entries(json).ok_or(r#""headers" must be an object, such as {"trace":"a1"}"#)? {
            let value = match json {
                "null" => None,
                _ if is_base64 => {
                    Some(parse_base64("headers", json).map_err(|error| format!("each of {error}"))?)
                }
                _ => Some(plain_bytes(json).map_err(|error| error.0)?),
            };
            headers.push((name, value));
        }
    }
    Ok(headers)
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
pub fn entries(json: &str) -> Option<Vec<(String, &str)>> {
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
mod tests;
