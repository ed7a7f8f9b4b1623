//! A cursor yields the matching rows of one partition, or of a scan, in order. It says what to fetch next and buffers
//! the answer, but does no I/O itself.

use std::collections::VecDeque;

use strait_codec::mutation::LENGTH_BYTES;

use super::plan::Plan;
use super::sum::Total;
use super::{Row, SumError};
use crate::database::{PagingState, Slice};

/// The database pages by rows, whose size is not known until some have arrived. So the first request is small.
const FIRST_ROWS: usize = 32;
/// A sum table starts with more, because a block is only a few numbers and one row may need many blocks.
const FIRST_BLOCKS: usize = 512;
/// Each request asks for at most this many times the rows of the one before.
const GROWTH: usize = 8;
const MAX_ROWS: usize = 5_000;
/// However many cursors share a page's bytes, each request may fetch this many.
const MIN_REQUEST_BYTES: usize = 32 << 10;

#[derive(Debug)]
pub(super) struct Cursor {
    /// The slices that are still to be fetched.
    slices: VecDeque<Slice>,
    /// Where the first slice continues.
    from: PagingState,
    /// The key of the last row that an earlier read returned.
    after: Option<Row>,
    /// A sum whose last block may still be to come.
    total: Option<Total>,
    rows: VecDeque<Row>,
    /// How many rows the last request of this slice returned, and their mean size in bytes.
    last_fetch: Option<(usize, usize)>,
}

impl Cursor {
    pub fn new(slices: Vec<Slice>, after: Option<Row>) -> Self {
        Self {
            slices: slices.into(),
            from: PagingState::start(),
            after,
            total: None,
            rows: VecDeque::new(),
            last_fetch: None,
        }
    }

    pub fn head(&self) -> Option<&Row> {
        self.rows.front()
    }

    pub fn take(&mut self) -> Option<Row> {
        self.rows.pop_front()
    }

    /// Whether it has no buffered row, but the database may have more.
    pub fn needs_fetch(&self) -> bool {
        self.rows.is_empty() && !self.slices.is_empty()
    }

    /// What to fetch next. Call this only if [`Self::needs_fetch`].
    pub fn request(&self) -> (&Slice, &PagingState) {
        (&self.slices[0], &self.from)
    }

    /// How many rows to ask for, to get no more than about `share_bytes`.
    pub fn rows_to_fetch(&self, plan: &Plan, wanted_rows: usize, share_bytes: usize) -> usize {
        match self.last_fetch {
            None if plan.has_sums() => FIRST_BLOCKS,
            // One extra row shows whether the wanted rows are the last.
            None => FIRST_ROWS.min(wanted_rows.saturating_add(1)),
            Some((rows, row_bytes)) => {
                (rows * GROWTH).min(share_bytes.max(MIN_REQUEST_BYTES) / row_bytes).clamp(1, MAX_ROWS)
            }
        }
    }

    /// Takes the answer to [`Self::request`]. `next` is `None` after the last page of a slice.
    pub fn accept(&mut self, plan: &Plan, rows: Vec<Row>, next: Option<PagingState>) -> Result<(), SumError> {
        let bytes: usize = rows.iter().flatten().map(cell_bytes).sum();
        if let Some(row_bytes) = bytes.checked_div(rows.len()) {
            self.last_fetch = Some((rows.len(), row_bytes));
        }
        for row in rows {
            if !plan.has_sums() {
                self.push_if_wanted(plan, row);
                continue;
            }
            if let Some(complete) = self.total.take_if(|total| !total.has_key(&row[..plan.key_columns])) {
                self.push_if_wanted(plan, complete.into_row());
            }
            self.total.get_or_insert_with(|| Total::new(&plan.table)).add(&plan.table, row)?;
        }
        if next.is_none() {
            self.slices.pop_front();
            self.last_fetch = None;
            // The blocks of one key never span two slices.
            if let Some(complete) = self.total.take() {
                self.push_if_wanted(plan, complete.into_row());
            }
        }
        self.from = next.unwrap_or_default();
        Ok(())
    }

    /// Buffers `row`, unless the query excludes it or an earlier read returned it.
    fn push_if_wanted(&mut self, plan: &Plan, row: Row) {
        let partition = ..plan.table.partition_columns;
        let was_returned = self.after.as_ref().is_some_and(|after| {
            // A scan goes through partitions in token order, so only rows of the same partition can be compared.
            let is_later_partition = plan.partitions.is_scan() && row[partition] != after[partition];
            !is_later_partition && plan.compare(&row, after).is_le()
        });
        if !was_returned && plan.matches(&row) {
            self.rows.push_back(row);
        }
    }
}

/// A cell's size on the wire.
pub(super) fn cell_bytes(cell: &Option<Vec<u8>>) -> usize {
    LENGTH_BYTES + cell.as_ref().map_or(0, Vec::len)
}
