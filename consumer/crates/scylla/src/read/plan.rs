//! Fits a query to its table. That finds the errors of the query before any row is read.

use std::cmp::Ordering;

use jiff::Timestamp;
use strait_codec::decode::{self, Tape};
use strait_codec::encode::{Conversion, Encoder, Order};
use strait_codec::mutation::LENGTH_BYTES;
use strait_codec::table::{Column, ColumnType, NativeType, Table};
use strait_pipeline::config::nearest;

use super::layout::Layout;
use super::partitions::Partitions;
use super::time::{Edge, TimeColumn};
use super::{Query, QueryError, Row, sum};

/// Which rows a read wants, in which order, and where they lie.
#[derive(Debug)]
pub(super) struct Plan {
    pub table: Table,
    /// The table's columns, with the types that they have once sums are added up.
    pub columns: Vec<Column>,
    /// The columns to return, in order.
    pub output: Vec<usize>,
    /// How many columns make a row's key. The block of a sum is not among them.
    pub key_columns: usize,
    pub descending: Vec<bool>,
    /// For each column, the value that it must have.
    pub fixed: Row,
    pub time_range: Option<TimeRange>,
    pub partitions: Partitions,
    orders: Vec<Order>,
}

/// The values that the time column may have. Both ends are included.
#[derive(Debug)]
pub(super) struct TimeRange {
    pub column: usize,
    pub min: Option<Vec<u8>>,
    pub max: Option<Vec<u8>>,
}

impl Plan {
    pub fn new(layout: &Layout<'_>, query: &Query, now: Timestamp) -> Result<Self, QueryError> {
        let table = &layout.table;
        let key_columns = table.key_columns - usize::from(table.has_blocks());
        let columns = columns_as_read(table);
        let visible: Vec<_> =
            (0..columns.len()).filter(|column| !(key_columns..table.key_columns).contains(column)).collect();
        let index_of = |name: &String| {
            table.place_of(name.trim()).filter(|column| visible.contains(column)).ok_or_else(|| {
                let hint = nearest(name, visible.iter().map(|column| columns[*column].name.as_str()));
                QueryError::UnknownColumn { table: table.to_string(), name: name.clone(), hint }
            })
        };
        let mut output = Vec::new();
        for column in query.columns.iter().map(index_of).collect::<Result<Vec<_>, _>>()? {
            if output.contains(&column) {
                return Err(QueryError::DuplicateColumn(columns[column].clone()));
            }
            output.push(column);
        }
        let mut fixed = vec![None; columns.len()];
        for (name, text) in &query.equal {
            let column = index_of(name)?;
            let json = serde_json::Value::from(text.as_str()).to_string();
            let value = encode(&columns[column], &Conversion::default(), &json)?;
            if fixed[column].replace(value).is_some() {
                return Err(QueryError::DuplicateCondition(columns[column].clone()));
            }
        }
        let time_range = TimeRange::new(layout, query, &fixed)?;
        Ok(Self {
            table: table.clone(),
            output: if output.is_empty() { visible } else { output },
            key_columns,
            descending: layout.descending.clone(),
            partitions: Partitions::new(layout, query, &fixed, key_columns, now)?,
            time_range,
            fixed,
            orders: columns.iter().map(|column| Order::new(&column.column_type)).collect(),
            columns,
        })
    }

    pub fn has_sums(&self) -> bool {
        self.key_columns < self.table.key_columns
    }

    /// The columns to ask the database for.
    pub fn selected(&self) -> Vec<usize> {
        let is_needed = |column: &usize| {
            *column < self.key_columns
                || self.output.contains(column)
                || self.fixed[*column].is_some()
                || self.time_range.as_ref().is_some_and(|range| range.column == *column)
        };
        (0..self.columns.len()).filter(is_needed).collect()
    }

    /// Whether `row` meets every condition of the query. The database applies only those that it can answer from the
    /// primary key.
    pub fn matches(&self, row: &Row) -> bool {
        let holds = |column: usize, bound: &Option<Vec<u8>>, test: fn(Ordering) -> bool| {
            bound.is_none()
                || (row[column].is_some() && test(self.compare_cells(column, &row[column], bound)))
        };
        self.fixed.iter().enumerate().all(|(column, value)| holds(column, value, Ordering::is_eq))
            && self.time_range.as_ref().is_none_or(|TimeRange { column, min, max }| {
                holds(*column, min, Ordering::is_ge) && holds(*column, max, Ordering::is_le)
            })
    }

    /// Compares rows in clustering order. Rows of different partitions that tie are ordered by their partition keys.
    pub fn compare(&self, a: &Row, b: &Row) -> Ordering {
        let partition_columns = self.table.partition_columns;
        let by_column = |column: usize| {
            let order = self.compare_cells(column, &a[column], &b[column]);
            // A row of only static cells has no clustering, and comes first in either direction.
            let has_both = a[column].is_some() && b[column].is_some();
            if self.descending[column] && has_both { order.reverse() } else { order }
        };
        let key = (partition_columns..self.key_columns).chain(0..partition_columns);
        key.map(by_column).find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    fn compare_cells(&self, column: usize, a: &Option<Vec<u8>>, b: &Option<Vec<u8>>) -> Ordering {
        self.orders[column].compare(a.as_deref(), b.as_deref())
    }
}

impl TimeRange {
    fn new(layout: &Layout<'_>, query: &Query, fixed: &Row) -> Result<Option<Self>, QueryError> {
        match (query.since, query.until) {
            (None, None) => return Ok(None),
            (Some(since), Some(until)) if since >= until => {
                return Err(QueryError::EmptyTimeRange { since, until });
            }
            _ => {}
        }
        let time = time_column(layout, fixed)
            .ok_or_else(|| QueryError::NoTimeColumn { table: layout.table.to_string() })?;
        let bound = |edge, at: Option<Timestamp>| at.map(|at| time.bound(edge, at)).transpose();
        let min = bound(Edge::Since, query.since)?;
        let max = bound(Edge::Until, query.until)?;
        Ok(Some(Self { column: time.index, min, max }))
    }
}

/// The column to which `since` and `until` apply. The first choice is the column that holds a bucket's time, the second
/// is a time that leads the clustering, and the last is the bucket itself.
fn time_column(layout: &Layout<'_>, fixed: &Row) -> Option<TimeColumn> {
    let table = &layout.table;
    let is_bucket = |column: &usize| !layout.buckets(*column).is_empty();
    let is_time = |column: &usize| {
        use NativeType::{Date, Timestamp, Timeuuid};
        is_bucket(column) || matches!(layout.native(*column), Some(Timestamp | Date | Timeuuid))
    };
    let bucket = (0..table.partition_columns).find(is_bucket);
    if let Some(bucket) = bucket {
        let mut others = table.partition_columns..table.columns.len();
        if let Some(column) = others.find(|column| layout.holds_time_of(bucket, *column)) {
            return Some(TimeColumn::new(layout, column, layout.buckets(bucket)[0].unit));
        }
    }
    let mut clustering = table.partition_columns..table.key_columns;
    let leading = clustering.find(|column| is_time(column) || fixed[*column].is_none()).filter(is_time);
    leading.or(bucket).map(|column| TimeColumn::new(layout, column, None))
}

fn columns_as_read(table: &Table) -> Vec<Column> {
    let as_read = |(index, column): (usize, &Column)| {
        let native = match &column.column_type {
            ColumnType::Native(NativeType::Counter) => Some(NativeType::BigInt),
            _ => sum::total_type(table, index),
        };
        let column_type = native.map_or_else(|| column.column_type.clone(), ColumnType::Native);
        Column { column_type, ..column.clone() }
    };
    table.columns.iter().enumerate().map(as_read).collect()
}

/// What `column` would hold for the value of a condition.
pub(super) fn encode(column: &Column, conversion: &Conversion, json: &str) -> Result<Vec<u8>, QueryError> {
    let unsupported = |cause| QueryError::UnsupportedCondition { column: column.clone(), cause };
    let mut tape = Tape::default();
    let value =
        decode::json(json.as_bytes(), &mut tape).map_err(|_| unsupported("it is too long".to_owned()))?;
    let encoder =
        Encoder::new(&column.column_type, conversion).map_err(|error| unsupported(error.to_string()))?;
    let mut cell = Vec::new();
    encoder
        .encode(&value, &mut cell)
        .map_err(|source| QueryError::InvalidValue { column: column.clone(), source })?;
    Ok(cell.split_off(LENGTH_BYTES))
}
