//! Stores checkpoints in the table `strait_checkpoints`, which has one row for each pipeline, topic and partition.
//!
//! Release 0.1.0 knows every column but `details`, and leaves that one as it finds it. So `details` holds the epoch
//! that it was saved in, which shows whether such a consumer has saved the row since.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use scylla::statement::prepared::PreparedStatement;
use scylla::{DeserializeRow, SerializeRow};
use serde::{Deserialize, Serialize};
use strait_codec::record::Partition;
use strait_codec::table::Catalog;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::progress::Blocks;
use strait_engine::progress::checkpoint::Checkpoint;
use strait_engine::progress::clock::{HighWaterMark, Position};
use strait_engine::progress::nodes::{NodeHistory, NodeStarts};
use strait_engine::progress::stamps::Stamps;
use uuid::Uuid;

use super::Database;

const TABLE: &str = "strait_checkpoints";
const DEFINITION: &str = "pipeline text, topic text, partition int, topic_id text, epoch int, \
    next_offset bigint, tick bigint, dead_in_a_row int, \
    durable_offset bigint, durable_tick bigint, durable_dead_in_a_row int, \
    floor_offset bigint, floor_tick bigint, node_starts frozen<map<uuid, int>>, \
    routes frozen<map<text, bigint>>, skipped_from bigint, skipped_before bigint, \
    sum_log text, sum_block bigint, sum_from bigint, details text, \
    PRIMARY KEY (pipeline, topic, partition)";
const COLUMNS: &str = "pipeline, topic, partition, topic_id, epoch, next_offset, tick, dead_in_a_row, \
    durable_offset, durable_tick, durable_dead_in_a_row, floor_offset, floor_tick, node_starts, \
    routes, skipped_from, skipped_before, sum_log, sum_block, sum_from";
/// A table that release 0.1.0 created lacks this column until it is upgraded.
const DETAILS: &str = "details";

#[derive(SerializeRow, DeserializeRow)]
struct Row {
    pipeline: String,
    topic: String,
    partition: i32,
    topic_id: String,
    epoch: i32,
    next_offset: i64,
    tick: i64,
    dead_in_a_row: i32,
    durable_offset: i64,
    durable_tick: i64,
    durable_dead_in_a_row: i32,
    /// The two `floor_` columns hold the timestamp high-water mark.
    floor_offset: i64,
    floor_tick: i64,
    node_starts: NodeStarts,
    routes: BTreeMap<String, i64>,
    skipped_from: i64,
    skipped_before: i64,
    sum_log: String,
    /// This is 0 if the pipeline has no sums. A null would leave a tombstone at each save.
    sum_block: i64,
    sum_from: i64,
    /// [`Details`], as JSON.
    #[scylla(default_when_null)]
    details: String,
}

/// The parts of a checkpoint that have no column of their own.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Details {
    epoch: u32,
    topic_id: String,
    durable_offset: i64,
    durable_tick: i64,
    absent_nodes: BTreeSet<Uuid>,
    changed_nodes: BTreeSet<Uuid>,
    can_spare_a_node: bool,
    dated_now: BTreeSet<String>,
    formerly_dated_now: BTreeSet<String>,
    highest_stamp: i64,
    is_final: bool,
    log_bound: i64,
    log_ceiling: i64,
    has_log_writes: bool,
}

#[derive(SerializeRow)]
struct TimestampedRow {
    #[scylla(flatten)]
    row: Row,
    #[scylla(rename = "[timestamp]")]
    timestamp: i64,
}

/// The checkpoints of one pipeline.
pub struct Checkpoints {
    database: Arc<Database>,
    select_one: PreparedStatement,
    select_all: PreparedStatement,
    insert: PreparedStatement,
}

impl Checkpoints {
    /// Opens the table, and creates it if need be.
    pub async fn create(database: &Arc<Database>) -> Result<Self, ServerError> {
        database.create_own_table(TABLE, DEFINITION).await?;
        if !Self::is_upgraded(database) {
            Self::upgrade(database).await?;
        }
        Self::prepare(database).await
    }

    /// Whether the table exists with all its columns.
    pub(super) fn is_upgraded(database: &Database) -> bool {
        database
            .catalog()
            .table(&database.keyspace, TABLE)
            .is_some_and(|table| table.place_of(DETAILS).is_some())
    }

    async fn upgrade(database: &Database) -> Result<(), ServerError> {
        let cql = format!("ALTER TABLE {} ADD {DETAILS} text", database.own_table(TABLE));
        let added = database.execute_ddl(&cql).await;
        // ScyllaDB has no `ADD IF NOT EXISTS`, and another process may have come first.
        database.refresh_catalog().await?;
        match added {
            Err(_) if Self::is_upgraded(database) => Ok(()),
            Err(error) if error.kind == ErrorKind::Denied => {
                let message = format!(
                    "{TABLE} needs one more column for this release, and {error}. Or run `consumer migrate` once as \
                     a user who may alter it, or this statement: {cql}"
                );
                Err(ServerError { message, ..error })
            }
            other => other,
        }
    }

    /// Reads every checkpoint of the pipeline without creating the table. There are none before its first run.
    pub async fn read_all(database: &Arc<Database>) -> Result<BTreeMap<Partition, Checkpoint>, ServerError> {
        if !database.has_own_table(TABLE) {
            return Ok(BTreeMap::new());
        }
        // Reading must not upgrade the table. Any text that is not JSON stands for no details.
        let details = if Self::is_upgraded(database) { DETAILS } else { "topic_id AS details" };
        let cql =
            format!("SELECT {COLUMNS}, {details} FROM {} WHERE pipeline = ?", database.own_table(TABLE));
        select_all(database, &database.prepare(cql).await?).await
    }

    async fn prepare(database: &Arc<Database>) -> Result<Self, ServerError> {
        let table = database.own_table(TABLE);
        let columns = format!("{COLUMNS}, {DETAILS}");
        let markers = vec!["?"; columns.split(',').count()].join(", ");
        let select = format!("SELECT {columns} FROM {table} WHERE pipeline = ?");
        let (select_one, select_all, insert) = tokio::try_join!(
            database.prepare(format!("{select} AND topic = ? AND partition = ?")),
            database.prepare(select.clone()),
            database.prepare(format!("INSERT INTO {table} ({columns}) VALUES ({markers}) USING TIMESTAMP ?")),
        )?;
        Ok(Self { database: Arc::clone(database), select_one, select_all, insert })
    }

    /// Every checkpoint of the pipeline.
    pub async fn all(&self) -> Result<BTreeMap<Partition, Checkpoint>, ServerError> {
        select_all(&self.database, &self.select_all).await
    }

    pub(super) async fn load(&self, partition: &Partition) -> Result<Option<Checkpoint>, ServerError> {
        let key = (&self.database.pipeline, &*partition.topic, partition.number);
        Ok(self.database.select::<Row>(&self.select_one, key).await?.pop().map(Checkpoint::from))
    }

    pub(super) async fn save(
        &self,
        partition: &Partition,
        checkpoint: &Checkpoint,
        timestamp: i64,
    ) -> Result<(), ServerError> {
        let Checkpoint { settled, durable, high_water, blocks, .. } = checkpoint;
        let row = Row {
            pipeline: self.database.pipeline.clone(),
            topic: partition.topic.to_string(),
            partition: partition.number,
            topic_id: checkpoint.topic_id.clone(),
            epoch: checkpoint.epoch.cast_signed(),
            next_offset: settled.next_offset,
            tick: settled.tick_us,
            dead_in_a_row: settled.dead_in_a_row.cast_signed(),
            durable_offset: durable.next_offset,
            durable_tick: durable.tick_us,
            durable_dead_in_a_row: durable.dead_in_a_row.cast_signed(),
            floor_offset: high_water.next_offset,
            floor_tick: high_water.tick_us,
            node_starts: checkpoint.nodes.starts.clone(),
            routes: checkpoint.routes.clone(),
            skipped_from: checkpoint.skipped_from,
            skipped_before: checkpoint.skipped_before,
            sum_log: blocks.as_ref().map(|blocks| blocks.log.clone()).unwrap_or_default(),
            sum_block: blocks.as_ref().map_or(0, |blocks| blocks.size),
            sum_from: blocks.as_ref().map_or(0, |blocks| blocks.first_offset),
            details: serde_json::json!(Details::of(checkpoint)).to_string(),
        };
        self.database.execute(&self.insert, TimestampedRow { row, timestamp }).await
    }
}

async fn select_all(
    database: &Database,
    statement: &PreparedStatement,
) -> Result<BTreeMap<Partition, Checkpoint>, ServerError> {
    let rows: Vec<Row> = database.select(statement, (&database.pipeline,)).await?;
    Ok(rows.into_iter().map(|row| (Partition::new(&row.topic, row.partition), row.into())).collect())
}

impl Details {
    fn of(Checkpoint { epoch, topic_id, durable, nodes, stamps, .. }: &Checkpoint) -> Self {
        Self {
            epoch: *epoch,
            topic_id: topic_id.clone(),
            durable_offset: durable.next_offset,
            durable_tick: durable.tick_us,
            absent_nodes: nodes.absent.clone(),
            changed_nodes: nodes.changed.clone(),
            can_spare_a_node: nodes.can_spare_a_node,
            dated_now: stamps.tables.clone(),
            formerly_dated_now: stamps.former_tables.clone(),
            highest_stamp: stamps.highest_us,
            is_final: stamps.is_final,
            log_bound: stamps.log_bound_us,
            log_ceiling: stamps.log_ceiling_us,
            has_log_writes: stamps.has_log_writes,
        }
    }

    /// Completes a checkpoint that was read from the other columns.
    fn add_to(self, checkpoint: &mut Checkpoint) {
        let is_current = self.epoch == checkpoint.epoch;
        let has_missed_stamps = !is_current && !self.dated_now.is_empty();
        checkpoint.stamps = Stamps {
            tables: self.dated_now,
            former_tables: self.formerly_dated_now,
            highest_us: self.highest_stamp,
            is_final: self.is_final && is_current,
            log_bound_us: self.log_bound,
            log_ceiling_us: self.log_ceiling,
            has_log_writes: self.has_log_writes || has_missed_stamps,
        };
        if is_current {
            checkpoint.nodes.absent = self.absent_nodes;
            checkpoint.nodes.changed = self.changed_nodes;
            checkpoint.nodes.can_spare_a_node = self.can_spare_a_node;
        }
        // What release 0.1.0 wrote to a table that is dated now must be written again, unless a reset has skipped it.
        let missed = checkpoint.skipped_before..checkpoint.durable.next_offset;
        if has_missed_stamps && self.topic_id == checkpoint.topic_id && missed.contains(&self.durable_offset)
        {
            checkpoint.durable =
                Position { next_offset: self.durable_offset, tick_us: self.durable_tick, dead_in_a_row: 0 };
        }
    }
}

impl From<Row> for Checkpoint {
    fn from(row: Row) -> Self {
        let position = |next_offset, tick_us, dead: i32| Position {
            next_offset,
            tick_us,
            dead_in_a_row: dead.cast_unsigned(),
        };
        let mut checkpoint = Self {
            settled: position(row.next_offset, row.tick, row.dead_in_a_row),
            durable: position(row.durable_offset, row.durable_tick, row.durable_dead_in_a_row),
            high_water: HighWaterMark { next_offset: row.floor_offset, tick_us: row.floor_tick },
            epoch: row.epoch.cast_unsigned(),
            topic_id: row.topic_id,
            nodes: NodeHistory { starts: row.node_starts, ..NodeHistory::default() },
            stamps: Stamps::default(),
            routes: row.routes,
            skipped_from: row.skipped_from,
            skipped_before: row.skipped_before,
            blocks: (row.sum_block > 0).then_some(Blocks {
                log: row.sum_log,
                size: row.sum_block,
                first_offset: row.sum_from,
            }),
        };
        serde_json::from_str::<Details>(&row.details).unwrap_or_default().add_to(&mut checkpoint);
        checkpoint
    }
}
