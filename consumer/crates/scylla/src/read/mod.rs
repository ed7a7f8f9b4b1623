//! Returns a table's rows in clustering order, however its routes have split it into time buckets, spreads and sum
//! blocks.
//!
//! A read that continues from a token repeats no row, and misses none that was there all along.
//!
//! A [`Query`] is first fitted to its table, which gives a plan. The plan lists the partitions to read, in stages:
//! usually one stage for each time bucket, with one partition for each shard of a spread. Each partition has a cursor.
//! The cursors of a stage are merged, and the stages follow one another:
//!
//! ```text
//! stage of March 9:  shard 0, shard 1, shard 2  --merge-->  the first rows
//! stage of March 8:  shard 0, shard 1, shard 2  --merge-->  the next rows
//! ```
//!
//! Only this file and `fetch` wait for the database. Planning, merging and adding up do no I/O.

mod cursor;
mod error;
mod fetch;
mod layout;
mod merge;
mod page;
mod partitions;
mod plan;
mod slices;
mod sum;
#[cfg(test)]
mod tests;
mod time;
mod token;

use std::num::NonZeroUsize;
use std::time::Duration;

pub use error::{QueryError, ReadError, SumError};
use futures_util::{StreamExt, TryStreamExt, stream};
use jiff::Timestamp;
use layout::Layout;
use merge::{Merge, Next};
pub use page::Page;
use plan::Plan;
use strait_pipeline::config::{Name, Route};
use token::Position;

use crate::database::{Database, TableReader};

/// The value of each column of a table, in its wire form. A column that was not selected is null.
type Row = Vec<Option<Vec<u8>>>;

/// What to read. [`Query::of`] gives the defaults.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Query {
    /// `table`, or `keyspace.table`.
    pub table: String,
    /// Columns, each with the value that it must have, written as in a JSON string.
    pub equal: Vec<(String, String)>,
    /// The start of the time range. Without it, time buckets are read as far back as the rows live, or else 30 days.
    pub since: Option<Timestamp>,
    /// The end of the time range, which is excluded. Without it, time buckets are read up to the present one.
    pub until: Option<Timestamp>,
    /// The columns to return, in this order. An empty list stands for all of them.
    pub columns: Vec<String>,
    /// The most rows in the page.
    pub limit: Option<NonZeroUsize>,
    /// The most bytes of values in the page. A row that is larger comes alone.
    pub page_bytes: usize,
    /// [`Page::next`] of the page before.
    pub after: Option<String>,
    /// Whether to go through the whole table, so that `equal` need not name a partition.
    pub scan: bool,
    /// The most partitions that are read at once.
    pub concurrency: NonZeroUsize,
    /// How long a request may go unanswered before it is sent a second time.
    pub hedge_after: Duration,
}

impl Query {
    /// The first page of `table`, of up to 1 MiB.
    pub fn of(table: impl Into<String>) -> Self {
        Self {
            table: table.into(),
            equal: Vec::new(),
            since: None,
            until: None,
            columns: Vec::new(),
            limit: None,
            page_bytes: 1 << 20,
            after: None,
            scan: false,
            concurrency: const { NonZeroUsize::new(32).unwrap() },
            hedge_after: Duration::from_millis(100),
        }
    }
}

/// What a read must know about the pipeline that wrote the table.
#[derive(Debug, Clone, Copy)]
pub struct Routing<'a> {
    /// The keyspace of a table whose name has none.
    pub keyspace: &'a Name,
    /// The routes, which say which columns are time buckets or spreads.
    pub routes: &'a [Route],
}

/// A read in progress. It keeps what it has fetched from one page to the next, and must not be used after an error.
pub struct Reading<'a> {
    query: &'a Query,
    plan: Plan,
    merge: Merge,
    reader: TableReader<'a>,
}

impl<'a> Reading<'a> {
    /// Fits `query` to its table. No rows are fetched yet.
    pub async fn open(
        database: &'a Database,
        routing: Routing<'_>,
        query: &'a Query,
    ) -> Result<Self, ReadError> {
        let mut layout = Layout::find(routing, &database.catalog(), &query.table)?;
        let (descending, ttl_seconds) = tokio::try_join!(
            database.descending_columns(&layout.table),
            database.default_ttl_seconds(&layout.table)
        )?;
        layout.descending = descending;
        layout.default_ttl = ttl_seconds.map(|seconds| Duration::from_secs(seconds.unsigned_abs().into()));
        let plan = Plan::new(&layout, query, Timestamp::now())?;
        let after = query.after.as_deref().map(|token| Position::from_token(token, &plan)).transpose()?;
        let merge = Merge::new(&plan, after, query.concurrency.get());
        let reader = TableReader::new(database, layout.table, plan.selected());
        Ok(Self { query, plan, merge, reader })
    }

    /// Returns the next rows, up to `limit` and within the query's `page_bytes`.
    pub async fn page(&mut self, limit: Option<NonZeroUsize>) -> Result<Page, ReadError> {
        let limit = limit.map_or(usize::MAX, NonZeroUsize::get);
        let mut page = Page::empty(&self.plan);
        let mut bytes = 0;
        let mut last = None;
        while page.rows.len() < limit {
            match self.merge.next(&self.plan)? {
                Next::End => break,
                Next::Fetch => self.fetch(limit - page.rows.len()).await?,
                Next::Row { output_bytes } => {
                    bytes += output_bytes;
                    if bytes > self.query.page_bytes && !page.rows.is_empty() {
                        break;
                    }
                    let (row, position) = self.merge.take(&self.plan);
                    page.rows.push(row);
                    last = Some(position);
                }
            }
        }
        // A token does not promise another row, because making sure could take a request to every remaining bucket.
        if !self.merge.is_over() {
            page.next = last.map(|position| position.token(&self.plan));
        }
        Ok(page)
    }

    /// Sends one request for each cursor that has run out of rows.
    async fn fetch(&mut self, wanted_rows: usize) -> Result<(), ReadError> {
        let share_bytes = self.query.page_bytes / self.merge.open_cursors().max(1);
        let cursors = self.merge.cursors_to_fetch();
        for cursor in &cursors {
            let (slice, _) = cursor.request();
            self.reader.prepare(slice).await?;
        }
        let mut requests = Vec::with_capacity(cursors.len());
        for cursor in cursors {
            let max_rows = cursor.rows_to_fetch(&self.plan, wanted_rows, share_bytes);
            requests.push(fetch::fill(cursor, max_rows, &self.reader, &self.plan, self.query.hedge_after));
        }
        stream::iter(requests).buffer_unordered(self.query.concurrency.get()).try_collect().await
    }
}
