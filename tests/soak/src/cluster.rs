//! The servers of a chaos run, and the faults that can be injected into them.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::thread::{JoinHandle, sleep, spawn};
use std::time::Duration;

use anyhow::{Result, anyhow};
use serde_json::Value;
use strait_tests::console::line;
use strait_tests::{Database, OwnServer, Servers, Signal, TIMEOUT, poll};

/// A server. Each fault runs on a thread, which ends once the server is back.
pub struct Server {
    process: Arc<OwnServer>,
    fault: Option<JoinHandle<Result<()>>>,
}

impl Server {
    fn start(process: OwnServer, name: &str) -> Result<Self> {
        line(format!("starting {name} on {}", process.address()))?;
        process.up()?;
        Ok(Self { process: Arc::new(process), fault: None })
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
    /// Nodes join one at a time, as Cassandra requires.
    pub fn start() -> Result<Self> {
        let broker = Server::start(OwnServer::broker()?, "the broker")?;
        let first = OwnServer::database()?;
        let peers = [first.peer(Ipv4Addr::new(127, 0, 0, 2))?, first.peer(Ipv4Addr::new(127, 0, 0, 3))?];
        let nodes = [first].into_iter().chain(peers).map(|node| Server::start(node, "a database node"));
        let cluster = Self { broker, nodes: nodes.collect::<Result<_>>()? };
        poll("the nodes to know each other", TIMEOUT, || Ok(cluster.is_formed()?.then_some(())))?;
        Ok(cluster)
    }

    /// Whether every node knows the other two. A node serves clients before gossip has told the others about it. Each
    /// query goes to a random node, so fifty of them reach all three.
    fn is_formed(&self) -> Result<bool> {
        let database = Database::connect(&self.servers().nodes)?;
        let knows_all = |peers: Vec<Vec<Value>>| peers.len() == 2 && !peers.concat().contains(&Value::Null);
        let query = "SELECT host_id, rpc_address, tokens, schema_version FROM system.peers";
        Ok((0..50).all(|_| database.rows(query).is_ok_and(knows_all)))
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
