//! One broker and three database nodes, and what is done to them.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::thread::{JoinHandle, sleep, spawn};
use std::time::Duration;

use anyhow::{Result, anyhow};
use serde_json::Value;
use strait_tests::show::line;
use strait_tests::{Database, OwnServer, PATIENCE, Servers, Signal, poll};

/// A server, which is down for as long as a blow to it lasts.
pub struct Server {
    process: Arc<OwnServer>,
    blow: Option<JoinHandle<Result<()>>>,
}

impl Server {
    fn start(process: OwnServer, name: &str) -> Result<Self> {
        line(format!("starting {name} on {}", process.address()))?;
        process.up()?;
        Ok(Self { process: Arc::new(process), blow: None })
    }

    /// Sends SIGKILL, and starts it again after `pause`.
    pub fn kill(&mut self, pause: Duration) {
        self.strike(move |process| process.kill().map(|()| sleep(pause)).and_then(|()| process.up()));
    }

    /// Sends SIGSTOP, and SIGCONT after `pause`.
    pub fn freeze(&mut self, pause: Duration) {
        self.strike(move |process| {
            process.signal(Signal::Freeze).map(|()| sleep(pause)).and_then(|()| process.signal(Signal::Thaw))
        });
    }

    /// Whether the last blow is over. Fails if the server did not come back from it.
    pub fn is_up(&mut self) -> Result<bool> {
        if let Some(blow) = self.blow.take_if(|blow| blow.is_finished()) {
            blow.join().map_err(|_| anyhow!("a thread has panicked"))??;
        }
        Ok(self.blow.is_none())
    }

    fn strike(&mut self, blow: impl FnOnce(&OwnServer) -> Result<()> + Send + 'static) {
        let process = Arc::clone(&self.process);
        self.blow = Some(spawn(move || blow(&process)));
    }
}

impl Drop for Server {
    /// The server and its data go with the last holder, which must not be a thread that outlives the program.
    fn drop(&mut self) {
        drop(self.blow.take().map(JoinHandle::join));
    }
}

/// See the module's description.
pub struct Cluster {
    pub broker: Server,
    pub nodes: Vec<Server>,
}

impl Cluster {
    /// Nodes join one at a time, as Cassandra demands.
    pub fn start() -> Result<Self> {
        let broker = Server::start(OwnServer::broker()?, "the broker")?;
        let first = OwnServer::database()?;
        let peers = [first.peer(Ipv4Addr::new(127, 0, 0, 2))?, first.peer(Ipv4Addr::new(127, 0, 0, 3))?];
        let nodes = [first].into_iter().chain(peers).map(|node| Server::start(node, "a database node"));
        let cluster = Self { broker, nodes: nodes.collect::<Result<_>>()? };
        poll("the nodes to know each other", PATIENCE, || Ok(cluster.is_whole()?.then_some(())))?;
        Ok(cluster)
    }

    /// A node serves before gossip has told the others of it. Each query goes to a node drawn at random.
    fn is_whole(&self) -> Result<bool> {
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
        self.nodes.iter_mut().chain([&mut self.broker]).map(|server| Ok(usize::from(!server.is_up()?))).sum()
    }
}
