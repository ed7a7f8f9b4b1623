//! Measures the producer, and sinks, against the real servers. Every run's result is checked.
//! docs/performance.md gives the method.

mod baseline;
mod devices;
mod drain;
mod expressions;
mod formats;
mod mapping;
mod producer;
mod reference;
mod scale;
mod sink;
mod sizes;
mod steady;
mod table;
mod workload;

use std::fs::File;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Parser;
use strait_tests::Servers;
use strait_tests::console::{self, count, line};

use drain::{Pairing, Testbed};
use reference::ReferenceRun;
use sink::{STRAIT, Sink};
use workload::Workload;

/// The consumer's allocator, so that a slower one does not handicap the reference runs.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Run it with `make bench`, which starts the servers.
#[derive(Parser)]
struct Options {
    #[command(subcommand)]
    command: Option<Command>,
    /// Run only these phases
    #[arg(
        long,
        value_delimiter = ',',
        default_value = "drain,expressions,formats,steady,scale,sizes,producer"
    )]
    only: Vec<Phase>,
    /// The backlogs to drain
    #[arg(long, value_delimiter = ',', default_value = "unique,series,hot,social")]
    workloads: Vec<Workload>,
    /// Measure this sink too, on every workload but `social`. Only its own process is measured, so a wrapper must
    /// `exec` it. Its command gets the variables BENCH_BROKERS, BENCH_NODES, BENCH_TOPIC, BENCH_GROUP, BENCH_TABLE
    /// and BENCH_MAPPING, which is `paths` or `expressions`
    #[arg(long, value_name = "NAME=COMMAND", value_parser = Sink::parse_external)]
    sink: Vec<Sink>,
    /// Draw the rates of the drains in this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// Events in each run of the producer
    #[arg(long, default_value_t = 2_000_000, value_parser = clap::value_parser!(u64).range(1..))]
    events: u64,
    /// Records in each backlog. The largest of the scale phase has four times as many
    #[arg(long, default_value_t = 900_000, value_parser = clap::value_parser!(u64).range(1..))]
    records: u64,
    /// Measured runs of each sink
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..))]
    runs: u64,
    /// Records to drain unmeasured first; a new Java server takes over a million writes to reach its speed.
    /// With 0, the producer's phase is cut short too: no warm-up, and one batch size for Kafka's tool
    #[arg(long, default_value_t = 1_500_000)]
    warm_up: u64,
    /// Partitions of each topic
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(i32).range(1..))]
    partitions: i32,
    /// Events a second in the steady phase
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// Length of each of the steady phase's two runs, at least 5s
    #[arg(long, default_value = "60s", value_parser = steady::parse_length)]
    steady: Duration,
}

#[derive(clap::Subcommand)]
enum Command {
    /// The benchmark starts itself with this for each reference run
    #[command(hide = true)]
    Reference(ReferenceRun),
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Phase {
    /// Each sink drains the same backlogs
    Drain,
    /// Each sink drains one backlog with plain paths, and with a filter and three computed columns
    Expressions,
    /// The consumer drains the same readings as JSON, Avro and Protobuf
    Formats,
    /// The consumer keeps up with the producer, and then idles
    Steady,
    /// Ten times the records, keys, partitions and routes, and a second core
    Scale,
    /// Large records
    Sizes,
    /// The producer alone, and against Kafka's own tool
    Producer,
}

fn main() -> ExitCode {
    let options = Options::parse();
    console::main(|| match &options.command {
        Some(Command::Reference(reference)) => reference.run(&Servers::from_env()?),
        None => bench(&options),
    })
}

fn bench(options: &Options) -> Result<()> {
    if let Some(path) = &options.chart {
        let writable = File::options().append(true).create(true).open(path);
        writable.with_context(|| format!("--chart cannot write {}", path.display()))?;
    }
    let servers = Servers::from_env()?;
    let cores = std::thread::available_parallelism()?;
    line(format!("{cores} cores; Kafka at {}, the database at {}", servers.brokers, servers.nodes))?;
    let testbed = Testbed::new(&servers)?;
    let &Options { records, runs, partitions, warm_up, .. } = options;
    if warm_up == 0 {
        line("No warm-up: new servers run at a fraction of their speed, which favours the later runs")?;
    } else if options.only.iter().any(|phase| *phase != Phase::Producer) {
        let backlog = Workload::Social.produce(&servers, warm_up.div_ceil(3), partitions)?;
        for _ in 0..3 {
            eprintln!(
                "warming up: {} records a second",
                count(testbed.warm_up(&*backlog, &STRAIT)?.records_per_s)
            );
        }
    }
    options.only.iter().try_for_each(|phase| match phase {
        Phase::Drain => drain_all(&testbed, options),
        Phase::Expressions => expressions::measure(&testbed, options),
        Phase::Formats => formats::measure(&testbed, options),
        Phase::Steady => steady::measure(&testbed, options.rate, options.steady, partitions),
        Phase::Scale => scale::measure(&testbed, 4 * records, partitions, runs),
        Phase::Sizes => sizes::measure(&servers),
        Phase::Producer => {
            let plan = producer::Plan { events: options.events, runs, partitions, warms_up: warm_up > 0 };
            producer::measure(&servers, &plan)
        }
    })
}

fn drain_all(testbed: &Testbed, options: &Options) -> Result<()> {
    let mut entries = Vec::new();
    let records = count(options.records as f64);
    for workload in &options.workloads {
        eprintln!("{}: producing {records} records", workload.name());
        let backlog = workload.produce(testbed.servers, options.records, options.partitions)?;
        let sinks = Sink::all_for(&*backlog, &options.sink);
        if options.warm_up > 0 {
            // Each shape of request runs different code in the server, which Java has to compile first.
            for sink in sinks.iter().filter(|sink| sink.is_strait()) {
                testbed.warm_up(&*backlog, sink)?;
            }
        }
        let workload = &workload.name();
        let pairing = |sink| Pairing { workload, backlog: &*backlog, sink };
        entries.extend(testbed.run_rounds(&sinks.iter().map(pairing).collect::<Vec<_>>(), options.runs)?);
    }
    line(format!("\nDraining {records} records: {}", table::method(options.runs)))?;
    table::print(&entries)?;
    table::compare_sinks(&entries)?;
    if let Some(path) = &options.chart {
        std::fs::write(path, table::chart(&entries))?;
    }
    Ok(())
}
