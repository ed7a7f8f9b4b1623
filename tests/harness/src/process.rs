//! A running program, and one that has ended. Output goes to files, so that a program never blocks on a full pipe.

use std::fs::{self, File};

use std::process::{Child, Command, ExitStatus};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use rustix::process::{self, Pid};
use serde_json::Value;
use tempfile::TempDir;

use crate::{Metrics, Must, TIMEOUT, poll};

const LINES_SHOWN: usize = 40;
/// Linux reports CPU time in these, whatever the kernel's own tick.
const CPU_TICK: Duration = Duration::from_millis(10);

/// A signal that can be sent to a program.
#[derive(Debug, Clone, Copy)]
pub enum Signal {
    /// SIGTERM.
    Terminate,
    /// SIGINT, as from Ctrl-C.
    Interrupt,
    /// SIGSTOP.
    Freeze,
    /// SIGCONT.
    Resume,
}

impl Signal {
    /// Sends it to one process.
    pub fn send(self, process_id: u32) -> Result<()> {
        let signal = match self {
            Self::Terminate => process::Signal::TERM,
            Self::Interrupt => process::Signal::INT,
            Self::Freeze => process::Signal::STOP,
            Self::Resume => process::Signal::CONT,
        };
        let process_id = Pid::from_raw(process_id.try_into()?).context("0 is not a process id")?;
        Ok(process::kill_process(process_id, signal)?)
    }
}

/// What a program has used so far.
#[derive(Debug, Clone, Copy)]
pub struct Usage {
    /// User and system time, of all threads.
    pub cpu: Duration,
    /// The most memory that was resident at once.
    pub peak_mib: f64,
}

/// A started program. Dropping it kills it; if a test is failing, its log is shown.
pub struct Running {
    child: Child,
    name: String,
    files: TempDir,
}

impl Running {
    pub(crate) fn spawn(mut command: Command, name: String, input: &[u8]) -> Result<Self> {
        let files = TempDir::new()?;
        let path = |name| files.path().join(name);
        fs::write(path("stdin"), input)?;
        command.stdin(File::open(path("stdin"))?);
        command.stdout(File::create(path("stdout"))?).stderr(File::create(path("stderr"))?);

        let child =
            command.spawn().with_context(|| format!("cannot start `{name}` with util-linux's setpriv"))?;
        Ok(Self { child, name, files })
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// What it has written to standard error so far.
    pub fn log(&self) -> String {
        self.read("stderr")
    }

    /// Whether it has not ended yet.
    pub fn is_running(&mut self) -> bool {
        matches!(self.child.try_wait(), Ok(None))
    }

    /// Waits until `probe` returns a value. Fails at once if the program ends first.
    pub fn watch<T>(&mut self, what: &str, mut probe: impl FnMut(&mut Self) -> Option<T>) -> Result<T> {
        poll(what, TIMEOUT, || {
            let ended = self.child.try_wait()?;
            match (probe(self), ended) {
                (None, Some(status)) => {
                    bail!("`{}` ended ({status}) before {what}:\n{}", self.name, tail(&self.log()))
                }
                (value, _) => Ok(value),
            }
        })
    }

    /// Waits until its log contains `text`.
    #[track_caller]
    pub fn wait_for_log(&mut self, text: &str) {
        self.watch(&format!("{text:?} in the log"), |this| this.log().contains(text).then_some(())).must();
    }

    /// Waits for a warning or an error that contains `text`. Use this for an address or a name, which ordinary log
    /// lines repeat too.
    #[track_caller]
    pub fn wait_for_warning(&mut self, text: &str) {
        let is_warning = |line: &&str| ["WARN", "ERROR", "error:"].iter().any(|level| line.contains(level));
        let has_warned = |log: String| log.lines().filter(is_warning).any(|line| line.contains(text));
        self.watch(&format!("a warning about {text:?}"), |this| has_warned(this.log()).then_some(())).must();
    }

    /// Waits for a log line that contains `phrase`, and returns the loopback address in it.
    pub fn logged_address(&mut self, phrase: &str) -> Result<String> {
        self.watch(&format!("{phrase:?} in the log"), |this| {
            let log = this.log();
            // A line that is still being written may have only half of the port.
            let line =
                log.split_inclusive('\n').find(|line| line.contains(phrase) && line.ends_with('\n'))?;
            let (_, rest) = line.split_once("127.0.0.1:")?;
            let port = rest.split(|c: char| !c.is_ascii_digit()).next()?;
            Some(format!("127.0.0.1:{port}"))
        })
    }

    /// The address at which it serves its metrics and probes.
    pub fn monitor_address(&mut self) -> Result<String> {
        self.logged_address("serving /metrics")
    }

    /// The status and body of `path` at [`Self::monitor_address`].
    pub fn get(&mut self, path: &str) -> Result<(u16, String)> {
        let address = self.monitor_address()?;
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        let agent = config.timeout_global(Some(TIMEOUT)).build().new_agent();
        let mut response = agent
            .get(format!("http://{address}{path}"))
            .call()
            .with_context(|| format!("`{}` does not serve {path}:\n{}", self.name, tail(&self.log())))?;
        Ok((response.status().as_u16(), response.body_mut().read_to_string()?))
    }

    /// Scrapes `/metrics`.
    pub fn metrics(&mut self) -> Result<Metrics> {
        let (status, body) = self.get("/metrics")?;
        ensure!(status == 200, "/metrics answered {status}: {body}");
        Metrics::parse(&body)
    }

    /// Scrapes one metric, summed over its labels.
    #[track_caller]
    pub fn metric(&mut self, name: &str) -> f64 {
        self.metrics().must().sum(name)
    }

    /// How many partitions this consumer owns.
    #[track_caller]
    pub fn owned_partitions(&mut self) -> usize {
        self.metrics().must().series("strait_lag_records").count()
    }

    /// Waits until `/readyz` answers with `status`, and returns the body.
    pub fn readiness(&mut self, status: u16) -> Result<String> {
        self.watch(&format!("/readyz to answer {status}"), |this| {
            this.get("/readyz").ok().filter(|(got, _)| *got == status).map(|(_, body)| body)
        })
    }

    /// Waits until this consumer has settled at least `records`: written them, skipped them or stored them as dead
    /// letters.
    pub fn settled(&mut self, records: u64) -> Result<Metrics> {
        let enough = |metrics: &Metrics| metrics.sum("strait_records_settled_total") >= records as f64;
        self.watch(&format!("{records} settled records"), |this| {
            this.metrics().ok().filter(enough)?;
            // A scrape reads one counter after another, so only the next is sure to have all that came before.
            this.metrics().ok()
        })
    }

    /// As [`Self::settled`], for tests.
    #[track_caller]
    pub fn wait_until_settled(&mut self, records: u64) -> Metrics {
        self.settled(records).must()
    }

    /// Waits until Kafka has confirmed an event of this producer.
    #[track_caller]
    pub fn wait_until_delivering(&mut self) {
        let has_delivered = |metrics: &Metrics| metrics.sum("strait_producer_events_total") > 0.0;
        self.watch("a delivery", |this| this.metrics().ok().filter(has_delivered)).must();
    }

    /// What it has used so far, by the kernel's count.
    pub fn usage(&self) -> Result<Usage> {
        let read = |file| fs::read_to_string(format!("/proc/{}/{file}", self.child.id()));
        let stat = read("stat")?;
        let status = read("status")?;
        let after_name = stat.rsplit(')').next().unwrap_or_default();
        // These are `utime` and `stime`: see proc(5).
        let times = after_name.split_whitespace().skip(11).take(2);
        let ticks = times.map(str::parse::<u32>).sum::<Result<u32, _>>()?;
        let peak =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("the program has ended")?;
        let peak_kib: f64 = peak.trim_end_matches("kB").trim().parse()?;
        Ok(Usage { cpu: CPU_TICK * ticks, peak_mib: peak_kib / 1024.0 })
    }

    /// Sends a signal, unless the program has ended.
    pub fn signal(&mut self, signal: Signal) {
        if self.is_running() {
            // The child has not been reaped, so its id is still valid and still its own.
            signal.send(self.child.id()).must();
        }
    }

    /// Waits at most `limit` for it to end.
    pub fn try_finish(mut self, limit: Duration) -> Result<Finished> {
        let status = poll(&format!("`{}` to end", self.name), limit, || Ok(self.child.try_wait()?))
            .map_err(|error| anyhow::anyhow!("{error}:\n{}", tail(&self.log())))?;
        Ok(Finished { name: self.name.clone(), status, stdout: self.read("stdout"), log: self.log() })
    }

    /// As [`Self::try_finish`], for tests.
    #[track_caller]
    pub fn finish(self) -> Finished {
        self.try_finish(TIMEOUT).must()
    }

    /// Sends SIGTERM, and asserts exit code 0.
    #[track_caller]
    pub fn stop(mut self) -> Finished {
        self.signal(Signal::Terminate);
        self.finish().exited(0)
    }

    /// Sends SIGKILL to a program that must still be running.
    #[track_caller]
    pub fn kill(mut self) {
        assert!(self.is_running(), "`{}` had already ended", self.name);
    }

    fn read(&self, file: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.files.path().join(file)).unwrap_or_default()).into_owned()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // Both fail only if it is gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- log of `{}`\n{}", self.name, tail(&self.log()));
        }
    }
}

/// A program that has ended. If a test is failing, its log is shown.
#[derive(Debug)]
pub struct Finished {
    name: String,
    /// How it ended.
    pub status: ExitStatus,
    /// All of its standard output.
    pub stdout: String,
    /// All of its standard error.
    pub log: String,
}

impl Finished {
    /// Fails unless it exited with `code`.
    pub fn try_exited(self, code: i32) -> Result<Self> {
        let name = &self.name;
        let status = self.status;
        ensure!(
            status.code() == Some(code),
            "`{name}` should exit with {code}, but ended with {status}\n{}\n{}",
            tail(&self.stdout),
            tail(&self.log)
        );
        Ok(self)
    }

    /// As [`Self::try_exited`], for tests.
    #[track_caller]
    pub fn exited(self, code: i32) -> Self {
        self.try_exited(code).must()
    }

    /// Asserts that each of `texts` is in its output or its log.
    #[track_caller]
    pub fn says(self, texts: &[&str]) -> Self {
        for text in texts {
            let said = self.stdout.contains(text) || self.log.contains(text);
            assert!(said, "`{}` should say {text:?}; it printed:\n{}", self.name, tail(&self.stdout));
        }
        self
    }

    /// Its standard output, which must be one JSON value a line.
    #[track_caller]
    pub fn json_lines(&self) -> Vec<Value> {
        let parse = |line| serde_json::from_str(line).with_context(|| format!("not JSON: {line}"));
        self.stdout.lines().map(parse).collect::<Result<_>>().must()
    }
}

impl Drop for Finished {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- log of `{}`\n{}", self.name, tail(&self.log));
        }
    }
}

fn tail(text: &str) -> String {
    let lines: Vec<_> = text.lines().collect();
    let shown = lines[lines.len().saturating_sub(LINES_SHOWN)..].iter();
    shown.map(|line| line.chars().take(600).collect::<String>()).collect::<Vec<_>>().join("\n")
}
