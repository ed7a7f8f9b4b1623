//! Decides whether the replay of an old dead letter could bring deleted data back.
//!
//! A letter is written at its record's timestamp, so it loses to the tombstones of later records while those are kept.
//! Any such tombstone is younger than the letter. If the letter is older than its table keeps them, the rest of its
//! partition is read, and it is replayed only if no later record removes anything that it writes.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use strait_codec::mutation::{Operation, Write};
use strait_codec::record::Partition;
use strait_engine::error::ServerError;
use strait_engine::replay::stamp;
use strait_kafka::{Scanned, Scanner};
use strait_pipeline::config::{Pipeline, Route};
use strait_pipeline::route::{Plan, Router};
use strait_scylla::database::{Database, StoredLetter};
use strait_shared::exit::Failure;
use strait_shared::units::show_duration;

use super::age;
use super::removals::WrittenCells;
use crate::servers::{self, RegistryClient, now_ms};

const PREFETCH_BYTES: usize = 16 << 20;
const FETCH_TIMEOUT: Duration = Duration::from_secs(30);

/// The letters that are older than a table of theirs keeps tombstones.
pub(super) struct OldLetters {
    plan: Arc<Plan>,
    /// One for each table of the plan.
    tables: Vec<Tombstones>,
    partitions: BTreeMap<Partition, PartitionLetters>,
}

struct Tombstones {
    /// How long the table is sure to keep them.
    lifetime: Duration,
    has_default_ttl: bool,
}

#[derive(Default)]
struct PartitionLetters {
    /// In the order of their offsets.
    letters: Vec<OldLetter>,
    /// What they write to the tables for which they are too old.
    cells: WrittenCells,
}

struct OldLetter {
    stored: StoredLetter,
    /// A table for which it is too old.
    table: usize,
    /// Why it could bring data back, if it could.
    risk: Option<String>,
}

impl OldLetters {
    pub async fn new(plan: &Arc<Plan>, database: &Database) -> Result<Self, ServerError> {
        let mut tables = Vec::new();
        for table in &plan.tables {
            tables.push(Tombstones {
                lifetime: database.tombstone_lifetime(table).await?,
                has_default_ttl: database.default_ttl_seconds(table).await?.is_some(),
            });
        }
        Ok(Self { plan: Arc::clone(plan), tables, partitions: BTreeMap::new() })
    }

    /// Keeps `letter` for [`Self::assess`], if one of its `writes` may have outlived a tombstone that covers it.
    pub fn add_if_old(&mut self, letter: &StoredLetter, writes: &[Write]) -> bool {
        let age = age(letter);
        let is_exposed = |write: &&Write| {
            let table = usize::from(write.table);
            !matches!(write.operation, Operation::Delete | Operation::Remove(_))
                && age >= self.tables[table].lifetime
                && self.removing_routes(table).next().is_some()
        };
        let exposed: Vec<_> = writes.iter().filter(is_exposed).collect();
        let mut tables = exposed.iter().map(|write| usize::from(write.table));
        let Some(first) = tables.clone().next() else { return false };
        let unordered = tables.find_map(|table| {
            let route =
                self.removing_routes(table).find(|route| !follows_offsets(route, &letter.partition.topic))?;
            let line = route.line;
            Some((
                table,
                format!("the route at line {line} removes data by `version`, or from another topic"),
            ))
        });
        let (table, risk) = unordered.map_or((first, None), |(table, risk)| (table, Some(risk)));
        let partition = self.partitions.entry(letter.partition.clone()).or_default();
        for write in exposed {
            partition.cells.add(partition.letters.len(), write);
        }
        partition.letters.push(OldLetter { stored: letter.clone(), table, risk });
        true
    }

    /// Each letter, with the reason to hold it if there is one.
    pub async fn assess(
        mut self,
        pipeline: &Pipeline,
        registry: &RegistryClient,
    ) -> Vec<(StoredLetter, Option<String>)> {
        let mut partitions = std::mem::take(&mut self.partitions);
        let read = self.read_logs(&mut partitions, pipeline, registry).await;
        let unread = read.err().map(|failure| format!("the records after it cannot be read ({failure})"));
        let conclude = |OldLetter { stored, table, risk }| {
            let reason = risk.or_else(|| unread.clone()).map(|risk| {
                format!(
                    "it is older than {} is sure to keep tombstones ({}), and {risk}, so it could bring deleted data \
                     back; add --allow-old to replay it anyway",
                    self.plan.tables[table],
                    show_duration(self.tables[table].lifetime)
                )
            });
            (stored, reason)
        };
        partitions.into_values().flat_map(|partition| partition.letters).map(conclude).collect()
    }

    fn removing_routes(&self, table: usize) -> impl Iterator<Item = &Route> {
        self.plan.removing_routes(table, self.tables[table].has_default_ttl)
    }

    async fn read_logs(
        &self,
        partitions: &mut BTreeMap<Partition, PartitionLetters>,
        pipeline: &Pipeline,
        registry: &RegistryClient,
    ) -> Result<(), Failure> {
        if partitions.values().all(|partition| partition.first_unassessed().is_none()) {
            return Ok(());
        }
        let admin = servers::kafka_admin(pipeline)?;
        let offset_ranges = admin.offset_ranges(&servers::existing_topics(&admin, pipeline).await?).await?;
        let mut scanner =
            Scanner::new(&servers::kafka_settings(pipeline), &admin, PREFETCH_BYTES, FETCH_TIMEOUT)?;
        for (partition, letters) in partitions {
            let log = offset_ranges.get(partition);
            let is_in_log = |letter: &StoredLetter| {
                log.is_some_and(|log| log.topic_id == letter.topic_id && letter.offset < log.end)
            };
            letters.doubt(|letter| !is_in_log(letter), "its topic was recreated or truncated");
            let Some(log) = log else { continue };
            letters.note_missing(log.oldest - 1);
            let Some(first) = letters.first_unassessed() else { continue };
            let is_compacted = admin.is_compacted(Arc::clone(&partition.topic)).await?;
            let mut router = Router::new(Arc::clone(&self.plan));
            let mut next_offset = first + 1;
            let mut last_missing = -1;
            let range = (partition.clone(), next_offset..log.end);
            let visit = async |_, scanned: Scanned<'_>| {
                match scanned {
                    Scanned::TrimmedTo(oldest) => last_missing = oldest - 1,
                    Scanned::Record(record) => {
                        // On a topic that is not compacted, only transactions leave gaps, and those hide no write.
                        if is_compacted && record.offset > next_offset {
                            last_missing = record.offset - 1;
                        }
                        next_offset = record.offset + 1;
                        let now_ms = now_ms();
                        let routed =
                            registry.route(&mut router, &record, stamp(&record, now_ms * 1_000, now_ms));
                        for write in routed.await?.unwrap_or_default() {
                            self.note_write(letters, &write, record.offset);
                        }
                    }
                }
                Ok::<_, Failure>(ControlFlow::Continue(()))
            };
            scanner.scan(vec![range], visit).await?;
            letters.note_missing(if is_compacted && next_offset < log.end {
                log.end - 1
            } else {
                last_missing
            });
        }
        Ok(())
    }

    /// Puts at risk each letter before `offset` of which `write` removes something.
    fn note_write(&self, partition: &mut PartitionLetters, write: &Write, offset: i64) {
        let table = usize::from(write.table);
        for index in
            partition.cells.removed_by(write, &self.plan.tables[table], self.tables[table].has_default_ttl)
        {
            let letter = &mut partition.letters[index];
            if letter.risk.is_none() && letter.stored.offset < offset {
                letter.table = table;
                letter.risk = Some(format!("the record at offset {offset} removes something that it writes"));
            }
        }
    }
}

impl PartitionLetters {
    /// The offset of the first letter that is not known to be at risk.
    fn first_unassessed(&self) -> Option<i64> {
        self.letters.iter().find(|letter| letter.risk.is_none()).map(|letter| letter.stored.offset)
    }

    /// Notes that the record at `offset` is gone, so that nobody can tell what it did.
    fn note_missing(&mut self, offset: i64) {
        self.doubt(|letter| letter.offset < offset, "retention or compaction has deleted records after it");
    }

    fn doubt(&mut self, is_affected: impl Fn(&StoredLetter) -> bool, risk: &str) {
        for letter in self.letters.iter_mut().filter(|letter| is_affected(&letter.stored)) {
            letter.risk.get_or_insert_with(|| risk.to_owned());
        }
    }
}

/// Whether `route` can outrank a record of `topic` only with a later record of the same partition.
fn follows_offsets(route: &Route, topic: &str) -> bool {
    route.version.is_none() && !route.topics.has_pattern() && route.topics.names().all(|name| name == topic)
}
