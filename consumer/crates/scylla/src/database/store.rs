//! Implements the [`Store`] of a running consumer. One row is sent as a prepared statement, and several rows as an
//! unlogged batch.

mod tablets;

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use futures_util::future::join;
use scylla::statement::batch::{Batch, BatchType};
use scylla::statement::prepared::PreparedStatement;
use strait_codec::mutation::{Operation, Write};
use strait_codec::record::Partition;
use strait_codec::table::{Column, Table};
use strait_engine::batch::coalesce::ReplicaSet;
use strait_engine::dead_letter::DeadLetter;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Reply, Store};
use strait_engine::progress::checkpoint::Checkpoint;
use strait_engine::progress::nodes::Probe;
use strait_engine::retry::RetryPolicy;
use strait_engine::sum::{SetApart, StoredTotal};
use strait_pipeline::route::Plan;
use tablets::{Lookup, Placement};

use super::statements::{self, Bound};
use super::{Checkpoints, Database, DeadLetters, SetApartRecords};

/// A table that another consumer is creating appears in the schema a moment before the server accepts statements
/// for it.
const CREATE_RETRIES: RetryPolicy = RetryPolicy {
    timeout: Some(Duration::from_secs(5)),
    max_delay: Duration::from_millis(500),
    retries: |kind| kind == ErrorKind::Refused,
    ..RetryPolicy::FOREVER
};

/// The database, with the statements of one plan.
pub struct ScyllaStore {
    /// The pipeline's checkpoints.
    pub checkpoints: Checkpoints,
    /// The pipeline's dead letters.
    pub dead_letters: DeadLetters,
    /// Only a plan with sums has them.
    set_apart: Option<SetApartRecords>,
    database: Arc<Database>,
    plan: Arc<Plan>,
    statements: HashMap<(u16, Operation, usize), PreparedStatement>,
    /// One for each table of the plan.
    placements: Vec<Placement>,
    dead_letter_retention: Option<Duration>,
}

impl ScyllaStore {
    /// Prepares every statement of `plan`, and creates Strait's own tables if need be.
    pub async fn open(
        database: &Arc<Database>,
        plan: Arc<Plan>,
        dead_letter_retention: Option<Duration>,
    ) -> Result<Arc<Self>, ServerError> {
        let mut statements = HashMap::default();
        for id @ (table, operation, key_columns) in plan.statements() {
            let table = &plan.tables[usize::from(table)];
            let mut statement = database.prepare(statements::cql(table, operation, key_columns)).await?;
            // Each write brings its own timestamp, so the driver may repeat any that cannot double a list or a count.
            statement.set_is_idempotent(
                !table.has_counters() && !table.columns.iter().any(Column::is_non_frozen_list),
            );
            statements.insert(id, statement);
        }
        for table in plan.tables.iter().filter(|table| table.has_blocks()) {
            database.refuse_readded_columns(table).await?;
        }
        let checkpoints = CREATE_RETRIES.run(rand::random, || Checkpoints::create(database)).await?;
        let dead_letters = CREATE_RETRIES.run(rand::random, || DeadLetters::create(database)).await?;
        let set_apart = if plan.tables.iter().any(Table::has_blocks) {
            Some(CREATE_RETRIES.run(rand::random, || SetApartRecords::create(database)).await?)
        } else {
            None
        };
        Ok(Arc::new(Self {
            placements: plan.tables.iter().map(|table| Placement::new(database, table)).collect(),
            checkpoints,
            dead_letters,
            set_apart,
            database: Arc::clone(database),
            plan,
            statements,
            dead_letter_retention,
        }))
    }

    fn statement(&self, write: &Write) -> &PreparedStatement {
        &self.statements[&(write.table, write.operation, write.key_columns())]
    }

    fn bound<'a>(&'a self, write: &'a Write, now_ms: i64) -> Bound<'a> {
        Bound { write, table: &self.plan.tables[usize::from(write.table)], now_ms }
    }

    /// Sends `writes` as one request.
    async fn send(&self, writes: &[Write], now_ms: i64) -> Result<(), ServerError> {
        if let [only] = writes {
            return self.execute(self.statement(only), only, now_ms).await;
        }
        let statements = writes.iter().map(|write| self.statement(write).clone().into()).collect();
        let values: Vec<_> = writes.iter().map(|write| self.bound(write, now_ms)).collect();
        let kind = if writes[0].operation == Operation::Increment {
            BatchType::Counter
        } else {
            BatchType::Unlogged
        };
        let mut batch = Batch::new_with_statements(kind, statements);
        // Idempotence depends only on the table, and a batch writes to one table.
        batch.set_is_idempotent(self.statement(&writes[0]).get_is_idempotent());
        // The rows are scattered over the heap. Prefetching them together overlaps their cache misses.
        writes.iter().for_each(Write::prefetch);
        self.database
            .session
            .batch(&batch, values)
            .await
            .map(drop)
            .map_err(|error| self.database.error(error))
    }

    async fn execute(
        &self,
        statement: &PreparedStatement,
        write: &Write,
        now_ms: i64,
    ) -> Result<(), ServerError> {
        let sent = self.database.session.execute_unpaged(statement, self.bound(write, now_ms)).await;
        sent.map(drop).map_err(|error| self.database.error(error))
    }

    /// Sends the first of `writes` alone, at the same time as the others. Their timestamps order them.
    async fn send_with_lookup(
        &self,
        writes: &[Write],
        lookup: Lookup,
        now_ms: i64,
    ) -> Result<(), ServerError> {
        let mut statement = self.statement(&writes[0]).clone();
        statement.set_load_balancing_policy(lookup.policy);
        let outcomes =
            join(self.execute(&statement, &writes[0], now_ms), self.send(&writes[1..], now_ms)).await;
        match outcomes {
            (Ok(()), Ok(())) => Ok(()),
            (Err(error), other) | (other, Err(error)) => Err(of_both(self.explain(error).await, &other)),
        }
    }

    /// A refusal may mean that the table has changed: it has lost a column, or gained CDC.
    async fn explain(&self, error: ServerError) -> ServerError {
        if matches!(error.kind, ErrorKind::Refused | ErrorKind::BadTimestamp) {
            Box::pin(self.database.explain_refusal(&self.plan, error)).await
        } else {
            error
        }
    }
}

/// Whether writes that failed this way are sent again as they are, even lists and counters, because nothing was
/// applied.
fn promises_no_effect(kind: ErrorKind) -> bool {
    matches!(kind, ErrorKind::Unavailable | ErrorKind::BadTimestamp | ErrorKind::SchemaChanged)
}

/// The error of two requests together, of which one failed with `error`.
fn of_both(error: ServerError, other: &Result<(), ServerError>) -> ServerError {
    let other_had_no_effect =
        other.as_ref().is_err_and(|other| promises_no_effect(other.kind) || other.kind == ErrorKind::Refused);
    if promises_no_effect(error.kind) && !other_had_no_effect {
        ServerError { kind: ErrorKind::Interrupted, ..error }
    } else {
        error
    }
}

impl Store for ScyllaStore {
    fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    fn replica_set(&self, write: &Write) -> Option<ReplicaSet> {
        self.placements[usize::from(write.table)].replica_set(write)
    }

    fn write<'a>(&'a self, writes: &'a [Write], now_ms: i64) -> Reply<'a, ()> {
        if let [first, _, ..] = writes
            && let Some(lookup) = self.placements[usize::from(first.table)].lookup(first)
        {
            return Box::pin(self.send_with_lookup(writes, lookup, now_ms));
        }
        Box::pin(async move {
            let Err(error) = self.send(writes, now_ms).await else { return Ok(()) };
            Err(self.explain(error).await)
        })
    }

    fn current_value<'a>(&'a self, write: &'a Write, column: usize) -> Reply<'a, Option<Vec<u8>>> {
        Box::pin(self.database.current_value(&self.plan.tables[usize::from(write.table)], write, column))
    }

    fn stored_total<'a>(&'a self, write: &'a Write) -> Reply<'a, Option<StoredTotal>> {
        Box::pin(self.database.stored_total(&self.plan.tables[usize::from(write.table)], write))
    }

    fn set_apart<'a>(
        &'a self,
        partition: &'a Partition,
        offsets: RangeInclusive<i64>,
    ) -> Reply<'a, Vec<SetApart>> {
        Box::pin(async move {
            match &self.set_apart {
                Some(records) => records.list(partition, offsets).await,
                None => Ok(Vec::new()),
            }
        })
    }

    fn store_dead_letter<'a>(&'a self, letter: &'a DeadLetter) -> Reply<'a, ()> {
        Box::pin(async move {
            if let (Some(records), Some(log)) = (&self.set_apart, &letter.apart_in) {
                records.add(letter, log).await?;
            }
            self.dead_letters.store(letter, self.dead_letter_retention).await
        })
    }

    fn load_checkpoint<'a>(&'a self, partition: &'a Partition) -> Reply<'a, Option<Checkpoint>> {
        Box::pin(self.checkpoints.load(partition))
    }

    fn save_checkpoint<'a>(
        &'a self,
        partition: &'a Partition,
        checkpoint: &'a Checkpoint,
        timestamp: i64,
    ) -> Reply<'a, ()> {
        Box::pin(self.checkpoints.save(partition, checkpoint, timestamp))
    }

    fn probe(&self) -> Reply<'_, Probe> {
        Box::pin(self.database.probe())
    }
}

#[cfg(test)]
mod tests {
    use ErrorKind::*;

    use super::*;

    #[test]
    fn no_error_says_that_nothing_was_applied_if_the_other_request_may_have_been() {
        let error = |kind| ServerError::new(kind, "");
        let kind = |kind, other: Result<(), ErrorKind>| of_both(error(kind), &other.map_err(error)).kind;
        for promise in [Unavailable, BadTimestamp, SchemaChanged] {
            for other in [Ok(()), Err(Timeout), Err(Overloaded), Err(Interrupted)] {
                assert_eq!(kind(promise, other), Interrupted);
            }
            for other in [Unavailable, BadTimestamp, Refused] {
                assert_eq!(kind(promise, Err(other)), promise);
            }
        }
        for other in [Refused, Denied, Timeout] {
            assert_eq!(kind(other, Ok(())), other);
        }
    }
}
