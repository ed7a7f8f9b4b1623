//! Goes through the sorted entries one row at a time. Only that row and the deletes that apply to it are in memory.

use strait_shared::exit::Failure;
use strait_shared::progress::Progress;

use super::compare::{Comparer, Finding, Verdict};
use super::entry::Entry;
use super::outcome::{Difference, Kind, Tally};
use super::row::{Deletes, Row};
use super::sort::Sorted;

/// Compares every row, and passes each difference to `report`. Returns a tally for each table.
pub(super) fn walk(
    mut entries: Sorted,
    comparer: &Comparer<'_>,
    progress: &Progress,
    mut report: impl FnMut(&Difference<'_>) -> Result<(), Failure>,
) -> Result<Vec<Tally>, Failure> {
    let mut tallies = vec![Tally::new(); comparer.tables.len()];
    // The partition and the row ranges that contain the current row, by sort key and outermost first.
    let mut enclosing: Vec<(Vec<u8>, Deletes)> = Vec::new();
    let mut current: Option<(Vec<u8>, Row)> = None;
    loop {
        let item = entries.next()?;
        let finished = current.take_if(|(key, _)| item.is_none_or(|item| item.key != *key));
        if let Some((key, row)) = finished {
            compare_row(&row, comparer, &mut tallies[usize::from(row.table)], &mut report)?;
            enclosing.push((key, row.deletes));
        }
        let Some(item) = item else { return Ok(tallies) };
        let entry = Entry::read(item);
        let table = &comparer.tables[usize::from(entry.table)];
        let (_, row) = current.get_or_insert_with(|| {
            enclosing.retain(|(key, _)| item.key.starts_with(key));
            let deletes = enclosing.last().map(|(_, deletes)| deletes.clone()).unwrap_or_default();
            (item.key.clone(), Row::new(&entry, table, deletes))
        });
        row.fold(&entry, table, comparer.partitions);
        progress.advance(1);
    }
}

fn compare_row(
    row: &Row,
    comparer: &Comparer<'_>,
    tally: &mut Tally,
    report: &mut impl FnMut(&Difference<'_>) -> Result<(), Failure>,
) -> Result<(), Failure> {
    let Some(verdict) = comparer.verdict(row) else { return Ok(()) };
    count(&verdict, tally);
    let Verdict::Differs(kind, findings) = verdict else { return Ok(()) };
    for Finding { column, origin } in findings {
        let record =
            origin.map(|origin| (&comparer.partitions[origin.partition_index as usize], origin.offset));
        report(&Difference {
            kind,
            table: &comparer.tables[usize::from(row.table)],
            key: &row.key,
            column,
            record: record.map(|(evidence, offset)| (&evidence.partition, offset)),
            predates_route: record
                .is_some_and(|(evidence, offset)| evidence.predates_route(row.table, offset)),
        })?;
    }
    Ok(())
}

fn count(verdict: &Verdict, tally: &mut Tally) {
    match verdict {
        Verdict::Equal => tally.equal += 1,
        Verdict::Inconclusive(reason) => *tally.inconclusive.entry(*reason).or_default() += 1,
        Verdict::Differs(Kind::Missing, _) => tally.missing += 1,
        Verdict::Differs(Kind::Different, _) => tally.different += 1,
        Verdict::Differs(Kind::Deleted, _) => tally.deleted += 1,
        Verdict::Differs(Kind::Extra, _) => tally.extra += 1,
    }
}
