//! A program that runs, and one that has ended. Output goes to files, so it can never block on a pipe.

use std::fs::{self, File};
use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;
use tempfile::TempDir;

use crate::{Metrics, Must, PATIENCE, poll};

const LINES_SHOWN: usize = 40;
/// Linux reports CPU time in these, whatever the kernel's own tick.
const CPU_TICK: Duration = Duration::from_millis(10);

/// What can be sent to a program.
#[derive(Debug, Clone, Copy)]
#[repr(i32)]
pub enum Signal {
    /// SIGTERM.
    Terminate = libc::SIGTERM,
    /// SIGINT, as from Ctrl-C.
    Interrupt = libc::SIGINT,
    /// SIGSTOP.
    Freeze = libc::SIGSTOP,
    /// SIGCONT.
    Thaw = libc::SIGCONT,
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
    pub(crate) fn spawn(mut command: Command, input: &[u8]) -> Result<Self> {
        let words = [command.get_program()].into_iter().chain(command.get_args());
        let name = words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ");
        let files = TempDir::new()?;
        let path = |name| files.path().join(name);
        fs::write(path("stdin"), input)?;
        command.stdin(File::open(path("stdin"))?);
        command.stdout(File::create(path("stdout"))?).stderr(File::create(path("stderr"))?);
        die_with_parent(&mut command);
        let child = command.spawn().with_context(|| format!("cannot start `{name}`"))?;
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

    /// Waits until `probe` gives a value. Fails at once if the program ends first.
    pub fn watch<T>(&mut self, what: &str, mut probe: impl FnMut(&mut Self) -> Option<T>) -> Result<T> {
        poll(what, PATIENCE, || {
            let ended = self.child.try_wait()?;
            match (probe(self), ended) {
                (None, Some(status)) => {
                    bail!("`{}` ended ({status}) before {what}:\n{}", self.name, tail(&self.log()))
                }
                (value, _) => Ok(value),
            }
        })
    }

    /// Waits until its log holds `text`.
    #[track_caller]
    pub fn wait_for_log(&mut self, text: &str) {
        self.watch(&format!("{text:?} in the log"), |this| this.log().contains(text).then_some(())).must();
    }

    /// The status and body of `path` on its monitoring server, whose address it logs.
    pub fn get(&mut self, path: &str) -> Result<(u16, String)> {
        let address =
            self.watch("the address of /metrics in the log", |this| monitor_address(&this.log()))?;
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        let agent = config.timeout_global(Some(PATIENCE)).build().new_agent();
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

    /// Waits until `/readyz` answers with `status`, and gives the body.
    pub fn readiness(&mut self, status: u16) -> Result<String> {
        self.watch(&format!("/readyz to answer {status}"), |this| {
            this.get("/readyz").ok().filter(|(got, _)| *got == status).map(|(_, body)| body)
        })
    }

    /// Waits until this consumer has written, skipped or stored as dead at least so many records.
    pub fn settled(&mut self, records: u64) -> Result<Metrics> {
        let enough = |metrics: &Metrics| metrics.sum("strait_records_settled_total") >= records as f64;
        self.watch(&format!("{records} settled records"), |this| this.metrics().ok().filter(enough))
    }

    /// As [`Self::settled`], for tests.
    #[track_caller]
    pub fn wait_until_settled(&mut self, records: u64) -> Metrics {
        self.settled(records).must()
    }

    /// What it has used so far, by the kernel's count.
    pub fn usage(&self) -> Result<Usage> {
        let read = |file| fs::read_to_string(format!("/proc/{}/{file}", self.child.id()));
        let (stat, status) = (read("stat")?, read("status")?);
        let after_name = stat.rsplit(')').next().unwrap_or_default();
        let ticks =
            after_name.split_whitespace().skip(11).take(2).map(str::parse::<u32>).sum::<Result<u32, _>>()?;
        let peak =
            status.lines().find_map(|line| line.strip_prefix("VmHWM:")).context("the program has ended")?;
        let peak_kib: f64 = peak.trim_end_matches("kB").trim().parse()?;
        Ok(Usage { cpu: CPU_TICK * ticks, peak_mib: peak_kib / 1024.0 })
    }

    /// Sends a signal, unless the program has ended.
    #[allow(unsafe_code)]
    pub fn signal(&mut self, signal: Signal) {
        if self.is_running() {
            // SAFETY: no memory is passed. The child has not been reaped, so the id is still its own.
            unsafe { libc::kill(self.child.id() as i32, signal as i32) };
        }
    }

    /// Waits for its end.
    pub fn try_finish(mut self, limit: Duration) -> Result<Finished> {
        let status = poll(&format!("`{}` to end", self.name), limit, || Ok(self.child.try_wait()?))
            .map_err(|error| anyhow::anyhow!("{error}:\n{}", tail(&self.log())))?;
        Ok(Finished { name: self.name.clone(), status, stdout: self.read("stdout"), log: self.log() })
    }

    /// As [`Self::try_finish`], for tests.
    #[track_caller]
    pub fn finish(self) -> Finished {
        self.try_finish(PATIENCE).must()
    }

    /// Sends SIGTERM, and demands exit code 0.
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
        let (name, status) = (&self.name, self.status);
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

    /// Demands each of `texts` in its output or its log.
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

/// Destructors do not run after Ctrl-C or an abort, and a frozen child would ignore anything gentler.
#[allow(unsafe_code)]
fn die_with_parent(command: &mut Command) {
    // SAFETY: between fork and exec this makes one system call, and neither allocates nor locks.
    unsafe {
        command.pre_exec(|| match libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL) {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        });
    }
}

fn monitor_address(log: &str) -> Option<String> {
    let line =
        log.split_inclusive('\n').find(|line| line.contains("serving /metrics") && line.ends_with('\n'))?;
    let rest = &line[line.find("127.0.0.1:")?..];
    Some(rest.chars().take_while(|c| c.is_ascii_digit() || ".:".contains(*c)).collect())
}

fn tail(text: &str) -> String {
    let lines: Vec<_> = text.lines().collect();
    let shown = lines[lines.len().saturating_sub(LINES_SHOWN)..].iter();
    shown.map(|line| line.chars().take(600).collect::<String>()).collect::<Vec<_>>().join("\n")
}
