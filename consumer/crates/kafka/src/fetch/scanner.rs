//! Reads stretches of partitions once, for the commands that only look. It joins no group and commits nothing.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::time::Duration;

use strait_codec::record::{Partition, Record};
use strait_engine::error::ServerError;
use strait_engine::ports::{Fetched, Reader};
use strait_shared::exit::Failure;
use tokio::time::{Instant, timeout_at};

use super::KafkaReader;
use crate::{AdminClient, ClientSettings};

/// What a scan meets in a stretch.
#[derive(Debug)]
pub enum Scanned<'a> {
    /// Its next record.
    Record(Record<'a>),
    /// Retention has overtaken the scan, which goes on at this offset.
    TrimmedTo(i64),
}

/// See the module's description.
pub struct Scanner {
    reader: KafkaReader,
    admin: AdminClient,
    patience: Duration,
}

/// What is left of each stretch of a scan.
struct Unread {
    stretches: Vec<(Partition, Range<i64>)>,
    /// The place of each stretch that is not done.
    open: BTreeMap<Partition, usize>,
    /// Records come in runs from one partition.
    last: usize,
}

impl Scanner {
    /// A scanner that prefetches about `memory_bytes`, and gives up once nothing has come for `patience`.
    pub fn new(
        settings: &ClientSettings,
        admin: &AdminClient,
        memory_bytes: usize,
        patience: Duration,
    ) -> Result<Self, ServerError> {
        Ok(Self { reader: KafkaReader::new(settings, memory_bytes)?, admin: admin.clone(), patience })
    }

    /// Hands `visit` what each of `stretches` holds, in order, with the stretch's place. They are read side by
    /// side, so a partition may have only one.
    pub async fn scan(
        &mut self,
        stretches: Vec<(Partition, Range<i64>)>,
        visit: impl AsyncFnMut(usize, Scanned<'_>) -> Result<ControlFlow<()>, Failure>,
    ) -> Result<(), Failure> {
        let mut open = BTreeMap::new();
        for (place, (partition, offsets)) in stretches.iter().enumerate() {
            if !offsets.is_empty() {
                self.reader.start(partition, offsets.start)?;
                open.insert(partition.clone(), place);
            }
        }
        let mut unread = Unread { stretches, open, last: 0 };
        let outcome = self.read(&mut unread, visit).await;
        unread.open.keys().for_each(|partition| self.reader.stop(partition));
        outcome
    }

    async fn read(
        &mut self,
        unread: &mut Unread,
        mut visit: impl AsyncFnMut(usize, Scanned<'_>) -> Result<ControlFlow<()>, Failure>,
    ) -> Result<(), Failure> {
        let (arrival, mut deadline, mut last_error) = (self.reader.arrival(), None, None);
        while let Some((waiting, _)) = unread.open.first_key_value() {
            let (place, next_offset, flow) = match self.reader.poll() {
                Some(Fetched::Record(record)) => {
                    let Some(place) = unread.place_of(&record) else { continue };
                    let next_offset = record.offset + 1;
                    match unread.stretches[place].1.contains(&record.offset) {
                        true => (place, next_offset, visit(place, Scanned::Record(record)).await?),
                        false => (place, next_offset, ControlFlow::Continue(())),
                    }
                }
                Some(Fetched::End(partition, end)) => {
                    let Some(&place) = unread.open.get(&partition) else { continue };
                    (place, end, ControlFlow::Continue(()))
                }
                Some(Fetched::OutOfRange(partition)) => {
                    let Some(&place) = unread.open.get(&partition) else { continue };
                    let oldest = self.start_at_oldest(&partition, unread.stretches[place].1.start).await?;
                    (place, oldest, visit(place, Scanned::TrimmedTo(oldest)).await?)
                }
                Some(Fetched::Error(error)) if !error.kind.is_transient() => return Err(error.into()),
                Some(Fetched::Error(error)) => {
                    last_error = Some(error);
                    continue;
                }
                Some(Fetched::Nothing) => continue,
                None => {
                    let deadline = *deadline.get_or_insert_with(|| Instant::now() + self.patience);
                    if Instant::now() >= deadline || timeout_at(deadline, arrival.notified()).await.is_err() {
                        return Err(silence(waiting, last_error));
                    }
                    continue;
                }
            };
            if flow.is_break() {
                break;
            }
            (deadline, last_error) = (None, None);
            let (partition, offsets) = &mut unread.stretches[place];
            offsets.start = offsets.start.max(next_offset);
            if offsets.is_empty() {
                self.reader.stop(partition);
                unread.open.remove(partition);
            }
        }
        Ok(())
    }

    async fn start_at_oldest(&mut self, partition: &Partition, wanted: i64) -> Result<i64, Failure> {
        let oldest = self.admin.offset_range(partition.clone()).await?.oldest;
        if oldest <= wanted {
            return Err(Failure::Failed(format!(
                "{partition} was truncated or recreated while offset {wanted} was being read; try again"
            )));
        }
        self.reader.start(partition, oldest)?;
        Ok(oldest)
    }
}

impl Unread {
    fn place_of(&mut self, record: &Record<'_>) -> Option<usize> {
        let (last, _) = &self.stretches[self.last];
        if last.number != record.partition || *last.topic != *record.topic {
            self.last = *self.open.get(&Partition::new(&record.topic, record.partition))?;
        }
        Some(self.last)
    }
}

fn silence(partition: &Partition, last_error: Option<ServerError>) -> Failure {
    let cause = last_error.map(|error| format!(" ({error})")).unwrap_or_default();
    Failure::Failed(format!("Kafka sends nothing of {partition}{cause}; check its leader"))
}
