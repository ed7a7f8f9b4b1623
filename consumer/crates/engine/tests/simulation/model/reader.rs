//! Models the client that fetches records. Like the real one, it keeps reading after the group has dropped its
//! consumer.

use std::collections::VecDeque;
use std::sync::Arc;

use strait_codec::record::Partition;
use strait_engine::error::ServerError;
use strait_engine::ports::{Fetched, Reader};
use tokio::sync::Notify;

use super::log::Entry;
use super::{SharedWorld, World, partition_named};

enum Item {
    Entry(Arc<Entry>),
    End(i64),
    OutOfRange,
}

pub struct ModelReader {
    world: SharedWorld,
    arrival: Arc<Notify>,
    /// The partitions that it reads, each with the offset to fetch next.
    cursors: Vec<(usize, i64)>,
    prefetched: VecDeque<(usize, Item)>,
    /// Owns the record that the last poll lent out.
    delivered: Option<Arc<Entry>>,
    stalled_until_ms: i64,
}

impl ModelReader {
    pub fn new(world: SharedWorld, arrival: Arc<Notify>) -> Self {
        Self {
            world,
            arrival,
            cursors: Vec::new(),
            prefetched: VecDeque::new(),
            delivered: None,
            stalled_until_ms: 0,
        }
    }

    /// Prefetches a few records of one partition that has any left. A slow fetch delays the next one.
    fn fetch(&mut self, world: &mut World) {
        let is_behind = |&(partition, next): &(usize, i64)| next != world.log.partitions[partition].end;
        let behind: Vec<_> =
            (0..self.cursors.len()).filter(|index| is_behind(&self.cursors[*index])).collect();
        if behind.is_empty() || world.now_ms() < self.stalled_until_ms.max(world.log.down_until_ms) {
            return;
        }
        let index = world.random.pick(&behind);
        let (partition, next) = &mut self.cursors[index];
        let log = &mut world.log.partitions[*partition];
        if !(log.oldest..log.end).contains(next) {
            self.prefetched.push_back((*partition, Item::OutOfRange));
            self.cursors.remove(index);
            return;
        }
        let waiting = log.entries_from(*next);
        let count = world.random.in_range(1..8);
        for entry in waiting.iter().take(count) {
            self.prefetched.push_back((*partition, Item::Entry(Arc::clone(entry))));
        }
        *next = waiting.get(count).map_or(log.end, |entry| entry.offset);
        log.first_unfetched = log.first_unfetched.max(*next);
        if *next == log.end {
            self.prefetched.push_back((*partition, Item::End(log.end)));
        }
        if world.random.percent(world.fault_rates.slow_percent) {
            let stall_ms = world.random.in_range(1..600);
            let arrival = Arc::clone(&self.arrival);
            self.stalled_until_ms = world.now_ms() + stall_ms;
            world.schedule_after(stall_ms, move |_| arrival.notify_one());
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
        self.cursors.retain(|(number, _)| *number != partition.number as usize);
        self.prefetched.retain(|(number, _)| *number != partition.number as usize);
    }

    fn poll(&mut self) -> Option<Fetched<'_>> {
        let shared = self.world.clone();
        let mut world = shared.lock();
        if self.prefetched.is_empty() {
            self.fetch(&mut world);
        }
        Some(match self.prefetched.pop_front()? {
            (_, Item::Entry(entry)) => {
                world.pending.deliver(&entry);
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
