//! Measures the cost of one large record, at two sizes of each shape. Ten times the size should cost ten times as much.

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use strait_tests::console::{count, line};
use strait_tests::{Case, Servers};

const TABLE: &str = "large (id int PRIMARY KEY, parts frozen<list<text>>, counts frozen<map<text, int>>)";
const RECORDS: u64 = 10;
const PART_BYTES: usize = 100;

pub fn measure(servers: &Servers) -> Result<()> {
    line(format!("\nLarge records, one at a time: mean of {RECORDS}"))?;
    let fields = |many: usize| Value::Object((0..many).map(|n| (format!("field_{n}"), json!(n))).collect());
    let parts = |bytes: usize| (0..bytes / PART_BYTES).map(|n| format!("{n:097}")).collect::<Value>();
    let shapes = [
        ("a list of 1 MB", json!({ "parts": parts(1_000_000) })),
        ("a list of 10 MB", json!({ "parts": parts(10_000_000) })),
        ("a map of 10,000 fields", json!({ "counts": fields(10_000) })),
        ("a map of 100,000 fields", json!({ "counts": fields(100_000) })),
        ("10,000 unused fields", fields(10_000)),
        ("100,000 unused fields", fields(100_000)),
    ];
    shapes.into_iter().try_for_each(|(name, value)| measure_shape(servers, name, value))
}

fn measure_shape(servers: &Servers, name: &str, mut value: Value) -> Result<()> {
    let case = Case::on(servers.clone());
    case.cql(&format!("CREATE TABLE {TABLE}"));
    case.create_topic("$CASE", 1, &[("max.message.bytes", "20000000")]);
    case.route("large", "");
    value["id"] = json!(1);
    let mut consumer = case.start();
    case.send([json!({"id": 0})]);
    consumer.settled(1)?;
    let idle = consumer.usage()?;
    for sent in 1..=RECORDS {
        case.send([value.clone()]);
        consumer.settled(1 + sent)?;
    }
    let busy = consumer.usage()?;
    let expected = json!([[value["parts"], value["counts"]]]);
    ensure!(
        case.rows("SELECT parts, counts FROM large WHERE id = 1") == expected,
        "{name}: the row is wrong"
    );
    let cpu_ms = (busy.cpu - idle.cpu).as_secs_f64() * 1e3 / RECORDS as f64;
    line(format!(
        "  {name:<24} {cpu_ms:>5.0} ms of CPU, {:>3} MiB above idle",
        count(busy.peak_mib - idle.peak_mib)
    ))
}
