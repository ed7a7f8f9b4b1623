//! Measures how fast sinks drain a backlog. Each run writes into new tables.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use strait_tests::console::{self, count};
use strait_tests::{Database, Scratch, Servers, Signal, TIMEOUT};

use crate::sink::{RunningSink, Sink};
use crate::table::Entry;
use crate::workload::Backlog;

/// Each poll for progress takes CPU from the sink, but each pause between polls adds its length to the error of the
/// timing. So the pauses get shorter towards the end of a run.
const MIN_PAUSE: Duration = Duration::from_millis(10);
const MAX_PAUSE: Duration = Duration::from_secs(1);
/// A shorter drain spans fewer than ten pauses, and fewer than ten of the ticks in which the kernel counts CPU time.
const MIN_DRAIN: Duration = Duration::from_millis(100);

/// The figures of one drain.
#[derive(Clone)]
pub struct Run {
    /// From the first write to the last, or from the first record read to the last where no write is timed.
    pub records_per_s: f64,
    /// Of the whole process, its start included.
    pub cpu_us_per_record: f64,
    pub peak_mib: f64,
    /// By the server's count, where it keeps one.
    pub requests_per_record: Option<f64>,
    /// From the start of the process.
    pub first_write_s: Option<f64>,
    pub wrong_rows: Option<usize>,
}

/// A sink and the backlog that it drains.
pub struct Pairing<'a> {
    pub workload: &'a str,
    pub backlog: &'a dyn Backlog,
    pub sink: &'a Sink,
}

/// The servers that the drains run against.
pub struct Testbed<'a> {
    pub servers: &'a Servers,
    pub database: Database,
}

impl<'a> Testbed<'a> {
    pub fn new(servers: &'a Servers) -> Result<Self> {
        Ok(Self { servers, database: Database::connect(&servers.nodes)? })
    }

    /// Drains without checking the tables.
    pub fn warm_up(&self, backlog: &dyn Backlog, sink: &Sink) -> Result<Run> {
        self.drain(backlog, sink, &Scratch::new(self.servers, "strait_bench").name)
    }

    /// Measures each pairing once in every round. The order changes between rounds, so that no pairing gains from a
    /// server whose speed drifts, or loses to the work that the previous run left behind.
    pub fn run_rounds(&self, pairings: &[Pairing], rounds: u64) -> Result<Vec<Entry>> {
        let entry = |pairing: &Pairing| Entry {
            workload: pairing.workload.into(),
            sink: pairing.sink.name().into(),
            is_strait: pairing.sink.is_strait(),
            runs: Vec::new(),
        };
        let mut entries: Vec<_> = pairings.iter().map(entry).collect();
        for round in 0..rounds as usize {
            for place in order(pairings.len(), round) {
                let Pairing { workload, backlog, sink } = pairings[place];
                let run =
                    self.measure(backlog, sink).with_context(|| format!("{} on {workload}", sink.name()))?;
                eprintln!("  {workload}, {}: {} records a second", sink.name(), count(run.records_per_s));
                entries[place].runs.push(run);
            }
        }
        Ok(entries)
    }

    /// Drains, and counts the wrong rows. They fail the benchmark only if Strait wrote them.
    fn measure(&self, backlog: &dyn Backlog, sink: &Sink) -> Result<Run> {
        let keyspace = Scratch::new(self.servers, "strait_bench");
        let run = self.drain(backlog, sink, &keyspace.name)?;
        if !sink.writes() {
            return Ok(run);
        }
        let wrong_rows = if sink.is_strait() {
            let wrong = backlog.wrong_rows(&self.database, &keyspace.name)?;
            ensure!(wrong == 0, "it left tables that differ from the log in {wrong} places");
            wrong
        } else {
            backlog.wrong_in_first_table(&self.database, &keyspace.name)?
        };
        Ok(Run { wrong_rows: Some(wrong_rows), ..run })
    }

    fn drain(&self, backlog: &dyn Backlog, sink: &Sink, keyspace: &str) -> Result<Run> {
        backlog.create_tables(&self.database, keyspace)?;
        sink.set_up(backlog, keyspace)?;
        let records = backlog.records();
        let other_clients = self.connections();
        let mut running = sink.start(self.servers, backlog, keyspace)?;
        let any_row = format!("SELECT * FROM {keyspace}.{} LIMIT 1", backlog.first_table());
        let is_writing = sink.is_timed_by_writes();
        let first = await_progress(&mut running, 1, |running| {
            let has_begun =
                if is_writing { !self.database.rows(&any_row)?.is_empty() } else { sink.has_read(running)? };
            Ok(has_begun.into())
        })?;
        let last = await_progress(&mut running, records, |running| sink.done(running, records))?;
        let usage = running.process.usage()?;
        let requests = match other_clients {
            Some(other_clients) if sink.writes() => self.requests_apart_from(&other_clients),
            _ => None,
        };
        if let Sink::Workers { .. } = sink {
            running.process.signal(Signal::Terminate);
            running.process.try_finish(TIMEOUT)?.try_exited(0)?;
        }
        if last - first < MIN_DRAIN {
            eprintln!("  {} finished too quickly to be timed accurately; raise --records", sink.name());
        }
        Ok(Run {
            records_per_s: records as f64 / (last - first).as_secs_f64(),
            cpu_us_per_record: usage.cpu.as_secs_f64() * 1e6 / records as f64,
            peak_mib: usage.peak_mib,
            requests_per_record: requests.map(|requests| requests / records as f64),
            first_write_s: is_writing.then(|| (first - running.started).as_secs_f64()),
            wrong_rows: None,
        })
    }

    /// The number of requests on all connections that are not among `other_clients`.
    fn requests_apart_from(&self, other_clients: &[(i64, f64)]) -> Option<f64> {
        let is_new = |port: &i64| other_clients.iter().all(|(other, _)| other != port);
        Some(self.connections()?.iter().filter(|(port, _)| is_new(port)).map(|(_, requests)| requests).sum())
    }

    /// Each client's port, and how many requests it has made. Only Cassandra reports this.
    fn connections(&self) -> Option<Vec<(i64, f64)>> {
        let rows = self.database.rows("SELECT port, request_count FROM system_views.clients").ok()?;
        rows.iter().map(|row| row[0].as_i64().zip(row[1].as_f64())).collect()
    }
}

/// The order of a round. For three pairings the rounds go 012, 210, 120, 021, and so on.
fn order(pairings: usize, round: usize) -> Vec<usize> {
    let mut places: Vec<_> = (0..pairings).collect();
    places.rotate_left(round / 2 % pairings);
    if round % 2 == 1 {
        places.reverse();
    }
    places
}

/// Polls `progress`, and returns the time at which it was first seen to reach `goal`.
fn await_progress(
    running: &mut RunningSink,
    goal: u64,
    mut progress: impl FnMut(&mut RunningSink) -> Result<u64>,
) -> Result<Instant> {
    let begun = Instant::now();
    let mut furthest = 0;
    let mut last_progress = begun;
    loop {
        console::check_interrupted()?;
        match progress(running)? {
            reached if reached >= goal => return Ok(Instant::now()),
            reached if reached > furthest => {
                furthest = reached;
                last_progress = Instant::now();
            }
            _ => {}
        }
        let process = &mut running.process;
        ensure!(process.is_running(), "it ended too soon. Its log:\n{}", process.log());
        ensure!(
            last_progress.elapsed() < TIMEOUT,
            "it has made no progress for {TIMEOUT:?}. Its log:\n{}",
            process.log()
        );
        sleep(pause(begun.elapsed(), furthest, goal));
    }
}

/// The pause before the next poll: a quarter of the remaining time, estimated from the rate so far. Some sinks report
/// their progress in jumps, so the pause is also at most a twentieth of the time taken, and it is the minimum until
/// there is any progress.
fn pause(elapsed: Duration, reached: u64, goal: u64) -> Duration {
    let left_per_done = if reached == 0 { 0.0 } else { (goal - reached) as f64 / reached as f64 };
    elapsed.mul_f64(left_per_done / 4.0).min(elapsed / 20).clamp(MIN_PAUSE, MAX_PAUSE)
}
