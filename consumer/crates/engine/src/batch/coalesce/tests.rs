use std::sync::Arc;

use strait_codec::record::Record;
use strait_pipeline::route::{Router, Stamp};
use strait_pipeline::testing::{describe, plan_for, table};

use super::*;
use crate::progress::watermark::{Mark, Watermark};

const COLUMNS: &str = "id int key, seq int cluster, a int, b text, s int static";
const ROUTES: &str = "when = { value.do = 'put' }\nversion = 'value.t'
    [[route]]\ntopic = 't'\ntable = 't'\nwhen = { value.do = 'row' }\nversion = 'value.t'\naction = 'delete'
    [[route]]\ntopic = 't'\ntable = 't'\nwhen = { value.do = 'all' }\nversion = 'value.t'\naction = 'delete'
    fields = 'none'\ncolumns = { id = 'value.id' }";
const ROOMY: BatchLimits = BatchLimits { rows: 100, bytes: 1_000 };

fn epoch_id(slot: u32) -> EpochId {
    EpochId { slot, serial: 0 }
}

/// An accumulator of records for key 1, each given as its epoch, what it does, its time and its other fields.
fn filled(limits: BatchLimits, records: &[(u32, &str, i64, &str)]) -> Accumulator {
    let mut router = Router::new(Arc::new(plan_for(COLUMNS, ROUTES)));
    let (topic, mut accumulator, mut watermark) =
        (router.open("t").unwrap(), Accumulator::new(limits), Watermark::default());
    for (epoch, action, time, fields) in records {
        let value = format!(r#"{{"id":1,"do":"{action}","t":{time},{fields}}}"#);
        let (record, mut writes) =
            (Record { value: Some(value.as_bytes().into()), ..Record::default() }, Vec::new());
        router
            .route(topic, &record, Stamp { timestamp_us: 0, record_time_ms: 0, now_ms: 0 }, &mut writes)
            .unwrap();
        let hold = || watermark.hold(Mark { position: Default::default(), records: 0 });
        accumulator.add(epoch_id(*epoch), writes.remove(0), &table(COLUMNS), hold);
    }
    accumulator
}

fn requests(mut accumulator: Accumulator) -> Vec<String> {
    accumulator.flush();
    let show = |batch: Batch| {
        batch.writes.iter().map(|write| describe(write, &table(COLUMNS))).collect::<Vec<_>>().join("; ")
    };
    let requests = std::iter::from_fn(|| accumulator.pop()).map(show).collect();
    assert_eq!(accumulator.footprint(), 0);
    requests
}

#[test]
fn a_later_write_drops_only_the_cells_that_it_supersedes() {
    let records = [
        (0, "put", 1, r#""seq":1,"a":1"#),
        (0, "put", 2, r#""seq":1,"a":2,"b":"x""#),
        (0, "put", 3, r#""seq":1,"a":null"#),
    ];
    assert_eq!(
        requests(filled(ROOMY, &records)),
        [r#"Insert@2000 id=1 seq=1 b="x"; Insert@3000 id=1 seq=1 a=null"#]
    );
}

#[test]
fn a_row_is_superseded_in_whatever_order_the_rows_come() {
    let rows = [1, 2, 3].map(|seq| format!(r#""seq":{seq}"#));
    for order in [[0, 1, 2, 2], [0, 1, 2, 0], [2, 0, 1, 2], [1, 2, 0, 1]] {
        let records: Vec<_> =
            order.iter().zip(1..).map(|(row, time)| (0, "put", time, &*rows[*row])).collect();
        assert_eq!(requests(filled(ROOMY, &records))[0].split("; ").count(), 3, "{order:?}");
    }
}

#[test]
fn rows_whose_keys_start_alike_are_told_apart() {
    const COLUMNS: &str = "id int key, seq text cluster, a int";
    let mut router = Router::new(Arc::new(plan_for(COLUMNS, "")));
    let topic = router.open("t").unwrap();
    for (names, left) in [
        (["same-start-1", "same-start-2", "same-start-3"], 3),
        (["same-start-1", "same-start-2", "same-start-2"], 2),
        (["same-start-1", "same-start-2", "same-start-1"], 2),
        (["b", "aa", "b"], 2),
        (["", "\\u0000", ""], 2),
    ] {
        let (mut accumulator, mut watermark, mut writes) =
            (Accumulator::new(ROOMY), Watermark::default(), Vec::new());
        for (name, timestamp_us) in names.into_iter().zip(1..) {
            let value = format!(r#"{{"id":1,"seq":"{name}","a":1}}"#);
            let record = Record { value: Some(value.as_bytes().into()), ..Record::default() };
            router
                .route(topic, &record, Stamp { timestamp_us, record_time_ms: 0, now_ms: 0 }, &mut writes)
                .unwrap();
            let hold = || watermark.hold(Mark { position: Default::default(), records: 0 });
            accumulator.add(epoch_id(0), writes.remove(0), &table(COLUMNS), hold);
        }
        accumulator.flush();
        assert_eq!(accumulator.pop().unwrap().writes.len(), left, "{names:?}");
    }
}

#[test]
fn a_write_with_no_higher_timestamp_supersedes_nothing() {
    let records =
        [(0, "put", 2, r#""seq":1,"a":1"#), (0, "put", 2, r#""seq":1,"a":2"#), (0, "row", 1, r#""seq":1"#)];
    assert_eq!(requests(filled(ROOMY, &records))[0].split("; ").count(), 3);
}

#[test]
fn a_row_delete_spares_static_cells_and_other_rows_and_outlives_a_new_row() {
    let records = [
        (0, "put", 1, r#""seq":1,"a":1,"s":1"#),
        (0, "put", 2, r#""seq":2"#),
        (0, "row", 3, r#""seq":1"#),
        (0, "put", 4, r#""seq":1"#),
    ];
    let expected =
        "Insert@1000 id=1 seq=1 s=1; Insert@2000 id=1 seq=2; Delete@3000 id=1 seq=1; Insert@4000 id=1 seq=1";
    assert_eq!(requests(filled(ROOMY, &records)), [expected]);
}

#[test]
fn a_partition_delete_drops_all_before_it() {
    let records = [(0, "put", 1, r#""seq":1,"s":1"#), (0, "row", 2, r#""seq":2"#), (0, "all", 3, r#""x":0"#)];
    assert_eq!(requests(filled(ROOMY, &records)), ["Delete@3000 id=1"]);
}

#[test]
fn a_full_batch_is_left_as_it_is_but_a_lone_large_row_is_still_replaced() {
    let records = [(0, "put", 1, r#""seq":1"#), (0, "put", 2, r#""seq":2"#), (0, "put", 3, r#""seq":1"#)];
    let expected = ["Insert@1000 id=1 seq=1; Insert@2000 id=1 seq=2", "Insert@3000 id=1 seq=1"];
    assert_eq!(requests(filled(BatchLimits { rows: 2, ..ROOMY }, &records)), expected);
    assert_eq!(requests(filled(BatchLimits { bytes: 1, ..ROOMY }, &[records[0], records[2]])), expected[1..]);
}

#[test]
fn epochs_share_no_batch_and_end_alone() {
    let mut accumulator = filled(ROOMY, &[(1, "put", 1, r#""seq":1"#), (2, "put", 2, r#""seq":1"#)]);
    assert!(accumulator.is_lingering() && accumulator.pop().is_none());
    accumulator.discard(epoch_id(2));
    assert_eq!(requests(accumulator), ["Insert@1000 id=1 seq=1"]);
}

#[test]
fn replica_batches_keep_to_the_limits_of_a_batch() {
    let rows = [1, 2, 3, 4, 5].map(|seq| format!(r#""seq":{seq}"#));
    let sizes = |limits: fn(usize) -> BatchLimits| {
        let records = rows.each_ref().map(|row| (0, "put", 1, &**row));
        let mut accumulator = filled(BatchLimits { rows: 1, ..ROOMY }, &records);
        accumulator.flush();
        let batches: Vec<_> = std::iter::from_fn(|| accumulator.pop()).collect();
        let limits = limits(batches[0].cell_bytes);
        let joined = join_by_replica_set(batches.into_iter(), limits, |_| Some(7), |_, _| {});
        joined.iter().map(|batch| batch.writes.len()).collect::<Vec<_>>()
    };
    assert_eq!(sizes(|_| BatchLimits { rows: 3, ..ROOMY }), [3, 2]);
    assert_eq!(sizes(|row_bytes| BatchLimits { bytes: 2 * row_bytes, ..ROOMY }), [2, 2, 1]);
}
