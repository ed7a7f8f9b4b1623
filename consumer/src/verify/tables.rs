//! Reads the tables, and adds their rows to the entries, where they are sorted next to the log's writes.

use std::cell::RefCell;
use std::path::Path;

use futures_util::future::try_join_all;
use strait_codec::mutation::Write;
use strait_codec::table::Table;
use strait_engine::error::ServerError;
use strait_scylla::database::{PagingState, Slice, TableReader};
use strait_shared::exit::Failure;

use super::Job;
use super::entry::{Entries, partition_key, set_partition_sort_key, split_sort_key};
use super::retry::with_retries;
use super::sort::{Sorted, Sorter};

const MAX_PAGE_ROWS: usize = 1_000;
/// Roughly how much memory a row of a page takes in addition to its cells.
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

/// Reads the partitions of `mentions`, or every table in full for a strict check. The pages in flight take about
/// `memory_bytes`, estimated from the largest writes.
pub(super) async fn read_tables(
    job: &Job<'_>,
    mentions: Mentions,
    memory_bytes: usize,
    entries: &mut Entries,
) -> Result<(), Failure> {
    // A page is in memory twice: as the server's response, and as rows.
    let rows_at_once = |largest: &usize| (memory_bytes / 2 / (largest + ROW_OVERHEAD_BYTES)).max(1);
    let max_readers = if job.options.is_strict { job.plan.tables.len() } else { job.options.concurrency };
    let concurrency = mentions.largest.iter().map(rows_at_once).fold(max_readers, usize::min);
    let concurrency = concurrency.min(job.options.concurrency);
    let mut sources = Vec::new();
    for (table, largest) in job.plan.tables.iter().zip(&mentions.largest) {
        let page_rows = (rows_at_once(largest) / concurrency).min(MAX_PAGE_ROWS);
        let reader = with_retries(|| open_reader(job, table)).await?;
        sources.push(Source { reader, page_rows });
    }
    job.progress.begin("reading the tables", (!job.options.is_strict).then_some(mentions.sorter.items));
    let queue = RefCell::new(if job.options.is_strict {
        Queue::Tables(0..job.plan.tables.len() as u16)
    } else {
        Queue::Partitions { mentions: mentions.sorter.into_sorted()?, last: Vec::new() }
    });
    let entries = RefCell::new(entries);
    let next = || queue.borrow_mut().next(job);
    let work = async |_| {
        while let Some((table, key)) = next()? {
            read(job, table, &sources[usize::from(table)], key.as_deref(), &entries).await?;
        }
        Ok(())
    };
    try_join_all((0..concurrency).map(work)).await.map(drop)
}

/// The reader of one table, and how many rows it fetches at a time.
struct Source<'a> {
    reader: TableReader<'a>,
    page_rows: usize,
}

/// A reader of all columns, with the statement that this check needs.
async fn open_reader<'a>(job: &'a Job<'_>, table: &Table) -> Result<TableReader<'a>, ServerError> {
    let mut reader = TableReader::new(&job.database, table.clone(), (0..table.columns.len()).collect());
    // One statement serves every partition, so the key can be empty here.
    let slice = if job.options.is_strict { Slice::default() } else { Slice::partition(table, &[]) };
    reader.prepare(&slice).await?;
    Ok(reader)
}

/// What is still to be read.
enum Queue {
    Tables(std::ops::Range<u16>),
    Partitions { mentions: Sorted, last: Vec<u8> },
}

/// A table's index in the plan, and the key of a partition unless the whole table is read.
type Read = (u16, Option<Vec<u8>>);

impl Queue {
    fn next(&mut self, job: &Job<'_>) -> Result<Option<Read>, Failure> {
        match self {
            Self::Tables(indexes) => Ok(indexes.next().map(|table| (table, None))),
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
    table_index: u16,
    source: &Source<'_>,
    key: Option<&[u8]>,
    entries: &RefCell<&mut Entries>,
) -> Result<(), Failure> {
    let table = &job.plan.tables[usize::from(table_index)];
    let slice = key.map_or_else(Slice::default, |key| Slice::partition(table, key));
    let mut next = Some(PagingState::start());
    while let Some(from) = next {
        let page = with_retries(|| source.reader.page(&slice, &from, source.page_rows)).await;
        let page = page.map_err(|error| Failure::Failed(format!("cannot read {table}: {error}")))?;
        for rows in page.rows.chunk_by(|a, b| partition_key(table, a) == partition_key(table, b)) {
            if key.is_some() || job.options.sample.picks(partition_key(table, &rows[0])) {
                for (index, row) in rows.iter().enumerate() {
                    entries.borrow_mut().add_row(table_index, table, row, index == 0)?;
                }
            }
        }
        if key.is_none() {
            job.progress.advance(page.rows.len() as u64);
        }
        next = page.next;
    }
    Ok(())
}
