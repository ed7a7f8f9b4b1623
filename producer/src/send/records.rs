//! Makes a record of each value or line of the input.

use strait_shared::record_line::{Part, RecordLine};

use super::SendArgs;
use super::encode::Encoder;
use super::format_args::Format;
use super::key_path::KeyPath;

/// What each item of the input is.
enum Mode<'a> {
    /// A record's value as JSON.
    Value { topic: &'a str, key: Option<&'a KeyPath> },
    /// A record's value as plain text, perhaps after its key.
    Line { topic: &'a str, separator: Option<&'a str> },
    /// A whole record.
    Record,
}

impl<'a> Mode<'a> {
    fn of(args: &'a SendArgs) -> Result<Self, &'static str> {
        let key = args.key.as_ref();
        let separator = args.key_separator.as_deref();
        let is_text = args.format.format == Some(Format::Text);
        match (&args.topic, args.records) {
            (None, false) => Err("name a topic with --topic, or give --records if each line names its own"),
            (None, true) if key.is_none() && separator.is_none() => Ok(Self::Record),
            (_, true) if separator.is_some() => {
                Err("--records takes keys from the file; drop --key-separator")
            }
            (_, true) => Err("--records takes topics and keys from the file; drop --topic and --key"),
            (Some(_), false) if is_text && key.is_some() => {
                Err("--key is a path into JSON; give plain lines a key with --key-separator")
            }
            (Some(topic), false) if is_text => Ok(Self::Line { topic, separator }),
            (Some(_), false) if separator.is_some() => {
                Err("--key-separator splits plain lines; add --format text, or give JSON a key with --key")
            }
            (Some(topic), false) => Ok(Self::Value { topic, key }),
        }
    }
}

pub(super) struct RecordBuilder<'a> {
    mode: Mode<'a>,
    keys: Encoder,
    values: Encoder,
}

impl<'a> RecordBuilder<'a> {
    /// Checks the flags, and reads the schemas.
    pub fn new(args: &'a SendArgs) -> Result<Self, String> {
        let mode = Mode::of(args)?;
        let (keys, values) = args.format.encoders()?;
        match mode {
            Mode::Value { key: None, .. } if args.format.has_key_schema() && !keys.has_fields() => {
                Err("the key's schema is not a record, so say with --key where each value has its key"
                    .to_owned())
            }
            Mode::Line { separator: None, .. } if args.format.has_key_schema() => {
                Err("the key has a schema, so say with --key-separator where it ends".to_owned())
            }
            _ => Ok(Self { mode, keys, values }),
        }
    }

    /// Whether the items are plain lines, and not JSON.
    pub fn takes_lines(&self) -> bool {
        matches!(self.mode, Mode::Line { .. })
    }

    pub fn build(&mut self, item: String) -> Result<RecordLine, String> {
        let (topic, key, value) = match self.mode {
            Mode::Record => return self.whole_record(&item),
            Mode::Value { topic, key } => {
                // The key comes last, so that a field in both is blamed where it was written.
                let value = self.values.encode(topic, &item)?;
                let key = match key {
                    Some(path) => Some(self.keys.encode(topic, path.find(&item)?)?),
                    None if self.keys.has_fields() => {
                        Some(self.keys.encode(topic, &self.keys.select_fields(&item)?)?)
                    }
                    None => None,
                };
                (topic, key, value)
            }
            Mode::Line { topic, separator: None } => (topic, None, item.into()),
            Mode::Line { topic, separator: Some(separator) } => {
                let (key, value) = item.split_once(separator).ok_or_else(|| {
                    format!("the line has no {separator:?} to end its key; give --key-separator what every line has")
                })?;
                (
                    topic,
                    Some(self.keys.encode(topic, &serde_json::Value::from(key).to_string())?),
                    value.into(),
                )
            }
        };
        Ok(RecordLine { topic: topic.to_owned(), key, value: Some(value), ..RecordLine::default() })
    }

    fn whole_record(&mut self, json: &str) -> Result<RecordLine, String> {
        let record = RecordLine::parse_with(json, |topic, part, json| match part {
            Part::Key => self.keys.encode(topic, json),
            Part::Value => self.values.encode(topic, json),
        });
        record.map_err(|error| error.to_string())
    }
}
