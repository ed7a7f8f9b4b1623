//! Reads the tables, and files their rows beside the log's writes.

use std::cell::RefCell;
use std::path::Path;

use futures_util::future::try_join_all;
use strait_codec::mutation::Write;
use strait_scylla::database::{Cursor, TableReader};
use strait_shared::exit::Failure;

use super::Job;
use super::entry::{Entries, partition_key, set_partition_sort_key, split_sort_key};
use super::retry::with_retries;
use super::sort::{Sorted, Sorter};

const MAX_PAGE_ROWS: usize = 1_000;
/// What a row takes in a page beside its cells, about.
const ROW_OVERHEAD_BYTES: usize = 64;

/// The partitions that the log mentions.
pub(super) struct Mentions {
    pub sorter: Sorter,
    /// For each table of the plan, the bytes of its largest write.
    largest: Vec<usize>,
    key: Vec<u8>,
}

impl Mentions {
    pub fn new(directory: &Path, memory_bytes: usize, tables: usize) -> Self {
        Self { sorter: Sorter::new(directory, memory_bytes), largest: vec![0; tables], key: Vec::new() }
    }

    pub fn add(&mut self, write: &Write) -> Result<(), Failure> {
        let largest = &mut self.largest[usize::from(write.table)];
        *largest = write.size().max(*largest);
        set_partition_sort_key(&mut self.key, write.table, write.partition_key());
        self.sorter.push(&self.key, &[])
    }
}

/// Reads the partitions of `mentions`, or for a strict check every table whole. The pages under way take about
/// `memory_bytes`, going by the largest writes.
pub(super) async fn read_tables(
    job: &Job<'_>,
    mentions: Mentions,
    memory_bytes: usize,
    entries: &mut Entries,
) -> Result<(), Failure> {
    // A page is held twice: as it came, and as rows.
    let rows_at_once = |largest: &usize| (memory_bytes / 2 / (largest + ROW_OVERHEAD_BYTES)).max(1);
    let max_readers = if job.options.is_strict { job.plan.tables.len() } else { job.options.concurrency };
    let concurrency = mentions.largest.iter().map(rows_at_once).fold(max_readers, usize::min);
    let concurrency = concurrency.min(job.options.concurrency);
    let mut readers = Vec::new();
    for (table, largest) in job.plan.tables.iter().zip(&mentions.largest) {
        let page_rows = (rows_at_once(largest) / concurrency).min(MAX_PAGE_ROWS) as i32;
        readers.push(with_retries(async || TableReader::open(&job.database, table, page_rows).await).await?);
    }
    job.progress.begin("reading the tables", (!job.options.is_strict).then_some(mentions.sorter.items));
    let queue = RefCell::new(match job.options.is_strict {
        true => Queue::Tables(0..job.plan.tables.len() as u16),
        false => Queue::Partitions { mentions: mentions.sorter.into_sorted()?, last: Vec::new() },
    });
    let entries = RefCell::new(entries);
    let next = || queue.borrow_mut().next(job);
    let work = async |_| {
        while let Some((table, key)) = next()? {
            read(job, table, &readers[usize::from(table)], key.as_deref(), &entries).await?;
        }
        Ok(())
    };
    try_join_all((0..concurrency).map(work)).await.map(drop)
}

/// What is still to be read.
enum Queue {
    Tables(std::ops::Range<u16>),
    Partitions { mentions: Sorted, last: Vec<u8> },
}

/// A table's place, and the key of a partition unless it is read whole.
type Read = (u16, Option<Vec<u8>>);

impl Queue {
    fn next(&mut self, job: &Job<'_>) -> Result<Option<Read>, Failure> {
        match self {
            Self::Tables(places) => Ok(places.next().map(|table| (table, None))),
            Self::Partitions { mentions, last } => {
                while let Some(mention) = mentions.next()? {
                    job.progress.advance(1);
                    if mention.key != *last {
                        last.clone_from(&mention.key);
                        let (table, key) = split_sort_key(last);
                        return Ok(Some((table, Some(key.into()))));
                    }
                }
                Ok(None)
            }
        }
    }
}

async fn read(
    job: &Job<'_>,
    place: u16,
    reader: &TableReader<'_>,
    key: Option<&[u8]>,
    entries: &RefCell<&mut Entries>,
) -> Result<(), Failure> {
    let (table, mut next) = (&job.plan.tables[usize::from(place)], Some(Cursor::default()));
    while let Some(cursor) = next {
        let page = with_retries(async || reader.page(key, &cursor).await).await;
        let page = page.map_err(|error| Failure::Failed(format!("cannot read {table}: {error}")))?;
        for rows in page.rows.chunk_by(|a, b| partition_key(table, a) == partition_key(table, b)) {
            if key.is_some() || job.options.sample.picks(partition_key(table, &rows[0])) {
                let add = |(index, row): (usize, &Vec<u8>)| {
                    entries.borrow_mut().add_row(place, table, row, index == 0)
                };
                rows.iter().enumerate().try_for_each(add)?;
            }
        }
        if key.is_none() {
            job.progress.advance(page.rows.len() as u64);
        }
        next = page.next;
    }
    Ok(())
}
