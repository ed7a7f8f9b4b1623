//! Keeps the table `strait_set_apart`, which lists the dead letters that no block of a sum counts. A row outlives its
//! dead letter, because a block may be counted again long after the dead letter was replayed or purged.

use std::ops::RangeInclusive;
use std::sync::Arc;

use scylla::statement::prepared::PreparedStatement;
use strait_codec::record::Partition;
use strait_engine::dead_letter::DeadLetter;
use strait_engine::error::ServerError;
use strait_engine::sum::SetApart;

use super::Database;

const TABLE: &str = "strait_set_apart";
const DEFINITION: &str = "pipeline text, topic text, partition int, offset bigint, topic_id text, log text, \
    PRIMARY KEY ((pipeline, topic, partition), offset, topic_id)";

/// The records that one pipeline has set apart.
pub struct SetApartRecords {
    database: Arc<Database>,
    insert: PreparedStatement,
    select: PreparedStatement,
}

impl SetApartRecords {
    /// Opens the table, and creates it if need be.
    pub async fn create(database: &Arc<Database>) -> Result<Self, ServerError> {
        database.create_own_table(TABLE, DEFINITION).await?;
        Self::prepare(database).await
    }

    /// Opens the table, if a run has created it.
    pub async fn open(database: &Arc<Database>) -> Result<Option<Self>, ServerError> {
        if database.has_own_table(TABLE) { Self::prepare(database).await.map(Some) } else { Ok(None) }
    }

    async fn prepare(database: &Arc<Database>) -> Result<Self, ServerError> {
        let table = database.own_table(TABLE);
        let (insert, select) = tokio::try_join!(
            database.prepare(format!(
                "INSERT INTO {table} (pipeline, topic, partition, offset, topic_id, log) VALUES (?, ?, ?, ?, ?, ?)"
            )),
            database.prepare(format!(
                "SELECT offset, topic_id, log FROM {table} \
                 WHERE pipeline = ? AND topic = ? AND partition = ? AND offset >= ? AND offset <= ?"
            )),
        )?;
        Ok(Self { database: Arc::clone(database), insert, select })
    }

    /// The records of `partition` that were set apart within `offsets`, in order.
    pub async fn list(
        &self,
        partition: &Partition,
        offsets: RangeInclusive<i64>,
    ) -> Result<Vec<SetApart>, ServerError> {
        let key =
            (&self.database.pipeline, &*partition.topic, partition.number, offsets.start(), offsets.end());
        let rows: Vec<(i64, String, String)> = self.database.select(&self.select, key).await?;
        Ok(rows.into_iter().map(|(offset, topic_id, log)| SetApart { offset, topic_id, log }).collect())
    }

    pub(super) async fn add(&self, letter: &DeadLetter, log: &str) -> Result<(), ServerError> {
        let DeadLetter { record, topic_id, .. } = letter;
        let row = (&self.database.pipeline, &*record.topic, record.partition, record.offset, topic_id, log);
        self.database.execute(&self.insert, row).await
    }
}
