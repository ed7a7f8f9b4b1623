//! The options of a table that only ScyllaDB has, and the writes that it refuses because of them.

use super::{Distribution, now_us};
use crate::proxy::statement::Execution;
use crate::proxy::wire::ErrorCode;

/// How far from the present CDC takes any timestamp.
const LEEWAY_US: i64 = 5_000_000;
/// An indexed value is the key of the index's own table, and a key's size must fit in two bytes. See
/// `keys/compound.hh`.
const MAX_INDEXED_BYTES: usize = u16::MAX as usize - 2;

/// An error's code and message.
pub(in crate::proxy) type Refusal = (ErrorCode, String);

#[derive(Default)]
pub(super) struct Table {
    pub has_cdc_option: bool,
    pub has_vector_index: bool,
    /// When the first of those two turned CDC on.
    pub cdc_since_us: Option<i64>,
    pub indexed_columns: Vec<String>,
    pub tombstone_gc: Option<&'static str>,
}

impl Table {
    /// Refuses the whole request if any of its writes is refused. With vnodes, the current CDC generation is the one
    /// that began at `started_us`, when the node joined.
    pub fn check(
        &self,
        writes: &Execution,
        distribution: Distribution,
        started_us: i64,
    ) -> Result<(), Refusal> {
        for write in &writes.statements {
            let timestamp = write.value("[timestamp]").and_then(|bytes| bytes.try_into().ok());
            if let (Some(since_us), Some(timestamp)) = (self.cdc_since_us, timestamp) {
                check_timestamp(i64::from_be_bytes(timestamp), distribution, since_us, started_us)?;
            }
            let mut indexed = self.indexed_columns.iter().filter_map(|column| write.value(column));
            if indexed.any(|value| value.len() > MAX_INDEXED_BYTES) {
                let table = write.table();
                let message = format!("Operation failed for {table} - received 0 responses and 1 failures");
                return Err((ErrorCode::WriteFailure, message));
            }
        }
        Ok(())
    }
}

/// Follows `get_vnode_stream` and `get_tablet_stream_set` in `cdc/metadata.cc`.
fn check_timestamp(
    timestamp_us: i64,
    distribution: Distribution,
    cdc_since_us: i64,
    generation_us: i64,
) -> Result<(), Refusal> {
    let now_us = now_us();
    let too_far = |side: &str| {
        let times = format!("{timestamp_us}; current server time: {now_us}");
        Err((ErrorCode::Invalid, format!("cdc: attempted to get a stream \"from the {side}\" ({times}).")))
    };
    match distribution {
        _ if timestamp_us > now_us + LEEWAY_US => too_far("future"),
        Distribution::Vnodes if timestamp_us <= now_us - LEEWAY_US && timestamp_us < generation_us => {
            too_far("past")
        }
        Distribution::Tablets(_) if timestamp_us < cdc_since_us - LEEWAY_US => {
            let table_id = "00000000-0000-0000-0000-000000000000";
            let message = format!(
                "cdc::metadata::get_stream: could not find any CDC streams for table {table_id} for timestamp \
                 {timestamp_us}."
            );
            Err((ErrorCode::ServerError, message))
        }
        Distribution::Vnodes | Distribution::Tablets(_) => Ok(()),
    }
}
