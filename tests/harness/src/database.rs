//! A database client that returns rows as JSON.

use std::sync::Arc;

use anyhow::{Context, Result};
use futures_util::TryStreamExt;
use scylla::client::execution_profile::ExecutionProfile;
use scylla::client::session::Session;
use scylla::client::session_builder::SessionBuilder;
use scylla::errors::{DbError, RequestAttemptError};
use scylla::policies::retry::{RequestInfo, RetryDecision, RetryPolicy, RetrySession};
use scylla::value::Row;
use serde_json::Value;

use crate::{TIMEOUT, block_on, cell};

/// Retries reads that time out in the server, as they can while it shares its cores with many tests. The client's own
/// timeout ends the retries.
#[derive(Debug)]
struct RetryReads;

impl RetryPolicy for RetryReads {
    fn new_session(&self) -> Box<dyn RetrySession> {
        Box::new(Self)
    }
}

impl RetrySession for RetryReads {
    fn decide_should_retry(&mut self, request: RequestInfo<'_>) -> RetryDecision {
        match request.error {
            RequestAttemptError::DbError(DbError::ReadTimeout { .. }, _) => {
                RetryDecision::RetrySameTarget(None)
            }
            _ => RetryDecision::DontRetry,
        }
    }

    fn reset(&mut self) {}
}

/// A connection to the database.
pub struct Database(Session);

impl Database {
    /// Connects to `nodes`, which has commas between addresses.
    pub fn connect(nodes: &str) -> Result<Self> {
        let profile = ExecutionProfile::builder()
            .request_timeout(Some(TIMEOUT))
            .retry_policy(Arc::new(RetryReads))
            .build();
        let builder = SessionBuilder::new()
            .known_nodes(nodes.split(','))
            .connection_timeout(TIMEOUT)
            .default_execution_profile_handle(profile.into_handle())
            // The driver would otherwise list the tables of every test's keyspace, again after each change.
            .keyspaces_to_fetch(["system_auth"])
            .fetch_schema_metadata(false)
            .refresh_metadata_on_auto_schema_agreement(false);
        let session = block_on(builder.build()).with_context(|| format!("cannot connect to {nodes}"))?;
        Ok(Self(session))
    }

    /// Runs a statement that returns no rows.
    pub fn execute(&self, cql: &str) -> Result<()> {
        block_on(self.0.query_unpaged(cql, ())).with_context(|| cql.to_owned())?;
        Ok(())
    }

    /// Creates a keyspace with one replica.
    pub fn create_keyspace(&self, name: &str) -> Result<()> {
        self.execute(&format!(
            "CREATE KEYSPACE {name} WITH replication = {{'class': 'NetworkTopologyStrategy', 'replication_factor': 1}}"
        ))
    }

    /// Calls `visit` with the column names and each row of a query. Only one page is in memory at a time.
    ///
    /// Whole numbers up to `bigint`, floats, booleans and text are themselves. `varint` and `decimal` are
    /// strings of digits, a `blob` is `"0x.."`, and times are as `"2025-03-09T10:15:30.123Z"`, `"2025-03-09"`
    /// and `"10:15:30"`, with no trailing zeros. A `duration` is `[months, days, nanoseconds]`. Maps and user types
    /// are objects, and the other collections arrays.
    pub fn scan(&self, cql: &str, mut visit: impl FnMut(&[String], Vec<Value>)) -> Result<()> {
        block_on(async {
            let pager = self.0.query_iter(cql, ()).await?;
            let names: Vec<_> = pager.column_specs().iter().map(|column| column.name().to_owned()).collect();
            let mut rows = pager.rows_stream::<Row>()?;
            while let Some(row) = rows.try_next().await? {
                visit(&names, row.columns.into_iter().map(cell::nullable_to_json).collect());
            }
            anyhow::Ok(())
        })
        .with_context(|| cql.to_owned())
    }

    /// The rows of a query, in the server's order, with cells as [`Self::scan`] gives them.
    pub fn rows(&self, cql: &str) -> Result<Vec<Vec<Value>>> {
        let mut rows = Vec::new();
        self.scan(cql, |_, row| rows.push(row))?;
        Ok(rows)
    }
}
