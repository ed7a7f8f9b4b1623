//! Works out which slices to select, one after the other, to get a partition's matching rows in order.
//!
//! "After this key" takes one slice for each clustering column, because CQL compares a tuple of columns by value,
//! whichever way each column is ordered. With the clustering `(at DESC, id ASC)`, the rows from `(T, 7)` on are:
//!
//! ```text
//! at = T AND id >= 7
//! at < T
//! ```

use super::Row;
use super::plan::Plan;
use crate::database::{Operator, Slice};

/// The slices of one `partition` of a stage, from the row with the key `after` on. They may start with that row, or
/// with one that ties with it.
pub(super) fn slices(plan: &Plan, partition: Slice, after: Option<&Row>) -> Vec<Slice> {
    let partition_columns = plan.table.partition_columns;
    if plan.partitions.is_scan() {
        let Some(after) = after else { return vec![partition] };
        let key = &after[..partition_columns];
        let mut slices = within(plan, narrowed(partition, 0, key), partition_columns, Some(after));
        slices.push(Slice::after_partition(key.iter().flatten().map(Vec::as_slice)));
        return slices;
    }
    let clustering = &plan.fixed[partition_columns..plan.key_columns];
    let prefix = &clustering[..clustering.iter().take_while(|value| value.is_some()).count()];
    within(plan, narrowed(partition, partition_columns, prefix), partition_columns + prefix.len(), after)
}

/// The slices within `base`, which fixes every key column before `leading`.
fn within(plan: &Plan, base: Slice, leading: usize, after: Option<&Row>) -> Vec<Slice> {
    // The database can apply the time range only to the first clustering column that is not fixed.
    let range =
        plan.time_range.as_ref().filter(|range| range.column == leading && leading < plan.key_columns);
    let bounded = |slice: Slice, operator| {
        let Some(range) = range else { return slice };
        let bound = if operator == Operator::AtLeast { &range.min } else { &range.max };
        match bound {
            Some(bound) => slice.and(leading, operator, bound),
            None => slice,
        }
    };
    let rest = after.map_or(&[][..], |after| &after[leading..plan.key_columns]);
    if rest.is_empty() || rest.contains(&None) {
        return vec![bounded(bounded(base, Operator::AtLeast), Operator::AtMost)];
    }
    let slice = |(depth, value): (usize, &Vec<u8>)| {
        let column = leading + depth;
        let is_last = depth + 1 == rest.len();
        let (onwards, far_end) = match (plan.descending[column], is_last) {
            (false, false) => (Operator::Above, Operator::AtMost),
            (false, true) => (Operator::AtLeast, Operator::AtMost),
            (true, false) => (Operator::Below, Operator::AtLeast),
            (true, true) => (Operator::AtMost, Operator::AtLeast),
        };
        let slice = narrowed(base.clone(), leading, &rest[..depth]).and(column, onwards, value);
        if depth == 0 { bounded(slice, far_end) } else { slice }
    };
    let mut slices: Vec<_> = rest.iter().flatten().enumerate().map(slice).collect();
    // The slice that fixes the most columns holds the rows that come first.
    slices.reverse();
    slices
}

/// `slice`, with the columns from `first` on equal to `values`.
fn narrowed(mut slice: Slice, first: usize, values: &[Option<Vec<u8>>]) -> Slice {
    for (column, value) in (first..).zip(values.iter().flatten()) {
        slice = slice.and(column, Operator::Equal, value);
    }
    slice
}
