//! Measures latency, lag and memory while records arrive at a steady rate.

use std::ops::Range;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use strait_tests::console::{self, count, line, milliseconds};
use strait_tests::social::{Sample, SocialLog};
use strait_tests::{Metrics, Program, Running, Scratch};

use crate::devices::{Devices, Shape};
use crate::drain::Testbed;
use crate::table::{median, sorted};
use crate::workload::Backlog;

/// The first and the last sample are taken while the producer starts and stops, and a rate needs two more between them.
const MIN_LENGTH: Duration = Duration::from_secs(5);
/// Lag at one instant is noisy, so the lag at each end of the phase is the median of this many samples.
const SAMPLES_AT_AN_END: usize = 5;
/// Time in the sender's queue counts as latency, so it may have several requests in flight. It keeps its default linger
/// of 5 ms, because a shorter one would fill a core with requests.
const LOW_LATENCY_SENDER: [(&str, &str); 1] = [("max.in.flight", "5")];

pub fn parse_length(text: &str) -> Result<Duration, String> {
    let length = console::parse_duration(text)?;
    if length < MIN_LENGTH {
        Err(format!("a rate cannot be measured in less than {MIN_LENGTH:?}"))
    } else {
        Ok(length)
    }
}

pub fn measure(testbed: &Testbed, rate: u32, length: Duration, partitions: i32) -> Result<()> {
    let pace = format!("{} a second for {}", count(rate.into()), humantime::format_duration(length));
    line(format!("\nSteady, series: {pace}"))?;
    series(testbed, rate, length, partitions)?;
    line(format!("\nSteady, social: {pace}"))?;
    social(testbed, rate, length, partitions)
}

/// An unmeasured run of the same length comes first. Small requests run code in the servers that a drain does not
/// warm up.
fn series(testbed: &Testbed, rate: u32, length: Duration, partitions: i32) -> Result<()> {
    let measured = u64::from(rate) * length.as_secs();
    let log = Devices::with_shape(Shape::Series, 2 * measured).empty_log(testbed.servers, partitions, 1)?;
    let keyspace = Scratch::new(testbed.servers, "strait_bench");
    log.create_tables(&testbed.database, &keyspace.name)?;
    let mut consumer = start_reading(log.consumer(&keyspace.name, "run", "")?)?;
    let mut send = |numbers: Range<u64>| -> Result<(f64, Metrics)> {
        let start = Instant::now();
        let end = numbers.end;
        let paced =
            numbers.take_while(|_| console::check_interrupted().is_ok()).zip(0..).map(|(number, place)| {
                sleep(Duration::from_millis(place * 1_000 / u64::from(rate)).saturating_sub(start.elapsed()));
                number
            });
        log.send(paced, &LOW_LATENCY_SENDER)?;
        Ok((measured as f64 / start.elapsed().as_secs_f64(), consumer.settled(end)?))
    };
    let (_, before) = send(0..measured)?;
    let (achieved, after) = send(measured..2 * measured)?;
    print_rate(achieved, rate)?;
    let wrong = log.wrong_rows(&testbed.database, &keyspace.name)?;
    ensure!(wrong == 0, "the table differs from the log in {wrong} places");
    print_outcome(&after.since(&before), consumer.usage()?.peak_mib)
}

fn start_reading(consumer: Program) -> Result<Running> {
    let mut consumer = consumer.try_start()?;
    consumer.watch("its first partition", |consumer| consumer.log().contains("reading").then_some(()))?;
    Ok(consumer)
}

fn social(testbed: &Testbed, rate: u32, length: Duration, partitions: i32) -> Result<()> {
    let servers = testbed.servers;
    let scratch = Scratch::new(servers, "strait_bench");
    let log = SocialLog::named(servers, &scratch.name)?;
    log.create(partitions)?;
    let mut samples = Vec::new();
    let usage = log.stream(&scratch.name, rate, length, |sample| {
        if sample.producing && sample.produced > 0.0 && sample.elapsed < length {
            samples.push(sample.clone());
        }
        Ok(())
    })?;
    log.compare(&testbed.database, &scratch.name)?.require_equal()?;

    let [_, first, .., last] = &samples[..] else {
        bail!("the producer hardly ran; give --steady more time")
    };
    let achieved = (last.produced - first.produced) / (last.elapsed - first.elapsed).as_secs_f64();
    let lags = |samples: &[Sample]| sorted(samples.iter().map(Sample::lag));
    let end = SAMPLES_AT_AN_END.min(samples.len() / 2);
    let opening = median(&lags(&samples[..end]));
    let closing = median(&lags(&samples[samples.len() - end..]));
    let highest = samples.iter().map(Sample::lag).fold(0.0, f64::max);

    print_rate(achieved, rate)?;
    line(format!(
        "  lag in records  {} at the start, {} at the end, {} at most",
        count(opening),
        count(closing),
        count(highest)
    ))?;
    print_outcome(&last.metrics.since(&first.metrics), usage.peak_mib)?;
    line(format!("  then idle       {:.2}% of a core", 100.0 * idle_share(&log, &scratch.name, length / 4)?))
}

fn print_rate(achieved: f64, rate: u32) -> Result<()> {
    let percent_off = 100.0 * (achieved / f64::from(rate) - 1.0);
    line(format!("  achieved rate   {} a second ({percent_off:+.2}%)", count(achieved)))
}

/// For a run whose tables have been checked.
fn print_outcome(growth: &Metrics, peak_mib: f64) -> Result<()> {
    let age = |quantile| milliseconds(growth.quantile("strait_record_age_seconds", quantile));
    line(format!("  latency         {} median, {} p99", age(0.5), age(0.99)))?;
    line(format!("  peak memory     {} MiB", count(peak_mib)))?;
    line("  tables          equal the log")
}

/// The share of a core that a consumer with nothing to read takes.
fn idle_share(log: &SocialLog, name: &str, length: Duration) -> Result<f64> {
    let consumer = start_reading(log.consumer(name, "run")?)?;
    sleep(length / 4);
    let before = consumer.usage()?.cpu;
    sleep(length);
    Ok((consumer.usage()?.cpu - before).as_secs_f64() / length.as_secs_f64())
}
