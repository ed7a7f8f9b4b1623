//! Chooses the primary key. If the records are updates, the table gets one row for each key. If they are events, it
//! gets one row for each record, and a time bucket in the partition key, because a partition would otherwise grow for
//! ever.

mod identity;

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use identity::{Identity, is_valid_key};
use strait_codec::decode::{Format, Value};
use strait_codec::table::{ColumnType, NativeType};
use strait_pipeline::schema::Role;

use super::columns::{Column, Columns};
use super::sample::Sample;
use super::scalars::is_time_name;
use super::types::{is_given, is_structure, key_bytes, native};
use super::{Keep, Request};

/// A partition beyond this or [`MAX_PARTITION_BYTES`] is slow to compact and to repair.
const MAX_PARTITION_ROWS: f64 = 100_000.0;
const MAX_PARTITION_BYTES: f64 = 100e6;
const HOUR_MS: f64 = 3_600_000.0;
const TIMESTAMP: ColumnType<'static> = ColumnType::Native(NativeType::Timestamp);

pub(super) struct Choice {
    /// Sentences that explain the choice, for a comment in the migration.
    pub reasons: Vec<String>,
    /// Whether the primary key is the record's key, so that a tombstone can delete a row.
    pub is_record_key: bool,
}

/// Gives the key columns their roles, and adds those that do not come from a field.
pub(super) fn choose(
    sample: &Sample<'_>,
    columns: &mut Columns,
    request: &Request<'_>,
) -> Result<Choice, String> {
    let identity = Identity::find(sample, columns);
    let mut chooser = Chooser { sample, columns, topic_records: request.topic_records, reasons: Vec::new() };
    let (keep, why) = match (request.keep, &identity) {
        (Some(Keep::All), _) if sample.format == Format::Debezium => {
            return Err("Debezium's changes update and delete rows; leave out --keep all".into());
        }
        (Some(Keep::Latest), None) => {
            return Err("--keep latest needs a key or an `id` in every record; leave it out".into());
        }
        (Some(keep), _) => (keep, "--keep asked for it".to_owned()),
        (None, None) => (Keep::All, "not every record has a key or an id".to_owned()),
        (None, Some(identity)) => chooser.infer_keep(identity),
    };
    let is_record_key = match (keep, &identity) {
        (Keep::Latest, Some(identity)) => {
            chooser.key_for_updates(identity, &why);
            identity.is_record_key
        }
        _ => {
            chooser.key_for_events(identity.as_ref(), &why);
            false
        }
    };
    Ok(Choice { reasons: chooser.reasons, is_record_key })
}

struct Chooser<'c, 'a> {
    sample: &'c Sample<'a>,
    columns: &'c mut Columns,
    topic_records: u64,
    reasons: Vec<String>,
}

impl Chooser<'_, '_> {
    /// Decides whether the records are updates or events, and gives the reason. The first rule that matches decides.
    fn infer_keep(&self, identity: &Identity<'_>) -> (Keep, String) {
        if self.sample.format == Format::Debezium {
            return (Keep::Latest, "the topic holds the changes of a table".into());
        }
        if identity.is_record_key && !self.sample.deleted_keys.is_empty() {
            return (Keep::Latest, "the topic has tombstones".into());
        }
        let name = |index: usize| &*self.columns.list[index].name;
        let repeats = !are_distinct(&identity.keys);
        if let Some(id) = self.event_id(Some(identity)) {
            let is_event_id_name = matches!(name(id), "id" | "event_id" | "message_id" | "uuid");
            let has_time = self.times(Some(identity)).next().is_some();
            if repeats || (is_event_id_name && has_time) {
                return (Keep::All, format!("each has its own `{}`", name(id)));
            }
        }
        if !repeats {
            return (Keep::Latest, "no two sampled records have the same one".into());
        }
        if !identity.is_record_key {
            return (Keep::All, "records have no key, and `id` repeats".into());
        }
        let is_keyed_by_id = identity.columns.iter().any(|index| name(*index) == "id");
        if !is_keyed_by_id
            && let Some(time) = self.times(Some(identity)).find(|index| self.varies_within(*index, identity))
        {
            return (Keep::All, format!("records with the same key differ in `{}`", name(time)));
        }
        (Keep::Latest, "records with the same key look like updates".into())
    }

    /// Makes `identity` the primary key. If it has several columns and one is a time, that one clusters the rows.
    fn key_for_updates(&mut self, identity: &Identity<'_>, why: &str) {
        let subject = if identity.is_record_key {
            "record key".to_owned()
        } else {
            format!("`{}`", self.columns.list[identity.columns[0]].name)
        };
        self.explain(format!("One row for each {subject}, since {why}. A later record overwrites the row."));
        if self.sample.format != Format::Debezium {
            self.explain("To get one row for each record, run init again with --keep all.");
        }
        let is_composite = identity.columns.len() > 1;
        let is_time = |index: &usize| self.columns.list[*index].column_type == TIMESTAMP;
        let time = if is_composite { identity.columns.iter().copied().rfind(is_time) } else { None };
        let partition_key: Vec<_> =
            identity.columns.iter().copied().filter(|index| Some(*index) != time).collect();
        for index in &partition_key {
            self.columns.add_to_key(*index, Role::Partition);
        }
        if let Some(time) = time {
            let values_of = |index: &usize| field_values(self.sample, &self.columns.list[*index]);
            let columns: Vec<_> = partition_key.iter().filter_map(values_of).collect();
            let key_of_row =
                |row: usize| columns.iter().map(|values| key_bytes(&values[row])).collect::<Vec<_>>();
            let share = self.busiest_share((0..self.sample.rows.len()).map(key_of_row));
            self.cluster_by_time(time, share);
        } else if is_composite {
            self.explain(
                "The whole key is the partition key, so that no partition grows. To list rows by its first column, \
                 make the others clustering columns.",
            );
        }
    }

    /// Partitions by `identity` and a time bucket, and clusters by the time and by something unique to the record.
    fn key_for_events(&mut self, identity: Option<&Identity<'_>>, why: &str) {
        self.explain(format!("One row for each record, since {why}."));
        let event_id = self.event_id(identity);
        let time_field = self.event_time(identity);
        let share = if let Some(identity) = identity {
            self.explain("To get one row for each key, run init again with --keep latest.");
            for index in &identity.columns {
                self.columns.add_to_key(*index, Role::Partition);
            }
            self.busiest_share(&identity.keys)
        } else {
            self.explain(
                "The Kafka partition is a placeholder: replace it with the column that you will query by.",
            );
            self.add_meta("partition", NativeType::Int, Role::Partition);
            self.busiest_share(self.sample.rows.iter().map(|row| row.record.partition))
        };

        if let Some(time) = time_field {
            self.cluster_by_time(time, share);
        } else if self.sample.rows.iter().all(|row| row.record.time_ms.is_some()) {
            let time =
                self.columns.add("record_time", native(NativeType::Timestamp, None), "meta.timestamp".into());
            self.cluster_by_time(time, share);
        } else {
            self.explain("The records have no time to bucket by, so partitions grow for ever.");
        }

        if let Some(id) = event_id {
            self.explain(format!("`{}` keeps records with the same time apart.", self.columns.list[id].name));
            self.columns.add_to_key(id, Role::Ascending);
            return;
        }
        self.explain("The Kafka partition and offset keep records with the same time apart.");
        // Without an identity, the Kafka partition is in the partition key already.
        if identity.is_some() {
            self.add_meta("partition", NativeType::Int, Role::Ascending);
        }
        self.add_meta("offset", NativeType::BigInt, Role::Ascending);
    }

    fn explain(&mut self, sentence: impl Into<String>) {
        self.reasons.push(sentence.into());
    }

    /// The timestamp column to cluster events by. One that differs between the records of an identity comes first.
    fn event_time(&self, identity: Option<&Identity<'_>>) -> Option<usize> {
        let timestamps =
            self.times(identity).filter(|index| self.columns.list[*index].column_type == TIMESTAMP);
        timestamps.min_by_key(|index| identity.is_some_and(|identity| !self.varies_within(*index, identity)))
    }

    /// Adds a key column whose source is `meta.{field}`.
    fn add_meta(&mut self, field: &str, kind: NativeType, role: Role) {
        let index = self.columns.add(&format!("kafka_{field}"), native(kind, None), format!("meta.{field}"));
        self.columns.add_to_key(index, role);
    }

    /// Ends the partition key with a bucket of the column `time`, and makes `time` the first clustering column.
    ///
    /// The bucket is a day, or an hour if a day would make the busiest partition too large. That partition gets
    /// `share` of the records.
    fn cluster_by_time(&mut self, time: usize, share: f64) {
        let hourly = self.topic_records as f64 * share * HOUR_MS / self.span_ms();
        let daily = hourly * 24.0;
        let max_rows = MAX_PARTITION_ROWS.min(MAX_PARTITION_BYTES / self.mean_row_bytes());
        let (unit, kind, bucket, rows) = if daily <= max_rows {
            ("day", NativeType::Date, "1d", daily)
        } else {
            ("hour", NativeType::Timestamp, "1h", hourly)
        };
        let index = self.columns.add(unit, native(kind, None), self.columns.list[time].full_source());
        self.columns.list[index].bucket = Some(bucket);
        self.columns.add_to_key(index, Role::Partition);
        self.columns.add_to_key(time, Role::Descending);
        let bucket_name = &self.columns.list[index].name;
        let time_name = &self.columns.list[time].name;
        self.explain(format!(
            "A partition would grow without bound, so `{bucket_name}` starts a new one for each {unit} of \
             `{time_name}`. At the topic's rate so far, the largest gets about {} rows.",
            rows.ceil()
        ));
        if rows > max_rows {
            self.explain("That is still too many: shorten the bucket, or add a column with `spread`.");
        }
    }

    /// The time from the oldest sampled record to the newest. A short burst says little about a whole day, so the
    /// span counts as at least an hour.
    fn span_ms(&self) -> f64 {
        let times = || self.sample.rows.iter().filter_map(|row| row.record.time_ms);
        let (Some(first), Some(last)) = (times().min(), times().max()) else { return HOUR_MS };
        (last as f64 - first as f64).max(HOUR_MS)
    }

    fn mean_row_bytes(&self) -> f64 {
        let bytes: usize = self.sample.rows.iter().map(|row| row.value.json().len()).sum();
        bytes as f64 / self.sample.rows.len() as f64
    }

    /// The share of the sampled rows that have the most frequent of `keys`.
    fn busiest_share<K: Eq + std::hash::Hash>(&self, keys: impl IntoIterator<Item = K>) -> f64 {
        let mut counts = HashMap::new();
        for key in keys {
            *counts.entry(key).or_insert(0_usize) += 1;
        }
        counts.into_values().max().unwrap_or(0) as f64 / self.sample.rows.len() as f64
    }

    /// The columns outside `identity` for which every row has a scalar value, each with its index and those values.
    fn complete_columns(
        &self,
        identity: Option<&Identity<'_>>,
    ) -> impl Iterator<Item = (usize, &Column, Vec<Value<'_>>)> {
        let taken = identity.map(|identity| identity.columns.clone()).unwrap_or_default();
        let free = self.columns.list.iter().enumerate().filter(move |(index, _)| !taken.contains(index));
        free.filter_map(|(index, column)| Some((index, column, field_values(self.sample, column)?)))
    }

    /// A column that is named like an id, and has a different value in every record. `id` and `event_id` come first.
    fn event_id(&self, identity: Option<&Identity<'_>>) -> Option<usize> {
        let ids = self.complete_columns(identity).filter(|(_, column, values)| {
            let ColumnType::Native(kind) = &column.column_type else { return false };
            matches!(kind, NativeType::Uuid | NativeType::Text | NativeType::BigInt | NativeType::Varint)
                && is_id_name(&column.name)
                && values.iter().all(is_valid_key)
                && are_distinct(&values.iter().map(key_bytes).collect::<Vec<_>>())
        });
        ids.min_by_key(|(_, column, _)| !matches!(&*column.name, "id" | "event_id")).map(|(index, ..)| index)
    }

    /// The columns that may tell when an event happened. One like `updated_at` is left out, because it suggests that
    /// the records are updates.
    fn times(&self, identity: Option<&Identity<'_>>) -> impl Iterator<Item = usize> {
        let is_time = |column: &Column| {
            let is_number =
                matches!(column.column_type, ColumnType::Native(NativeType::BigInt | NativeType::Decimal));
            (column.column_type == TIMESTAMP || (is_number && is_time_name(&column.name)))
                && !["updated", "modified", "changed"].iter().any(|word| column.name.contains(word))
        };
        self.complete_columns(identity).filter(move |(_, column, _)| is_time(column)).map(|(index, ..)| index)
    }

    /// Whether two records of one identity differ in the column at `index`.
    fn varies_within(&self, index: usize, identity: &Identity<'_>) -> bool {
        let values = field_values(self.sample, &self.columns.list[index]).unwrap_or_default();
        let mut last = HashMap::new();
        let mut pairs = identity.keys.iter().zip(values.iter().map(key_bytes));
        pairs.any(|(key, value)| last.insert(key, value.clone()).is_some_and(|before| before != value))
    }
}

/// The column's field in each row, if each has a scalar value there.
fn field_values<'a>(sample: &Sample<'a>, column: &Column) -> Option<Vec<Value<'a>>> {
    let name = column.field.as_ref()?;
    let is_scalar = |value: &Value<'_>| is_given(value) && !is_structure(value);
    sample.rows.iter().map(|row| row.value.field(name).filter(is_scalar)).collect()
}

fn is_id_name(name: &str) -> bool {
    matches!(name.rsplit('_').next(), Some("id" | "uuid" | "guid"))
}

fn are_distinct(values: &[Cow<'_, [u8]>]) -> bool {
    values.iter().collect::<HashSet<_>>().len() == values.len()
}
