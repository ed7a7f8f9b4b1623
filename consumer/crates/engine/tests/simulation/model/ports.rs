//! Implements the engine's ports on the model, and checks the guarantees that must hold at every moment.

use std::ops::RangeInclusive;
use std::sync::Arc;

use strait_codec::decode::SchemaAnswer;
use strait_codec::mutation::{Cell, Write};
use strait_codec::record::Partition;
use strait_engine::batch::coalesce::ReplicaSet;
use strait_engine::dead_letter::DeadLetter;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Broker, Clock, Commit, Reply, SchemaRegistry, Store};
use strait_engine::progress::checkpoint::{Checkpoint, OffsetRange};
use strait_engine::progress::nodes::Probe;
use strait_engine::sum::{SetApart, StoredTotal};
use strait_pipeline::registry::SchemaRequest;
use strait_pipeline::route::Plan;
use tokio::time::Instant;

use super::database::{Change, letter_id};
use super::group::Health;
use super::log::Entry;
use super::network::{Delivery, Server};
use super::storage::Statement;
use super::{SharedWorld, World, trace};
use crate::workload::event::{DATED_NOW_TABLES, Form, REFUSED};

/// The database's error while the permission to write is revoked.
pub const PERMISSION_DENIED: &str = "this user may not write";
/// The database's error for a write to the partition key that is failing.
pub const SERVER_ERROR: &str = "the replica has failed";
/// How far from the present ScyllaDB's CDC is sure to accept a timestamp.
const CDC_LEEWAY_MS: i64 = 5_000;
/// How old a stamp may be when its write is sent. This is the promise, and so not the engine's own constant.
const MAX_STAMP_AGE_MS: i64 = 2_000;

/// One process's connections.
pub struct Client {
    pub world: SharedWorld,
    pub plan: Arc<Plan>,
    /// Its id in the group. An operator's command has none.
    pub member: Option<usize>,
    /// How far its clock is ahead of the servers'.
    pub clock_error_ms: i64,
}

impl Client {
    fn call<T: Send + 'static>(
        &self,
        server: Server,
        effect: impl FnOnce(&mut World) -> Result<T, ServerError> + Send + 'static,
    ) -> Reply<'static, T> {
        let mut world = self.world.lock();
        let delivery = world.draw_delivery();
        world.send(server, delivery, effect)
    }

    /// Calls the group coordinator, which a consumer that is cut off cannot reach.
    fn call_coordinator<T: Send + 'static>(
        &self,
        effect: impl FnOnce(&mut World) -> Result<T, ServerError> + Send + 'static,
    ) -> Reply<'static, T> {
        let mut world = self.world.lock();
        let delivery = match self.member.map(|id| world.group.members[id].health) {
            Some(Health::CutOff) => {
                Delivery::Failed { kind: ErrorKind::Timeout, error_after_ms: 200, request_ms: None }
            }
            _ => world.draw_delivery(),
        };
        world.send(Server::Broker, delivery, effect)
    }

    fn statement(&self, write: &Write, now_ms: i64) -> Statement {
        Statement::new(write, &self.plan.tables[usize::from(write.table)], now_ms)
    }
}

/// A list of integers in the CQL wire format.
fn encode_list(elements: &[i32]) -> Vec<u8> {
    let mut bytes = (elements.len() as i32).to_be_bytes().to_vec();
    for element in elements {
        Cell::Value(&element.to_be_bytes()).append_to(&mut bytes);
    }
    bytes
}

impl Store for Client {
    fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// There are two replica sets. That of key 3 is unknown, so that both cases occur.
    fn replica_set(&self, write: &Write) -> Option<ReplicaSet> {
        let last_byte = *write.partition_key().last()?;
        (last_byte != 3).then(|| ReplicaSet::from(last_byte % 2))
    }

    fn write<'a>(&'a self, writes: &'a [Write], now_ms: i64) -> Reply<'a, ()> {
        let statements: Vec<_> = writes.iter().map(|write| self.statement(write, now_ms)).collect();
        let sender = self.member;
        let mut world = self.world.lock();
        let table = &self.plan.tables[usize::from(writes[0].table)];
        if table.options.has_cdc {
            world.check_stamps(&statements, now_ms);
        }
        let delivery = world.scripted_writes.pop_front().unwrap_or_else(|| world.draw_delivery());
        world.send(Server::Database, delivery, move |world| {
            let now_ms = world.now_ms();
            if let Some(error) = statements.iter().find_map(|statement| world.error_of(statement)) {
                trace!(world, "a write of {sender:?} fails: {error}");
                return Err(error);
            }
            for statement in &statements {
                trace!(world, "{sender:?} writes {statement:?}");
                world.database.execute(statement, now_ms);
                world.pending.settle(statement);
            }
            Ok(())
        })
    }

    fn current_value<'a>(&'a self, write: &'a Write, column: usize) -> Reply<'a, Option<Vec<u8>>> {
        let name = &self.plan.tables[usize::from(write.table)].value_columns()[column].name;
        assert_eq!(name, "l", "only a list is ever read back");
        let cell_id = self.statement(write, 0).cell_id('l', None);
        self.call(Server::Database, move |world| {
            let tables = world.database.tables(world.now_ms());
            Ok(tables.get(&cell_id).map(|list| encode_list(&list.value)))
        })
    }

    fn store_dead_letter<'a>(&'a self, letter: &'a DeadLetter) -> Reply<'a, ()> {
        Box::pin(async move {
            let (topic_id, partition, offset) = letter_id(letter);
            if let Some(log) = letter.apart_in.clone() {
                let change = Change::SetApart(partition, SetApart { offset, topic_id, log });
                self.call(Server::Database, move |world| {
                    world.database.apply(change, world.now_ms());
                    Ok(())
                })
                .await?;
            }
            let letter = letter.clone();
            self.call(Server::Database, move |world| {
                world.store_dead_letter(letter);
                Ok(())
            })
            .await
        })
    }

    fn stored_total<'a>(&'a self, write: &'a Write) -> Reply<'a, Option<StoredTotal>> {
        let cell_ids = ['v', 'w'].map(|column| self.statement(write, 0).cell_id(column, None));
        self.call(Server::Database, move |world| {
            let totals = cell_ids.map(|cell_id| world.database.total(&cell_id));
            let mut cells = Vec::new();
            for (_, total) in totals.iter().flatten() {
                Cell::Value(&total.to_be_bytes()).append_to(&mut cells);
            }
            Ok(totals[0].map(|(timestamp_us, _)| StoredTotal { timestamp_us, cells }))
        })
    }

    fn set_apart<'a>(
        &'a self,
        partition: &'a Partition,
        offsets: RangeInclusive<i64>,
    ) -> Reply<'a, Vec<SetApart>> {
        let partition = partition.number as usize;
        self.call(Server::Database, move |world| {
            let mut records = world.database.set_apart(partition);
            records.retain(|record| offsets.contains(&record.offset));
            Ok(records)
        })
    }

    fn load_checkpoint<'a>(&'a self, partition: &'a Partition) -> Reply<'a, Option<Checkpoint>> {
        let partition = partition.number as usize;
        self.call(Server::Database, move |world| Ok(world.database.checkpoint(partition).cloned()))
    }

    fn save_checkpoint<'a>(
        &'a self,
        partition: &'a Partition,
        checkpoint: &'a Checkpoint,
        timestamp: i64,
    ) -> Reply<'a, ()> {
        let partition = partition.number as usize;
        let checkpoint = checkpoint.clone();
        self.world.lock().check_settled(partition, &checkpoint);
        self.call(Server::Database, move |world| {
            world.store_checkpoint(partition, checkpoint, timestamp);
            Ok(())
        })
    }

    fn probe(&self) -> Reply<'_, Probe> {
        let began = Instant::now();
        self.call(Server::Database, move |world| Ok(world.database.nodes.probe(began, world.now_ms())))
    }
}

impl Broker for Client {
    fn offset_range(&self, partition: Partition) -> Reply<'_, OffsetRange> {
        self.call(Server::Broker, move |world| Ok(world.log.offset_range(partition.number as usize)))
    }

    /// The model's compaction removes only records that no sum counts, so sums need not refuse the topic.
    fn is_compacted(&self, _: Arc<str>) -> Reply<'_, bool> {
        self.call(Server::Broker, |_| Ok(false))
    }

    fn last_epoch(&self, partition: Partition) -> Reply<'_, u32> {
        self.call_coordinator(move |world| {
            Ok(world.group.assignments[partition.number as usize].committed_epoch)
        })
    }

    fn commit(&self, commits: Vec<Commit>) -> Reply<'_, ()> {
        let send = |commit| {
            let token = self.member.and_then(|id| self.world.lock().group.send_commit(id, &commit));
            (commit, token)
        };
        let commits: Vec<_> = commits.into_iter().map(send).collect();
        self.call_coordinator(move |world| {
            let before: Vec<_> =
                world.group.assignments.iter().map(|assignment| assignment.committed_epoch).collect();
            world.group.receive_commits(&commits)?;
            let mut assignments = world.group.assignments.iter().zip(before);
            if assignments.any(|(assignment, before)| assignment.committed_epoch < before) {
                world.report(format!("a commit puts an old epoch back in the group: {commits:?}"));
            }
            Ok(())
        })
    }
}

impl Clock for Client {
    fn now_ms(&self) -> i64 {
        self.world.lock().now_ms() + self.clock_error_ms
    }

    fn jitter(&self) -> f64 {
        self.world.lock().random.in_range(0.0..1.0)
    }
}

impl SchemaRegistry for Client {
    fn schema(&self, request: SchemaRequest) -> Reply<'_, SchemaAnswer> {
        unreachable!("no record names a schema, yet {request:?} was asked for")
    }
}

impl World {
    /// Why the database does not apply `statement`, if it does not.
    fn error_of(&self, statement: &Statement) -> Option<ServerError> {
        let now_ms = self.now_ms();
        let (failing_until_ms, failing_key) = self.database.failing;
        let has_cdc = self.database.has_cdc && DATED_NOW_TABLES.contains(&statement.table);
        let (kind, message) = if now_ms < self.database.denied_until_ms {
            (ErrorKind::Denied, PERMISSION_DENIED)
        } else if now_ms < failing_until_ms && statement.key[0] == failing_key {
            (ErrorKind::Interrupted, SERVER_ERROR)
        } else if has_cdc && (statement.timestamp_us / 1_000 - now_ms).abs() > CDC_LEEWAY_MS {
            (ErrorKind::BadTimestamp, "CDC has no stream for that timestamp")
        } else if statement.scalars().any(|value| value == REFUSED) {
            (ErrorKind::Refused, "the database refused it")
        } else {
            return None;
        };
        Some(ServerError::new(kind, message))
    }

    /// Fails the run if a write that is dated now is sent with a timestamp far from `sent_ms` on its sender's clock.
    fn check_stamps(&mut self, statements: &[Statement], sent_ms: i64) {
        // A write may act a little below its stamp, and so fall into the millisecond before.
        let fresh = sent_ms - MAX_STAMP_AGE_MS - 1..sent_ms + 1_000;
        if let Some(stale) =
            statements.iter().find(|statement| !fresh.contains(&(statement.timestamp_us / 1_000)))
        {
            self.report(format!("a write that is dated now is sent at {sent_ms}: {stale:?}"));
        }
    }

    /// Fails the run if `checkpoint` passes a record that is not settled.
    fn check_settled(&mut self, partition: usize, checkpoint: &Checkpoint) {
        let next = checkpoint.settled.next_offset;
        let is_passed = |entry: &&Arc<Entry>| {
            entry.partition == partition && entry.topic_id == checkpoint.topic_id && entry.offset < next
        };
        let passed = self.pending.unsettled(&self.log.history).find(is_passed).map(|entry| entry.offset);
        if let Some(offset) = passed {
            self.report(format!("a checkpoint at {partition}@{next} passes @{offset}, which is not settled"));
        }
    }

    /// Stores a checkpoint. Fails the run if it ties with a different one, or replaces one of a later epoch.
    pub fn store_checkpoint(&mut self, partition: usize, checkpoint: Checkpoint, timestamp: i64) {
        let Checkpoint { epoch, settled, durable, high_water, .. } = checkpoint;
        trace!(
            self,
            "partition {partition} is saved in epoch {epoch}: {settled:?}, durable {durable:?}, {high_water:?}"
        );
        let conflict = self.database.saves(partition).find_map(|other| {
            if other.timestamp == timestamp && *other.checkpoint != checkpoint {
                Some("ties with another, so that their cells would mix")
            } else if other.checkpoint.epoch > epoch && other.timestamp < timestamp {
                Some("replaces one of a later epoch")
            } else {
                None
            }
        });
        if let Some(conflict) = conflict {
            self.report(format!("a checkpoint of partition {partition} in epoch {epoch} {conflict}"));
        }
        let change = Change::Checkpoint { partition, timestamp, checkpoint: Box::new(checkpoint) };
        self.database.apply(change, self.now_ms());
    }

    /// Stores a dead letter. Fails the run unless its record is a bad record of the log.
    fn store_dead_letter(&mut self, letter: DeadLetter) {
        let id = letter_id(&letter);
        let timestamp_us = letter.timestamp_us;
        trace!(self, "{id:?} is a dead letter at {timestamp_us}: {}", letter.rejection.reason);
        let entry =
            self.log.history.iter().find(|entry| entry.topic_id == id.0 && entry.record() == letter.record);
        match entry.map(|entry| (entry.event.form, entry.serial)) {
            Some((Form::Malformed | Form::RejectedByRoute | Form::RefusedByDatabase, serial)) => {
                self.pending.remove(serial)
            }
            Some(_) => {
                self.report(format!("the good record {id:?} is a dead letter: {}", letter.rejection.reason))
            }
            None => self.report(format!("the dead letter {id:?} is not a record of the log")),
        }
        let change = Change::Letter { id, timestamp_us, letter: Some(Box::new(letter)) };
        self.database.apply(change, self.now_ms());
    }
}
