//! The [`Store`] of a running consumer: one row goes as a prepared statement, and several as an unlogged batch.

use std::hash::BuildHasher;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use scylla::statement::batch::{Batch, BatchType};
use scylla::statement::prepared::PreparedStatement;
use strait_codec::mutation::{Operation, Write};
use strait_codec::record::Partition;
use strait_codec::table::{Column, Table};
use strait_engine::batch::coalesce::ReplicaSet;
use strait_engine::dead_letter::DeadLetter;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Probe, Reply, Store};
use strait_engine::progress::checkpoint::Checkpoint;
use strait_engine::retry::RetryPolicy;
use strait_engine::sum::{SetApart, StoredTotal};
use strait_pipeline::route::Plan;

use super::statements::{self, Bound, BoundKey};
use super::{Checkpoints, Database, DeadLetters, SetApartRecords};

/// Tablets move, and only a lone statement brings news of that. One batch in this many sends a row ahead.
const BATCHES_PER_SCOUT: u64 = 64;
/// A table that another consumer is creating shows in the schema a moment before the server takes statements for it.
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
    /// For each table of the plan.
    has_tablets: Vec<bool>,
    batches: AtomicU64,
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
            database.refuse_revived_columns(table).await?;
        }
        let state = database.session.get_cluster_state();
        let has_tablets =
            |table: &Table| state.get_keyspace(&table.keyspace).is_some_and(|keyspace| keyspace.tablet_based);
        Ok(Arc::new(Self {
            has_tablets: plan.tables.iter().map(has_tablets).collect(),
            checkpoints: CREATE_RETRIES.run(rand::random, || Checkpoints::create(database)).await?,
            dead_letters: CREATE_RETRIES.run(rand::random, || DeadLetters::create(database)).await?,
            set_apart: match plan.tables.iter().any(Table::has_blocks) {
                true => Some(CREATE_RETRIES.run(rand::random, || SetApartRecords::create(database)).await?),
                false => None,
            },
            database: Arc::clone(database),
            plan,
            statements,
            batches: AtomicU64::new(0),
            dead_letter_retention,
        }))
    }

    fn statement(&self, write: &Write) -> &PreparedStatement {
        &self.statements[&(write.table, write.operation, write.key_columns())]
    }

    fn bound<'a>(&'a self, write: &'a Write, now_ms: i64) -> Bound<'a> {
        Bound { write, table: &self.plan.tables[usize::from(write.table)], now_ms }
    }

    async fn send(&self, writes: &[Write], now_ms: i64) -> Result<(), ServerError> {
        let session = &self.database.session;
        let sent = if let [only] = writes {
            session.execute_unpaged(self.statement(only), self.bound(only, now_ms)).await
        } else {
            let statements = writes.iter().map(|write| self.statement(write).clone().into()).collect();
            let values: Vec<_> = writes.iter().map(|write| self.bound(write, now_ms)).collect();
            let kind = if writes[0].operation == Operation::Increment {
                BatchType::Counter
            } else {
                BatchType::Unlogged
            };
            let mut batch = Batch::new_with_statements(kind, statements);
            // A batch holds one table, and that decides.
            batch.set_is_idempotent(self.statement(&writes[0]).get_is_idempotent());
            // The rows lie all over the heap. Asked for together, they cost a fraction of the wait.
            writes.iter().for_each(Write::prefetch);
            session.batch(&batch, values).await
        };
        sent.map(drop).map_err(|error| self.database.error(&error))
    }

    /// The driver learns where a tablet is only from the reply to a lone statement. Without one now and then,
    /// batches would go to any node and any shard.
    fn needs_scout(&self, first: &Write) -> bool {
        self.has_tablets[usize::from(first.table)]
            && (self.batches.fetch_add(1, Ordering::Relaxed).is_multiple_of(BATCHES_PER_SCOUT)
                || self.replica_set(first).is_none())
    }

    /// The server refuses a write to a column that is gone as it refuses a bad value. Only the schema tells
    /// the two apart.
    async fn explain_refusal(&self, refusal: ServerError) -> ServerError {
        match self.database.refresh_catalog().await {
            Ok(catalog) if self.plan.is_current(&catalog) => refusal,
            Ok(_) => ServerError { kind: ErrorKind::SchemaChanged, ..refusal },
            Err(error) => ServerError { kind: ErrorKind::Interrupted, ..error },
        }
    }
}

impl Store for ScyllaStore {
    fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// A tablet that the driver has not met has no replicas. Its row then goes alone, and the reply names them.
    fn replica_set(&self, write: &Write) -> Option<ReplicaSet> {
        let Table { keyspace, name, .. } = &self.plan.tables[usize::from(write.table)];
        let (cluster, key) = (self.database.session.get_cluster_state(), BoundKey(write.partition_key()));
        let replicas = cluster.get_endpoints(keyspace, name, &key).ok()?;
        // A sum of hashes is the same in whatever order the replicas are listed.
        let hashes =
            replicas.iter().map(|(node, shard)| FixedState::default().hash_one((node.host_id, shard)));
        hashes.reduce(u64::wrapping_add)
    }

    fn write<'a>(&'a self, writes: &'a [Write], now_ms: i64) -> Reply<'a, ()> {
        Box::pin(async move {
            let mut sent = 0;
            let mut next = if writes.len() > 1 && self.needs_scout(&writes[0]) { 1 } else { writes.len() };
            while sent < writes.len() {
                if let Err(error) = self.send(&writes[sent..next], now_ms).await {
                    return Err(match error.kind {
                        ErrorKind::Refused => Box::pin(self.explain_refusal(error)).await,
                        // The row that went ahead was applied, so the whole is no longer without effect.
                        ErrorKind::Unavailable if sent > 0 => {
                            ServerError { kind: ErrorKind::Interrupted, ..error }
                        }
                        _ => error,
                    });
                }
                (sent, next) = (next, writes.len());
            }
            Ok(())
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
            if let Some((records, log)) = self.set_apart.as_ref().zip(letter.apart_in.as_ref()) {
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
