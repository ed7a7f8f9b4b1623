//! The servers of a chaos run, and the faults that can be injected into them.

use std::sync::Arc;
use std::thread::{JoinHandle, sleep, spawn};
use std::time::Duration;

use anyhow::{Result, anyhow};
use strait_tests::console::line;
use strait_tests::{OwnCluster, OwnServer, Servers, Signal};

/// A server. Each fault runs on a thread, which ends once the server is back.
pub struct Server {
    process: Arc<OwnServer>,
    fault: Option<JoinHandle<Result<()>>>,
}

impl Server {
    fn of(process: OwnServer) -> Self {
        Self { process: Arc::new(process), fault: None }
    }

    /// Sends SIGKILL, and starts it again after `pause`.
    pub fn kill(&mut self, pause: Duration) {
        self.inject(move |process| {
            process.kill()?;
            sleep(pause);
            process.up()
        });
    }

    /// Sends SIGSTOP, and SIGCONT after `pause`.
    pub fn freeze(&mut self, pause: Duration) {
        self.inject(move |process| {
            process.signal(Signal::Freeze)?;
            sleep(pause);
            process.signal(Signal::Resume)
        });
    }

    /// Whether the last fault is over. Fails if the server did not come back from it.
    pub fn is_up(&mut self) -> Result<bool> {
        if let Some(fault) = self.fault.take_if(|fault| fault.is_finished()) {
            fault.join().map_err(|_| anyhow!("a thread has panicked"))??;
        }
        Ok(self.fault.is_none())
    }

    fn inject(&mut self, fault: impl FnOnce(&OwnServer) -> Result<()> + Send + 'static) {
        let process = Arc::clone(&self.process);
        self.fault = Some(spawn(move || fault(&process)));
    }
}

impl Drop for Server {
    /// Waits for the fault's thread. If that held the last reference when the program ended, the server's data would
    /// not be removed.
    fn drop(&mut self) {
        drop(self.fault.take().map(JoinHandle::join));
    }
}

/// One broker and three database nodes.
pub struct Cluster {
    pub broker: Server,
    pub nodes: Vec<Server>,
}

impl Cluster {
    pub fn start() -> Result<Self> {
        let broker = OwnServer::broker()?;
        line(format!("starting the broker on {}", broker.address()))?;
        broker.up()?;
        line("starting three database nodes")?;
        let database = OwnCluster::start(&OwnServer::database()?)?;
        line(format!("they serve on {}", database.addresses()))?;
        Ok(Self { broker: Server::of(broker), nodes: database.nodes.into_iter().map(Server::of).collect() })
    }

    pub fn servers(&self) -> Servers {
        let nodes: Vec<_> = self.nodes.iter().map(|node| node.process.address()).collect();
        Servers { brokers: self.broker.process.address(), nodes: nodes.join(",") }
    }

    /// How many servers are down.
    pub fn down(&mut self) -> Result<usize> {
        let mut down = 0;
        for server in self.nodes.iter_mut().chain([&mut self.broker]) {
            if !server.is_up()? {
                down += 1;
            }
        }
        Ok(down)
    }
}
