//! Returns a table's rows in clustering order, however its routes have split it into time buckets, spreads and sum
//! blocks.
//!
//! A read that continues from a token repeats no row, and misses none that was there all along.

use strait_pipeline::config::Pipeline;
pub use strait_scylla::read::{Page, Query};
use strait_scylla::read::{ReadError as InnerError, Reading, Routing};
use strait_shared::exit::Failure;

use crate::database::Database;
use crate::fault::ServerFault;

/// Why a read returned no page. The text names the cause and how to fix it.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// The query does not fit the table.
    #[error("{0}")]
    Query(String),
    /// The table holds a sum that cannot be added up.
    #[error("{0}")]
    Sum(String),
    /// The database failed.
    #[error(transparent)]
    Server(#[from] ServerFault),
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Query(_) => Self::usage(error),
            ReadError::Sum(_) | ReadError::Server(_) => Self::failed(error),
        }
    }
}

/// Reads one page of a table, which lies in a keyspace that `database` was connected for. The routes of
/// `pipeline` say which of its columns are time buckets or spreads.
///
/// ```no_run
/// use strait_consumer::database::Database;
/// use strait_consumer::pipeline::Pipeline;
/// use strait_consumer::read::{Query, ReadError, read};
///
/// async fn print_activity(user_id: String) -> Result<(), ReadError> {
///     let pipeline = Pipeline::social();
///     let database = Database::connect(&pipeline).await?;
///     let mut query = Query::of("activity_by_user");
///     query.equal.push(("user_id".into(), user_id));
///     loop {
///         let page = read(&database, &pipeline, &query).await?;
///         page.json_lines().for_each(|row| println!("{row}"));
///         query.after = page.next;
///         if query.after.is_none() {
///             return Ok(());
///         }
///     }
/// }
///
/// tokio::spawn(print_activity("5f0c1a52-93d4-4c0e-8b6a-0d2f7c9e41b3".into()));
/// ```
pub async fn read(database: &Database, pipeline: &Pipeline, query: &Query) -> Result<Page, ReadError> {
    let routing = Routing { keyspace: &pipeline.keyspace, routes: &pipeline.routes };
    let mut reading = Reading::open(&database.0, routing, query).await.map_err(released)?;
    reading.page(query.limit).await.map_err(released)
}

/// The released variants hold text, so the typed errors become their messages.
fn released(error: InnerError) -> ReadError {
    match error {
        InnerError::Query(error) => ReadError::Query(error.to_string()),
        InnerError::Sum(error) => ReadError::Sum(error.to_string()),
        InnerError::Server(error) => ReadError::Server(error.into()),
    }
}
