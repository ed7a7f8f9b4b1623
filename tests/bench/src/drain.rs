//! Contenders drain one backlog, each into new tables.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use strait_tests::show::{self, count};
use strait_tests::{Database, PATIENCE, Scratch, Servers, Signal};

use crate::contender::{Attempt, Contender};
use crate::table::Entry;
use crate::workload::Backlog;

/// Each look costs CPU that the contender could have had, and each pause blurs the time by as much as its length.
/// So pauses shorten as the end comes near.
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// Ten pauses, and ten of the ticks in which the kernel counts CPU.
const SHORTEST_DRAIN: Duration = Duration::from_millis(100);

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

/// Who drains what.
pub struct Entrant<'a> {
    pub workload: &'a str,
    pub backlog: &'a dyn Backlog,
    pub contender: &'a Contender,
}

/// Where the drains take place.
pub struct Arena<'a> {
    pub servers: &'a Servers,
    pub database: Database,
}

impl<'a> Arena<'a> {
    pub fn new(servers: &'a Servers) -> Result<Self> {
        Ok(Self { servers, database: Database::connect(&servers.nodes)? })
    }

    /// Drains without checking the tables.
    pub fn warm_up(&self, backlog: &dyn Backlog, contender: &Contender) -> Result<Run> {
        self.drain(backlog, contender, &Scratch::new(self.servers, "strait_bench").name)
    }

    /// The runs of each entrant. They take turns, in changing order, so that neither a server that drifts
    /// nor the work that one leaves it favours any.
    pub fn race(&self, entrants: &[Entrant], rounds: u64) -> Result<Vec<Entry>> {
        let entry = |entrant: &Entrant| Entry {
            workload: entrant.workload.into(),
            sink: entrant.contender.name().into(),
            is_strait: entrant.contender.is_strait(),
            runs: Vec::new(),
        };
        let mut entries: Vec<_> = entrants.iter().map(entry).collect();
        for round in 0..rounds as usize {
            for place in order(entrants.len(), round) {
                let Entrant { workload, backlog, contender } = entrants[place];
                let run = self
                    .measure(backlog, contender)
                    .with_context(|| format!("{} on {workload}", contender.name()))?;
                eprintln!(
                    "  {workload}, {}: {} records a second",
                    contender.name(),
                    count(run.records_per_s)
                );
                entries[place].runs.push(run);
            }
        }
        Ok(entries)
    }

    /// Drains, and checks the tables. Only Strait promises that they are right.
    fn measure(&self, backlog: &dyn Backlog, contender: &Contender) -> Result<Run> {
        let keyspace = Scratch::new(self.servers, "strait_bench");
        let run = self.drain(backlog, contender, &keyspace.name)?;
        let check = || match contender.is_strait() {
            true => backlog.wrong_rows(&self.database, &keyspace.name),
            false => backlog.wrong_in_first_table(&self.database, &keyspace.name),
        };
        let wrong_rows = contender.writes().then(check).transpose()?;
        if let Some(wrong @ 1..) = wrong_rows.filter(|_| contender.is_strait()) {
            bail!("it left tables that differ from the log in {wrong} places");
        }
        Ok(Run { wrong_rows, ..run })
    }

    fn drain(&self, backlog: &dyn Backlog, contender: &Contender, keyspace: &str) -> Result<Run> {
        backlog.create_tables(&self.database, keyspace)?;
        contender.set_up(backlog, keyspace)?;
        let (records, earlier) = (backlog.records(), self.connections());
        let mut attempt = contender.start(self.servers, backlog, keyspace)?;
        let any_row = format!("SELECT * FROM {keyspace}.{} LIMIT 1", backlog.first_table());
        let is_writing = contender.is_timed_by_writes();
        let first = await_progress(&mut attempt, 1, |attempt| match is_writing {
            true => Ok(self.database.rows(&any_row)?.len() as u64),
            false => Ok(contender.has_read(attempt)?.into()),
        })?;
        let last = await_progress(&mut attempt, records, |attempt| contender.done(attempt, records))?;
        let usage = attempt.process.usage()?;
        let requests =
            earlier.zip(self.connections()).filter(|_| contender.writes()).map(|(earlier, now)| {
                let own = now.iter().filter(|(port, _)| earlier.iter().all(|(other, _)| other != port));
                own.map(|(_, requests)| requests).sum::<f64>()
            });
        if let Contender::Workers { .. } = contender {
            attempt.process.signal(Signal::Terminate);
            attempt.process.try_finish(PATIENCE)?.try_exited(0)?;
        }
        if last - first < SHORTEST_DRAIN {
            eprintln!("  {} was done too soon to be timed well; raise --records", contender.name());
        }
        Ok(Run {
            records_per_s: records as f64 / (last - first).as_secs_f64(),
            cpu_us_per_record: usage.cpu.as_secs_f64() * 1e6 / records as f64,
            peak_mib: usage.peak_mib,
            requests_per_record: requests.map(|requests| requests / records as f64),
            first_write_s: is_writing.then(|| (first - attempt.started).as_secs_f64()),
            wrong_rows: None,
        })
    }

    /// Each client's port, and how many requests it has made. Only Cassandra lists those.
    fn connections(&self) -> Option<Vec<(i64, f64)>> {
        let rows = self.database.rows("SELECT port, request_count FROM system_views.clients").ok()?;
        rows.iter().map(|row| row[0].as_i64().zip(row[1].as_f64())).collect()
    }
}

/// Each order is followed by its reverse, and then another entrant starts.
fn order(entrants: usize, round: usize) -> Vec<usize> {
    let mut places: Vec<_> = (0..entrants).collect();
    places.rotate_left(round / 2 % entrants);
    if round % 2 == 1 {
        places.reverse();
    }
    places
}

/// When `progress` was first seen to reach `goal`.
fn await_progress(
    attempt: &mut Attempt,
    goal: u64,
    mut progress: impl FnMut(&mut Attempt) -> Result<u64>,
) -> Result<Instant> {
    let begun = Instant::now();
    let (mut furthest, mut moved) = (0, begun);
    loop {
        show::carry_on()?;
        match progress(attempt)? {
            reached if reached >= goal => return Ok(Instant::now()),
            reached if reached > furthest => (furthest, moved) = (reached, Instant::now()),
            _ => {}
        }
        let process = &mut attempt.process;
        ensure!(process.is_running(), "it ended too soon. Its log:\n{}", process.log());
        ensure!(
            moved.elapsed() < PATIENCE,
            "it has made no progress for {PATIENCE:?}. Its log:\n{}",
            process.log()
        );
        sleep(pause(begun.elapsed(), furthest, goal));
    }
}

/// A quarter of the time that is left at the pace so far. Progress may jump to the end, so it is also at most a
/// twentieth of the time taken, and a contender that has shown none may be about to show all.
fn pause(elapsed: Duration, reached: u64, goal: u64) -> Duration {
    let left_per_done = if reached == 0 { 0.0 } else { (goal - reached) as f64 / reached as f64 };
    elapsed.mul_f64(left_per_done / 4.0).min(elapsed / 20).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)
}
