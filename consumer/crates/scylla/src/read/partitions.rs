//! Finds the partitions that hold the rows of a query, and the order in which to read them.

use std::ops::RangeInclusive;
use std::time::Duration;

use jiff::Timestamp;
use strait_codec::encode::{Conversion, render};

use super::layout::Layout;
use super::plan::encode;
use super::time::{Edge, TimeColumn};
use super::{Query, QueryError, Row};
use crate::database::{Operator, Slice};

/// If neither the query nor a TTL says how far back to read, buckets are read for this long, but no more than
/// [`MAX_ASSUMED_BUCKETS`] of them.
const ASSUMED_SPAN: Duration = Duration::from_secs(30 * 86_400);
const MAX_ASSUMED_BUCKETS: u32 = 1_000;
/// The most partitions in one stage, as each holds rows in memory.
const MAX_MERGED: u128 = 4_096;
/// The most partitions in one read, as each takes a request even if it is empty.
const MAX_VISITED: u128 = 1_000_000;

/// The partitions to read, in stages. Those of one stage are merged, and stages follow one another.
#[derive(Debug)]
pub(super) struct Partitions {
    /// For each column of the partition key, its values. This is empty for a scan of the whole table.
    key: Vec<KeyValues>,
    /// The stages' numbers, which are those of their buckets. Without buckets there is one stage.
    pub stages: RangeInclusive<i64>,
    /// Whether the last stage comes first.
    pub is_backwards: bool,
    pub assumed_since: Option<Timestamp>,
}

#[derive(Debug)]
enum KeyValues {
    /// Every stage has all of these values.
    Listed(Vec<Vec<u8>>),
    /// Each stage has its own bucket.
    BucketOfStage(Box<TimeColumn>),
}

impl Partitions {
    pub fn new(
        layout: &Layout<'_>,
        query: &Query,
        fixed: &Row,
        key_columns: usize,
        now: Timestamp,
    ) -> Result<Self, QueryError> {
        let table = &layout.table;
        let mut partitions =
            Self { key: Vec::new(), stages: 0..=0, is_backwards: false, assumed_since: None };
        let is_derived =
            |column: usize| layout.spread(column).is_some() || !layout.buckets(column).is_empty();
        let missing: Vec<_> = (0..table.partition_columns)
            .filter(|column| fixed[*column].is_none() && !is_derived(*column))
            .map(|column| table.columns[column].clone())
            .collect();
        if query.scan || (query.equal.is_empty() && !missing.is_empty()) {
            return Ok(partitions);
        }
        if !missing.is_empty() {
            return Err(QueryError::IncompletePartitionKey { table: table.to_string(), columns: missing });
        }
        let leading = (table.partition_columns..key_columns).find(|column| fixed[*column].is_none());
        for column in 0..table.partition_columns {
            let values = match (&fixed[column], layout.spread(column)) {
                (Some(value), _) => KeyValues::Listed(vec![value.clone()]),
                (None, Some(count)) => KeyValues::Listed(shards(layout, column, count, fixed)?),
                (None, None) => {
                    let bucket = bucket_column(layout, column)?;
                    match bucket_of_fixed_time(layout, &bucket, fixed)? {
                        Some(value) => KeyValues::Listed(vec![value]),
                        None => partitions.add_buckets(layout, bucket, leading, query, now)?,
                    }
                }
            };
            partitions.key.push(values);
        }
        check_count(layout, partitions.per_stage(), MAX_MERGED)?;
        check_count(layout, partitions.per_stage() * count_of(&partitions.stages), MAX_VISITED)?;
        Ok(partitions)
    }

    pub fn is_scan(&self) -> bool {
        self.key.is_empty()
    }

    /// How many partitions a stage has.
    pub fn per_stage(&self) -> u128 {
        let count = |values: &KeyValues| match values {
            KeyValues::Listed(values) => values.len() as u128,
            KeyValues::BucketOfStage(_) => 1,
        };
        self.key.iter().map(count).fold(1, u128::saturating_mul)
    }

    /// The partitions of a stage. A scan has one slice for the whole table instead.
    pub fn of_stage(&self, stage: i64) -> Result<Vec<Slice>, QueryError> {
        let mut partitions = vec![Slice::default()];
        for (column, values) in self.key.iter().enumerate() {
            let values = match values {
                KeyValues::Listed(values) => values,
                KeyValues::BucketOfStage(bucket) => &vec![bucket.bucket(stage)?],
            };
            let narrowed = |slice: Slice| {
                values.iter().map(move |value| slice.clone().and(column, Operator::Equal, value))
            };
            partitions = partitions.into_iter().flat_map(narrowed).collect();
        }
        Ok(partitions)
    }

    /// Makes the buckets into stages if reading them one after the other keeps the clustering order, and otherwise
    /// lists them to be merged. `leading` is the first clustering column that is not fixed.
    fn add_buckets(
        &mut self,
        layout: &Layout<'_>,
        bucket: TimeColumn,
        leading: Option<usize>,
        query: &Query,
        now: Timestamp,
    ) -> Result<KeyValues, QueryError> {
        let end = query.until.unwrap_or(now);
        let span = layout.lifetime().unwrap_or(ASSUMED_SPAN.min(bucket.length() * MAX_ASSUMED_BUCKETS));
        let since = query.since.unwrap_or(end.min(now).checked_sub(span).unwrap_or(Timestamp::MIN));
        self.assumed_since = query.since.is_none().then_some(since);
        let first = bucket.bucket_number(Edge::Since, since);
        let numbers = match query.until {
            Some(until) => first..=bucket.bucket_number(Edge::Until, until),
            None => first..=bucket.bucket_number(Edge::Since, now.max(since)),
        };
        let has_stages = self.key.iter().any(|values| matches!(values, KeyValues::BucketOfStage(_)));
        if has_stages || leading.is_some_and(|leading| !layout.holds_time_of(bucket.index, leading)) {
            check_count(layout, count_of(&numbers), MAX_MERGED)?;
            let buckets = numbers.map(|number| bucket.bucket(number));
            return Ok(KeyValues::Listed(buckets.collect::<Result<_, _>>()?));
        }
        // If the column cannot hold one of the buckets, the read must fail before its first row.
        bucket.bucket(*numbers.start())?;
        bucket.bucket(*numbers.end())?;
        self.stages = numbers;
        self.is_backwards = leading.is_some_and(|leading| layout.descending[leading]);
        Ok(KeyValues::BucketOfStage(Box::new(bucket)))
    }
}

fn bucket_column(layout: &Layout<'_>, column: usize) -> Result<TimeColumn, QueryError> {
    let differ = |pair: &[&Conversion]| pair[0].bucket != pair[1].bucket || pair[0].zone != pair[1].zone;
    if layout.buckets(column).windows(2).any(differ) {
        return Err(QueryError::ConflictingBuckets(layout.table.columns[column].clone()));
    }
    Ok(TimeColumn::new(layout, column, None))
}

/// The one bucket to read, if the query fixes the time that the bucket is computed from.
fn bucket_of_fixed_time(
    layout: &Layout<'_>,
    bucket: &TimeColumn,
    fixed: &Row,
) -> Result<Option<Vec<u8>>, QueryError> {
    let source = (0..fixed.len())
        .find(|source| fixed[*source].is_some() && layout.holds_time_of(bucket.index, *source));
    source.map(|source| derive(layout, bucket.index, bucket.conversion(), source, fixed)).transpose()
}

/// The shards to read: one if the query fixes the value that the spread is computed from, and otherwise all.
fn shards(layout: &Layout<'_>, column: usize, count: u32, fixed: &Row) -> Result<Vec<Vec<u8>>, QueryError> {
    if let Some(source) =
        (0..fixed.len()).find(|source| fixed[*source].is_some() && layout.determines_shard(column, *source))
    {
        let spread = Conversion { spread: Some(count), ..Conversion::default() };
        return Ok(vec![derive(layout, column, &spread, source, fixed)?]);
    }
    check_count(layout, count.into(), MAX_MERGED)?;
    let shard =
        |shard: u32| encode(&layout.table.columns[column], &Conversion::default(), &shard.to_string());
    (0..count).map(shard).collect()
}

/// What a route would compute for `column`, from the value that `source` is fixed to.
fn derive(
    layout: &Layout<'_>,
    column: usize,
    conversion: &Conversion,
    source: usize,
    fixed: &Row,
) -> Result<Vec<u8>, QueryError> {
    let columns = &layout.table.columns;
    encode(&columns[column], conversion, &render(&columns[source].column_type, fixed[source].as_deref()))
}

fn count_of(numbers: &RangeInclusive<i64>) -> u128 {
    u128::from(numbers.end().abs_diff(*numbers.start())) + 1
}

fn check_count(layout: &Layout<'_>, count: u128, limit: u128) -> Result<(), QueryError> {
    if count > limit {
        return Err(QueryError::TooManyPartitions { table: layout.table.to_string(), count, limit });
    }
    Ok(())
}
