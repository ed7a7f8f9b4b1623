//! Selects slices of a user's table, a page at a time. Names are quoted; values never enter the text.

use std::collections::HashMap;
use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, select};
use scylla::deserialize::row::ColumnIterator;
use scylla::response::{PagingState, PagingStateResponse};
use scylla::statement::prepared::PreparedStatement;
use strait_codec::mutation::Cell;
use strait_codec::table::Table;
use strait_engine::error::ServerError;
use strait_engine::retry::RetryPolicy;

use super::Database;
use super::statements::{self, BoundKey};

/// Someone waits for the answer, so an outage is reported rather than sat out.
const RETRIES: RetryPolicy = RetryPolicy { max_attempts: Some(3), ..RetryPolicy::FOREVER };

/// For each column of a table, its bytes. A column that was not selected is null.
pub(crate) type Row = Vec<Option<Vec<u8>>>;

/// How a column must compare with a value.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Operator {
    Equal,
    Above,
    AtLeast,
    Below,
    AtMost,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Term {
    Column(usize, Operator),
    LaterPartition,
}

/// The rows that one statement selects. The default is the whole table.
#[derive(Debug, Clone, Default)]
pub(crate) struct Slice {
    terms: Vec<Term>,
    cells: Vec<u8>,
}

/// Where a slice goes on. The default is its start.
#[derive(Debug, Clone, Default)]
pub(crate) struct Bookmark(PagingState);

/// Some rows of a slice.
#[derive(Debug)]
pub(crate) struct Fetched {
    pub rows: Vec<Row>,
    /// `None` after the last.
    pub next: Option<Bookmark>,
}

/// Selects some columns of one table.
pub(crate) struct Selector<'a> {
    database: &'a Database,
    table: Table,
    columns: Vec<usize>,
    hedge_after: Duration,
    prepared: HashMap<Vec<Term>, PreparedStatement>,
}

impl Slice {
    /// The partitions that the table keeps after the one with this key.
    pub fn after_partition<'k>(key: impl Iterator<Item = &'k [u8]>) -> Self {
        let mut cells = Vec::new();
        key.for_each(|value| Cell::Value(value).append_to(&mut cells));
        Self { terms: vec![Term::LaterPartition], cells }
    }

    /// Those of its rows that meet one more condition.
    pub fn and(mut self, column: usize, operator: Operator, value: &[u8]) -> Self {
        self.terms.push(Term::Column(column, operator));
        Cell::Value(value).append_to(&mut self.cells);
        self
    }

    /// Its `WHERE` clause, after a space. Empty for the whole table.
    pub fn condition(&self, table: &Table) -> String {
        let name = |column: usize| statements::quoted(&table.columns[column].name);
        let term = |term: &Term| match *term {
            Term::Column(column, operator) => format!("{} {} ?", name(column), operator.symbol()),
            Term::LaterPartition => {
                let key: Vec<_> = (0..table.partition_columns).map(name).collect();
                format!("token({}) > token({})", key.join(", "), vec!["?"; key.len()].join(", "))
            }
        };
        let terms: Vec<_> = self.terms.iter().map(term).collect();
        if terms.is_empty() { String::new() } else { format!(" WHERE {}", terms.join(" AND ")) }
    }
}

impl Operator {
    fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::Above => ">",
            Self::AtLeast => ">=",
            Self::Below => "<",
            Self::AtMost => "<=",
        }
    }
}

impl<'a> Selector<'a> {
    pub fn new(database: &'a Database, table: Table, columns: Vec<usize>, hedge_after: Duration) -> Self {
        Self { database, table, columns, hedge_after, prepared: HashMap::new() }
    }

    /// Makes ready for `slice`, and for all that differ from it only in their values.
    pub async fn prepare(&mut self, slice: &Slice) -> Result<(), ServerError> {
        if self.prepared.contains_key(&slice.terms) {
            return Ok(());
        }
        let table = &self.table;
        let names: Vec<_> =
            self.columns.iter().map(|column| statements::quoted(&table.columns[*column].name)).collect();
        let (from, condition) = (statements::table_name(table), slice.condition(table));
        let statement =
            self.database.prepare(format!("SELECT {} FROM {from}{condition}", names.join(", "))).await?;
        self.prepared.insert(slice.terms.clone(), statement);
        Ok(())
    }

    /// Up to `rows` rows of a slice that has been prepared.
    pub async fn fetch(&self, slice: &Slice, from: &Bookmark, rows: usize) -> Result<Fetched, ServerError> {
        let mut statement = self.prepared[&slice.terms].clone();
        statement.set_page_size(i32::try_from(rows).unwrap_or(i32::MAX).max(1));
        RETRIES.run(rand::random, || hedged(self.hedge_after, || self.request(&statement, slice, from))).await
    }

    async fn request(
        &self,
        statement: &PreparedStatement,
        slice: &Slice,
        from: &Bookmark,
    ) -> Result<Fetched, ServerError> {
        let database = self.database;
        let answer = database.session.execute_single_page(statement, BoundKey(&slice.cells), from.0.clone());
        let (result, paging) = answer.await.map_err(|error| database.error(&error))?;
        let result = result.into_rows_result().map_err(|error| database.unreadable(error))?;
        let mut rows = Vec::with_capacity(result.rows_num());
        for cells in result.rows::<ColumnIterator>().map_err(|error| database.unreadable(error))? {
            let mut row = vec![None; self.table.columns.len()];
            for (cell, column) in cells.map_err(|error| database.unreadable(error))?.zip(&self.columns) {
                let bytes = cell.map_err(|error| database.unreadable(error))?.slice;
                row[*column] = bytes.map(|bytes| bytes.as_slice().to_vec());
            }
            rows.push(row);
        }
        let next = match paging {
            PagingStateResponse::HasMorePages { state } => Some(Bookmark(state)),
            PagingStateResponse::NoMorePages => None,
        };
        Ok(Fetched { rows, next })
    }
}

/// Sends a second request if the first is slow, and takes the first success. The driver's own speculation
/// needs another node, and so does nothing for a request that is stuck on its way to the only one.
async fn hedged<T, E, F: Future<Output = Result<T, E>>>(
    patience: Duration,
    request: impl Fn() -> F,
) -> Result<T, E> {
    let mut first = pin!(request());
    if let Ok(outcome) = tokio::time::timeout(patience, &mut first).await {
        return outcome;
    }
    let second = pin!(request());
    match select(first, second).await {
        Either::Left((Ok(answer), _)) | Either::Right((Ok(answer), _)) => Ok(answer),
        Either::Left((Err(_), other)) | Either::Right((Err(_), other)) => other.await,
    }
}

impl Database {
    /// For each column of `table`, whether it is a clustering column in descending order. The driver's copy
    /// of the schema does not say.
    pub(crate) async fn descending_columns(&self, table: &Table) -> Result<Vec<bool>, ServerError> {
        let cql = "SELECT column_name, clustering_order FROM system_schema.columns \
                   WHERE keyspace_name = ? AND table_name = ?";
        let orders: Vec<(String, String)> =
            self.select(&self.prepare(cql.to_owned()).await?, (&table.keyspace, &table.name)).await?;
        // ScyllaDB writes the order in upper case, and Cassandra in lower.
        let descends =
            |name: &str| orders.iter().any(|(own, order)| own == name && order.eq_ignore_ascii_case("desc"));
        Ok(table.columns.iter().map(|column| descends(&column.name)).collect())
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use tokio::time::{Instant, sleep};

    use super::*;

    type Answer = Result<&'static str, &'static str>;

    /// The outcome, its time in milliseconds, and the number of requests, if each takes so long to answer so.
    async fn race(answers: [(u64, Answer); 2]) -> (Answer, u128, usize) {
        let (unsent, start) = (RefCell::new(answers.into_iter()), Instant::now());
        let request = || {
            let (millis, answer) = unsent.borrow_mut().next().unwrap();
            async move {
                sleep(Duration::from_millis(millis)).await;
                answer
            }
        };
        let outcome = hedged(Duration::from_millis(100), request).await;
        (outcome, start.elapsed().as_millis(), 2 - unsent.into_inner().len())
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_slow_request_is_sent_again_and_the_first_success_counts() {
        assert_eq!(race([(99, Ok("first")), (1, Ok("second"))]).await, (Ok("first"), 99, 1));
        assert_eq!(race([(900, Ok("first")), (5, Ok("second"))]).await, (Ok("second"), 105, 2));
        assert_eq!(race([(110, Ok("first")), (50, Ok("second"))]).await, (Ok("first"), 110, 2));
        assert_eq!(race([(900, Ok("first")), (5, Err("second"))]).await, (Ok("first"), 900, 2));
        assert_eq!(race([(110, Err("first")), (50, Err("second"))]).await, (Err("second"), 150, 2));
    }
}
