//! How fast the producer makes events: into a pipe on one core, and into Kafka beside Kafka's own load tool.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use strait_tests::console::{self, count, line};
use strait_tests::social::SocialLog;
use strait_tests::{Kafka, Program, Servers, repository, unique_name};

use crate::table::{median, method, sorted};

const PERF_TEST: &str = "deploy/local/kafka-producer-perf-test";
const RUN_TIMEOUT: Duration = Duration::from_secs(1800);
const PIPE_BYTES: usize = 64 * 1024;
const READS_PER_MEMORY_SAMPLE: u64 = 256;
/// Kafka's tool runs with each of these `batch.size`s: its default, a tuned one, and ours.
const BATCH_BYTES: [u32; 3] = [16_384, 131_072, 1_000_000];
/// The producer's settings, as the Java client spells them. The linger is that client's default.
const SAME_SETTINGS: &str =
    "acks=all enable.idempotence=true compression.type=none linger.ms=5 buffer.memory=67108864";

pub struct Plan {
    pub events: u64,
    pub runs: u64,
    pub partitions: i32,
    pub warms_up: bool,
}

#[derive(Clone, Copy)]
struct Run {
    per_s: f64,
    cpu_us: f64,
}

pub fn measure(servers: &Servers, plan: &Plan) -> Result<()> {
    line(format!("\nProducing {} events: {}", count(plan.events as f64), method(plan.runs)))?;
    let piped = (0..plan.runs).map(|_| into_pipe(plan.events)).collect::<Result<Vec<_>>>()?;
    let (runs, peaks): (Vec<_>, Vec<_>) = piped.into_iter().unzip();
    print_row("to --stdout, on one core", &runs)?;
    line(format!("  its peak memory is {} MiB", count(peaks.into_iter().fold(0.0, f64::max))))?;

    // The broker is a Java program too, and slow at first.
    if plan.warms_up {
        into_kafka(servers, plan)?;
    }
    let batch_sizes = if plan.warms_up { &BATCH_BYTES[..] } else { &BATCH_BYTES[..1] };
    let mut ours = Vec::new();
    let mut theirs = vec![Vec::new(); batch_sizes.len()];
    let mut record_bytes = 0;
    // The two alternate, so that neither gains from a broker whose speed drifts.
    for _ in 0..plan.runs {
        let (run, bytes) = into_kafka(servers, plan)?;
        ours.push(run);
        record_bytes = bytes;
        for (batch_bytes, runs) in batch_sizes.iter().zip(&mut theirs) {
            runs.push(perf_test(servers, plan, record_bytes, *batch_bytes)?);
        }
    }
    let ours = print_row("into Kafka", &ours)?;
    let mut ratios = Vec::new();
    for (batch_bytes, runs) in batch_sizes.iter().zip(&theirs) {
        let rate = print_row(&format!("kafka-producer-perf-test, batch.size={batch_bytes}"), runs)?;
        ratios.push(format!("{:.2}", ours / rate));
    }
    line(format!("  both send {record_bytes} bytes a record, with acks=all and no compression"))?;
    line(format!("  the producer has {} times the tool's rate", ratios.join(", ")))
}

/// Returns the median rate.
fn print_row(name: &str, runs: &[Run]) -> Result<f64> {
    let rates = sorted(runs.iter().map(|run| run.per_s));
    let middle = count(median(&rates));
    let min = count(rates[0]);
    let max = count(rates[rates.len() - 1]);
    let cpu_us = median(&sorted(runs.iter().map(|run| run.cpu_us)));
    line(format!("  {name:<45} {middle:>9} a second ({min} to {max}), {cpu_us:.2} µs of CPU each"))?;
    Ok(median(&rates))
}

/// Times the whole process, and counts its lines. Also returns its peak memory in MiB.
fn into_pipe(events: u64) -> Result<(Run, f64)> {
    let cores = status_field("self", "Cpus_allowed_list:")?;
    let mut command = Command::new("taskset");
    command
        .args(["-c", cores.rsplit([',', '-']).next().unwrap_or("0")])
        .arg(Program::built_path("producer")?);
    command.env_clear().envs(std::env::vars_os().filter(|(name, _)| name == "PATH"));
    command.args(format!("--stdout --rate 0 --seed 1 --log-level error --count {events}").split(' '));
    let start = Instant::now();
    let cpu_before = cpu_of_children()?;
    let mut child =
        command.stdout(Stdio::piped()).spawn().context("cannot run taskset; install util-linux")?;
    let mut pipe = BufReader::with_capacity(PIPE_BYTES, child.stdout.take().context("no pipe")?);
    let mut lines = 0;
    let mut peak_kib = 0.0;
    for read in 0_u64.. {
        // The kernel forgets the peak when the process ends, so it is sampled on the way.
        if read % READS_PER_MEMORY_SAMPLE == 1
            && let Ok(peak) = status_field(&child.id().to_string(), "VmHWM:")
        {
            peak_kib = peak.trim_end_matches(" kB").parse()?;
        }
        console::check_interrupted()?;
        let bytes = pipe.fill_buf()?;
        if bytes.is_empty() {
            break;
        }
        lines += memchr::memchr_iter(b'\n', bytes).count() as u64;
        let length = bytes.len();
        pipe.consume(length);
    }
    ensure!(child.wait()?.success() && lines == events, "the producer wrote {lines} lines of {events}");
    let per_s = events as f64 / start.elapsed().as_secs_f64();
    Ok((Run { per_s, cpu_us: cpu_us_each(cpu_before, events)? }, peak_kib / 1024.0))
}

/// The rate is from the first event to the last confirmation. Also returns the mean size of key and value.
fn into_kafka(servers: &Servers, plan: &Plan) -> Result<(Run, usize)> {
    let topics = Topics::new(servers)?;
    let log = SocialLog::named(servers, &topics.name)?;
    log.create(plan.partitions)?;
    let producer = log.producer(&format!("--rate 0 --seed 1 --json --count {}", plan.events))?;
    let cpu_before = cpu_of_children()?;
    let finished = producer.try_start()?.try_finish(RUN_TIMEOUT)?.try_exited(0)?;
    let cpu_us = cpu_us_each(cpu_before, plan.events)?;
    ensure!(log.records()? == plan.events, "the broker has {} events of {}", log.records()?, plan.events);
    let summary: serde_json::Value = serde_json::from_str(&finished.stdout)?;
    let figure = |name: &str| summary[name].as_f64().with_context(|| format!("no {name} in {summary}"));
    Ok((Run { per_s: figure("rate")?, cpu_us }, (figure("bytes")? / plan.events as f64).round() as usize))
}

/// The rate is the tool's own figure, without Java's start and a warm-up of half as many records again.
fn perf_test(servers: &Servers, plan: &Plan, record_bytes: usize, batch_bytes: u32) -> Result<Run> {
    let topic = Topics::new(servers)?;
    // As many as the producer's two topics have.
    topic.kafka.create_topic(&topic.name, 2 * plan.partitions, &[])?;
    // With --record-size, the tool would spend its time generating random letters.
    let mut payload = tempfile::NamedTempFile::new()?;
    payload.write_all(&vec![b'x'; record_bytes])?;
    let warm_up = plan.events.div_ceil(2);
    let total = warm_up + plan.events;
    let tool = Program::new(repository::path(PERF_TEST))
        .args(&format!("--bootstrap-server {} --topic {} --throughput -1", servers.brokers, topic.name))
        .args(&format!("--num-records {total} --warmup-records {warm_up} --payload-file"))
        .arg(payload.path())
        .args(&format!("--command-property {SAME_SETTINGS} batch.size={batch_bytes}"));
    let cpu_before = cpu_of_children()?;
    let finished = tool.try_start()?.try_finish(RUN_TIMEOUT)?.try_exited(0)?;
    let cpu_us = cpu_us_each(cpu_before, total)?;
    let stored: i64 = topic.kafka.end_offsets(&topic.name)?.iter().sum();
    ensure!(
        stored as u64 == total,
        "the broker has {stored} of the tool's {total} records:\n{}",
        finished.log
    );
    let rate = |line: &str| line.split_once("steady state records sent, ")?.1.split(' ').next()?.parse().ok();
    let per_s = finished.stdout.lines().rev().find_map(rate);
    Ok(Run { per_s: per_s.with_context(|| format!("the tool gave no rate:\n{}", finished.stdout))?, cpu_us })
}

/// A unique name. Dropping it deletes the topics that start with it, since each run writes hundreds of megabytes.
struct Topics {
    kafka: Kafka,
    name: String,
}

impl Topics {
    fn new(servers: &Servers) -> Result<Self> {
        Ok(Self { kafka: Kafka::connect(&servers.brokers)?, name: unique_name("strait_bench") })
    }
}

impl Drop for Topics {
    fn drop(&mut self) {
        if let Err(error) = self.kafka.delete_topics(&self.name) {
            eprintln!("the topics named {} may be left: {error:#}", self.name);
        }
    }
}

fn status_field(process: &str, name: &str) -> Result<String> {
    let status = fs::read_to_string(format!("/proc/{process}/status"))?;
    let value = status.lines().find_map(|line| line.strip_prefix(name));
    Ok(value.with_context(|| format!("process {process} has no {name}"))?.trim().to_owned())
}

/// User and system time of the children that have ended. Linux counts it in hundredths of a second.
fn cpu_of_children() -> Result<Duration> {
    let stat = fs::read_to_string("/proc/self/stat")?;
    let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
    // These are `cutime` and `cstime`: see proc(5).
    let ticks = fields.skip(13).take(2).map(str::parse::<u64>).sum::<Result<u64, _>>()?;
    Ok(Duration::from_millis(10 * ticks))
}

fn cpu_us_each(before: Duration, records: u64) -> Result<f64> {
    Ok((cpu_of_children()? - before).as_secs_f64() * 1e6 / records as f64)
}
