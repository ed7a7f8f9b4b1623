//! Gives a table's rows back in clustering order, however its routes have cut it into time buckets, spreads
//! and sum blocks.
//!
//! A read that goes on from a token repeats no row, and misses none that was there all along. Only this file
//! waits for the database: planning, merging and adding up are pure.

mod lane;
mod layout;
mod page;
mod plan;
mod reach;
mod slices;
mod sum;
#[cfg(test)]
mod tests;
mod time;
mod token;
mod walk;

use std::num::NonZeroUsize;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use jiff::Timestamp;
use lane::Lane;
use layout::Layout;
pub use page::Page;
use plan::Plan;
use strait_engine::error::ServerError;
use strait_pipeline::config::{Name, Route};
use strait_shared::exit::Failure;
use token::Position;
use walk::{Next, Walk};

use crate::database::Database;
use crate::database::query::Selector;

/// What to read. [`Query::of`] gives the defaults.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Query {
    /// `table`, or `keyspace.table`.
    pub table: String,
    /// Columns, each with the value that it must have, written as in a JSON string.
    pub equal: Vec<(String, String)>,
    /// The earliest time. Without it, time buckets are read as far back as the rows live, or else 30 days.
    pub since: Option<Timestamp>,
    /// The first time that is too late. Without it, time buckets are read up to the present one.
    pub until: Option<Timestamp>,
    /// The columns to give back, in this order. None stands for all.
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

/// Why a read gave no page. The text names the cause and the fix.
#[derive(Debug, Clone, thiserror::Error)]
pub enum ReadError {
    /// The query does not fit the table.
    #[error("{0}")]
    Query(String),
    /// The table holds a sum that cannot be added up.
    #[error("{0}")]
    Sum(String),
    /// The database failed.
    #[error(transparent)]
    Server(#[from] ServerError),
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Query(_) => Self::usage(error),
            ReadError::Sum(_) | ReadError::Server(_) => Self::failed(error),
        }
    }
}

/// What a read must know of the pipeline that wrote the table.
#[derive(Debug, Clone, Copy)]
pub struct Routing<'a> {
    /// The keyspace of a table whose name has none.
    pub keyspace: &'a Name,
    /// They tell which columns are time buckets or spreads.
    pub routes: &'a [Route],
}

/// A read under way. It keeps what it has fetched from one page to the next, and is of no use after an error.
pub struct Reading<'a> {
    query: &'a Query,
    plan: Plan,
    walk: Walk,
    selector: Selector<'a>,
}

impl<'a> Reading<'a> {
    pub async fn open(
        database: &'a Database,
        routing: Routing<'_>,
        query: &'a Query,
    ) -> Result<Self, ReadError> {
        let mut layout =
            Layout::find(routing, &database.catalog(), &query.table).map_err(ReadError::Query)?;
        let (descending, ttl_seconds) = tokio::try_join!(
            database.descending_columns(&layout.table),
            database.default_ttl_seconds(&layout.table)
        )?;
        layout.descending = descending;
        layout.default_ttl = ttl_seconds.map(|seconds| Duration::from_secs(seconds.unsigned_abs().into()));
        let plan = Plan::new(&layout, query, Timestamp::now()).map_err(ReadError::Query)?;
        let after = query.after.as_deref().map(|token| Position::from_token(token, &plan));
        let walk = Walk::new(&plan, after.transpose().map_err(ReadError::Query)?, query.concurrency.get());
        let selector = Selector::new(database, layout.table, plan.selected(), query.hedge_after);
        Ok(Self { query, plan, walk, selector })
    }

    /// The next rows: up to `limit`, and within the query's `page_bytes`.
    pub async fn page(&mut self, limit: Option<NonZeroUsize>) -> Result<Page, ReadError> {
        let limit = limit.map_or(usize::MAX, NonZeroUsize::get);
        let (mut page, mut bytes, mut last) = (Page::empty(&self.plan), 0, None);
        while page.rows.len() < limit {
            match self.walk.next(&self.plan).map_err(ReadError::Query)? {
                Next::End => break,
                Next::Fetch => self.fetch(limit - page.rows.len()).await?,
                Next::Row { shown_bytes } => {
                    bytes += shown_bytes;
                    if bytes > self.query.page_bytes && !page.rows.is_empty() {
                        break;
                    }
                    let (row, position) = self.walk.take(&self.plan);
                    page.rows.push(row);
                    last = Some(position);
                }
            }
        }
        // To be sure that a row follows could take a request to every bucket that is left.
        page.next = last.filter(|_| !self.walk.is_over()).map(|position| position.token(&self.plan));
        Ok(page)
    }

    /// Sends one request for each lane that has run out of rows.
    async fn fetch(&mut self, wanted_rows: usize) -> Result<(), ReadError> {
        let share_bytes = self.query.page_bytes / self.walk.open_lanes().max(1);
        let lanes = self.walk.hungry_lanes();
        for lane in &lanes {
            self.selector.prepare(lane.request().0).await?;
        }
        let mut requests = Vec::with_capacity(lanes.len());
        for lane in lanes {
            let rows = lane.rows_to_fetch(&self.plan, wanted_rows, share_bytes);
            requests.push(feed(lane, rows, &self.selector, &self.plan));
        }
        stream::iter(requests).buffer_unordered(self.query.concurrency.get()).try_collect().await
    }
}

async fn feed(lane: &mut Lane, rows: usize, selector: &Selector<'_>, plan: &Plan) -> Result<(), ReadError> {
    let (slice, from) = lane.request();
    let fetched = selector.fetch(slice, from, rows).await?;
    lane.accept(plan, fetched).map_err(ReadError::Sum)
}
