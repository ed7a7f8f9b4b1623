//! Reads the rows of a user's table as they are on the wire, a page at a time.

use scylla::deserialize::row::ColumnIterator;
use scylla::response::{PagingState, PagingStateResponse};
use scylla::statement::prepared::PreparedStatement;
use strait_codec::mutation::Cell;
use strait_codec::table::Table;
use strait_engine::error::ServerError;

use super::Database;
use super::statements::{self, BoundKey};

/// Reads one table.
pub struct TableReader<'a> {
    database: &'a Database,
    partition: PreparedStatement,
    whole: PreparedStatement,
}

/// Where a read goes on. The default is its start.
#[derive(Debug, Clone, Default)]
pub struct Cursor(PagingState);

/// Some rows.
#[derive(Debug)]
pub struct Page {
    /// For each row, a cell for each column of the table.
    pub rows: Vec<Vec<u8>>,
    /// `None` after the last page.
    pub next: Option<Cursor>,
}

impl<'a> TableReader<'a> {
    /// A reader of `table`, whose pages hold up to `page_rows`.
    pub async fn open(database: &'a Database, table: &Table, page_rows: i32) -> Result<Self, ServerError> {
        let columns: Vec<_> = table.columns.iter().map(|column| statements::quoted(&column.name)).collect();
        let select = format!("SELECT {} FROM {}", columns.join(", "), statements::table_name(table));
        let condition = statements::key_condition(table, table.partition_columns);
        let (mut partition, mut whole) = tokio::try_join!(
            database.prepare(format!("{select} WHERE {condition}")),
            database.prepare(select)
        )?;
        for statement in [&mut partition, &mut whole] {
            statement.set_page_size(page_rows.max(1));
        }
        Ok(Self { database, partition, whole })
    }

    /// A page of the partition whose key has the cells `partition_key`, or without one of the whole table.
    pub async fn page(&self, partition_key: Option<&[u8]>, cursor: &Cursor) -> Result<Page, ServerError> {
        let (database, key) = (self.database, BoundKey(partition_key.unwrap_or_default()));
        let statement = if partition_key.is_some() { &self.partition } else { &self.whole };
        let answer = database.session.execute_single_page(statement, key, cursor.0.clone()).await;
        let (result, paging) = answer.map_err(|error| database.error(&error))?;
        let result = result.into_rows_result().map_err(|error| database.unreadable(error))?;
        let mut rows = Vec::with_capacity(result.rows_num());
        for columns in result.rows::<ColumnIterator>().map_err(|error| database.unreadable(error))? {
            let mut cells = Vec::new();
            for column in columns.map_err(|error| database.unreadable(error))? {
                let bytes = column.map_err(|error| database.unreadable(error))?.slice;
                Cell::from(bytes.map(|bytes| bytes.as_slice())).append_to(&mut cells);
            }
            rows.push(cells);
        }
        let next = match paging {
            PagingStateResponse::HasMorePages { state } => Some(Cursor(state)),
            PagingStateResponse::NoMorePages => None,
        };
        Ok(Page { rows, next })
    }
}

impl Database {
    /// The `default_time_to_live` of `table` in seconds, if it has one.
    pub async fn default_ttl_seconds(&self, table: &Table) -> Result<Option<i32>, ServerError> {
        let cql = "SELECT default_time_to_live FROM system_schema.tables WHERE keyspace_name = ? AND table_name = ?";
        let rows: Vec<(Option<i32>,)> =
            self.select(&self.prepare(cql.to_owned()).await?, (&table.keyspace, &table.name)).await?;
        Ok(rows.first().and_then(|(seconds,)| *seconds).filter(|seconds| *seconds > 0))
    }
}
