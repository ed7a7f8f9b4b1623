//! Chooses the primary key: one row for each key where records are states, and one for each record where they
//! are events. The partition of events gets a time bucket, since it would otherwise grow for ever.

mod identity;

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use identity::{Identity, is_fit};
use strait_codec::decode::{Format, Value};
use strait_codec::table::{ColumnType, NativeType};
use strait_pipeline::schema::Role;

use super::columns::{Column, Columns};
use super::sample::Sample;
use super::types::{is_given, is_structure, is_time_name, native, spelling};
use super::{Keep, Request};

/// A partition beyond either is slow to compact and to repair.
const MAX_PARTITION_ROWS: f64 = 100_000.0;
const MAX_PARTITION_BYTES: f64 = 100e6;
const HOUR_MS: f64 = 3_600_000.0;
const TIMESTAMP: ColumnType<'static> = ColumnType::Native(NativeType::Timestamp);

pub(super) struct Choice {
    /// Sentences for the user.
    pub reasons: Vec<String>,
    /// Whether a record's key names its row, so that a tombstone can delete it.
    pub is_named_by_key: bool,
}

/// Gives the key's columns their roles, and adds those that are no field.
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
        (Some(keep), _) => (keep, "--keep says so".to_owned()),
        (None, None) => (Keep::All, "not every record has a key or an id".to_owned()),
        (None, Some(identity)) => chooser.judge(identity),
    };
    let is_named_by_key = keep == Keep::Latest && identity.as_ref().is_some_and(|it| it.is_record_key);
    match identity.as_ref().filter(|_| keep == Keep::Latest) {
        Some(identity) => chooser.key_states(identity, &why),
        None => chooser.key_events(identity.as_ref(), &why),
    }
    Ok(Choice { reasons: chooser.reasons, is_named_by_key })
}

struct Chooser<'c, 'a> {
    sample: &'c Sample<'a>,
    columns: &'c mut Columns,
    topic_records: u64,
    reasons: Vec<String>,
}

impl Chooser<'_, '_> {
    /// Whether the records are states or events, and what shows it.
    fn judge(&self, identity: &Identity<'_>) -> (Keep, String) {
        let name = |place: usize| &*self.columns.list[place].name;
        let repeats = !are_distinct(&identity.spellings);
        let is_own_id = |place: &usize| matches!(name(*place), "id" | "event_id" | "message_id" | "uuid");
        let event_id = self.event_id(Some(identity));
        let is_keyed_by_id = identity.columns.iter().any(|place| name(*place) == "id");
        let moving_time = self.times(Some(identity)).find(|place| self.varies_within(*place, identity));
        match (event_id, moving_time) {
            _ if self.sample.format == Format::Debezium => (Keep::Latest, "the topic copies a table".into()),
            _ if identity.is_record_key && !self.sample.deleted_keys.is_empty() => {
                (Keep::Latest, "the topic has tombstones".into())
            }
            (Some(id), _) if repeats || (is_own_id(&id) && self.times(Some(identity)).next().is_some()) => {
                (Keep::All, format!("each has its own `{}`", name(id)))
            }
            _ if !repeats => (Keep::Latest, "no two sampled records share one".into()),
            _ if !identity.is_record_key => (Keep::All, "records have no key, and `id` repeats".into()),
            (_, Some(time)) if !is_keyed_by_id => {
                (Keep::All, format!("those of one key differ in `{}`", name(time)))
            }
            _ => (Keep::Latest, "records of one key look like its updates".into()),
        }
    }

    fn key_states(&mut self, identity: &Identity<'_>, why: &str) {
        let subject = match identity.is_record_key {
            true => "record key".to_owned(),
            false => format!("`{}`", self.columns.list[identity.columns[0]].name),
        };
        self.reasons
            .push(format!("One row for each {subject}, since {why}. A later record overwrites the row."));
        if self.sample.format != Format::Debezium {
            self.reasons.push("For a row for each record, run init again with --keep all.".into());
        }
        let is_time = |place: &usize| self.columns.list[*place].column_type == TIMESTAMP;
        let time = identity.columns.iter().copied().rfind(is_time).filter(|_| identity.columns.len() > 1);
        for place in identity.columns.iter().filter(|place| Some(**place) != time) {
            self.columns.add_to_key(*place, Role::Partition);
        }
        match time {
            Some(time) => {
                let others = identity.columns.iter().filter(|place| **place != time);
                let series: Vec<_> = others.filter_map(|place| field_values(self.sample, &self.columns.list[*place])).collect();
                let of_row = |row: usize| series.iter().map(|values| spelling(&values[row])).collect::<Vec<_>>();
                self.cluster_by_time(time, self.busiest_share((0..self.sample.rows.len()).map(of_row)));
            }
            None if identity.columns.len() > 1 => self.reasons.push(
                "The whole key is the partition key, so that no partition grows. To list rows by its first part, \
                 make the rest clustering columns."
                    .into(),
            ),
            None => {}
        }
    }

    fn key_events(&mut self, identity: Option<&Identity<'_>>, why: &str) {
        self.reasons.push(format!("One row for each record, since {why}."));
        let event_id = self.event_id(identity);
        let mut times: Vec<_> =
            self.times(identity).filter(|place| self.columns.list[*place].column_type == TIMESTAMP).collect();
        times.sort_by_key(|place| identity.is_some_and(|identity| !self.varies_within(*place, identity)));
        let share = if let Some(identity) = identity {
            self.reasons.push("For one row for each key, run init again with --keep latest.".into());
            identity.columns.iter().for_each(|place| self.columns.add_to_key(*place, Role::Partition));
            self.busiest_share(&identity.spellings)
        } else {
            self.reasons.push(
                "Kafka's partition stands in for a key. Put there what you will look rows up by.".into(),
            );
            self.add_meta("partition", NativeType::Int, Role::Partition);
            self.busiest_share(self.sample.rows.iter().map(|row| row.record.partition))
        };
        let are_dated = self.sample.rows.iter().all(|row| row.record.time_ms.is_some());
        if times.is_empty() && are_dated {
            times.push(self.columns.add(
                "record_time",
                native(NativeType::Timestamp, None),
                "meta.timestamp".into(),
            ));
        }
        match times.first().copied() {
            Some(time) => self.cluster_by_time(time, share),
            None => self
                .reasons
                .push("The records have no time to cut partitions by, so those grow for ever.".into()),
        }
        if let Some(id) = event_id {
            self.reasons
                .push(format!("`{}` keeps records of one instant apart.", self.columns.list[id].name));
            return self.columns.add_to_key(id, Role::Ascending);
        }
        self.reasons.push("Their place in Kafka keeps records of one instant apart.".into());
        if identity.is_some() {
            self.add_meta("partition", NativeType::Int, Role::Ascending);
        }
        self.add_meta("offset", NativeType::BigInt, Role::Ascending);
    }

    fn add_meta(&mut self, what: &str, kind: NativeType, role: Role) {
        let place = self.columns.add(&format!("kafka_{what}"), native(kind, None), format!("meta.{what}"));
        self.columns.add_to_key(place, role);
    }

    /// Ends the partition key with a bucket of column `time`. The busiest partition gets `share` of the records.
    fn cluster_by_time(&mut self, time: usize, share: f64) {
        let rows = &self.sample.rows;
        let times = || rows.iter().filter_map(|row| row.record.time_ms);
        // A burst says little of a whole day, so it counts as an hour's worth.
        let span_ms =
            times().max().zip(times().min()).map_or(0.0, |(last, first)| last as f64 - first as f64);
        let hourly = self.topic_records as f64 * share * HOUR_MS / span_ms.max(HOUR_MS);
        let row_bytes =
            rows.iter().map(|row| row.value.json().len()).sum::<usize>() as f64 / rows.len() as f64;
        let max_rows = MAX_PARTITION_ROWS.min(MAX_PARTITION_BYTES / row_bytes);
        let (name, kind, bucket, rows) = match hourly * 24.0 {
            daily if daily <= max_rows => ("day", NativeType::Date, "1d", daily),
            _ => ("hour", NativeType::Timestamp, "1h", hourly),
        };
        let place = self.columns.add(name, native(kind, None), self.columns.list[time].full_source());
        self.columns.list[place].bucket = Some(bucket);
        self.columns.add_to_key(place, Role::Partition);
        self.columns.add_to_key(time, Role::Descending);
        let [column, time] = [place, time].map(|place| &self.columns.list[place].name);
        self.reasons.push(format!(
            "A partition would grow without bound, so `{column}` starts a new one for each {name} of `{time}`. At the \
             topic's pace so far, the largest gets about {} rows.",
            rows.ceil()
        ));
        if rows > max_rows {
            self.reasons
                .push("That is still many: shorten the bucket, or add a column with `spread`.".into());
        }
    }

    fn busiest_share<K: Eq + std::hash::Hash>(&self, keys: impl IntoIterator<Item = K>) -> f64 {
        let mut counts = HashMap::new();
        keys.into_iter().for_each(|key| *counts.entry(key).or_insert(0_usize) += 1);
        counts.into_values().max().unwrap_or(0) as f64 / self.sample.rows.len() as f64
    }

    /// The columns outside `identity` that every row has a plain value for, with those values.
    fn steady(
        &self,
        identity: Option<&Identity<'_>>,
    ) -> impl Iterator<Item = (usize, &Column, Vec<Value<'_>>)> {
        let taken = identity.map(|identity| identity.columns.clone()).unwrap_or_default();
        let free = self.columns.list.iter().enumerate().filter(move |(place, _)| !taken.contains(place));
        free.filter_map(|(place, column)| Some((place, column, field_values(self.sample, column)?)))
    }

    /// A field that is named as an id, and that no two records share.
    fn event_id(&self, identity: Option<&Identity<'_>>) -> Option<usize> {
        let ids = self.steady(identity).filter(|(_, column, values)| {
            let ColumnType::Native(kind) = &column.column_type else { return false };
            matches!(kind, NativeType::Uuid | NativeType::Text | NativeType::BigInt | NativeType::Varint)
                && is_id_name(&column.name)
                && values.iter().all(is_fit)
                && are_distinct(&values.iter().map(spelling).collect::<Vec<_>>())
        });
        ids.min_by_key(|(_, column, _)| !matches!(&*column.name, "id" | "event_id")).map(|(place, ..)| place)
    }

    /// The fields that may tell when an event happened. The time of an update is that of a state.
    fn times(&self, identity: Option<&Identity<'_>>) -> impl Iterator<Item = usize> {
        let is_time = |column: &Column| {
            let is_count =
                matches!(column.column_type, ColumnType::Native(NativeType::BigInt | NativeType::Decimal));
            (column.column_type == TIMESTAMP || (is_count && is_time_name(&column.name)))
                && !["updated", "modified", "changed"].iter().any(|word| column.name.contains(word))
        };
        self.steady(identity).filter(move |(_, column, _)| is_time(column)).map(|(place, ..)| place)
    }

    /// Whether two records of one identity differ in the column at `place`.
    fn varies_within(&self, place: usize, identity: &Identity<'_>) -> bool {
        let (values, mut last) = (field_values(self.sample, &self.columns.list[place]), HashMap::new());
        let mut pairs = identity.spellings.iter().zip(values.iter().flatten().map(spelling));
        pairs.any(|(key, value)| last.insert(key, value.clone()).is_some_and(|before| before != value))
    }
}

/// The column's field in each row, if each has a plain value there.
fn field_values<'a>(sample: &Sample<'a>, column: &Column) -> Option<Vec<Value<'a>>> {
    let name = column.field.as_ref()?;
    let plain = |value: &Value<'_>| is_given(value) && !is_structure(value);
    sample.rows.iter().map(|row| row.value.field(name).filter(plain)).collect()
}

fn is_id_name(name: &str) -> bool {
    matches!(name.rsplit('_').next(), Some("id" | "uuid" | "guid"))
}

fn are_distinct(spellings: &[Cow<'_, [u8]>]) -> bool {
    spellings.iter().collect::<HashSet<_>>().len() == spellings.len()
}
