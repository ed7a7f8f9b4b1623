//! Which partitions hold the rows that a query wants.

use std::ops::RangeInclusive;
use std::time::Duration;

use jiff::Timestamp;
use strait_codec::encode::{Conversion, render};

use super::Query;
use super::layout::Layout;
use super::plan::encode;
use super::time::{Edge, TimeColumn};
use crate::database::query::{Operator, Row, Slice};

/// How far back buckets are read if neither the query nor a TTL says: so long, but no more than so many.
const ASSUMED_SPAN: Duration = Duration::from_secs(30 * 86_400);
const MAX_ASSUMED_BUCKETS: u32 = 1_000;
/// Each partition of a merge holds rows in memory.
const MAX_MERGED: u128 = 4_096;
/// Each partition takes a request, however empty it is.
const MAX_VISITED: u128 = 1_000_000;

/// The partitions to read, in stages. Those of one stage are merged, and stages follow one another.
#[derive(Debug)]
pub(super) struct Reach {
    /// For each column of the partition key, its values. None for a scan of the whole table.
    choices: Vec<Choice>,
    /// The stages' numbers, which are those of their buckets. Without buckets to walk there is one.
    pub stages: RangeInclusive<i64>,
    /// Whether the last stage comes first.
    pub is_backwards: bool,
    pub assumed_since: Option<Timestamp>,
}

#[derive(Debug)]
enum Choice {
    Among(Vec<Vec<u8>>),
    BucketOfStage(Box<TimeColumn>),
}

impl Reach {
    pub fn new(
        layout: &Layout<'_>,
        query: &Query,
        fixed: &Row,
        key_columns: usize,
        now: Timestamp,
    ) -> Result<Self, String> {
        let table = &layout.table;
        let mut reach = Self { choices: Vec::new(), stages: 0..=0, is_backwards: false, assumed_since: None };
        let is_derived =
            |column: usize| layout.spread(column).is_some() || !layout.buckets(column).is_empty();
        let missing: Vec<_> = (0..table.partition_columns)
            .filter(|column| fixed[*column].is_none() && !is_derived(*column))
            .map(|column| format!("--where {}=VALUE", table.columns[column].name.escape_debug()))
            .collect();
        if query.scan || (query.equal.is_empty() && !missing.is_empty()) {
            return Ok(reach);
        }
        if !missing.is_empty() {
            return Err(format!(
                "that names no partition of {table}; add {}, or --scan to go through the whole table",
                missing.join(" ")
            ));
        }
        let leading = (table.partition_columns..key_columns).find(|column| fixed[*column].is_none());
        for column in 0..table.partition_columns {
            let choice = match (&fixed[column], layout.spread(column)) {
                (Some(value), _) => Choice::Among(vec![value.clone()]),
                (None, Some(count)) => Choice::Among(shards(layout, column, count, fixed)?),
                (None, None) => {
                    let bucket = bucket_column(layout, column)?;
                    match bucket_of_fixed_time(layout, &bucket, fixed)? {
                        Some(value) => Choice::Among(vec![value]),
                        None => reach.add_buckets(layout, bucket, leading, query, now)?,
                    }
                }
            };
            reach.choices.push(choice);
        }
        check_count(layout, reach.width(), MAX_MERGED)?;
        check_count(layout, reach.width() * count_of(&reach.stages), MAX_VISITED)?;
        Ok(reach)
    }

    pub fn is_scan(&self) -> bool {
        self.choices.is_empty()
    }

    /// How many partitions a stage has.
    pub fn width(&self) -> u128 {
        let count = |choice: &Choice| match choice {
            Choice::Among(values) => values.len() as u128,
            Choice::BucketOfStage(_) => 1,
        };
        self.choices.iter().map(count).fold(1, u128::saturating_mul)
    }

    /// The partitions of a stage. A scan has the whole table in their place.
    pub fn partitions(&self, stage: i64) -> Result<Vec<Slice>, String> {
        let mut partitions = vec![Slice::default()];
        for (column, choice) in self.choices.iter().enumerate() {
            let values = match choice {
                Choice::Among(values) => values,
                Choice::BucketOfStage(bucket) => &vec![bucket.bucket(stage)?],
            };
            let narrowed = |slice: Slice| {
                values.iter().map(move |value| slice.clone().and(column, Operator::Equal, value))
            };
            partitions = partitions.into_iter().flat_map(narrowed).collect();
        }
        Ok(partitions)
    }

    /// Buckets become stages where that keeps the clustering order, which `leading` decides first.
    fn add_buckets(
        &mut self,
        layout: &Layout<'_>,
        bucket: TimeColumn,
        leading: Option<usize>,
        query: &Query,
        now: Timestamp,
    ) -> Result<Choice, String> {
        let end = query.until.unwrap_or(now);
        let span = layout.lifetime().unwrap_or(ASSUMED_SPAN.min(bucket.length() * MAX_ASSUMED_BUCKETS));
        let since = query.since.unwrap_or(end.min(now).checked_sub(span).unwrap_or(Timestamp::MIN));
        self.assumed_since = query.since.is_none().then_some(since);
        let first = bucket.bucket_number(Edge::Since, since);
        let numbers = match query.until {
            Some(until) => first..=bucket.bucket_number(Edge::Until, until),
            None => first..=bucket.bucket_number(Edge::Since, now.max(since)),
        };
        let has_stages = self.choices.iter().any(|choice| matches!(choice, Choice::BucketOfStage(_)));
        if has_stages || leading.is_some_and(|leading| !layout.holds_time_of(bucket.place, leading)) {
            check_count(layout, count_of(&numbers), MAX_MERGED)?;
            return numbers.map(|number| bucket.bucket(number)).collect::<Result<_, _>>().map(Choice::Among);
        }
        // So that a bucket which the column cannot hold shows before the first row.
        bucket.bucket(*numbers.start()).and(bucket.bucket(*numbers.end()))?;
        self.stages = numbers;
        self.is_backwards = leading.is_some_and(|leading| layout.descending[leading]);
        Ok(Choice::BucketOfStage(Box::new(bucket)))
    }
}

fn bucket_column(layout: &Layout<'_>, column: usize) -> Result<TimeColumn, String> {
    let differ = |pair: &[&Conversion]| pair[0].bucket != pair[1].bucket || pair[0].zone != pair[1].zone;
    if layout.buckets(column).windows(2).any(differ) {
        let column = &layout.table.columns[column];
        return Err(format!(
            "the routes cut column {column} into different buckets; give it a value with --where, or add --scan"
        ));
    }
    Ok(TimeColumn::new(layout, column, None))
}

fn bucket_of_fixed_time(
    layout: &Layout<'_>,
    bucket: &TimeColumn,
    fixed: &Row,
) -> Result<Option<Vec<u8>>, String> {
    let source =
        (0..fixed.len()).find(|own| fixed[*own].is_some() && layout.holds_time_of(bucket.place, *own));
    source.map(|source| derive(layout, bucket.place, bucket.conversion(), source, fixed)).transpose()
}

fn shards(layout: &Layout<'_>, column: usize, count: u32, fixed: &Row) -> Result<Vec<Vec<u8>>, String> {
    if let Some(source) =
        (0..fixed.len()).find(|own| fixed[*own].is_some() && layout.tells_shard(column, *own))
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
) -> Result<Vec<u8>, String> {
    let columns = &layout.table.columns;
    encode(&columns[column], conversion, &render(&columns[source].column_type, fixed[source].as_deref()))
}

fn count_of(numbers: &RangeInclusive<i64>) -> u128 {
    u128::from(numbers.end().abs_diff(*numbers.start())) + 1
}

fn check_count(layout: &Layout<'_>, partitions: u128, most: u128) -> Result<(), String> {
    if partitions <= most {
        return Ok(());
    }
    Err(format!(
        "that takes {partitions} partitions of {}, and the limit is {most}; narrow --since and --until, \
         give more with --where, or add --scan",
        layout.table
    ))
}
