//! Implements the [`Store`] of a running consumer. One row is sent as a prepared statement, and several rows as an
//! unlogged batch.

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
use strait_engine::ports::{Reply, Store};
use strait_engine::progress::checkpoint::Checkpoint;
use strait_engine::progress::nodes::Probe;
use strait_engine::retry::RetryPolicy;
use strait_engine::sum::{SetApart, StoredTotal};
use strait_pipeline::route::Plan;

use super::statements::{self, Bound, BoundKey};
use super::{Checkpoints, Database, DeadLetters, SetApartRecords};

/// Tablets move, and the driver learns of that only from the reply to a single statement. So one batch in this many
/// sends its first row separately.
const BATCHES_PER_TABLET_REFRESH: u64 = 64;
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
    /// For each table of the plan, whether it uses tablets.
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
            database.refuse_readded_columns(table).await?;
        }
        let state = database.session.get_cluster_state();
        let has_tablets =
            |table: &Table| state.get_keyspace(&table.keyspace).is_some_and(|keyspace| keyspace.tablet_based);
        let checkpoints = CREATE_RETRIES.run(rand::random, || Checkpoints::create(database)).await?;
        let dead_letters = CREATE_RETRIES.run(rand::random, || DeadLetters::create(database)).await?;
        let set_apart = if plan.tables.iter().any(Table::has_blocks) {
            Some(CREATE_RETRIES.run(rand::random, || SetApartRecords::create(database)).await?)
        } else {
            None
        };
        Ok(Arc::new(Self {
            has_tablets: plan.tables.iter().map(has_tablets).collect(),
            checkpoints,
            dead_letters,
            set_apart,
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
            // Idempotence depends only on the table, and a batch writes to one table.
            batch.set_is_idempotent(self.statement(&writes[0]).get_is_idempotent());
            // The rows are scattered over the heap. Prefetching them together overlaps their cache misses.
            writes.iter().for_each(Write::prefetch);
            session.batch(&batch, values).await
        };
        sent.map(drop).map_err(|error| self.database.error(error))
    }

    /// Whether to send `first` ahead of its batch, so that the driver learns where its tablet is. Without such a
    /// single statement now and then, batches would go to any node and any shard.
    fn needs_tablet_refresh(&self, first: &Write) -> bool {
        self.has_tablets[usize::from(first.table)]
            && (self.batches.fetch_add(1, Ordering::Relaxed).is_multiple_of(BATCHES_PER_TABLET_REFRESH)
                || self.replica_set(first).is_none())
    }
}

impl Store for ScyllaStore {
    fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// The driver knows no replicas for a tablet that it has not used yet. The row is then sent alone, and the reply
    /// names them.
    fn replica_set(&self, write: &Write) -> Option<ReplicaSet> {
        let Table { keyspace, name, .. } = &self.plan.tables[usize::from(write.table)];
        let cluster = self.database.session.get_cluster_state();
        let key = BoundKey(write.partition_key());
        let replicas = cluster.get_endpoints(keyspace, name, &key).ok()?;
        // A sum of hashes is the same in whatever order the replicas are listed.
        let hashes =
            replicas.iter().map(|(node, shard)| FixedState::default().hash_one((node.host_id, shard)));
        hashes.reduce(u64::wrapping_add)
    }

    fn write<'a>(&'a self, writes: &'a [Write], now_ms: i64) -> Reply<'a, ()> {
        Box::pin(async move {
            let mut sent = 0;
            let sends_first_alone = writes.len() > 1 && self.needs_tablet_refresh(&writes[0]);
            let mut end = if sends_first_alone { 1 } else { writes.len() };
            while sent < writes.len() {
                if let Err(error) = self.send(&writes[sent..end], now_ms).await {
                    return Err(match error.kind {
                        ErrorKind::Refused | ErrorKind::BadTimestamp
                            if sent == 0 || error.kind == ErrorKind::Refused =>
                        {
                            Box::pin(self.database.explain_refusal(&self.plan, error)).await
                        }
                        // These promise that nothing was applied, but the first row was.
                        ErrorKind::Unavailable | ErrorKind::BadTimestamp if sent > 0 => {
                            ServerError { kind: ErrorKind::Interrupted, ..error }
                        }
                        _ => error,
                    });
                }
                sent = end;
                end = writes.len();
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
