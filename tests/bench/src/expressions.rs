//! Measures what a filter and three computed columns cost each sink, over plain paths.

use anyhow::Result;
use strait_tests::console::{count, line};

use crate::devices::{Devices, Shape};
use crate::drain::{Pairing, Testbed};
use crate::mapping::Mapping;
use crate::sink::{STRAIT, Sink};
use crate::workload::Backlog;
use crate::{Options, table};

pub fn measure(testbed: &Testbed, options: &Options) -> Result<()> {
    let records = count(options.records as f64);
    eprintln!("expressions: producing {records} records");
    // On `hot` the database has the least work, and every record is mapped all the same.
    let devices = Devices::with_shape(Shape::Hot, options.records);
    let plain = devices.produce(testbed.servers, options.partitions, 1)?;
    let computed = plain.with_mapping(Mapping::Expressions);
    if options.warm_up > 0 {
        testbed.warm_up(&plain, &STRAIT)?;
    }
    let sinks: Vec<Sink> = std::iter::once(STRAIT).chain(options.sink.iter().cloned()).collect();
    let mut pairings = Vec::new();
    for sink in &sinks {
        for backlog in [&plain, &computed] {
            pairings.push(Pairing { workload: backlog.mapping().name(), backlog, sink });
        }
    }
    let entries = testbed.run_rounds(&pairings, options.runs)?;
    line(format!("\nExpressions, on {records} records of hot: {}", table::method(options.runs)))?;
    table::print(&entries)?;
    table::compare_sinks(&entries)?;
    entries.chunks(2).try_for_each(|pair| table::print_extra_cpu(&pair[1], &pair[0]))
}
