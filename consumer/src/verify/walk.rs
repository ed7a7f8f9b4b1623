//! Goes through the sorted entries, a row at a time. It holds that row and the deletes around it, and no more.

use strait_shared::exit::Failure;
use strait_shared::progress::Progress;

use super::compare::{Judge, Verdict};
use super::entry::Entry;
use super::outcome::{Difference, Kind, Tally};
use super::row::{Deletes, Row};
use super::sort::Sorted;

/// Judges every row, and tells `report` how they differ. Returns a tally for each table.
pub(super) fn walk(
    mut entries: Sorted,
    judge: &Judge<'_>,
    progress: &Progress,
    mut report: impl FnMut(&Difference<'_>) -> Result<(), Failure>,
) -> Result<Vec<Tally>, Failure> {
    let mut tallies = vec![Tally::new(); judge.tables.len()];
    // The partition and the runs of rows that the current row lies within, by their sort keys.
    let mut around: Vec<(Vec<u8>, Deletes)> = Vec::new();
    let mut current: Option<(Vec<u8>, Row)> = None;
    loop {
        let item = entries.next()?;
        if let Some((key, row)) = current.take_if(|(key, _)| item.is_none_or(|item| item.key != *key)) {
            if let Some(verdict) = judge.verdict(&row) {
                count(verdict, &row, judge, &mut tallies[usize::from(row.table)], &mut report)?;
            }
            around.push((key, row.deletes));
        }
        let Some(item) = item else { return Ok(tallies) };
        let entry = Entry::read(item);
        let table = &judge.tables[usize::from(entry.table)];
        let (_, row) = current.get_or_insert_with(|| {
            around.retain(|(key, _)| item.key.starts_with(key));
            let deletes = around.last().map(|(_, deletes)| deletes.clone()).unwrap_or_default();
            (item.key.clone(), Row::new(&entry, table, deletes))
        });
        row.fold(&entry, table, judge.lanes);
        progress.advance(1);
    }
}

fn count(
    verdict: Verdict,
    row: &Row,
    judge: &Judge<'_>,
    tally: &mut Tally,
    report: &mut impl FnMut(&Difference<'_>) -> Result<(), Failure>,
) -> Result<(), Failure> {
    *match &verdict {
        Verdict::Equal => &mut tally.equal,
        Verdict::Unjudged(doubt) => tally.unjudged.entry(*doubt).or_default(),
        Verdict::Differs(Kind::Missing, _) => &mut tally.missing,
        Verdict::Differs(Kind::Different, _) => &mut tally.different,
        Verdict::Differs(Kind::Deleted, _) => &mut tally.deleted,
        Verdict::Differs(Kind::Extra, _) => &mut tally.extra,
    } += 1;
    let Verdict::Differs(kind, findings) = verdict else { return Ok(()) };
    findings.into_iter().try_for_each(|(column, origin)| {
        let record = origin.map(|origin| (&judge.lanes[origin.lane as usize], origin.offset));
        report(&Difference {
            kind,
            table: &judge.tables[usize::from(row.table)],
            key: &row.key,
            column,
            record: record.map(|(lane, offset)| (&lane.partition, offset)),
            predates_route: record.is_some_and(|(lane, offset)| lane.predates_route(row.table, offset)),
        })
    })
}
