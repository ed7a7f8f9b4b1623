//! Reads ranges of offsets once, for commands such as `verify` and `preview`. It joins no group and commits nothing.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::time::Duration;

use strait_codec::record::{Partition, Record};
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::{Fetched, Reader};
use tokio::time::{Instant, timeout_at};

use super::KafkaReader;
use crate::{AdminClient, ClientSettings};

/// What a scan meets in a range.
#[derive(Debug)]
pub enum Scanned<'a> {
    /// Its next record.
    Record(Record<'a>),
    /// Retention has overtaken the scan, which goes on at this offset.
    TrimmedTo(i64),
}

/// Reads ranges of several partitions side by side.
pub struct Scanner {
    reader: KafkaReader,
    admin: AdminClient,
    idle_timeout: Duration,
}

/// What is left of each range of a scan.
struct Unread {
    ranges: Vec<(Partition, Range<i64>)>,
    /// The index of each range that is not done.
    open: BTreeMap<Partition, usize>,
    /// The index of the last record's range. Records come in runs from one partition, so this saves most look-ups.
    last: usize,
}

impl Scanner {
    /// A scanner that prefetches about `memory_bytes`, and gives up once nothing has come for `idle_timeout`.
    pub fn new(
        settings: &ClientSettings,
        admin: &AdminClient,
        memory_bytes: usize,
        idle_timeout: Duration,
    ) -> Result<Self, ServerError> {
        Ok(Self { reader: KafkaReader::new(settings, memory_bytes)?, admin: admin.clone(), idle_timeout })
    }

    /// Calls `visit` with the records of each of `ranges`, in order, and with the index of their range. The ranges are
    /// read side by side, so no partition may occur twice.
    pub async fn scan<E: From<ServerError>>(
        &mut self,
        ranges: Vec<(Partition, Range<i64>)>,
        visit: impl AsyncFnMut(usize, Scanned<'_>) -> Result<ControlFlow<()>, E>,
    ) -> Result<(), E> {
        let mut open = BTreeMap::new();
        for (index, (partition, offsets)) in ranges.iter().enumerate() {
            if !offsets.is_empty() {
                self.reader.start(partition, offsets.start)?;
                open.insert(partition.clone(), index);
            }
        }
        let mut unread = Unread { ranges, open, last: 0 };
        let outcome = self.read(&mut unread, visit).await;
        for partition in unread.open.keys() {
            self.reader.stop(partition);
        }
        outcome
    }

    async fn read<E: From<ServerError>>(
        &mut self,
        unread: &mut Unread,
        mut visit: impl AsyncFnMut(usize, Scanned<'_>) -> Result<ControlFlow<()>, E>,
    ) -> Result<(), E> {
        let arrival = self.reader.arrival();
        let mut deadline = None;
        let mut last_error = None;
        while let Some((waiting, _)) = unread.open.first_key_value() {
            let (index, next_offset, flow) = match self.reader.poll() {
                Some(Fetched::Record(record)) => {
                    let Some(index) = unread.index_of(&record) else { continue };
                    let next_offset = record.offset + 1;
                    if unread.ranges[index].1.contains(&record.offset) {
                        (index, next_offset, visit(index, Scanned::Record(record)).await?)
                    } else {
                        (index, next_offset, ControlFlow::Continue(()))
                    }
                }
                Some(Fetched::End(partition, end)) => {
                    let Some(&index) = unread.open.get(&partition) else { continue };
                    (index, end, ControlFlow::Continue(()))
                }
                Some(Fetched::OutOfRange(partition)) => {
                    let Some(&index) = unread.open.get(&partition) else { continue };
                    let oldest = self.start_at_oldest(&partition, unread.ranges[index].1.start).await?;
                    (index, oldest, visit(index, Scanned::TrimmedTo(oldest)).await?)
                }
                Some(Fetched::Error(error)) if !error.kind.is_transient() => return Err(error.into()),
                Some(Fetched::Error(error)) => {
                    last_error = Some(error);
                    continue;
                }
                Some(Fetched::Nothing) => continue,
                None => {
                    let deadline = *deadline.get_or_insert_with(|| Instant::now() + self.idle_timeout);
                    if Instant::now() >= deadline || timeout_at(deadline, arrival.notified()).await.is_err() {
                        return Err(timed_out(waiting, last_error).into());
                    }
                    continue;
                }
            };
            if flow.is_break() {
                break;
            }
            deadline = None;
            last_error = None;
            let (partition, offsets) = &mut unread.ranges[index];
            offsets.start = offsets.start.max(next_offset);
            if offsets.is_empty() {
                self.reader.stop(partition);
                unread.open.remove(partition);
            }
        }
        Ok(())
    }

    async fn start_at_oldest(&mut self, partition: &Partition, wanted: i64) -> Result<i64, ServerError> {
        let oldest = self.admin.offset_range(partition.clone()).await?.oldest;
        if oldest <= wanted {
            let message = format!(
                "{partition} was truncated or recreated while offset {wanted} was being read; try again"
            );
            return Err(ServerError::new(ErrorKind::LogMismatch, message));
        }
        self.reader.start(partition, oldest)?;
        Ok(oldest)
    }
}

impl Unread {
    fn index_of(&mut self, record: &Record<'_>) -> Option<usize> {
        let (last, _) = &self.ranges[self.last];
        if last.number != record.partition || *last.topic != *record.topic {
            self.last = *self.open.get(&Partition::new(&record.topic, record.partition))?;
        }
        Some(self.last)
    }
}

fn timed_out(partition: &Partition, last_error: Option<ServerError>) -> ServerError {
    let cause = last_error.as_ref().map(|error| format!(" ({error})")).unwrap_or_default();
    let message = format!("Kafka sends nothing of {partition}{cause}; check its leader");
    ServerError { kind: ErrorKind::Timeout, message, source: last_error.and_then(|error| error.source) }
}
