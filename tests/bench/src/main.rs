//! Measures the producer, and sinks, against the real servers. Every run's result is checked.
//! docs/performance.md gives the method.

mod baseline;
mod contender;
mod devices;
mod drain;
mod producer;
mod scale;
mod sizes;
mod steady;
mod table;
mod workload;
mod yardstick;

use std::fs::File;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Parser;
use strait_tests::Servers;
use strait_tests::show::{self, count, line};

use contender::{Contender, STRAIT};
use drain::{Arena, Entrant};
use workload::Workload;
use yardstick::Yardstick;

/// The consumer's, so that the floors are not held back by a slower one.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Run it with `make bench`, which starts the servers.
#[derive(Parser)]
struct Options {
    #[command(subcommand)]
    part: Option<Part>,
    /// Run only these phases
    #[arg(long, value_delimiter = ',', default_value = "drain,steady,scale,sizes,producer")]
    only: Vec<Phase>,
    /// The backlogs to drain
    #[arg(long, value_delimiter = ',', default_value = "unique,series,hot,social")]
    workloads: Vec<Workload>,
    /// Race this sink too, on all but `social`. Only its own process is measured, so a wrapper must `exec` it.
    /// Its command finds BENCH_BROKERS, BENCH_NODES, BENCH_TOPIC, BENCH_GROUP and BENCH_TABLE set
    #[arg(long, value_name = "NAME=COMMAND", value_parser = Contender::outside)]
    sink: Vec<Contender>,
    /// Draw the rates of the drains in this SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// Events in each run of the producer
    #[arg(long, default_value_t = 2_000_000, value_parser = clap::value_parser!(u64).range(1..))]
    events: u64,
    /// Records in each backlog. The largest of the scale phase has four times as many
    #[arg(long, default_value_t = 900_000, value_parser = clap::value_parser!(u64).range(1..))]
    records: u64,
    /// Measured runs of each contender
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
enum Part {
    #[command(hide = true)]
    Yardstick(Yardstick),
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Phase {
    /// Sinks race through backlogs
    Drain,
    /// The consumer keeps up with the producer, and then idles
    Steady,
    /// Ten times as much of each thing, and a second core
    Scale,
    /// Large records
    Sizes,
    /// The producer alone, and against Kafka's own tool
    Producer,
}

fn main() -> ExitCode {
    let options = Options::parse();
    show::main(|| match &options.part {
        Some(Part::Yardstick(yardstick)) => yardstick.run(&Servers::from_env()?),
        None => bench(&options),
    })
}

fn bench(options: &Options) -> Result<()> {
    if let Some(path) = &options.chart {
        let writable = File::options().append(true).create(true).open(path);
        writable.with_context(|| format!("--chart cannot write {}", path.display()))?;
    }
    let (servers, cores) = (Servers::from_env()?, std::thread::available_parallelism()?);
    line(format!("{cores} cores; Kafka at {}, the database at {}", servers.brokers, servers.nodes))?;
    let (arena, &Options { records, runs, partitions, warm_up, .. }) = (Arena::new(&servers)?, options);
    if warm_up == 0 {
        line("No warm-up: new servers run at a fraction of their speed, and favour whoever comes later")?;
    } else if options.only.iter().any(|phase| *phase != Phase::Producer) {
        let backlog = Workload::Social.produce(&servers, warm_up.div_ceil(3), partitions)?;
        for _ in 0..3 {
            eprintln!(
                "warming up: {} records a second",
                count(arena.warm_up(&*backlog, &STRAIT)?.records_per_s)
            );
        }
    }
    options.only.iter().try_for_each(|phase| match phase {
        Phase::Drain => drain_all(&arena, options),
        Phase::Steady => steady::measure(&arena, options.rate, options.steady, partitions),
        Phase::Scale => scale::measure(&arena, 4 * records, partitions, runs),
        Phase::Sizes => sizes::measure(&servers),
        Phase::Producer => {
            let plan = producer::Plan { events: options.events, runs, partitions, warms_up: warm_up > 0 };
            producer::measure(&servers, &plan)
        }
    })
}

fn drain_all(arena: &Arena, options: &Options) -> Result<()> {
    let (mut entries, records) = (Vec::new(), count(options.records as f64));
    for workload in &options.workloads {
        eprintln!("{}: producing {records} records", workload.name());
        let backlog = workload.produce(arena.servers, options.records, options.partitions)?;
        let contenders = Contender::field(&*backlog, &options.sink);
        if options.warm_up > 0 {
            // Each shape of request takes paths of its own through the server.
            for contender in contenders.iter().filter(|one| one.is_strait()) {
                arena.warm_up(&*backlog, contender)?;
            }
        }
        let workload = &workload.name();
        let entrant = |contender| Entrant { workload, backlog: &*backlog, contender };
        entries.extend(arena.race(&contenders.iter().map(entrant).collect::<Vec<_>>(), options.runs)?);
    }
    line(format!("\nDraining {records} records: {}", table::method(options.runs)))?;
    table::print(&entries)?;
    let pairs = entries.iter().flat_map(|own| entries.iter().map(move |other| (own, other)));
    table::compare(
        pairs.filter(|(own, other)| own.is_strait && !other.is_strait && own.workload == other.workload),
    )?;
    Ok(options.chart.iter().try_for_each(|path| std::fs::write(path, table::chart(&entries)))?)
}
