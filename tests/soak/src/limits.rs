//! Checks two documented limits at full size: memory under a backlog, and the time from a kill to writing again.

use std::time::Duration;

use anyhow::{Result, ensure};
use strait_tests::console::{count, line};
use strait_tests::pressure::{ALLOWANCE_MIB, Backlog, Pressure};
use strait_tests::social::SocialLog;
use strait_tests::{Scratch, Servers, TIMEOUT};

use crate::consumers::Consumers;
use crate::recovery::{Recoveries, summary};

const TAKEOVER_LIMIT: Duration = Duration::from_secs(15);
const PARTITIONS_PER_TOPIC: usize = 3;

const BACKLOGS: [(&str, Backlog); 6] = [
    ("1 kB", Backlog { records: 2_000_000, text_bytes: 1_000, random_bytes: 1_000, compression: "none" }),
    (
        "1 kB, a tenth random, lz4",
        Backlog { records: 2_000_000, text_bytes: 1_000, random_bytes: 100, compression: "lz4" },
    ),
    (
        "1 kB, all alike, zstd",
        Backlog { records: 2_000_000, text_bytes: 1_000, random_bytes: 0, compression: "zstd" },
    ),
    ("500 kB", Backlog { records: 4_000, text_bytes: 500_000, random_bytes: 500_000, compression: "none" }),
    ("20 B", Backlog { records: 5_000_000, text_bytes: 0, random_bytes: 0, compression: "none" }),
    ("20 B, zstd", Backlog { records: 5_000_000, text_bytes: 0, random_bytes: 0, compression: "zstd" }),
];

/// The flags of `soak memory`.
#[derive(clap::Args)]
pub struct MemoryOptions {
    /// The consumer's `memory`, in MiB
    #[arg(long, default_value_t = 48, value_parser = clap::value_parser!(u64).range(4..))]
    memory: u64,
    /// Rows to write at 100 a second; fifty times as many follow at full speed
    #[arg(long, default_value_t = 2_000, value_parser = clap::value_parser!(u64).range(1..))]
    rows: u64,
    /// Only the backlogs whose name contains this
    #[arg(long, default_value = "")]
    only: String,
}

/// The flags of `soak takeover`.
#[derive(clap::Args)]
pub struct TakeoverOptions {
    /// Kills of a lone consumer, and again of one among three
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    kills: u32,
}

pub fn memory(options: &MemoryOptions) -> Result<()> {
    let servers = Servers::from_env()?;
    let limit_mib = options.memory + ALLOWANCE_MIB;
    line(format!("Peak resident memory, which may be {limit_mib} MiB"))?;
    line(format!("{:<28}{:>10}{:>12}{:>12}", "records", "waiting", "while slow", "afterwards"))?;
    let mut peaks = Vec::new();
    for (name, backlog) in BACKLOGS.into_iter().filter(|(name, _)| name.contains(&options.only)) {
        let mut pressure = Pressure::start(&servers, backlog, options.memory)?;
        let slow_mib = pressure.peak_after(options.rows.min(backlog.records / 4))?;
        pressure.lift_throttle();
        let peak_mib = pressure.peak_after((50 * options.rows).min(backlog.records / 2))?;
        let waiting = count(pressure.waiting_bytes as f64 / 1e6);
        line(format!("{name:<28}{waiting:>7} MB{slow_mib:>8.0} MiB{peak_mib:>8.0} MiB"))?;
        peaks.push(peak_mib);
    }
    ensure!(!peaks.is_empty(), "no backlog's name contains {:?}", options.only);
    ensure!(peaks.iter().all(|peak_mib| *peak_mib <= limit_mib as f64), "memory has passed {limit_mib} MiB");
    Ok(())
}

pub fn takeover(options: &TakeoverOptions) -> Result<()> {
    let servers = Servers::from_env()?;
    let mut longest = Duration::ZERO;
    for (size, who) in [(1, "a lone consumer"), (3, "one of three")] {
        let scratch = Scratch::new(&servers, "strait_takeover");
        let log = SocialLog::named(&servers, &scratch.name)?;
        log.create(PARTITIONS_PER_TOPIC as i32)?;
        log.consumer(&scratch.name, "migrate")?.try_start()?.try_finish(TIMEOUT)?.try_exited(0)?;
        let mut consumers = Consumers::start(&log, &scratch.name, size, 2 * PARTITIONS_PER_TOPIC)?;
        let recoveries = Recoveries::watch(&servers.nodes, &scratch.name)?;
        let _producer = log.producer("--rate 500")?.try_start()?;
        let mut times = Vec::new();
        for kill in 0..options.kills as usize {
            // This leaves time for checkpoints, and makes each kill fall at another point between two heartbeats.
            std::thread::sleep(Duration::from_millis(2_300));
            consumers.kill(kill % size, Duration::ZERO, &recoveries)?;
            consumers.supervise()?;
            times.extend(recoveries.await_all()?);
            consumers.await_balance(2 * PARTITIONS_PER_TOPIC)?;
        }
        ensure!(times.len() == options.kills as usize, "a consumer had no partitions when it was killed");
        line(format!(
            "From the kill of {who} until all its partitions were written again: {}",
            summary(&times)
        ))?;
        longest = times.into_iter().fold(longest, Duration::max);
    }
    ensure!(longest <= TAKEOVER_LIMIT, "a takeover took more than {TAKEOVER_LIMIT:?}");
    Ok(())
}
