//! Checks the verdicts that given records and rows lead to, without a server.

mod dated_now;
mod fold;
mod inconclusive;

use std::sync::Arc;

use serde_json::Value;
use strait_codec::encode::render;
use strait_codec::mutation::{Cell, Cells, Write};
use strait_codec::record::{Partition, Record};
use strait_engine::progress::checkpoint::{Checkpoint, OffsetRange};
use strait_engine::progress::clock::{HighWaterMark, LogClock, MaxSkew, Position, Reading};
use strait_engine::progress::stamps::Stamps;
use strait_pipeline::route::{Plan, Router};
use strait_pipeline::testing::plan_for;
use strait_shared::progress::Progress;

use super::compare::Comparer;
use super::entry::{Entries, Origin, WriteContext, stamp};
use super::evidence::{PartitionEvidence, PartitionRoute};
use super::outcome::{Difference, Reason, Tally};
use super::walk::walk;

const NOW_MS: i64 = 1_741_515_330_000;
const SKEW_MS: i64 = 3_600_000;
const PEOPLE: &str = "id int key, city text, phone text";
/// Limits the first route to the records with `"do": "put"`, and adds one for those with `"do": "delete"`.
const PUT_AND_DELETE: &str = "when = { 'value.do' = 'put' }\n[[route]]\ntopic = 't'\ntable = 't'\nwhen = { 'value.do' = 'delete' }\naction = 'delete'\n";

/// A log of two partitions, all of it checkpointed in epoch 3, that is routed into one table.
struct Scenario {
    columns: &'static str,
    plan: Arc<Plan>,
    partitions: Vec<PartitionEvidence>,
    clocks: [LogClock; 2],
    writes: Vec<(Write, WriteContext)>,
    default_ttl_ms: Option<i64>,
    is_strict: bool,
}

impl Scenario {
    fn new(columns: &'static str, routes: &str) -> Self {
        Self::with_stamps(columns, routes, Stamps::default())
    }

    /// As [`Self::new`], with `stamps` in both checkpoints.
    fn with_stamps(columns: &'static str, routes: &str, stamps: Stamps) -> Self {
        let plan = Arc::new(plan_for(columns, routes));
        let offset_range = OffsetRange { topic_id: String::new(), oldest: i64::MAX, end: i64::MAX };
        let checkpoint = Checkpoint { epoch: 3, stamps, ..Checkpoint::first(&offset_range) };
        let checkpoint = checkpoint.with_routes(plan.route_ids("t"), &offset_range);
        let partition_routes = PartitionRoute::all(&plan, "t", &checkpoint, SKEW_MS);
        let partitions = (0..2)
            .map(|number| {
                PartitionEvidence::new(Partition::new("t", number), partition_routes.clone(), &checkpoint)
            })
            .collect();
        let clocks = [LogClock { head: Position::default(), high_water: HighWaterMark::default() }; 2];
        Self { columns, plan, partitions, clocks, writes: Vec::new(), default_ttl_ms: None, is_strict: false }
    }

    /// Appends records to partition 0, all dated now.
    fn with(mut self, records: &[Value]) -> Self {
        for record in records {
            self = self.with_dated(0, 0, record);
        }
        self
    }

    /// Appends a record that is dated `after_ms` from now.
    fn with_dated(mut self, partition_index: u32, after_ms: i64, record: &Value) -> Self {
        let clock = &mut self.clocks[partition_index as usize];
        let offset = clock.head.next_offset;
        let reading =
            clock.read(offset, Some(NOW_MS + after_ms), MaxSkew { confirmed_ms: NOW_MS, skew_ms: SKEW_MS });
        clock.advance(Position { next_offset: offset + 1, tick_us: reading.tick_us, dead_in_a_row: 0 });
        let origin =
            Origin { partition_index, offset, key_hash: record["id"].as_u64().unwrap_or_default() as u16 };
        for write in route(&self.plan, record, reading) {
            let default_expiry_ms = self.default_ttl_ms.map(|ttl_ms| reading.time_ms + ttl_ms);
            let context = WriteContext {
                inconclusive: (record["dead"] == true).then_some(Reason::DeadLetter),
                ..WriteContext::of(&write, origin, reading, default_expiry_ms)
            };
            self.writes.push((write, context));
        }
        self
    }

    /// The differences from a table that holds `rows`, then the counts of the other verdicts. The writes are
    /// folded forwards in memory and backwards through files, and both must give the same result.
    #[track_caller]
    fn against(&self, rows: &[Value]) -> Vec<String> {
        let forwards = self.compare(self.writes.iter(), rows, 1 << 20);
        assert_eq!(self.compare(self.writes.iter().rev(), rows, 300), forwards);
        forwards
    }

    fn compare<'w>(
        &self,
        writes: impl Iterator<Item = &'w (Write, WriteContext)>,
        rows: &[Value],
        memory_bytes: usize,
    ) -> Vec<String> {
        let table = &self.plan.tables[0];
        let mut entries = Entries::new(&std::env::temp_dir(), memory_bytes);
        for (write, context) in writes {
            entries.add_write(write, table, context).unwrap();
        }
        let plain = Arc::new(plan_for(self.columns, ""));
        for write in rows.iter().flat_map(|row| route(&plain, row, Reading { tick_us: 1, time_ms: 0 })) {
            let key = Cells(write.key()).chain(std::iter::repeat(Cell::Null)).take(table.key_columns);
            let mut cells = Vec::new();
            for cell in key.chain(write.values()) {
                Cell::from(cell.value()).append_to(&mut cells);
            }
            entries.add_row(0, table, &cells, true).unwrap();
        }
        let comparer = Comparer {
            tables: &self.plan.tables,
            partitions: &self.partitions,
            expiry_cutoff_ms: NOW_MS,
            is_strict: self.is_strict,
        };
        let mut lines = Vec::new();
        let note = |difference: &Difference<'_>| {
            lines.push(show(difference));
            Ok(())
        };
        let sorted = entries.sorter.into_sorted().unwrap();
        let Tally { equal, inconclusive, .. } =
            walk(sorted, &comparer, &Progress::hidden(), note).unwrap().remove(0);
        if equal > 0 {
            lines.push(format!("{equal} equal"));
        }
        for (reason, rows) in inconclusive {
            if rows > 0 {
                lines.push(format!("{rows} {reason:?}"));
            }
        }
        lines
    }
}

fn route(plan: &Arc<Plan>, value: &Value, reading: Reading) -> Vec<Write> {
    let mut router = Router::new(Arc::clone(plan));
    let mut writes = Vec::new();
    let record =
        Record { topic: "t".into(), value: Some(value.to_string().into_bytes().into()), ..Record::default() };
    let topic = router.open("t").unwrap();
    router.route(topic, &record, stamp(reading, NOW_MS), &mut writes).unwrap();
    writes
}

/// Formats a difference like `Different 1/2 city 'Rome' not 'Oslo' t/0@4`.
fn show(difference: &Difference<'_>) -> String {
    let Difference { kind, table, key, column, record, predates_route } = difference;
    let key =
        table.columns.iter().zip(Cells(key)).map(|(column, cell)| render(&column.column_type, cell.value()));
    let mut line = format!("{kind:?} {}", key.collect::<Vec<_>>().join("/"));
    if let Some(mismatch) = column {
        let column = &table.value_columns()[mismatch.column];
        let [expected, found] =
            [&mismatch.expected, &mismatch.found].map(|value| render(&column.column_type, value.as_deref()));
        line += &format!(" {} {expected} not {found}", column.name);
    }
    if let Some((partition, offset)) = record {
        line += &format!(" {partition}@{offset}");
    }
    if *predates_route {
        line += " backfill";
    }
    line.replace('"', "'")
}
