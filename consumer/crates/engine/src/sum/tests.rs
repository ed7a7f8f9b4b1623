use std::sync::Arc;

use strait_codec::mutation::{Cell, Write};
use strait_codec::record::Record;
use strait_pipeline::route::{Router, Stamp};
use strait_pipeline::testing::{describe, plan_for};

use super::*;
use crate::progress::Blocks;

const SUM: &str = "action = 'sum'";

struct Counting {
    router: Router,
    totals: Totals,
}

/// Blocks of ten offsets, in epoch 1, for a table whose value columns are `columns`.
fn counting(columns: &str, route: &str, settled: i64, oldest: i64, apart: &[i64]) -> Counting {
    let plan = plan_for(&format!("id int key, strait_block text cluster, {columns}"), route);
    let set_apart = |offset: &i64| SetApart { offset: *offset, topic_id: String::new(), log: "L".into() };
    let (blocks, apart) =
        (Blocks { log: "L".into(), size: 10, first_offset: 0 }, apart.iter().map(set_apart));
    let totals = Totals::new(blocks, 1, settled, oldest, &apart.collect::<Vec<_>>());
    Counting { router: Router::new(Arc::new(plan)), totals }
}

impl Counting {
    fn count(&mut self, offset: i64, json: &str) -> Result<Vec<Write>, Uncounted> {
        let record = Record { topic: "t".into(), value: Some(json.as_bytes().into()), ..Record::default() };
        let topic = self.router.open("t").unwrap();
        let mut writes = Vec::new();
        let stamp = Stamp { timestamp_us: 777, record_time_ms: 0, now_ms: 0 };
        self.router.route(topic, &record, stamp, &mut writes).unwrap();
        self.totals.count(offset, &mut writes, &self.router.plan().tables).map(|()| writes)
    }

    /// Each write's cells, or the reason for a dead letter.
    fn rows(&mut self, offset: i64, json: &str) -> Vec<String> {
        let writes = match self.count(offset, json) {
            Ok(writes) => writes,
            Err(Uncounted::Rejected(rejection)) => return vec![rejection.reason],
            Err(Uncounted::NeedsRow(write)) => panic!("it asks for {write:?}"),
        };
        let shown = writes.iter().map(|write| describe(write, &self.router.plan().tables[0]));
        shown
            .map(|shown| shown.split_once(' ').unwrap().1.replace("strait_block=", "").replace('"', ""))
            .collect()
    }
}

#[test]
fn a_row_holds_its_blocks_running_total_and_the_next_block_starts_at_zero() {
    let mut sums = counting("m int, n bigint", SUM, 0, 0, &[]);
    assert_eq!(sums.rows(0, r#"{"id":1,"n":5}"#), ["id=1 L/0 m=0 n=5"]);
    assert_eq!(sums.rows(1, r#"{"id":2,"n":1,"m":null}"#), ["id=2 L/0 m=0 n=1"]);
    assert_eq!(sums.rows(9, r#"{"id":1,"n":-7,"m":2}"#), ["id=1 L/0 m=2 n=-2"]);
    assert_eq!(sums.rows(23, r#"{"id":1,"n":3}"#), ["id=1 L/20 m=0 n=3"]);
    assert_eq!(sums.rows(24, r#"{"id":1}"#), [""; 0]);
}

#[test]
fn the_total_that_has_counted_further_wins_whatever_the_epoch() {
    let timestamp = |epoch, offset| {
        let mut sums = counting("n int", SUM, 0, 0, &[]);
        sums.totals = Totals::new(sums.totals.blocks().clone(), epoch, 0, 0, &[]);
        sums.count(offset, r#"{"id":1,"n":1}"#).unwrap()[0].timestamp_us
    };
    assert!(timestamp(1, 4) > timestamp(1_000_000, 3) && timestamp(2, 3) > timestamp(1, 3));
}

#[test]
fn a_record_that_adds_to_one_row_several_times_writes_it_once() {
    let mut sums = counting("n int", "action = 'sum'\neach = 'value.items'", 0, 0, &[]);
    let items = r#"{"items":[{"id":1,"n":1},{"id":2,"n":5},{"id":1,"n":1},{"id":1,"n":1}]}"#;
    assert_eq!(sums.rows(0, items), ["id=1 L/0 n=3", "id=2 L/0 n=5"]);
}

#[test]
fn a_total_that_would_overflow_rejects_the_whole_record() {
    let mut sums = counting("n int", "action = 'sum'\neach = 'value.items'", 0, 0, &[]);
    sums.rows(0, r#"{"items":[{"id":1,"n":2147483647}]}"#);
    assert!(sums.rows(1, r#"{"items":[{"id":2,"n":9},{"id":1,"n":1}]}"#)[0].contains("cannot hold"));
    let rest = sums.rows(2, r#"{"items":[{"id":2,"n":1},{"id":1,"n":-1}]}"#);
    assert_eq!(rest, ["id=2 L/0 n=1", "id=1 L/0 n=2147483646"]);
}

#[test]
fn decimals_and_varints_add_up_exactly() {
    let mut sums = counting("d decimal, v varint", SUM, 0, 0, &[]);
    sums.rows(0, r#"{"id":1,"d":0.1,"v":9223372036854775807}"#);
    assert_eq!(sums.rows(1, r#"{"id":1,"d":"0.20","v":2}"#), ["id=1 L/0 d=0.30 v=9223372036854775809"]);
    assert_eq!(sums.rows(2, r#"{"id":1,"d":-1e3}"#), ["id=1 L/0 d=-999.70 v=9223372036854775809"]);
    assert!(sums.rows(3, r#"{"id":1,"d":1e-30000}"#)[0].contains("cannot hold"));
}

#[test]
fn a_record_that_is_set_apart_has_a_row_of_its_own() {
    let mut sums = counting("n int", SUM, 0, 0, &[1]);
    let rows = [0, 1, 2].map(|offset| sums.rows(offset, r#"{"id":1,"n":1}"#).concat());
    assert_eq!(rows, ["id=1 L/0 n=1", "id=1 L/@1 n=1", "id=1 L/0 n=2"]);
}

#[test]
fn a_start_within_a_block_reads_it_again_if_the_log_has_it() {
    assert_eq!(counting("n int", SUM, 25, 20, &[]).totals.next_offset(), 20);
    assert_eq!(counting("n int", SUM, 25, 21, &[]).totals.next_offset(), 25);
}

#[test]
fn a_block_whose_start_is_gone_goes_on_from_its_rows() {
    let mut sums = counting("n int", SUM, 25, 25, &[]);
    let one = r#"{"id":1,"n":1}"#;
    let timestamp_us = counting("n int", SUM, 20, 0, &[]).count(26, one).unwrap()[0].timestamp_us;
    let Err(Uncounted::NeedsRow(row)) = sums.count(25, one) else { panic!("it does not ask for the row") };
    let mut cells = Vec::new();
    Cell::Value(&7_i32.to_be_bytes()).append_to(&mut cells);
    sums.totals.restore(&row, Some(StoredTotal { timestamp_us, cells }));
    let rows = [25, 26, 27, 30].map(|offset| sums.rows(offset, one).concat());
    assert_eq!(rows, ["", "", "id=1 L/20 n=8", "id=1 L/30 n=1"]);
}
