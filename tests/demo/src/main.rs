//! Streams events through both programs, shows how it goes, and checks the tables against the log.

mod live;
mod tour;

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Parser;
use strait_tests::show::{self, count, line};
use strait_tests::social::{Comparison, SocialLog};
use strait_tests::{Database, PATIENCE, Scratch, Servers};

const PARTITIONS: i32 = 4;

/// Run it with `make demo`, which starts the servers.
#[derive(Parser)]
struct Options {
    /// How long the producer runs
    #[arg(long, default_value = "30s", value_parser = show::parse_duration)]
    duration: Duration,
    /// Events a second
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
}

fn main() -> ExitCode {
    let options = Options::parse();
    show::main(|| demo(&options))
}

fn demo(options: &Options) -> Result<()> {
    let servers = Servers::from_env()?;
    let database = Database::connect(&servers.nodes)?;
    let scratch = Scratch::new(&servers, "strait_demo");
    let log = SocialLog::named(&servers, &scratch.name)?;
    log.create(PARTITIONS)?;
    eprintln!("The keyspace and the topics are named {}", scratch.name);

    let (rate, duration) = (count(options.rate.into()), humantime::format_duration(options.duration));
    line(format!("\nproducer -> Kafka -> consumer -> tables: {rate} events a second for {duration}"))?;
    line("A database that has just started is slow at first, so lag may rise before it falls.\n")?;
    let mut view = live::View::new(options.duration);
    let usage = log.stream(&scratch.name, options.rate, options.duration, |sample| view.update(sample))?;

    line("\nChecking every row of every table against an independent model of the log")?;
    let model = log.model()?;
    let events = model.events.values().sum::<u64>() as f64;
    ensure!(events > 0.0, "the producer sent nothing, so there is nothing to check");
    show::carry_on()?;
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

/// The check that users have for their own pipelines. It takes longer the longer the stream ran.
fn verify(log: &SocialLog, name: &str, streamed: Duration) -> Result<()> {
    line("\n$ consumer verify")?;
    let running = log.consumer(name, "verify")?.try_start()?;
    line(running.try_finish(PATIENCE + 10 * streamed)?.try_exited(0)?.stdout.trim_end())
}
