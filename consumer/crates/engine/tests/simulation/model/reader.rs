//! A consumer's Kafka client. It reads on whatever the group thinks of its consumer, as the real one does.

use std::collections::VecDeque;
use std::sync::Arc;

use strait_codec::record::Partition;
use strait_engine::error::ServerError;
use strait_engine::ports::{Fetched, Reader};
use tokio::sync::Notify;

use super::log::Entry;
use super::{Shared, World, partition_named};

enum Item {
    Entry(Arc<Entry>),
    End(i64),
    OutOfRange,
}

pub struct ModelReader {
    world: Shared,
    arrival: Arc<Notify>,
    /// The partitions that it reads, each with the offset to fetch next.
    cursors: Vec<(usize, i64)>,
    prefetched: VecDeque<(usize, Item)>,
    delivered: Option<Arc<Entry>>,
    stalled_until_ms: i64,
}

impl ModelReader {
    pub fn new(world: Shared, arrival: Arc<Notify>) -> Self {
        let (cursors, prefetched) = Default::default();
        Self { world, arrival, cursors, prefetched, delivered: None, stalled_until_ms: 0 }
    }

    fn fetch(&mut self, world: &mut World) {
        let is_behind = |&(partition, next): &(usize, i64)| next != world.log.partitions[partition].end;
        let behind: Vec<_> =
            (0..self.cursors.len()).filter(|index| is_behind(&self.cursors[*index])).collect();
        if behind.is_empty() || world.now_ms() < self.stalled_until_ms.max(world.log.down_until_ms) {
            return;
        }
        let index = world.dice.pick(&behind);
        let (partition, next) = &mut self.cursors[index];
        let log = &mut world.log.partitions[*partition];
        if !(log.oldest..log.end).contains(next) {
            return self.prefetched.push_back((self.cursors.remove(index).0, Item::OutOfRange));
        }
        let (waiting, count) = (log.entries_from(*next), world.dice.within(1..8));
        self.prefetched
            .extend(waiting.iter().take(count).map(|entry| (*partition, Item::Entry(entry.clone()))));
        *next = waiting.get(count).map_or(log.end, |entry| entry.offset);
        log.unfetched = log.unfetched.max(*next);
        self.prefetched.extend((*next == log.end).then_some((*partition, Item::End(log.end))));
        if world.dice.percent(world.weather.slow_percent) {
            let (stall_ms, arrival) = (world.dice.within(1..600), Arc::clone(&self.arrival));
            self.stalled_until_ms = world.now_ms() + stall_ms;
            world.after(stall_ms, move |_| arrival.notify_one());
        }
    }
}

impl Reader for ModelReader {
    fn start(&mut self, partition: &Partition, offset: i64) -> Result<(), ServerError> {
        self.stop(partition);
        self.cursors.push((partition.number as usize, offset));
        Ok(())
    }

    fn stop(&mut self, partition: &Partition) {
        self.cursors.retain(|(own, _)| *own != partition.number as usize);
        self.prefetched.retain(|(own, _)| *own != partition.number as usize);
    }

    fn poll(&mut self) -> Option<Fetched<'_>> {
        let shared = self.world.clone();
        let mut world = shared.lock();
        if self.prefetched.is_empty() {
            self.fetch(&mut world);
        }
        Some(match self.prefetched.pop_front()? {
            (_, Item::Entry(entry)) => {
                world.ledger.deliver(&entry);
                Fetched::Record(self.delivered.insert(entry).record())
            }
            (partition, Item::End(end)) => Fetched::End(partition_named(partition), end),
            (partition, Item::OutOfRange) => Fetched::OutOfRange(partition_named(partition)),
        })
    }

    fn arrival(&self) -> Arc<Notify> {
        Arc::clone(&self.arrival)
    }
}
