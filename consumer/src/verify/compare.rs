//! Holds a folded row against the one that was found. Pure.

use std::collections::BTreeMap;

use strait_codec::mutation::Cells;
use strait_codec::table::Table;

use super::entry::Origin;
use super::evidence::{Lane, excuse};
use super::outcome::{Doubt, Kind, Mismatch};
use super::register::{Claim, Decision, decide};
use super::row::{Column, Row};
use super::values::{Layout, Part};

/// What rows are judged by.
pub(super) struct Judge<'a> {
    pub tables: &'a [Table],
    pub lanes: &'a [Lane],
    /// A cell that expires before this may have been gone when it was read.
    pub safe_ms: i64,
    /// Whether a value that the log never mentions is a difference.
    pub is_strict: bool,
}

/// What a row comes to.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Equal,
    Unjudged(Doubt),
    /// With the record that decides each finding.
    Differs(Kind, Vec<(Option<Mismatch>, Option<Origin>)>),
}

/// One cell, by the log and in the table.
struct Pair<'a> {
    column: usize,
    id: Vec<u8>,
    name: &'a [u8],
    decision: Decision<'a>,
    found: Option<&'a [u8]>,
}

impl Judge<'_> {
    /// `None` where nothing but deletes of other rows is filed.
    pub fn verdict(&self, row: &Row) -> Option<Verdict> {
        let table = &self.tables[usize::from(row.table)];
        if !row.is_whole && !row.is_pending && row.columns.is_empty() && row.found.is_none() {
            return None;
        }
        if row.is_pending || row.deletes.is_pending {
            return Some(Verdict::Unjudged(Doubt::PastCheckpoint));
        }
        let marker = decide(&[&row.marker, &row.deletes.claims], self.safe_ms);
        let pairs = self.pairs(row, table);
        let decisions = || pairs.iter().map(|pair| pair.decision).chain([marker]);
        let live = || decisions().filter_map(settled).filter(|claim| claim.value.is_some());
        // Static cells have no marker, so its decision is only that of the partition's deletes.
        let counted = pairs.len() + usize::from(row.is_whole);
        let doubt = decisions().take(counted).filter_map(open).min();
        let is_empty = doubt.is_none() && live().next().is_none();
        let is_unmentioned = || decisions().all(|decision| matches!(decision, Decision::Unmentioned));
        Some(match (&row.found, marker) {
            (None, _) => self.accuse(row, Kind::Missing, live().map(Some), doubt),
            (Some(_), Decision::By(delete)) if is_empty => {
                self.accuse(row, Kind::Deleted, [Some(delete)], None)
            }
            (Some(_), _) if is_unmentioned() => self.accuse(row, Kind::Extra, [None], None),
            (Some(_), _) => self.compare(row, table, &pairs, doubt),
        })
    }

    /// Every cell that the log or the table has, by column. A collection has one more, which stands for all the
    /// elements that neither names.
    fn pairs<'r>(&self, row: &'r Row, table: &Table) -> Vec<Pair<'r>> {
        let (mut pairs, mut values) = (Vec::new(), Cells(row.found.as_deref().unwrap_or_default()));
        let deletes = &row.deletes.claims;
        for (column, definition) in table.value_columns().iter().enumerate() {
            let (value, layout) =
                (values.next().and_then(|cell| cell.value()), Layout::of(&definition.column_type));
            if !row.has_column(table, column) {
                continue;
            }
            let mut found: BTreeMap<_, _> = layout.split(value).into_iter().collect();
            let folded = row.columns.get(&column);
            let clears = folded.map_or(deletes, |Column { clears, .. }| clears);
            for (id, cell) in folded.iter().flat_map(|folded| &folded.cells) {
                let decision = decide(&[&cell.claims, clears, deletes], self.safe_ms);
                let found = found.remove(id).and_then(|part| part.value);
                pairs.push(Pair { column, id: id.clone(), name: &cell.name, decision, found });
            }
            let decision = decide(&[clears, deletes], self.safe_ms);
            if !matches!(layout, Layout::Whole(_)) {
                pairs.push(Pair { column, id: Vec::new(), name: &[], decision, found: None });
            }
            let unnamed = |(id, Part { name, value })| Pair { column, id, name, decision, found: value };
            pairs.extend(found.into_iter().map(unnamed));
        }
        pairs
    }

    /// Why a cell that is not as `claim` says, or that no claim accounts for, may be right all the same.
    fn acquit(&self, row: &Row, claim: Option<&Claim>) -> Option<Doubt> {
        let unmentioned = (claim.is_none() && !self.is_strict).then_some(Doubt::NotInLog);
        excuse(self.lanes, row.table, claim.map(Claim::decider)).or(unmentioned)
    }

    /// The latest of `suspects` that is not acquitted. `doubt` takes in the reasons of those that are.
    fn convict<'c>(
        &self,
        row: &Row,
        suspects: impl IntoIterator<Item = Option<&'c Claim>>,
        doubt: &mut Option<Doubt>,
    ) -> Option<Option<Origin>> {
        let guilty = suspects.into_iter().filter(|claim| {
            let reason = self.acquit(row, *claim);
            *doubt = doubt.iter().copied().chain(reason).min();
            reason.is_none()
        });
        guilty.max_by_key(|claim| claim.map(Claim::lateness)).map(|claim| claim.map(|claim| claim.origin))
    }

    fn accuse<'c>(
        &self,
        row: &Row,
        kind: Kind,
        suspects: impl IntoIterator<Item = Option<&'c Claim>>,
        mut doubt: Option<Doubt>,
    ) -> Verdict {
        match self.convict(row, suspects, &mut doubt) {
            Some(origin) => Verdict::Differs(kind, vec![(None, origin)]),
            None => doubt.map_or(Verdict::Equal, Verdict::Unjudged),
        }
    }

    fn compare(&self, row: &Row, table: &Table, pairs: &[Pair<'_>], mut doubt: Option<Doubt>) -> Verdict {
        let mut findings = Vec::new();
        for cells in pairs.chunk_by(|a, b| a.column == b.column) {
            let column = cells[0].column;
            let layout = Layout::of(&table.value_columns()[column].column_type);
            let suspects = cells.iter().filter_map(|pair| match pair.decision {
                Decision::Open(_) => None,
                Decision::Unmentioned => pair.found.map(|_| None),
                Decision::By(claim) => {
                    (!layout.is_same(&pair.id, claim.value.as_deref(), pair.found)).then_some(Some(claim))
                }
            });
            if let Some(origin) = self.convict(row, suspects, &mut doubt) {
                let value = Cells(row.found.as_deref().unwrap_or_default()).nth(column);
                let found = value.and_then(|cell| cell.value()).map(Into::into);
                findings
                    .push((Some(Mismatch { column, expected: self.expected(layout, cells), found }), origin));
            }
        }
        match findings.is_empty() {
            true => doubt.map_or(Verdict::Equal, Verdict::Unjudged),
            false => Verdict::Differs(Kind::Different, findings),
        }
    }

    /// The value that a column should hold. Elements that cannot be judged are taken as they were found.
    fn expected(&self, layout: Layout<'_>, cells: &[Pair<'_>]) -> Option<Vec<u8>> {
        let parts = cells.iter().filter_map(|pair| {
            let value = match pair.decision {
                Decision::By(claim) => claim.value.as_deref(),
                Decision::Unmentioned if self.is_strict => None,
                Decision::Unmentioned | Decision::Open(_) => pair.found,
            };
            value.map(|_| (&*pair.id, Part { name: pair.name, value }))
        });
        let mut parts: Vec<_> = parts.collect();
        parts.sort_by_key(|(id, _)| *id);
        layout.join(&parts)
    }
}

fn settled(decision: Decision<'_>) -> Option<&Claim> {
    if let Decision::By(claim) = decision { Some(claim) } else { None }
}

fn open(decision: Decision<'_>) -> Option<Doubt> {
    if let Decision::Open(doubt) = decision { Some(doubt) } else { None }
}
