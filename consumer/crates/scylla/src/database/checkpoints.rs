//! Stores checkpoints in the table `strait_checkpoints`, which has one row for each pipeline, topic and partition.

use std::collections::BTreeMap;
use std::sync::Arc;

use scylla::statement::prepared::PreparedStatement;
use scylla::{DeserializeRow, SerializeRow};
use strait_codec::record::Partition;
use strait_engine::error::ServerError;
use strait_engine::progress::Blocks;
use strait_engine::progress::checkpoint::{Checkpoint, NodeStarts};
use strait_engine::progress::clock::{HighWaterMark, Position};

use super::Database;

const TABLE: &str = "strait_checkpoints";
const DEFINITION: &str = "pipeline text, topic text, partition int, topic_id text, epoch int, \
    next_offset bigint, tick bigint, dead_in_a_row int, \
    durable_offset bigint, durable_tick bigint, durable_dead_in_a_row int, \
    floor_offset bigint, floor_tick bigint, node_starts frozen<map<uuid, int>>, \
    routes frozen<map<text, bigint>>, skipped_from bigint, skipped_before bigint, \
    sum_log text, sum_block bigint, sum_from bigint, \
    PRIMARY KEY (pipeline, topic, partition)";
const COLUMNS: &str = "pipeline, topic, partition, topic_id, epoch, next_offset, tick, dead_in_a_row, \
    durable_offset, durable_tick, durable_dead_in_a_row, floor_offset, floor_tick, node_starts, \
    routes, skipped_from, skipped_before, sum_log, sum_block, sum_from";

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
        Self::prepare(database).await
    }

    /// Reads every checkpoint of the pipeline without creating the table. There are none before its first run.
    pub async fn read_all(database: &Arc<Database>) -> Result<BTreeMap<Partition, Checkpoint>, ServerError> {
        if database.has_own_table(TABLE) {
            Self::prepare(database).await?.all().await
        } else {
            Ok(BTreeMap::new())
        }
    }

    async fn prepare(database: &Arc<Database>) -> Result<Self, ServerError> {
        let table = database.own_table(TABLE);
        let markers = vec!["?"; COLUMNS.split(',').count()].join(", ");
        let select = format!("SELECT {COLUMNS} FROM {table} WHERE pipeline = ?");
        let (select_one, select_all, insert) = tokio::try_join!(
            database.prepare(format!("{select} AND topic = ? AND partition = ?")),
            database.prepare(select.clone()),
            database.prepare(format!("INSERT INTO {table} ({COLUMNS}) VALUES ({markers}) USING TIMESTAMP ?")),
        )?;
        Ok(Self { database: Arc::clone(database), select_one, select_all, insert })
    }

    /// Every checkpoint of the pipeline.
    pub async fn all(&self) -> Result<BTreeMap<Partition, Checkpoint>, ServerError> {
        let rows: Vec<Row> = self.database.select(&self.select_all, (&self.database.pipeline,)).await?;
        Ok(rows.into_iter().map(|row| (Partition::new(&row.topic, row.partition), row.into())).collect())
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
            node_starts: checkpoint.nodes.clone(),
            routes: checkpoint.routes.clone(),
            skipped_from: checkpoint.skipped_from,
            skipped_before: checkpoint.skipped_before,
            sum_log: blocks.as_ref().map(|blocks| blocks.log.clone()).unwrap_or_default(),
            sum_block: blocks.as_ref().map_or(0, |blocks| blocks.size),
            sum_from: blocks.as_ref().map_or(0, |blocks| blocks.first_offset),
        };
        self.database.execute(&self.insert, TimestampedRow { row, timestamp }).await
    }
}

impl From<Row> for Checkpoint {
    fn from(row: Row) -> Self {
        let position = |next_offset, tick_us, dead: i32| Position {
            next_offset,
            tick_us,
            dead_in_a_row: dead.cast_unsigned(),
        };
        Self {
            settled: position(row.next_offset, row.tick, row.dead_in_a_row),
            durable: position(row.durable_offset, row.durable_tick, row.durable_dead_in_a_row),
            high_water: HighWaterMark { next_offset: row.floor_offset, tick_us: row.floor_tick },
            epoch: row.epoch.cast_unsigned(),
            topic_id: row.topic_id,
            nodes: row.node_starts,
            routes: row.routes,
            skipped_from: row.skipped_from,
            skipped_before: row.skipped_before,
            blocks: (row.sum_block > 0).then_some(Blocks {
                log: row.sum_log,
                size: row.sum_block,
                first_offset: row.sum_from,
            }),
        }
    }
}
