//! The statements that give a partition's wanted rows, in order.
//!
//! "After this key" is one slice for each clustering column, since CQL compares a tuple of columns by value,
//! whichever way each of them is ordered.

use super::plan::Plan;
use crate::database::query::{Operator, Row, Slice};

/// The slices of one of [`Reach::partitions`](super::reach::Reach::partitions), from the row with the key
/// `after` on. They may start with that row, or with one that ties with it.
pub(super) fn slices(plan: &Plan, partition: Slice, after: Option<&Row>) -> Vec<Slice> {
    let partition_columns = plan.table.partition_columns;
    if plan.reach.is_scan() {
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

/// `base` fixes every key column before `leading`.
fn within(plan: &Plan, base: Slice, leading: usize, after: Option<&Row>) -> Vec<Slice> {
    let window = plan.window.as_ref().filter(|window| window.column == leading && leading < plan.key_columns);
    let bounded = |slice: Slice, operator| {
        let bound = window.and_then(|window| match operator {
            Operator::AtLeast => window.least.as_ref(),
            _ => window.most.as_ref(),
        });
        bound.into_iter().fold(slice, |slice, bound| slice.and(leading, operator, bound))
    };
    let rest = after.map_or(&[][..], |after| &after[leading..plan.key_columns]);
    if rest.is_empty() || rest.contains(&None) {
        return vec![bounded(bounded(base, Operator::AtLeast), Operator::AtMost)];
    }
    let slice = |(depth, value): (usize, &Vec<u8>)| {
        let (column, is_last) = (leading + depth, depth + 1 == rest.len());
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
    slices.reverse();
    slices
}

/// `slice`, with the columns from `first` on equal to `values`.
fn narrowed(slice: Slice, first: usize, values: &[Option<Vec<u8>>]) -> Slice {
    let terms = (first..).zip(values.iter().flatten());
    terms.fold(slice, |slice, (column, value)| slice.and(column, Operator::Equal, value))
}
