//! The pipeline and the records from which every fixture was captured. Changing them invalidates the fixtures.

use serde_json::json;
use strait_tests::trips::{SHORT_SYNC, checkpoints};
use strait_tests::{BASE_TIME_MS, Case, Record, wait_until_equal};

/// Neither statement can run twice.
const MIGRATION: &str = "\
CREATE TABLE orders (id int PRIMARY KEY, state text, day date, stops list<text>);
CREATE TABLE totals (shop int, strait_block text, n bigint, PRIMARY KEY (shop, strait_block));
";

/// Each partition's checkpoint. Both are in the middle of a block of the sum.
pub const NEXT_OFFSETS: [i64; 2] = [15, 7];
/// The last three records of partition 1 were written, but were not yet known to be durable.
pub const DURABLE_OFFSETS: [i64; 2] = [15, 4];
/// Each of the two runs raised the epoch.
pub const EPOCH: i64 = 2;
/// The dead letters, both in partition 0. The second is in the open block, and is stored in two chunks.
pub const DEAD_OFFSETS: [i64; 2] = [3, 12];
/// Makes the `day` of the dead letters readable.
pub const DAY_PATTERN: &str = "columns.day = { from = 'value.day', pattern = '%d/%m/%Y' }";

/// A case with the scenario's topic, migration and pipeline, and with no table yet.
pub fn empty_case() -> Case {
    let case = Case::empty();
    case.create_topic("$CASE", 2, &[]);
    case.file("migrations/001_orders.cql", MIGRATION);
    write_pipeline(&case, "", SHORT_SYNC);
    case
}

/// Every record is a row of `orders`, and adds its `n` to `totals`.
pub fn write_pipeline(case: &Case, orders_options: &str, limits: &str) {
    case.pipeline(&format!(
        "migrations = 'migrations'
        [[route]]
        topic = '$CASE'
        table = 'orders'
        {orders_options}
        [[route]]
        topic = '$CASE'
        table = 'totals'
        when = {{ 'value.shop' = 1 }}
        action = 'sum'
        [limits]
        sum_block = 10
        {limits}"
    ));
}

/// The id of the order at an offset. It is also the amount that the order adds to the sum.
pub fn order_id(partition: usize, offset: i64) -> i64 {
    100 * (partition as i64 + 1) + offset
}

/// The ids of the orders before each partition's offset, dead letters included.
pub fn order_ids_before(offsets: [i64; 2]) -> Vec<i64> {
    let ids = |partition| (0..offsets[partition]).map(move |offset| order_id(partition, offset));
    ids(0).chain(ids(1)).collect()
}

/// The value of the record at an offset.
pub fn value(partition: usize, offset: i64) -> String {
    let id = order_id(partition, offset);
    let mut fields = format!(r#""id":{id},"shop":1,"n":{id},"state":"old","stops":["a","b"]"#);
    if partition == 0 && DEAD_OFFSETS.contains(&offset) {
        fields += r#","day":"09/03/2025""#;
    }
    if partition == 0 && offset == DEAD_OFFSETS[1] {
        fields += &format!(r#","padding":{}"#, json!("x".repeat(140_000)));
    }
    format!("{{{fields}}}")
}

/// Sends each partition's records from its offset in `from` up to its offset in `to`.
pub fn send(case: &Case, from: [i64; 2], to: [i64; 2]) {
    let mut records = Vec::new();
    for partition in 0..2 {
        for offset in from[partition]..to[partition] {
            let record = Record::new(value(partition, offset)).key(order_id(partition, offset).to_string());
            records.push(record.header("trace", "abc").partition(partition as i32).at(BASE_TIME_MS));
        }
    }
    case.send(records);
}

/// Runs the consumer through the whole scenario.
pub fn run() -> Case {
    let case = empty_case();
    send(&case, [0, 0], DURABLE_OFFSETS);
    let consumer = case.start();
    wait_until_equal(|| checkpoints(&case, "durable_offset"), DURABLE_OFFSETS.to_vec());
    consumer.stop();

    write_pipeline(&case, "", "sync_period = '1h'");
    send(&case, DURABLE_OFFSETS, NEXT_OFFSETS);
    case.catch_up();
    case
}
