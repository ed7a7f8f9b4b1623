//! The wanted rows of one partition, or of a scan, as they arrive.

use std::collections::VecDeque;

use strait_codec::mutation::LENGTH_BYTES;

use super::plan::Plan;
use super::sum::Total;
use crate::database::query::{Bookmark, Fetched, Row, Slice};

/// The database pages by rows, whose size is not known until some have come. So the first request is small.
const FIRST_ROWS: usize = 32;
/// A block is a few numbers, and one row takes many.
const FIRST_BLOCKS: usize = 512;
const GROWTH: usize = 8;
const MAX_ROWS: usize = 5_000;
/// However many lanes share a page's bytes, a request is worth this many.
const MIN_REQUEST_BYTES: usize = 32 << 10;

#[derive(Debug)]
pub(super) struct Lane {
    /// What is yet to be fetched. `from` lies in the first.
    slices: VecDeque<Slice>,
    from: Bookmark,
    /// The key of the last row that an earlier read gave.
    after: Option<Row>,
    /// A sum whose last block may be yet to come.
    total: Option<Total>,
    rows: VecDeque<Row>,
    /// How many rows the last request of this slice gave, and their mean size in bytes.
    last_fetch: Option<(usize, usize)>,
}

impl Lane {
    pub fn new(slices: Vec<Slice>, after: Option<Row>) -> Self {
        let (from, rows) = Default::default();
        Self { slices: slices.into(), from, after, total: None, rows, last_fetch: None }
    }

    pub fn head(&self) -> Option<&Row> {
        self.rows.front()
    }

    pub fn take(&mut self) -> Option<Row> {
        self.rows.pop_front()
    }

    /// Whether it has no row at hand, but may have more.
    pub fn is_hungry(&self) -> bool {
        self.rows.is_empty() && !self.slices.is_empty()
    }

    /// What a hungry lane asks for.
    pub fn request(&self) -> (&Slice, &Bookmark) {
        (&self.slices[0], &self.from)
    }

    /// How many rows to ask for, to get no more than about `share_bytes`.
    pub fn rows_to_fetch(&self, plan: &Plan, wanted_rows: usize, share_bytes: usize) -> usize {
        match self.last_fetch {
            None if plan.has_sums() => FIRST_BLOCKS,
            // One more shows whether the wanted rows are the last.
            None => FIRST_ROWS.min(wanted_rows.saturating_add(1)),
            Some((rows, row_bytes)) => {
                (rows * GROWTH).min(share_bytes.max(MIN_REQUEST_BYTES) / row_bytes).clamp(1, MAX_ROWS)
            }
        }
    }

    /// Takes the answer to its request.
    pub fn accept(&mut self, plan: &Plan, Fetched { rows, next }: Fetched) -> Result<(), String> {
        let bytes: usize = rows.iter().flatten().map(cell_bytes).sum();
        if let Some(row_bytes) = bytes.checked_div(rows.len()) {
            self.last_fetch = Some((rows.len(), row_bytes));
        }
        for row in rows {
            if !plan.has_sums() {
                self.offer(plan, row);
                continue;
            }
            if let Some(complete) = self.total.take_if(|total| !total.has_key(&row[..plan.key_columns])) {
                self.offer(plan, complete.into_row());
            }
            self.total.get_or_insert_with(|| Total::new(&plan.table)).add(&plan.table, row)?;
        }
        // No key's blocks lie in two slices.
        if next.is_none() {
            self.slices.pop_front();
            self.last_fetch = None;
            if let Some(complete) = self.total.take() {
                self.offer(plan, complete.into_row());
            }
        }
        self.from = next.unwrap_or_default();
        Ok(())
    }

    fn offer(&mut self, plan: &Plan, row: Row) {
        let partition = ..plan.table.partition_columns;
        let was_given = self.after.as_ref().is_some_and(|after| {
            let has_moved_on = plan.reach.is_scan() && row[partition] != after[partition];
            !has_moved_on && plan.compare(&row, after).is_le()
        });
        if !was_given && plan.admits(&row) {
            self.rows.push_back(row);
        }
    }
}

/// A cell's size on the wire.
pub(super) fn cell_bytes(cell: &Option<Vec<u8>>) -> usize {
    LENGTH_BYTES + cell.as_ref().map_or(0, Vec::len)
}
