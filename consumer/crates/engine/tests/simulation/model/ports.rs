//! The model as a worker meets it. The promises that must hold at every moment are checked here.

use std::ops::RangeInclusive;
use std::sync::Arc;

use strait_codec::decode::SchemaAnswer;
use strait_codec::mutation::{Cell, Write};
use strait_codec::record::Partition;
use strait_engine::batch::coalesce::ReplicaSet;
use strait_engine::dead_letter::DeadLetter;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Broker, Clock, Commit, Probe, Reply, SchemaRegistry, Store};
use strait_engine::progress::checkpoint::{Checkpoint, OffsetRange};
use strait_engine::sum::{SetApart, StoredTotal};
use strait_pipeline::route::Plan;
use tokio::time::Instant;

use super::database::{Change, letter_id};
use super::group::Health;
use super::network::{Fate, Server};
use super::storage::Statement;
use super::{Shared, World, note};
use crate::workload::event::{Form, REFUSED};

/// What the database says while the right to write is taken away.
pub const DENIAL: &str = "this user may not write";

/// One process's connections.
pub struct Client {
    pub world: Shared,
    pub plan: Arc<Plan>,
    /// Its id in the group. A command has none.
    pub member: Option<usize>,
}

impl Client {
    fn call<T: Send + 'static>(
        &self,
        server: Server,
        effect: impl FnOnce(&mut World) -> Result<T, ServerError> + Send + 'static,
    ) -> Reply<'static, T> {
        let mut world = self.world.lock();
        let fate = world.draw_fate();
        world.send(server, fate, effect)
    }

    fn call_coordinator<T: Send + 'static>(
        &self,
        effect: impl FnOnce(&mut World) -> Result<T, ServerError> + Send + 'static,
    ) -> Reply<'static, T> {
        let mut world = self.world.lock();
        let fate = match self.member.map(|id| world.group.members[id].health) {
            Some(Health::CutOff) => Fate::Failed { kind: ErrorKind::Timeout, heard_ms: 200, there_ms: None },
            _ => world.draw_fate(),
        };
        world.send(Server::Broker, fate, effect)
    }

    fn statement(&self, write: &Write, now_ms: i64) -> Statement {
        Statement::new(write, &self.plan.tables[usize::from(write.table)], now_ms)
    }
}

impl Store for Client {
    fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// Two homes, and keys whose replica set is not known.
    fn replica_set(&self, write: &Write) -> Option<ReplicaSet> {
        write.partition_key().last().filter(|last| **last != 3).map(|last| ReplicaSet::from(last % 2))
    }

    fn write<'a>(&'a self, writes: &'a [Write], now_ms: i64) -> Reply<'a, ()> {
        let statements: Vec<_> = writes.iter().map(|write| self.statement(write, now_ms)).collect();
        let (mut world, sender) = (self.world.lock(), self.member);
        let fate = world.write_fates.pop_front().unwrap_or_else(|| world.draw_fate());
        world.send(Server::Database, fate, move |world| {
            let now_ms = world.now_ms();
            if now_ms < world.database.denied_until_ms {
                return Err(ServerError::new(ErrorKind::Denied, DENIAL));
            }
            if statements.iter().flat_map(Statement::scalars).any(|value| value == REFUSED) {
                note!(world, "a write of {sender:?} is refused");
                return Err(ServerError::new(ErrorKind::Refused, "the database refused it"));
            }
            for statement in &statements {
                note!(world, "{sender:?} writes {statement:?}");
                world.database.execute(statement, now_ms);
                world.ledger.settle(statement);
            }
            Ok(())
        })
    }

    fn current_value<'a>(&'a self, write: &'a Write, column: usize) -> Reply<'a, Option<Vec<u8>>> {
        let name = &self.plan.tables[usize::from(write.table)].value_columns()[column].name;
        assert_eq!(name, "l", "only a list is ever read back");
        let place = self.statement(write, 0).place('l', None);
        self.call(Server::Database, move |world| {
            Ok(world.database.tables(world.now_ms()).get(&place).map(|list| {
                let mut bytes = (list.value.len() as i32).to_be_bytes().to_vec();
                list.value
                    .iter()
                    .for_each(|element| Cell::Value(&element.to_be_bytes()).append_to(&mut bytes));
                bytes
            }))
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
                world.store_letter(letter);
                Ok(())
            })
            .await
        })
    }

    fn stored_total<'a>(&'a self, write: &'a Write) -> Reply<'a, Option<StoredTotal>> {
        let places = ['v', 'w'].map(|column| self.statement(write, 0).place(column, None));
        self.call(Server::Database, move |world| {
            let (totals, mut cells) = (places.map(|place| world.database.total(&place)), Vec::new());
            totals
                .iter()
                .flatten()
                .for_each(|(_, total)| Cell::Value(&total.to_be_bytes()).append_to(&mut cells));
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
            Ok(world
                .database
                .set_apart(partition)
                .into_iter()
                .filter(|it| offsets.contains(&it.offset))
                .collect())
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
        let (partition, checkpoint) = (partition.number as usize, checkpoint.clone());
        self.world.lock().check_settled(partition, &checkpoint);
        self.call(Server::Database, move |world| {
            world.store_checkpoint(partition, checkpoint, timestamp);
            Ok(())
        })
    }

    fn probe(&self) -> Reply<'_, Probe> {
        let began = Instant::now();
        self.call(Server::Database, move |world| {
            Ok(Probe { began, nodes: world.database.node_starts(world.now_ms()) })
        })
    }
}

impl Broker for Client {
    fn offset_range(&self, partition: Partition) -> Reply<'_, OffsetRange> {
        self.call(Server::Broker, move |world| Ok(world.log.offset_range(partition.number as usize)))
    }

    /// Compaction here takes only records that no sum counts.
    fn is_compacted(&self, _: Arc<str>) -> Reply<'_, bool> {
        self.call(Server::Broker, |_| Ok(false))
    }

    fn last_epoch(&self, partition: Partition) -> Reply<'_, u32> {
        self.call_coordinator(move |world| Ok(world.group.seats[partition.number as usize].committed_epoch))
    }

    fn commit(&self, commits: Vec<Commit>) -> Reply<'_, ()> {
        let send = |commit| {
            let tenure = self.member.and_then(|id| self.world.lock().group.send_commit(id, &commit));
            (commit, tenure)
        };
        let commits: Vec<_> = commits.into_iter().map(send).collect();
        self.call_coordinator(move |world| {
            let before: Vec<_> = world.group.seats.iter().map(|seat| seat.committed_epoch).collect();
            world.group.take_commits(&commits)?;
            if world.group.seats.iter().zip(before).any(|(seat, before)| seat.committed_epoch < before) {
                world.report(format!("a commit puts an old epoch back in the group: {commits:?}"));
            }
            Ok(())
        })
    }
}

impl Clock for Client {
    fn now_ms(&self) -> i64 {
        self.world.lock().now_ms()
    }

    fn jitter(&self) -> f64 {
        self.world.lock().dice.within(0.0..1.0)
    }
}

impl SchemaRegistry for Client {
    fn schema(&self, id: u32) -> Reply<'_, SchemaAnswer> {
        unreachable!("no record names a schema, yet {id} was asked for")
    }
}

impl World {
    fn check_settled(&mut self, partition: usize, checkpoint: &Checkpoint) {
        let next = checkpoint.settled.next_offset;
        let passed = (self.ledger.unsettled(&self.log.history))
            .find(|entry| {
                entry.partition == partition && entry.topic_id == checkpoint.topic_id && entry.offset < next
            })
            .map(|entry| entry.offset);
        if let Some(offset) = passed {
            self.report(format!("a checkpoint at {partition}@{next} passes @{offset}, which is not settled"));
        }
    }

    pub fn store_checkpoint(&mut self, partition: usize, checkpoint: Checkpoint, timestamp: i64) {
        let Checkpoint { epoch, settled, durable, high_water, .. } = checkpoint;
        note!(
            self,
            "partition {partition} is saved in epoch {epoch}: {settled:?}, durable {durable:?}, {high_water:?}"
        );
        let clash = self.database.saves(partition).find_map(|(_, other_timestamp, other)| {
            if other_timestamp == timestamp && *other != checkpoint {
                Some("ties with another, so that their cells would mix")
            } else {
                (other.epoch > epoch && other_timestamp < timestamp)
                    .then_some("replaces one of a later epoch")
            }
        });
        if let Some(clash) = clash {
            self.report(format!("a checkpoint of partition {partition} in epoch {epoch} {clash}"));
        }
        let change = Change::Checkpoint { partition, timestamp, checkpoint: Box::new(checkpoint) };
        self.database.apply(change, self.now_ms());
    }

    fn store_letter(&mut self, letter: DeadLetter) {
        let (id, timestamp_us) = (letter_id(&letter), letter.timestamp_us);
        note!(self, "{id:?} is a dead letter at {timestamp_us}: {}", letter.rejection.reason);
        let entry =
            self.log.history.iter().find(|entry| entry.topic_id == id.0 && entry.record() == letter.record);
        match entry.map(|entry| (entry.event.form, entry.serial)) {
            Some((Form::Malformed | Form::Flawed | Form::Refused, serial)) => self.ledger.close(serial),
            Some(_) => {
                self.report(format!("the good record {id:?} is a dead letter: {}", letter.rejection.reason))
            }
            None => self.report(format!("the dead letter {id:?} is no record of the log")),
        }
        self.database
            .apply(Change::Letter { id, timestamp_us, letter: Some(Box::new(letter)) }, self.now_ms());
    }
}
