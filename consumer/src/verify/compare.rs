//! Gives each row its verdict: equal, differing or inconclusive. It does no I/O.
//!
//! A row is inconclusive when the log allows more than one correct state for it. Three questions decide that:
//!
//! ```text
//! 1. Does a record at or past the trusted offset touch the row?  -- yes -->  the row is inconclusive
//!       | no
//!       v   for each cell
//! 2. Does the log determine its value?  ---------------------------- no -->  the cell is inconclusive
//!       | yes, or no record mentions it
//!       v
//!    Does the table hold that value, or else nothing?  ------------ yes -->  the cell is equal
//!       | no
//!       v
//! 3. Could a write that we cannot see explain it?  ---------------- yes -->  the cell is inconclusive
//!       | no
//!       v
//!    the cell differs
//! ```
//!
//! One differing cell makes the row differ. Otherwise one inconclusive cell makes it inconclusive, and it is counted
//! under the first of its [`Reason`]s.
//!
//! 1. A running consumer may write such a record at any moment. See [`super::evidence::TrustedOffset`].
//! 2. [`decide`] says no if the last write may never have been made (a dead letter, a skipped record), may have been
//!    made twice (a counter), may have expired, or cannot be ordered against a write of another partition.
//! 3. The unseen writes are those of records that retention deleted, and of records that are rejected now but have
//!    no dead letter: see [`explain_by_unknown_writes`]. Unless the check is strict, another client may also have
//!    written a cell that no record mentions. This question comes last, so a cell that is as expected stays equal
//!    however much of the log is gone.
//!
//! # Example
//!
//! ```text
//! offset   record
//!   0      id 1, city Oslo
//!   1      id 2, city Oslo
//!   2      id 3, city Oslo, phone 555
//!   3      id 3, city Rome               has a dead letter, but the pipeline would accept it now
//!  ------- trusted offset -------
//!   4      id 2, city Rome
//!
//! the table holds              verdict
//! id 1, city Oslo              equal
//! id 1, city Oslo, phone 777   inconclusive (NotInLog) by question 3, or differing in a strict check
//! id 2, anything               inconclusive (PastCheckpoint) by question 1
//! id 3, any city, phone 555    inconclusive (DeadLetter) by question 2, since offset 3 may have set the city
//! id 3, any city, phone 777    differing, since offset 2 determines the phone whatever became of offset 3
//! ```

use std::collections::BTreeMap;

use strait_codec::mutation::Cells;
use strait_codec::table::Table;

use super::entry::Origin;
use super::evidence::{PartitionEvidence, explain_by_unknown_writes};
use super::outcome::{Kind, Mismatch, Reason};
use super::register::{CellWrite, Decision, decide};
use super::row::Row;
use super::values::{Layout, Part};

/// Compares what the log makes of a row with what its table holds.
pub(super) struct Comparer<'a> {
    pub tables: &'a [Table],
    pub partitions: &'a [PartitionEvidence],
    /// A cell that expires before this time may have been gone when it was read.
    pub expiry_cutoff_ms: i64,
    /// Whether a value that the log never mentions is a difference.
    pub is_strict: bool,
}

/// The result of comparing one row.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Equal,
    Inconclusive(Reason),
    Differs(Kind, Vec<Finding>),
}

/// One way in which a row differs.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Finding {
    /// `None` if the whole row is missing or should not be there.
    pub column: Option<Mismatch>,
    /// The record that the expected state comes from, if there is one.
    pub origin: Option<Origin>,
}

/// One cell, as the log has it and as the table has it.
struct CellPair<'a> {
    column: usize,
    /// Tells it from the other cells of its column. See [`Layout::split`].
    id: Vec<u8>,
    name: &'a [u8],
    decision: Decision<'a>,
    found: Option<&'a [u8]>,
}

/// What the log leads us to expect of a cell.
#[derive(Clone, Copy)]
enum Expectation<'a> {
    /// No record mentions the cell, so it should be empty.
    Unmentioned,
    /// The cell should be as this write left it.
    Written(&'a CellWrite),
}

impl Comparer<'_> {
    /// Returns `None` for a key that is no row, but only holds the deletes of the rows within it.
    pub fn verdict(&self, row: &Row) -> Option<Verdict> {
        if !row.has_full_key && !row.is_pending && row.columns.is_empty() && row.found.is_none() {
            return None;
        }
        if row.is_pending || row.deletes.is_pending {
            return Some(Verdict::Inconclusive(Reason::PastCheckpoint));
        }
        let table = &self.tables[usize::from(row.table)];
        let cells = self.pair_cells(row, table);
        let marker = decide(&[&row.marker, &row.deletes.tombstones], self.expiry_cutoff_ms);
        let decisions = || cells.iter().map(|cell| cell.decision).chain([marker]);
        let live_writes = || decisions().filter_map(Decision::write).filter(|write| write.value.is_some());

        let mut reason = cells.iter().filter_map(|cell| cell.decision.reason()).min();
        // Static cells have no row marker. For them, `marker` only tells of the partition's deletes.
        if row.has_full_key {
            reason = first_reason(reason, marker.reason());
        }

        let verdict = if row.found.is_none() {
            self.whole_row_verdict(row, Kind::Missing, live_writes().map(Expectation::Written), reason)
        } else if let Decision::Determined(delete) = marker
            && reason.is_none()
            && live_writes().next().is_none()
        {
            self.whole_row_verdict(row, Kind::Deleted, [Expectation::Written(delete)], None)
        } else if decisions().all(|decision| matches!(decision, Decision::Unmentioned)) {
            self.whole_row_verdict(row, Kind::Extra, [Expectation::Unmentioned], None)
        } else {
            self.compare_columns(row, table, &cells, reason)
        };
        Some(verdict)
    }

    /// Lists every cell that the log or the table has, in column order. A collection gets one more, which stands
    /// for all the elements that neither of them names.
    fn pair_cells<'r>(&self, row: &'r Row, table: &Table) -> Vec<CellPair<'r>> {
        let mut pairs = Vec::new();
        let mut values = Cells(row.found.as_deref().unwrap_or_default());
        let deletes = &row.deletes.tombstones;
        for (column, definition) in table.value_columns().iter().enumerate() {
            let value = values.next().and_then(|cell| cell.value());
            if !row.has_column(table, column) {
                continue;
            }
            let layout = Layout::of(&definition.column_type);
            let mut found_cells: BTreeMap<_, _> = layout.split(value).into_iter().collect();
            let written = row.columns.get(&column);
            let clears = written.map_or(deletes, |written| &written.clears);
            if let Some(written) = written {
                for (id, cell) in &written.cells {
                    let decision = decide(&[&cell.writes, clears, deletes], self.expiry_cutoff_ms);
                    let found = found_cells.remove(id).and_then(|part| part.value);
                    pairs.push(CellPair { column, id: id.clone(), name: &cell.name, decision, found });
                }
            }

            // No write names the remaining cells, so only a tombstone can determine them.
            let decision = decide(&[clears, deletes], self.expiry_cutoff_ms);
            if !matches!(layout, Layout::Whole(_)) {
                pairs.push(CellPair { column, id: Vec::new(), name: &[], decision, found: None });
            }
            for (id, part) in found_cells {
                pairs.push(CellPair { column, id, name: part.name, decision, found: part.value });
            }
        }
        pairs
    }

    /// The verdict on a row that is absent, or that should be. `unmet` are the expectations that this breaks.
    fn whole_row_verdict<'w>(
        &self,
        row: &Row,
        kind: Kind,
        unmet: impl IntoIterator<Item = Expectation<'w>>,
        mut reason: Option<Reason>,
    ) -> Verdict {
        match self.latest_unexplained(row, unmet, &mut reason) {
            Some(unmet) => Verdict::Differs(kind, vec![Finding { column: None, origin: unmet.origin() }]),
            None => reason.map_or(Verdict::Equal, Verdict::Inconclusive),
        }
    }

    /// The verdict on a row that exists and may exist, with a finding for each column that differs.
    fn compare_columns(
        &self,
        row: &Row,
        table: &Table,
        cells: &[CellPair<'_>],
        mut reason: Option<Reason>,
    ) -> Verdict {
        let mut findings = Vec::new();
        for cells in cells.chunk_by(|a, b| a.column == b.column) {
            let column = cells[0].column;
            let layout = Layout::of(&table.value_columns()[column].column_type);
            let unmet = cells.iter().filter_map(|cell| cell.unmet_expectation(layout));
            if let Some(unmet) = self.latest_unexplained(row, unmet, &mut reason) {
                let value = Cells(row.found.as_deref().unwrap_or_default()).nth(column);
                let found = value.and_then(|cell| cell.value()).map(Into::into);
                let mismatch = Mismatch { column, expected: self.expected_value(layout, cells), found };
                findings.push(Finding { column: Some(mismatch), origin: unmet.origin() });
            }
        }
        if findings.is_empty() {
            reason.map_or(Verdict::Equal, Verdict::Inconclusive)
        } else {
            Verdict::Differs(Kind::Different, findings)
        }
    }

    /// Returns the latest of the `unmet` expectations that nothing explains. The explanations of the others are
    /// merged into `reason`.
    fn latest_unexplained<'w>(
        &self,
        row: &Row,
        unmet: impl IntoIterator<Item = Expectation<'w>>,
        reason: &mut Option<Reason>,
    ) -> Option<Expectation<'w>> {
        let mut latest: Option<Expectation<'w>> = None;
        for expectation in unmet {
            let explanation = self.explain(row, expectation);
            if explanation.is_some() {
                *reason = first_reason(*reason, explanation);
            } else if latest.is_none_or(|latest| expectation.recency() >= latest.recency()) {
                latest = Some(expectation);
            }
        }
        latest
    }

    /// Why a cell may be correct although it does not meet `expectation`.
    fn explain(&self, row: &Row, expectation: Expectation<'_>) -> Option<Reason> {
        match expectation {
            Expectation::Written(write) => {
                explain_by_unknown_writes(self.partitions, row.table, Some(write.as_last_known()))
            }
            Expectation::Unmentioned => {
                let other_client = (!self.is_strict).then_some(Reason::NotInLog);
                explain_by_unknown_writes(self.partitions, row.table, None).or(other_client)
            }
        }
    }

    /// The value that a column should hold. Inconclusive elements are shown as they were found, so that only real
    /// differences stand out.
    fn expected_value(&self, layout: Layout<'_>, cells: &[CellPair<'_>]) -> Option<Vec<u8>> {
        let mut parts = Vec::new();
        for cell in cells {
            let value = match cell.decision {
                Decision::Determined(write) => write.value.as_deref(),
                Decision::Unmentioned if self.is_strict => None,
                Decision::Unmentioned | Decision::Inconclusive(_) => cell.found,
            };
            if value.is_some() {
                parts.push((&*cell.id, Part { name: cell.name, value }));
            }
        }
        parts.sort_by_key(|(id, _)| *id);
        layout.join(&parts)
    }
}

impl<'a> CellPair<'a> {
    /// What the log expects of this cell, if the table holds something else.
    fn unmet_expectation(&self, layout: Layout<'_>) -> Option<Expectation<'a>> {
        match self.decision {
            Decision::Inconclusive(_) => None,
            Decision::Unmentioned => self.found.is_some().then_some(Expectation::Unmentioned),
            Decision::Determined(write) => {
                let is_met = layout.is_same(&self.id, write.value.as_deref(), self.found);
                (!is_met).then_some(Expectation::Written(write))
            }
        }
    }
}

impl Expectation<'_> {
    fn origin(self) -> Option<Origin> {
        match self {
            Self::Unmentioned => None,
            Self::Written(write) => Some(write.origin),
        }
    }

    /// Any write ranks above no write, so that a finding names a record whenever it can.
    fn recency(self) -> Option<(i64, Origin)> {
        match self {
            Self::Unmentioned => None,
            Self::Written(write) => Some(write.recency()),
        }
    }
}

/// The reason that a row with both is counted under.
fn first_reason(a: Option<Reason>, b: Option<Reason>) -> Option<Reason> {
    match (a, b) {
        (Some(a), Some(b)) => Some(a.min(b)),
        _ => a.or(b),
    }
}
