//! The rows that a read returns, and their JSON form.

use jiff::Timestamp;
use strait_codec::encode::render;
use strait_codec::table::Column;

use super::plan::Plan;

/// Some rows, in order.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Page {
    /// The rows' columns. A counter is a `bigint` here, and a sum of whole numbers a `varint`.
    pub columns: Vec<Column>,
    /// For each row, each column's value in CQL's wire form.
    pub rows: Vec<Vec<Option<Vec<u8>>>>,
    /// The token to continue from, unless these are known to be the last rows.
    pub next: Option<String>,
    /// How far back time buckets were read, if the query did not say.
    pub assumed_since: Option<Timestamp>,
    /// The index of a clustering column, if the page has one. That column is null in a row that has only static cells.
    pub(super) clustering: Option<usize>,
}

impl Page {
    pub(super) fn empty(plan: &Plan) -> Self {
        let columns = plan.output.iter().map(|column| plan.columns[*column].clone()).collect();
        let is_clustering =
            |column: &usize| (plan.table.partition_columns..plan.table.key_columns).contains(column);
        let clustering = plan.output.iter().position(is_clustering);
        let assumed_since = plan.partitions.assumed_since;
        Self { columns, rows: Vec::new(), next: None, assumed_since, clustering }
    }

    /// For each row, each value as JSON.
    pub fn json_values(&self) -> impl Iterator<Item = Vec<String>> {
        self.rows.iter().map(|row| {
            let cells = self.columns.iter().zip(row);
            cells.map(|(column, cell)| render(&column.column_type, cell.as_deref())).collect()
        })
    }

    /// Each row as a JSON object, which a route without options writes back as the same row.
    pub fn json_lines(&self) -> impl Iterator<Item = String> {
        let mut names: Vec<_> =
            self.columns.iter().map(|column| serde_json::Value::from(&*column.name).to_string()).collect();
        // A row with just `schema` and `payload` would be taken for Kafka Connect's envelope when it is written back.
        // An escape in one name prevents that, because the envelope's names have none.
        if names.len() == 2
            && names.iter().any(|name| name == "\"payload\"")
            && let Some(name) = names.iter_mut().find(|name| *name == "\"schema\"")
        {
            *name = r#""\u0073chema""#.to_owned();
        }
        self.json_values().zip(&self.rows).map(move |(values, row)| {
            // A row of only static cells omits its nulls. If they were written back, they would ask to clear cells
            // of a row that has no key.
            let is_static_only = self.clustering.is_some_and(|column| row[column].is_none());
            let fields = names.iter().zip(values).filter(|(_, value)| !(is_static_only && value == "null"));
            let fields = fields.map(|(name, value)| format!("{name}:{value}"));
            format!("{{{}}}", fields.collect::<Vec<_>>().join(","))
        })
    }
}
