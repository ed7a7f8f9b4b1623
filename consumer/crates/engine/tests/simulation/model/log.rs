//! Models the topic: its partitions, their compaction, and a history of every record that was ever sent.

use std::borrow::Cow;
use std::sync::Arc;

use strait_codec::record::Record;
use strait_engine::progress::checkpoint::OffsetRange;

use crate::workload::event::Event;
use crate::workload::schema::TOPIC;

/// A record, with what it means.
pub struct Entry {
    /// Its index in [`Log::history`].
    pub serial: usize,
    pub event: Event,
    pub topic_id: String,
    pub partition: usize,
    pub offset: i64,
    key: Option<String>,
    pub value: Option<String>,
}

impl Entry {
    pub fn record(&self) -> Record<'_> {
        Record {
            topic: TOPIC.into(),
            partition: self.partition as i32,
            offset: self.offset,
            time_ms: self.event.time_ms,
            key: self.key.as_ref().map(|json| Cow::from(json.as_bytes())),
            value: self.value.as_ref().map(|json| Cow::from(json.as_bytes())),
            ..Record::default()
        }
    }
}

#[derive(Default, Clone)]
pub struct PartitionLog {
    pub entries: Vec<Arc<Entry>>,
    pub oldest: i64,
    pub end: i64,
    /// No consumer has fetched this offset, or any after it.
    pub first_unfetched: i64,
}

impl PartitionLog {
    pub fn entries_from(&self, offset: i64) -> &[Arc<Entry>] {
        &self.entries[self.entries.partition_point(|entry| entry.offset < offset)..]
    }

    /// Removes each record that a later one supersedes, if `picks` returns true for it. Returns those records.
    ///
    /// A record that may have set the log clock is kept from its first fetch until `durable` is past it. That is
    /// what the consumer needs of a topic's `min.compaction.lag.ms`.
    pub fn compact(&mut self, durable: i64, now_ms: i64, mut picks: impl FnMut() -> bool) -> Vec<Arc<Entry>> {
        let mut kept = Vec::<Arc<Entry>>::new();
        let mut removed = Vec::new();
        for (index, entry) in self.entries.iter().enumerate() {
            let previous_ms = kept.last().and_then(|previous| previous.event.time_ms);
            let cannot_set_clock = previous_ms.is_some_and(|previous_ms| {
                previous_ms <= now_ms && entry.event.time_ms.is_none_or(|time_ms| time_ms <= previous_ms)
            });
            let may_be_read_again = (durable..self.first_unfetched).contains(&entry.offset);
            let is_superseded =
                self.entries[index + 1..].iter().any(|later| later.event.supersedes(&entry.event));
            if is_superseded && (cannot_set_clock || !may_be_read_again) && picks() {
                removed.push(Arc::clone(entry));
            } else {
                kept.push(Arc::clone(entry));
            }
        }
        self.entries = kept;
        removed
    }
}

pub struct Log {
    pub partitions: Vec<PartitionLog>,
    /// Every record that was ever sent, in order.
    pub history: Vec<Arc<Entry>>,
    pub down_until_ms: i64,
    /// How often the topic has been recreated. This also serves as its id.
    recreations: usize,
}

impl Log {
    pub fn new(partitions: usize, oldest: i64) -> Self {
        let partitions = vec![PartitionLog { oldest, end: oldest, ..PartitionLog::default() }; partitions];
        Self { partitions, history: Vec::new(), down_until_ms: 0, recreations: 0 }
    }

    pub fn offset_range(&self, partition: usize) -> OffsetRange {
        let PartitionLog { oldest, end, .. } = self.partitions[partition];
        OffsetRange { topic_id: self.recreations.to_string(), oldest, end }
    }

    /// Appends `event` to the partition of its rows, and then `gap` offsets that hold no record.
    pub fn append(&mut self, mut event: Event, gap: i64) -> Arc<Entry> {
        let serial = self.history.len();
        event.assign_values(serial as i32);
        // Rows with a `version` may be fed by any partition, so they do not decide it.
        let by_key =
            event.steps.iter().find(|step| step.version_ms.is_none()).map(|step| step.key[0] as usize);
        let partition = (by_key.unwrap_or(serial) + self.recreations) % self.partitions.len();
        let OffsetRange { topic_id, end: offset, .. } = self.offset_range(partition);
        let key = event.key_json();
        let value = event.value_json();
        let entry = Arc::new(Entry { serial, event, topic_id, partition, offset, key, value });
        self.partitions[partition].entries.push(Arc::clone(&entry));
        self.partitions[partition].end += 1 + gap;
        self.history.push(Arc::clone(&entry));
        entry
    }

    /// Deletes the topic and creates it again. Each key then falls in another partition.
    pub fn recreate(&mut self) {
        self.recreations += 1;
        self.partitions.fill(PartitionLog::default());
    }
}
