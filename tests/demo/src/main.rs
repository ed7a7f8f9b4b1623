//! Streams events through both programs, shows live figures, and checks the tables against the log.

mod live;
mod tour;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Parser;
use strait_harness::console::{self, count, line};
use strait_harness::social::{Comparison, SocialLog};
use strait_harness::{Database, Scratch, Servers, TIMEOUT};

const PARTITIONS: i32 = 4;

/// Run it with `make demo`, which starts the servers.
#[derive(Parser)]
struct Options {
    /// How long the producer runs
    #[arg(long, default_value = "30s", value_parser = console::parse_duration)]
    duration: Duration,
    /// Events a second
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
}

fn main() -> ExitCode {
    let options = Options::parse();
    console::main(|| demo(&options))
}

fn demo(options: &Options) -> Result<()> {
    let servers = Servers::from_env()?;
    let database = Database::connect(&servers.nodes)?;
    let scratch = Scratch::new(&servers, "strait_demo");
    let log = SocialLog::named(&servers, &scratch.name)?;
    log.create(PARTITIONS)?;
    eprintln!("The keyspace and the topics are named {}", scratch.name);

    let rate = count(options.rate.into());
    let duration = humantime::format_duration(options.duration);
    line(format!("\nproducer -> Kafka -> consumer -> tables: {rate} events a second for {duration}"))?;
    line("A database that has just started is slow at first, so lag may rise before it falls.\n")?;
    let mut view = live::View::new(options.duration);
    let usage = log.stream(&scratch.name, options.rate, options.duration, |sample| view.update(sample))?;

    line("\nChecking every row of every table against an independent model of the log")?;
    let model = log.model()?;
    let events = model.events.values().sum::<u64>() as f64;
    ensure!(events > 0.0, "the producer sent nothing, so there is nothing to check");
    console::check_interrupted()?;
    let comparison = Comparison::of(&model, &database, &scratch.name)?.require_equal()?;
    for (table, rows) in comparison.rows {
        line(format!("  {table:<18}{:>10} rows", count(rows as f64)))?;
    }
    line(format!("The tables equal the log of {} events.", count(events)))?;
    let cpu_us = usage.cpu.as_secs_f64() * 1e6 / events;
    line(format!(
        "The consumer used {cpu_us:.0} µs of CPU an event, and at most {:.0} MiB.",
        usage.peak_mib
    ))?;

    tour::show_rows(&database, &scratch.name)?;
    verify(&log, &scratch.name, options.duration)?;
    tour::show_next_steps()
}

/// Runs the check that users have for their own pipelines. Its time limit grows with the length of the stream.
fn verify(log: &SocialLog, name: &str, streamed: Duration) -> Result<()> {
    line("\n$ consumer verify")?;
    let running = log.consumer(name, "verify")?.try_start()?;
    line(running.try_finish(TIMEOUT + 10 * streamed)?.try_exited(0)?.stdout.trim_end())
}
