//! What ten times as much of each thing costs, and what a second core gives.

use anyhow::Result;
use strait_tests::show::{count, line};

use crate::contender::{Contender, STRAIT};
use crate::devices::{Devices, Shape};
use crate::drain::{Arena, Entrant};
use crate::table;

const CORES: [Contender; 2] = [
    Contender::Workers { name: "strait, 1 core", cores: 1 },
    Contender::Workers { name: "strait, 2 cores", cores: 2 },
];

/// `records` is the size of the largest backlog.
pub fn measure(arena: &Arena, records: u64, partitions: i32, rounds: u64) -> Result<()> {
    let base = Devices::usual(Shape::Series, records.div_ceil(10));
    let mut logs = Vec::new();
    for (workload, devices, partitions, routes, contenders) in [
        ("series", base, partitions, 1, &[STRAIT][..]),
        ("10 times the records", Devices { records, ..base }, partitions, 1, &[STRAIT]),
        ("10 times the keys", Devices { devices: 10 * base.devices, ..base }, partitions, 1, &[STRAIT]),
        ("10 times the partitions", base, 10 * partitions, 1, &[STRAIT]),
        ("10 times the routes", base, partitions, 10, &[STRAIT]),
        ("no database", Devices::usual(Shape::Even, records), 2 * partitions, 1, &CORES),
    ] {
        eprintln!("{workload}: producing {} records", count(devices.records as f64));
        logs.push((workload, devices.produce(arena.servers, partitions, routes)?, contenders));
    }
    let mut entrants = Vec::new();
    for (workload, backlog, contenders) in &logs {
        entrants.extend(contenders.iter().map(|contender| Entrant { workload, backlog, contender }));
    }
    // The workers go first: after a drain the database stays busy for a while, on the core that one of them needs.
    let (with_database, without) = entrants.split_at(entrants.len() - CORES.len());
    let alone = arena.race(without, rounds)?;
    let mut entries = arena.race(with_database, rounds)?;
    entries.extend(alone);
    line(format!("\nScale, from {} records: {}", count(base.records as f64), table::method(rounds)))?;
    table::print(&entries)?;
    let (drains, workers) = entries.split_at(with_database.len());
    let tenfold = drains[1..].iter().map(|entry| (entry, &drains[0]));
    table::compare(tenfold.chain([(&workers[1], &workers[0])]))
}
