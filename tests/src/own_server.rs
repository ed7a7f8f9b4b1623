//! A broker or a database node that is not shared with other tests, so that it can be killed or frozen.

use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::sandbox::assert_test_is_in;
use crate::{Signal, repository};

const STACK: &str = "deploy/local/stack";

/// A server that is started by [`Self::up`]. It ends when it is dropped, or when this process does.
pub struct OwnServer {
    /// `kafka` or `cql`, as `deploy/local/stack` calls it.
    kind: &'static str,
    host: Ipv4Addr,
    port: u16,
    variables: Vec<(&'static str, String)>,
    data: TempDir,
}

impl OwnServer {
    /// A test holds this lock for as long as it has a server of its own, and must be in a module called
    /// `own_servers`. Linux divides the CPU between sessions and each server is a session, so several servers that
    /// start at once would starve the programs of all other tests.
    #[track_caller]
    pub fn lock_for_test() -> MutexGuard<'static, ()> {
        static LOCK: Mutex<()> = Mutex::new(());
        assert_test_is_in("own_servers");
        LOCK.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A broker on free ports.
    pub fn broker() -> Result<Self> {
        Self::new("kafka", Ipv4Addr::LOCALHOST, free_port_pair()?)
    }

    /// A database node on free ports.
    pub fn database() -> Result<Self> {
        Self::new("cql", Ipv4Addr::LOCALHOST, free_port_pair()?)
    }

    /// Another server with the same port and variables, on `host`.
    pub(crate) fn copy_on(&self, host: Ipv4Addr) -> Result<Self> {
        let mut copy = Self::new(self.kind, host, self.port)?;
        copy.variables.clone_from(&self.variables);
        Ok(copy)
    }

    /// The port on which a database node talks to the others.
    pub(crate) fn gossip_port(&self) -> u16 {
        self.port + 1
    }

    fn new(kind: &'static str, host: Ipv4Addr, port: u16) -> Result<Self> {
        // In a server that runs so briefly, Java's optimising compiler costs more CPU than it saves.
        let java = "-XX:TieredStopAtLevel=1";
        let server = Self { kind, host, port, variables: Vec::new(), data: TempDir::new()? };
        let server = server.with("KAFKA_HEAP", "512m").with("KAFKA_JAVA_OPTIONS", java);
        Ok(server.with("CQL_HEAP", "1g").with("CQL_JAVA_OPTIONS", java))
    }

    /// Sets a variable of `deploy/local/stack`.
    pub fn with(mut self, variable: &'static str, value: &str) -> Self {
        self.variables.push((variable, value.to_owned()));
        self
    }

    /// `HOST:PORT`.
    pub fn address(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }

    /// Starts it with the data that it had before, if any, and waits until it serves.
    pub fn up(&self) -> Result<()> {
        self.stack("up")
    }

    /// Sends SIGTERM, and waits until it has ended.
    pub fn stop(&self) -> Result<()> {
        self.stack("down")
    }

    /// Sends SIGKILL.
    pub fn kill(&self) -> Result<()> {
        self.stack("kill")
    }

    /// Sends a signal to a server that must be running.
    pub fn signal(&self, signal: Signal) -> Result<()> {
        // This fails unless the recorded process id is still this server's.
        self.stack("status")?;
        let identity = std::fs::read_to_string(self.directory().join("pid"))?;
        let id = identity.split(' ').next().unwrap_or_default().parse()?;
        signal.send(id).with_context(|| format!("cannot signal {}", self.address()))
    }

    /// What it has logged since it last started.
    pub fn log(&self) -> Result<String> {
        Ok(std::fs::read_to_string(self.directory().join("log"))?)
    }

    fn directory(&self) -> PathBuf {
        self.data.path().join(format!("{}-{}-{}", self.kind, self.host, self.port))
    }

    fn stack(&self, action: &str) -> Result<()> {
        let output = Command::new(repository::path(STACK))
            .args([action, self.kind])
            .env("STACK_DATA", self.data.path())
            .env("STACK_ADDRESS", self.host.to_string())
            .env("STACK_OWNER", std::process::id().to_string())
            .env(format!("{}_PORT", self.kind.to_uppercase()), self.port.to_string())
            .envs(self.variables.iter().cloned())
            .output()
            .with_context(|| format!("cannot run {STACK}"))?;
        let printed = [output.stdout, output.stderr].concat();
        ensure!(output.status.success(), "stack {action}: {}", String::from_utf8_lossy(&printed));
        Ok(())
    }
}

impl Drop for OwnServer {
    fn drop(&mut self) {
        if let Err(error) = self.kill() {
            eprintln!("{error:#}");
        }
    }
}

/// The first of two consecutive free ports. They lie below the range that the kernel hands to clients, so they are
/// still free when a killed server restarts.
fn free_port_pair() -> Result<u16> {
    let first_slot = rand::random_range(0..2_000);
    let is_free = |port: u16| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok();
    (first_slot..first_slot + 100)
        .map(|slot| 26_000 + 2 * slot)
        .find(|&port| is_free(port) && is_free(port + 1))
        .context("found no two consecutive free ports")
}
