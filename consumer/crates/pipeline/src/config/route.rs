//! Reads a `[[route]]`, which says which records go to which table, and what they do there.

use std::fmt;

use strait_codec::decode::{Format, KeyFormat, Schemas};
use toml::de::DeValue;

use super::section::{Item, Section};
use super::{
    ColumnRule, ConfigError, Input, Lifetime, ProtobufSettings, Root, Source, TableName, TimeBound,
    TimeSource, Topics,
};

const ACTIONS: &[(&str, Action)] =
    &[("upsert", Action::Upsert), ("delete", Action::Delete), ("sum", Action::Sum)];
pub(super) const NULLS_CLEAR: &[(&str, bool)] = &[("clear", true), ("unset", false)];
const TOMBSTONES_DELETE: &[(&str, bool)] = &[("delete", true), ("ignore", false)];
const MOVES_ROWS: &[(&str, bool)] = &[("delete", true), ("keep", false)];
const WRITE_TIMES: &[(&str, WriteTime)] = &[("log", WriteTime::Log), ("now", WriteTime::Now)];

/// A mapping from the records of some topics to the rows of one table.
#[derive(Debug, Clone)]
pub struct Route {
    /// The line on which it starts.
    pub line: usize,
    /// The topics that it reads.
    pub topics: Topics,
    /// The table that it writes.
    pub table: TableName,
    /// The line that names the table.
    pub table_line: usize,
    /// How the records are encoded.
    pub format: Format,
    /// How the records' keys are encoded.
    pub key_format: KeyFormat,
    /// What the file says about their Protobuf messages.
    pub protobuf: ProtobufSettings,
    /// The conditions, all of which must hold for a record to take the route.
    pub when: Vec<Condition>,
    /// The objects in which a field of a column's name is looked for, in order. It is empty for `"none"`.
    pub fields: Vec<Source>,
    /// Whether the file gives `fields`.
    pub names_fields: bool,
    /// The array that gives one row per element.
    pub each: Option<Source>,
    /// What it does to the row.
    pub action: Action,
    /// Whether it may write a counter table, which counts a repeated write twice.
    pub accepts_double_counts: bool,
    /// Whether `null` clears a column, rather than leaving it alone.
    pub nulls_clear: bool,
    /// Whether a Kafka tombstone deletes a row.
    pub tombstones_delete: bool,
    /// Whether an update that changes a row's key deletes the row under the old one.
    pub moves_rows: bool,
    /// The event time that orders writes instead of their position in the log.
    pub version: Option<TimeSource>,
    /// What dates its writes, if the file says so.
    pub write_time: Option<WriteTime>,
    /// How far an event's time may lie from its record's.
    pub event_time: Option<TimeBound>,
    /// When the written cells expire.
    pub lifetime: Option<Lifetime>,
    /// `[route.columns]`.
    pub columns: Vec<ColumnRule>,
}

/// What a route does to a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    /// Writes it.
    Upsert,
    /// Deletes it, or all rows that start with the key columns that the route gives.
    Delete,
    /// Adds to its columns.
    Sum,
}

/// What gives a write its timestamp.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WriteTime {
    /// The record's place and time in the log.
    Log,
    /// The consumer's clock, when it reads the record.
    Now,
}

/// An entry of `when`, or the whole of one that is an expression.
#[derive(Debug, Clone)]
pub struct Condition {
    /// The value that is tested.
    pub source: Source,
    /// It must equal one of these. An expression has none, and must be true.
    pub any_of: Vec<Literal>,
}

/// A scalar in the pipeline file.
#[derive(Debug, Clone)]
pub struct Literal {
    /// Its text, without quotes.
    pub text: String,
    /// Its value, if it is a number.
    pub number: Option<f64>,
}

impl Route {
    pub(super) fn read(mut section: Section<'_>) -> Option<Self> {
        let topics = section.require("topic", "topic = \"orders\"").and_then(Topics::read);
        let table_item = section.require("table", "table = \"orders\"");
        let table = table_item.and_then(|item| item.parsed(TableName::parse));
        let each = section.get("each").and_then(Source::read);

        let nulls_clear = section.get("nulls").and_then(|item| item.choice(NULLS_CLEAR)).unwrap_or(true);
        let tombstones_delete =
            section.get("tombstones").and_then(|item| item.choice(TOMBSTONES_DELETE)).unwrap_or(true);
        let moves_rows = section.get("old_rows").and_then(|item| item.choice(MOVES_ROWS)).unwrap_or(true);
        let format = section.get("format").and_then(|item| item.choice(Format::CHOICES)).unwrap_or_default();
        let key_format =
            section.get("key_format").and_then(|item| item.choice(KeyFormat::CHOICES)).unwrap_or_default();
        let protobuf = section.section("protobuf").map(|own| ProtobufSettings::read(own, format, key_format));
        let when = section.get("when").and_then(read_when).unwrap_or_default();
        let fields_item = section.get("fields");
        let fields = read_fields(fields_item, each.is_some());
        let accepts_double_counts =
            section.get("counters").and_then(|item| item.choice(&[("at-least-once", ())])).is_some();
        let default_action = if accepts_double_counts { Action::Sum } else { Action::Upsert };
        let action = section.get("action").and_then(|item| item.choice(ACTIONS)).unwrap_or(default_action);
        let event_time = section.section("event_time").and_then(TimeBound::read);
        let version = section.get("version").and_then(TimeSource::read);
        let write_time = section.get("write_time").and_then(|item| item.choice(WRITE_TIMES));
        let lifetime = Lifetime::read(&mut section);
        let columns =
            section.section("columns").iter().flat_map(Section::items).filter_map(ColumnRule::read).collect();
        let (Some(topics), Some(table), Some(table_item)) = (topics, table, table_item) else {
            section.finish();
            return None;
        };
        let route = Self {
            line: section.line,
            topics,
            table,
            table_line: table_item.line,
            format,
            key_format,
            protobuf: protobuf.unwrap_or_default(),
            when,
            fields,
            names_fields: fields_item.is_some(),
            each,
            action,
            accepts_double_counts,
            event_time,
            nulls_clear,
            tombstones_delete,
            moves_rows,
            version,
            write_time,
            lifetime,
            columns,
        };
        for error in route.conflicts() {
            section.add_error(error);
        }
        section.finish();
        Some(route)
    }

    /// Finds keys that are valid alone, but not together.
    fn conflicts(&self) -> Vec<ConfigError> {
        let mut found = Vec::new();
        let is_item = |source: &&Source| source.reads_item();
        let mut whole_record_sources = self.when.iter().map(|condition| &condition.source).chain(&self.each);
        if let Some(source) = whole_record_sources.find(is_item) {
            found.push(ConfigError::at(
                self.line,
                format!("`when` and `each` look at the whole record, so they cannot use {source}"),
            ));
        } else if self.each.is_none() {
            for source in self.sources().filter(is_item) {
                let rule =
                    self.columns.iter().find(|rule| matches!(&rule.input, Input::From(own) if own == source));
                let message = format!("{source} needs `each`, such as each = \"value.tags\"");
                found.push(ConfigError::at(rule.map_or(self.line, |rule| rule.line), message));
            }
        }
        if !self.format.has_fields()
            && !self.names_fields
            && self.columns.is_empty()
            && self.each.is_none()
            && self.action != Action::Delete
        {
            let format = self.format.name();
            let message = format!(
                "format = \"{format}\" gives one value and no fields; name its column under [route.columns], as in body = \"value\""
            );
            found.push(ConfigError::at(self.line, message));
        }
        if let Some(message) = self.action_conflict() {
            found.push(ConfigError::at(self.line, message));
        }
        if self.write_time == Some(WriteTime::Now)
            && let Some(key) = self.own_timestamps()
        {
            let message =
                format!("{key} sets the write timestamps, so they cannot be dated now; remove `write_time`");
            found.push(ConfigError::at(self.line, message));
        }
        found
    }

    /// The key that gives its writes timestamps of their own, if it has one.
    pub(crate) fn own_timestamps(&self) -> Option<&'static str> {
        if self.action == Action::Sum {
            Some("action = \"sum\"")
        } else {
            self.version.as_ref().map(|_| "`version`")
        }
    }

    /// Why the action does not go with the other keys, if it does not.
    fn action_conflict(&self) -> Option<&'static str> {
        Some(match self.action {
            Action::Upsert | Action::Delete if self.accepts_double_counts => {
                "counters can only be added to; set action = \"sum\""
            }
            Action::Delete if self.lifetime.is_some() => {
                "a delete writes nothing that could expire; remove `ttl` or `expires_at`"
            }
            Action::Sum if self.lifetime.is_some() => {
                "a total belongs to no one record; remove `ttl` or `expires_at`, and give the table a default_time_to_live"
            }
            Action::Sum if self.version.is_some() => "a sum is the same in any order; remove `version`",
            Action::Sum if self.format == Format::Debezium => {
                "a change is no amount: each update would add its row again; sum a topic of events instead"
            }
            Action::Upsert | Action::Delete | Action::Sum => return None,
        })
    }

    /// Whether it decodes records otherwise than `other`, which rules out that they share a topic.
    pub fn decodes_unlike(&self, other: &Self) -> bool {
        (self.format, self.key_format, &self.protobuf) != (other.format, other.key_format, &other.protobuf)
    }

    /// The schemas with which one of its topics starts.
    pub fn schemas(&self, has_registry: bool) -> Schemas {
        Schemas::new(has_registry).with_messages(self.protobuf.messages.clone())
    }

    /// The setting for which it needs a registry, if it has one.
    pub(super) fn needs_registry(&self) -> Option<&'static str> {
        let lacks_files = self.protobuf.path.is_none();
        match (self.format, self.key_format) {
            (Format::Avro, _) => Some("Avro"),
            (_, KeyFormat::Registry) => Some("key_format = \"registry\""),
            _ if lacks_files
                && (self.format == Format::Protobuf || self.protobuf != ProtobufSettings::default()) =>
            {
                Some("Protobuf without `files` in `protobuf`")
            }
            _ => None,
        }
    }

    /// Whether `source`, one of its `fields`, is searched for them. A text that looks like JSON is still one value,
    /// unless the file asks for its fields.
    #[inline]
    pub(crate) fn searches(&self, source: &Source) -> bool {
        self.format.has_fields() || self.names_fields || source.root != Root::Value
    }

    /// Whether a condition tests the record's value, so that it takes only some of a topic's records.
    pub fn is_selective(&self) -> bool {
        self.when.iter().any(|condition| condition.source.reads_value())
    }

    /// Whether a Kafka tombstone can delete one of its rows.
    pub fn takes_tombstones(&self) -> bool {
        self.tombstones_delete && self.each.is_none() && self.action != Action::Sum
    }

    /// The places that `[route.columns]` takes values from.
    pub fn column_sources(&self) -> impl Iterator<Item = &Source> {
        self.columns.iter().filter_map(|rule| match &rule.input {
            Input::From(source) => Some(source),
            Input::SameName | Input::Const(_) => None,
        })
    }

    /// Every place in a record that the route reads, also through an expression.
    pub fn paths(&self) -> impl Iterator<Item = &Source> {
        self.sources().flat_map(Source::paths)
    }

    /// Every source that the route names.
    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        let lifetime = self.lifetime.as_ref().and_then(Lifetime::source);
        let event_time = self.event_time.as_ref().map(|bound| &bound.time);
        let times = self.version.iter().chain(lifetime).chain(event_time).map(|time| &time.source);
        let conditions = self.when.iter().map(|condition| &condition.source);
        conditions.chain(&self.fields).chain(&self.each).chain(times).chain(self.column_sources())
    }
}

fn read_fields(item: Option<Item<'_>>, has_each: bool) -> Vec<Source> {
    match item {
        None if has_each => vec![Source::whole(Root::Value), Source::whole(Root::Item)],
        None => vec![Source::whole(Root::Value)],
        Some(item) if item.value.as_str() == Some("none") => Vec::new(),
        Some(item) => item.one_or_more().iter().filter_map(|item| item.parsed(Source::parse)).collect(),
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        if self.any_of.is_empty() {
            return self.source.fmt(out);
        }
        let shown = |literal: &Literal| match literal.number {
            Some(_) => literal.text.clone(),
            None => format!("{:?}", literal.text),
        };
        write!(out, "{} = {}", self.source, self.any_of.iter().map(shown).collect::<Vec<_>>().join(" or "))
    }
}

fn read_when(item: Item<'_>) -> Option<Vec<Condition>> {
    if item.value.is_str() {
        return Some(vec![Condition { source: Source::compile(item, true)?, any_of: Vec::new() }]);
    }
    Some(read_conditions(&item.section()?, ""))
}

/// TOML reads an unquoted `value.type` as nested tables. `prefix` joins their names again.
fn read_conditions(when: &Section<'_>, prefix: &str) -> Vec<Condition> {
    let mut conditions = Vec::new();
    for item in when.items() {
        let path = format!("{prefix}{}", item.name);
        if item.value.is_table() {
            if let Some(inner) = item.section() {
                conditions.extend(read_conditions(&inner, &format!("{path}.")));
            }
            continue;
        }
        let any_of = Literal::read_list(item);
        if let Some(source) = item.ok_or_refuse(Source::parse(&path)) {
            conditions.push(Condition { source, any_of });
        }
    }
    conditions
}

impl Literal {
    /// Reads one literal, or a list of them.
    pub(super) fn read_list(item: Item<'_>) -> Vec<Self> {
        item.one_or_more().into_iter().filter_map(Self::read).collect()
    }

    fn read(item: Item<'_>) -> Option<Self> {
        match item.value {
            DeValue::String(text) => Some(Self { text: text.to_string(), number: None }),
            DeValue::Integer(_) | DeValue::Float(_) | DeValue::Boolean(_) => {
                Some(Self { number: item.json().parse().ok(), text: item.json() })
            }
            DeValue::Datetime(_) | DeValue::Array(_) | DeValue::Table(_) => {
                item.refuse("a value is compared with text, a number, true or false, or a list of those")
            }
        }
    }
}
