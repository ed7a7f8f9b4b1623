//! Measures the cost of ten times the records, keys, partitions and routes, and the gain from a second core.

use anyhow::Result;
use strait_tests::console::{count, line};

use crate::devices::{Devices, Shape};
use crate::drain::{Pairing, Testbed};
use crate::sink::{STRAIT, Sink};
use crate::table;

static CORES: [Sink; 2] =
    [Sink::Workers { name: "strait, 1 core", cores: 1 }, Sink::Workers { name: "strait, 2 cores", cores: 2 }];

/// `records` is the size of the largest backlog.
pub fn measure(testbed: &Testbed, records: u64, partitions: i32, rounds: u64) -> Result<()> {
    let base = Devices::with_shape(Shape::Series, records.div_ceil(10));
    let produce = |workload: &str, devices: Devices, partitions, routes| {
        eprintln!("{workload}: producing {} records", count(devices.records as f64));
        devices.produce(testbed.servers, partitions, routes)
    };
    let mut logs = Vec::new();
    for (workload, devices, partitions, routes) in [
        ("series", base, partitions, 1),
        ("10 times the records", Devices { records, ..base }, partitions, 1),
        ("10 times the keys", Devices { devices: 10 * base.devices, ..base }, partitions, 1),
        ("10 times the partitions", base, 10 * partitions, 1),
        ("10 times the routes", base, partitions, 10),
    ] {
        logs.push((workload, produce(workload, devices, partitions, routes)?));
    }
    // The workers go first: after a drain the database stays busy for a while, on the core that one of them needs.
    let workload = "no database";
    let backlog = &produce(workload, Devices::with_shape(Shape::Even, records), 2 * partitions, 1)?;
    let workers =
        testbed.run_rounds(&CORES.each_ref().map(|sink| Pairing { workload, backlog, sink }), rounds)?;
    let pairings: Vec<_> =
        logs.iter().map(|(workload, backlog)| Pairing { workload, backlog, sink: &STRAIT }).collect();
    let drains = testbed.run_rounds(&pairings, rounds)?;
    line(format!("\nScale, from {} records: {}", count(base.records as f64), table::method(rounds)))?;
    table::print(drains.iter().chain(&workers))?;
    let tenfold = drains[1..].iter().map(|entry| (entry, &drains[0]));
    table::compare(tenfold.chain([(&workers[1], &workers[0])]))
}
