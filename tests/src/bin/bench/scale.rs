//! What ten times as much of each thing costs, and what a second core gives.

use anyhow::Result;
use strait_tests::show::{count, line};

use crate::contender::{Contender, STRAIT};
use crate::devices::{Devices, Shape};
use crate::drain::Arena;
use crate::table::{self, Entry};

/// With so few rows and a long linger, nearly every write is covered by the next, and the database is all but idle.
const DEVICES_WITHOUT_DATABASE: u64 = 64;
const CORES: [Contender; 2] = [
    Contender::Strait { name: "strait, 1 core", limits: "workers = 1\nlinger = '100ms'", cores: Some(1) },
    Contender::Strait { name: "strait, 2 cores", limits: "workers = 2\nlinger = '100ms'", cores: Some(2) },
];

/// `records` is the size of the largest backlog.
pub fn measure(arena: &Arena, records: u64, partitions: i32, rounds: u64) -> Result<()> {
    let base = Devices::usual(Shape::Series, records.div_ceil(10));
    let few_rows = Devices { shape: Shape::Hot, devices: DEVICES_WITHOUT_DATABASE, records };
    let mut entries = Vec::new();
    for (workload, devices, partitions, routes, contenders) in [
        ("series", base, partitions, 1, &[STRAIT][..]),
        ("10 times the records", Devices { records, ..base }, partitions, 1, &[STRAIT]),
        ("10 times the keys", Devices { devices: 10 * base.devices, ..base }, partitions, 1, &[STRAIT]),
        ("10 times the partitions", base, 10 * partitions, 1, &[STRAIT]),
        ("10 times the routes", base, partitions, 10, &[STRAIT]),
        ("64 rows", few_rows, 2 * partitions, 1, &CORES),
    ] {
        eprintln!("{workload}: producing {} records", count(devices.records as f64));
        let runs = arena.race(&devices.produce(arena.servers, partitions, routes)?, contenders, rounds)?;
        let entry = |(sink, runs): (&Contender, _)| Entry {
            workload: workload.into(),
            sink: sink.name().into(),
            runs,
        };
        entries.extend(contenders.iter().zip(runs).map(entry));
    }
    line(format!("\nScale, from {} records: median (range) of {rounds} runs", count(base.records as f64)))?;
    table::print(&entries)
}
