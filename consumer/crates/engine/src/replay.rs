//! Replays a dead letter. Its writes carry the timestamp that they would have had, so they cannot
//! overwrite a newer record, and a replay that was killed may simply be run again.

use strait_codec::mutation::{Write, clear_if_expired};
use strait_codec::record::{Partition, Record};
use strait_pipeline::route::Stamp;

use crate::error::{ErrorKind, ServerError};
use crate::ports::Store;
use crate::sum::{SetApart, count_apart, is_amount};

/// The stamp to route `record` with, whose dead letter keeps `timestamp_us`.
pub fn stamp(record: &Record<'_>, timestamp_us: i64, now_ms: i64) -> Stamp {
    Stamp { timestamp_us, record_time_ms: record.time_ms.unwrap_or(now_ms), now_ms }
}

/// Gives the amounts among a letter's `writes` rows of their own if its record is set apart, and otherwise drops
/// them: its block has counted it, or will. The letter must be a sync period old, or a crash could still lose
/// the row that sets it apart.
pub async fn count_once(
    store: &dyn Store,
    record: &Record<'_>,
    topic_id: &str,
    writes: &mut Vec<Write>,
) -> Result<(), ServerError> {
    let plan = store.plan();
    let offset = record.offset;
    if !plan.has_sums(&record.topic) {
        return Ok(());
    }
    let apart = store.set_apart(&Partition::new(&record.topic, record.partition), offset..=offset).await?;
    if let Some(SetApart { log, .. }) = apart.iter().find(|apart| apart.topic_id == topic_id) {
        return count_apart(log, offset, writes, &plan.tables)
            .map_err(|rejection| ServerError::new(ErrorKind::Refused, rejection.reason));
    }
    writes.retain(|write| !is_amount(write, &plan.tables));
    Ok(())
}

/// Applies `writes` one by one. A list that is not frozen would double at its old timestamp, so one that is
/// there already is left out.
pub async fn apply(store: &dyn Store, writes: Vec<Write>, now_ms: i64) -> Result<(), ServerError> {
    for mut write in writes {
        let table = &store.plan().tables[usize::from(write.table)];
        clear_if_expired(&mut write, table, now_ms);
        let mut present = Vec::new();
        for (index, (column, cell)) in table.value_columns().iter().zip(write.values()).enumerate() {
            if column.is_non_frozen_list()
                && let Some(list) = cell.value()
                && store.current_value(&write, index).await?.as_deref() == Some(list)
            {
                present.push(index);
            }
        }
        write.drop_cells(|column| present.contains(&column));
        store.write(&[write], now_ms).await?;
    }
    Ok(())
}
