//! Stores dead letters in the tables `strait_dead_letters` and `strait_dead_letter_chunks`.
//!
//! A dead letter's row holds the first chunk of its key, of its value and of its headers. Any further chunks are
//! written before the row, so the row never exists without them. Rows and chunks are written and deleted at the dead
//! letter's own timestamp. So the copy from a later epoch wins, and survives the deletion of an earlier copy.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, TryStreamExt};
use scylla::DeserializeRow;
use scylla::statement::prepared::PreparedStatement;
use scylla::value::CqlTimestamp;
use strait_codec::mutation::{Cell, Cells, MAX_TTL};
use strait_codec::record::{Header, Headers, Partition, Record};
use strait_engine::dead_letter::DeadLetter;
use strait_engine::error::{ErrorKind, ServerError};

use super::Database;

/// Larger rows hurt the database's latency.
const CHUNK_BYTES: usize = 128 << 10;
/// A reason is cut to this length, because a server's message can quote the whole value that it refuses.
const MAX_REASON_BYTES: usize = 4_096;
const CHUNKS_PER_PAGE: i32 = 16;
/// Chunks live this much longer than their row, which is written after them and must not outlive them.
const CHUNK_GRACE: Duration = Duration::from_secs(60);

const LETTERS: &str = "strait_dead_letters";
const LETTERS_DEFINITION: &str = "pipeline text, topic text, partition int, offset bigint, topic_id text, \
    code text, reason text, record_time timestamp, stored_at timestamp, write_timestamp bigint, size bigint, \
    key blob, value blob, headers blob, PRIMARY KEY ((pipeline, topic, partition), offset, topic_id)";
const CHUNKS: &str = "strait_dead_letter_chunks";
const CHUNKS_DEFINITION: &str = "pipeline text, topic text, partition int, offset bigint, topic_id text, \
    part text, chunk int, bytes blob, PRIMARY KEY ((pipeline, topic, partition, offset, topic_id), part, chunk)";
const PARTS: [&str; 3] = ["key", "value", "headers"];

/// A stored dead letter, without its bytes.
#[derive(Debug, Clone)]
pub struct StoredLetter {
    /// Its record's partition.
    pub partition: Partition,
    /// Its record's offset.
    pub offset: i64,
    /// The kind of error.
    pub code: String,
    /// Why it was rejected.
    pub reason: String,
    /// Its record's time.
    pub record_time_ms: Option<i64>,
    /// When it was stored.
    pub stored_at_ms: i64,
    /// See [`DeadLetter::timestamp_us`].
    pub timestamp_us: i64,
    /// The total size of its key, its value and its packed headers, in bytes.
    pub size: usize,
    /// See [`DeadLetter::topic_id`].
    pub topic_id: String,
}

#[derive(DeserializeRow)]
struct ListedRow {
    offset: i64,
    topic_id: String,
    code: String,
    reason: String,
    record_time: Option<CqlTimestamp>,
    stored_at: CqlTimestamp,
    write_timestamp: i64,
    size: i64,
}

/// The dead letters of one pipeline.
pub struct DeadLetters {
    database: Arc<Database>,
    insert: PreparedStatement,
    insert_chunk: PreparedStatement,
    list: PreparedStatement,
    select: PreparedStatement,
    select_chunks: PreparedStatement,
    delete: PreparedStatement,
    delete_chunks: PreparedStatement,
}

impl DeadLetters {
    /// Opens the tables, and creates them if need be.
    pub async fn create(database: &Arc<Database>) -> Result<Self, ServerError> {
        database.create_own_table(CHUNKS, CHUNKS_DEFINITION).await?;
        database.create_own_table(LETTERS, LETTERS_DEFINITION).await?;
        Self::prepare(database).await
    }

    /// Opens the tables, if a run has created them.
    pub async fn open(database: &Arc<Database>) -> Result<Option<Self>, ServerError> {
        if database.has_own_table(LETTERS) { Self::prepare(database).await.map(Some) } else { Ok(None) }
    }

    async fn prepare(database: &Arc<Database>) -> Result<Self, ServerError> {
        let letters = database.own_table(LETTERS);
        let chunks = database.own_table(CHUNKS);
        let key = "pipeline, topic, partition, offset, topic_id";
        let listed = "code, reason, record_time, stored_at, write_timestamp, size";
        let in_partition = "WHERE pipeline = ? AND topic = ? AND partition = ?";
        let in_range = format!("{in_partition} AND offset >= ? AND offset <= ?");
        let of_letter = format!("{in_partition} AND offset = ? AND topic_id = ?");
        let values = |count| format!("VALUES ({}) USING TIMESTAMP ? AND TTL ?", vec!["?"; count].join(", "));
        let all_columns = format!("{key}, {listed}, key, value, headers");
        let (insert, insert_chunk, list, select, mut select_chunks, delete, delete_chunks) = tokio::try_join!(
            database.prepare(format!("INSERT INTO {letters} ({all_columns}) {}", values(14))),
            database.prepare(format!("INSERT INTO {chunks} ({key}, part, chunk, bytes) {}", values(8))),
            database.prepare(format!("SELECT offset, topic_id, {listed} FROM {letters} {in_range}")),
            database.prepare(format!("SELECT key, value, headers FROM {letters} {of_letter}")),
            database.prepare(format!("SELECT part, bytes FROM {chunks} {of_letter}")),
            database.prepare(format!("DELETE FROM {letters} USING TIMESTAMP ? {of_letter}")),
            database.prepare(format!("DELETE FROM {chunks} USING TIMESTAMP ? {of_letter}")),
        )?;
        select_chunks.set_page_size(CHUNKS_PER_PAGE);
        Ok(Self {
            database: Arc::clone(database),
            insert,
            insert_chunk,
            list,
            select,
            select_chunks,
            delete,
            delete_chunks,
        })
    }

    pub(super) async fn store(
        &self,
        letter: &DeadLetter,
        retention: Option<Duration>,
    ) -> Result<(), ServerError> {
        let DeadLetter { record, topic_id, timestamp_us, rejection, .. } = letter;
        let pipeline = &self.database.pipeline;
        let topic = &*record.topic;
        let ttl = |grace| retention.map_or(0, |retention| (retention + grace).min(MAX_TTL).as_secs() as i32);
        let headers = pack_headers(&record.headers);
        let parts = [record.key.as_deref(), record.value.as_deref(), Some(&*headers)];
        for (part, bytes) in PARTS.into_iter().zip(parts) {
            let chunks = (0_i32..).zip(bytes.unwrap_or_default().chunks(CHUNK_BYTES));
            // The first chunk goes into the dead letter's own row.
            for (number, chunk) in chunks.skip(1) {
                let values = (
                    pipeline,
                    topic,
                    record.partition,
                    record.offset,
                    topic_id,
                    part,
                    number,
                    chunk,
                    timestamp_us,
                    ttl(CHUNK_GRACE),
                );
                self.database.execute(&self.insert_chunk, values).await?;
            }
        }
        let size = parts.iter().flatten().map(|bytes| bytes.len() as i64).sum::<i64>();
        let [key, value, headers] =
            parts.map(|bytes| bytes.map(|bytes| &bytes[..bytes.len().min(CHUNK_BYTES)]));
        let reason = &rejection.reason[..rejection.reason.floor_char_boundary(MAX_REASON_BYTES)];
        let record_time = record.time_ms.map(CqlTimestamp);
        let stored_at = CqlTimestamp(jiff::Timestamp::now().as_millisecond());
        let values = (
            pipeline,
            topic,
            record.partition,
            record.offset,
            topic_id,
            rejection.code.name(),
            reason,
            record_time,
            stored_at,
            timestamp_us,
            size,
            key,
            value,
            headers,
            timestamp_us,
            ttl(Duration::ZERO),
        );
        self.database.execute(&self.insert, values).await
    }

    /// The letters of `partition` within `offsets`, in order.
    pub async fn list<'a>(
        &'a self,
        partition: &'a Partition,
        offsets: RangeInclusive<i64>,
    ) -> Result<impl Stream<Item = Result<StoredLetter, ServerError>> + Unpin + 'a, ServerError> {
        let values =
            (&self.database.pipeline, &*partition.topic, partition.number, *offsets.start(), *offsets.end());
        let rows = self.database.stream(&self.list, values).await?;
        Ok(rows.map_ok(|row: ListedRow| StoredLetter {
            partition: partition.clone(),
            offset: row.offset,
            code: row.code,
            reason: row.reason,
            record_time_ms: row.record_time.map(|time| time.0),
            stored_at_ms: row.stored_at.0,
            timestamp_us: row.write_timestamp,
            size: row.size as usize,
            topic_id: row.topic_id,
        }))
    }

    /// The record of `letter`, byte for byte.
    pub async fn record(&self, letter: &StoredLetter) -> Result<Record<'static>, ServerError> {
        type Bytes = Option<Vec<u8>>;
        let StoredLetter { partition, offset, topic_id, .. } = letter;
        let id = (&self.database.pipeline, &*partition.topic, partition.number, offset, topic_id);
        let gone = || {
            let message = format!(
                "the dead letter at {partition}@{offset} has expired, or was removed in whole or in part"
            );
            ServerError::new(ErrorKind::Refused, message)
        };
        let row = self.database.select::<(Bytes, Bytes, Bytes)>(&self.select, id).await?.pop();
        let mut parts: [Bytes; 3] = row.ok_or_else(gone)?.into();
        if letter.size > CHUNK_BYTES {
            for (name, chunk) in self.database.select::<(String, Vec<u8>)>(&self.select_chunks, id).await? {
                if let Some(index) = PARTS.iter().position(|part| *part == name)
                    && let Some(bytes) = &mut parts[index]
                {
                    bytes.extend_from_slice(&chunk);
                }
            }
        }
        if parts.iter().flatten().map(Vec::len).sum::<usize>() != letter.size {
            return Err(gone());
        }
        let [key, value, headers] = parts;
        Ok(Record {
            topic: partition.topic.to_string().into(),
            partition: partition.number,
            offset: *offset,
            time_ms: letter.record_time_ms,
            key: key.map(Cow::Owned),
            value: value.map(Cow::Owned),
            headers: unpack_headers(&headers.unwrap_or_default()),
        })
    }

    /// Removes `letter`.
    pub async fn remove(&self, letter: &StoredLetter) -> Result<(), ServerError> {
        let StoredLetter { partition, offset, topic_id, timestamp_us, .. } = letter;
        let values =
            (timestamp_us, &self.database.pipeline, &*partition.topic, partition.number, offset, topic_id);
        self.database.execute(&self.delete, values).await?;
        if letter.size > CHUNK_BYTES {
            self.database.execute(&self.delete_chunks, values).await?;
        }
        Ok(())
    }
}

/// Writes the name and the value of each header as two cells.
fn pack_headers(headers: &Headers<'_>) -> Vec<u8> {
    let mut packed = Vec::new();
    for (name, value) in headers.iter() {
        Cell::Value(name).append_to(&mut packed);
        Cell::from(value).append_to(&mut packed);
    }
    packed
}

fn unpack_headers(packed: &[u8]) -> Headers<'static> {
    let mut cells = Cells(packed).map(|cell| cell.value().map(Vec::from));
    std::iter::from_fn(|| Some(Header { name: cells.next()??, value: cells.next()? })).collect()
}
