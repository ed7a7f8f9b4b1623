//! Reads slices of a user's table, a page at a time, and leaves the values in their wire form.
//!
//! Each call makes one request. Retries are left to the caller: `read` gives up soon because someone waits for its
//! answer, while `verify` waits out an outage.

use std::collections::HashMap;

use scylla::deserialize::row::ColumnIterator;
use scylla::response::query_result::QueryResult;
use scylla::response::{PagingState, PagingStateResponse};
use scylla::statement::prepared::PreparedStatement;
use strait_codec::mutation::Cell;
use strait_codec::table::Table;
use strait_engine::error::ServerError;

use super::Database;
use super::slice::{Slice, Term};
use super::statements::{quoted, table_name};

/// Reads some columns of one table.
pub struct TableReader<'a> {
    database: &'a Database,
    table: Table,
    columns: Vec<usize>,
    prepared: HashMap<Vec<Term>, PreparedStatement>,
}

/// The rows that one request returned.
#[derive(Debug)]
pub struct RowPage {
    /// Each row is a run of cells, with one for each of the reader's columns.
    pub rows: Vec<Vec<u8>>,
    /// Where the slice continues, or `None` after its last page.
    pub next: Option<PagingState>,
}

impl<'a> TableReader<'a> {
    /// A reader of `columns`, which are indexes into the columns of `table`.
    pub fn new(database: &'a Database, table: Table, columns: Vec<usize>) -> Self {
        Self { database, table, columns, prepared: HashMap::new() }
    }

    /// Prepares the statement for `slice`. It also serves every slice that differs only in its values.
    pub async fn prepare(&mut self, slice: &Slice) -> Result<(), ServerError> {
        if !self.prepared.contains_key(slice.terms()) {
            let statement = self.database.prepare(select_cql(&self.table, &self.columns, slice)).await?;
            self.prepared.insert(slice.terms().to_vec(), statement);
        }
        Ok(())
    }

    /// Fetches up to `max_rows` rows of `slice`, starting at `from`.
    ///
    /// # Panics
    ///
    /// Panics unless [`Self::prepare`] has prepared the slice's statement.
    pub async fn page(
        &self,
        slice: &Slice,
        from: &PagingState,
        max_rows: usize,
    ) -> Result<RowPage, ServerError> {
        let mut statement = self.prepared[slice.terms()].clone();
        statement.set_page_size(i32::try_from(max_rows).unwrap_or(i32::MAX).max(1));
        let answer =
            self.database.session.execute_single_page(&statement, slice.values(), from.clone()).await;
        let (result, paging) = answer.map_err(|error| self.database.error(error))?;
        let next = match paging {
            PagingStateResponse::HasMorePages { state } => Some(state),
            PagingStateResponse::NoMorePages => None,
        };
        Ok(RowPage { rows: self.rows_of(result)?, next })
    }

    fn rows_of(&self, result: QueryResult) -> Result<Vec<Vec<u8>>, ServerError> {
        let database = self.database;
        let result = result.into_rows_result().map_err(|error| database.malformed_answer(error))?;
        let mut rows = Vec::with_capacity(result.rows_num());
        for columns in result.rows::<ColumnIterator>().map_err(|error| database.malformed_answer(error))? {
            let mut cells = Vec::new();
            for column in columns.map_err(|error| database.malformed_answer(error))? {
                let value = column.map_err(|error| database.malformed_answer(error))?.slice;
                Cell::from(value.map(|value| value.as_slice())).append_to(&mut cells);
            }
            rows.push(cells);
        }
        Ok(rows)
    }
}

fn select_cql(table: &Table, columns: &[usize], slice: &Slice) -> String {
    let names: Vec<_> = columns.iter().map(|column| quoted(&table.columns[*column].name)).collect();
    format!("SELECT {} FROM {}{}", names.join(", "), table_name(table), slice.condition(table))
}

#[cfg(test)]
mod tests {
    use strait_pipeline::testing;

    use super::*;

    #[test]
    fn a_statement_selects_the_whole_table_one_partition_or_the_later_ones() {
        let table = testing::table("a int key, b int key, c int cluster, d text");
        let cql = |slice| select_cql(&table, &[0, 1, 3], &slice);
        let whole = format!(r#"SELECT "a", "b", "d" FROM "{}"."{}""#, table.keyspace, table.name);
        assert_eq!(cql(Slice::default()), whole);
        assert_eq!(cql(Slice::partition(&table, &[])), format!(r#"{whole} WHERE "a" = ? AND "b" = ?"#));
        assert_eq!(
            cql(Slice::after_partition(std::iter::empty())),
            format!(r#"{whole} WHERE token("a", "b") > token(?, ?)"#)
        );
    }
}
