//! A query fitted to its table. Fitting finds every error of the query.

use std::cmp::Ordering;

use jiff::Timestamp;
use strait_codec::decode::{self, Tape};
use strait_codec::encode::{Conversion, Encoder, Order};
use strait_codec::mutation::LENGTH_BYTES;
use strait_codec::table::{Column, ColumnType, NativeType, Table};
use strait_pipeline::config::nearest;

use super::layout::Layout;
use super::reach::Reach;
use super::time::{Edge, TimeColumn};
use super::{Query, sum};
use crate::database::query::Row;

/// Which rows a read wants, in which order, and where they lie.
#[derive(Debug)]
pub(super) struct Plan {
    pub table: Table,
    /// The table's columns, with the types that they have once sums are added up.
    pub columns: Vec<Column>,
    pub shown: Vec<usize>,
    /// How many columns make a row's key. The block of a sum is not among them.
    pub key_columns: usize,
    pub descending: Vec<bool>,
    /// For each column, the value that it must have.
    pub fixed: Row,
    pub window: Option<Window>,
    pub reach: Reach,
    orders: Vec<Order>,
}

/// The values that the time column may have. Both ends are included.
#[derive(Debug)]
pub(super) struct Window {
    pub column: usize,
    pub least: Option<Vec<u8>>,
    pub most: Option<Vec<u8>>,
}

impl Plan {
    pub fn new(layout: &Layout<'_>, query: &Query, now: Timestamp) -> Result<Self, String> {
        let table = &layout.table;
        let key_columns = table.key_columns - usize::from(table.has_blocks());
        let columns = columns_as_read(table);
        let visible: Vec<_> =
            (0..columns.len()).filter(|column| !(key_columns..table.key_columns).contains(column)).collect();
        let place = |name: &String| {
            layout.table.place_of(name.trim()).filter(|column| visible.contains(column)).ok_or_else(|| {
                let advice = nearest(name, visible.iter().map(|column| columns[*column].name.as_str()));
                format!("{table} has no column `{}` to read; {advice}", name.escape_debug())
            })
        };
        let mut shown = Vec::new();
        for column in query.columns.iter().map(place).collect::<Result<Vec<_>, _>>()? {
            if shown.contains(&column) {
                return Err(format!("--columns names {} twice; keep one", columns[column]));
            }
            shown.push(column);
        }
        let mut fixed = vec![None; columns.len()];
        for (name, text) in &query.equal {
            let column = place(name)?;
            let json = serde_json::Value::from(text.as_str()).to_string();
            if fixed[column].replace(encode(&columns[column], &Conversion::default(), &json)?).is_some() {
                return Err(format!("--where names {} twice; keep one", columns[column]));
            }
        }
        let window = Window::new(layout, query, &fixed)?;
        Ok(Self {
            table: table.clone(),
            shown: if shown.is_empty() { visible } else { shown },
            key_columns,
            descending: layout.descending.clone(),
            reach: Reach::new(layout, query, &fixed, key_columns, now)?,
            window,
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
                || self.shown.contains(column)
                || self.fixed[*column].is_some()
                || self.window.as_ref().is_some_and(|window| window.column == *column)
        };
        (0..self.columns.len()).filter(is_needed).collect()
    }

    /// Whether the query wants `row`. The database is asked only for what its keys can select.
    pub fn admits(&self, row: &Row) -> bool {
        let holds = |column: usize, bound: &Option<Vec<u8>>, test: fn(Ordering) -> bool| {
            bound.is_none()
                || (row[column].is_some() && test(self.compare_cells(column, &row[column], bound)))
        };
        self.fixed.iter().enumerate().all(|(column, value)| holds(column, value, Ordering::is_eq))
            && self.window.as_ref().is_none_or(|Window { column, least, most }| {
                holds(*column, least, Ordering::is_ge) && holds(*column, most, Ordering::is_le)
            })
    }

    /// Clustering order. Rows of several partitions that tie in it go by their partition keys.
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

impl Window {
    fn new(layout: &Layout<'_>, query: &Query, fixed: &Row) -> Result<Option<Self>, String> {
        match (query.since, query.until) {
            (None, None) => return Ok(None),
            (Some(since), Some(until)) if since >= until => {
                return Err(format!("--since {since} is not before --until {until}; swap or widen them"));
            }
            _ => {}
        }
        let time = time_column(layout, fixed).ok_or_else(|| {
            format!(
                "{} has no time bucket, and its clustering does not start with a time; \
                 leave out --since and --until",
                layout.table
            )
        })?;
        let bound = |edge, at: Option<Timestamp>| at.map(|at| time.bound(edge, at)).transpose();
        let (least, most) = (bound(Edge::Since, query.since)?, bound(Edge::Until, query.until)?);
        Ok(Some(Self { column: time.place, least, most }))
    }
}

/// The column that `--since` and `--until` bound: the one that holds a bucket's time, else a time that leads
/// the clustering, else the bucket itself.
fn time_column(layout: &Layout<'_>, fixed: &Row) -> Option<TimeColumn> {
    let table = &layout.table;
    let is_bucket = |column: &usize| !layout.buckets(*column).is_empty();
    let is_time = |column: &usize| {
        use NativeType::{Date, Timestamp, Timeuuid};
        is_bucket(column) || matches!(layout.native(*column), Some(Timestamp | Date | Timeuuid))
    };
    let bucket = (0..table.partition_columns).find(is_bucket);
    let of_bucket = bucket.and_then(|bucket| {
        let mut others = table.partition_columns..table.columns.len();
        let column = others.find(|column| layout.holds_time_of(bucket, *column))?;
        Some(TimeColumn::new(layout, column, layout.buckets(bucket)[0].unit))
    });
    let mut clustering = table.partition_columns..table.key_columns;
    let leading = clustering.find(|column| is_time(column) || fixed[*column].is_none()).filter(is_time);
    of_bucket.or_else(|| Some(TimeColumn::new(layout, leading.or(bucket)?, None)))
}

fn columns_as_read(table: &Table) -> Vec<Column> {
    let as_read = |(place, column): (usize, &Column)| {
        let native = match &column.column_type {
            ColumnType::Native(NativeType::Counter) => Some(NativeType::BigInt),
            _ => sum::total_type(table, place),
        };
        let column_type = native.map_or_else(|| column.column_type.clone(), ColumnType::Native);
        Column { column_type, ..column.clone() }
    };
    table.columns.iter().enumerate().map(as_read).collect()
}

/// What `column` would hold for a value that `--where` gives.
pub(super) fn encode(column: &Column, conversion: &Conversion, json: &str) -> Result<Vec<u8>, String> {
    let (mut tape, mut cell) = (Tape::default(), Vec::new());
    let error = |cause: String| format!("--where {column}{cause}");
    let value = decode::json(json.as_bytes(), &mut tape).map_err(|_| error(": it is too long".to_owned()))?;
    let encoder =
        Encoder::new(&column.column_type, conversion).map_err(|cause| error(format!(": {cause}")))?;
    encoder.encode(&value, &mut cell).map_err(|refusal| error(format!("{}: {refusal}", refusal.path())))?;
    Ok(cell.split_off(LENGTH_BYTES))
}
