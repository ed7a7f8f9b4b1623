//! Three database nodes that are not shared with other tests.

use std::net::Ipv4Addr;
use std::thread::scope;

use anyhow::{Result, anyhow};
use serde_json::Value;

use crate::{Database, OwnServer, TIMEOUT, poll};

const HOSTS: [Ipv4Addr; 3] = [Ipv4Addr::LOCALHOST, Ipv4Addr::new(127, 0, 0, 2), Ipv4Addr::new(127, 0, 0, 3)];

/// One datacenter of three nodes, on 127.0.0.1 to 127.0.0.3.
pub struct OwnCluster {
    /// In the order of their addresses.
    pub nodes: Vec<OwnServer>,
}

impl OwnCluster {
    /// Starts nodes with the variables and the port of `model`, and waits until they know each other. Each is a seed,
    /// so none has to bootstrap, and they can start at once or in any order.
    pub fn start(model: &OwnServer) -> Result<Self> {
        let seeds = HOSTS.map(|host| format!("{host}:{}", model.gossip_port())).join(",");
        let nodes = HOSTS.iter().map(|host| Ok(model.copy_on(*host)?.with("CQL_SEEDS", &seeds)));
        let cluster = Self { nodes: nodes.collect::<Result<_>>()? };
        cluster.on_all(OwnServer::up)?;
        poll("the nodes to know each other", TIMEOUT, || Ok(cluster.is_formed()?.then_some(())))?;
        Ok(cluster)
    }

    /// The nodes' addresses, with commas between them.
    pub fn addresses(&self) -> String {
        self.nodes.iter().map(OwnServer::address).collect::<Vec<_>>().join(",")
    }

    /// Does `action` to all nodes at once.
    pub fn on_all(&self, action: fn(&OwnServer) -> Result<()>) -> Result<()> {
        scope(|scope| {
            let threads: Vec<_> = self.nodes.iter().map(|node| scope.spawn(move || action(node))).collect();
            threads
                .into_iter()
                .try_for_each(|thread| thread.join().map_err(|_| anyhow!("a thread has panicked"))?)
        })
    }

    /// Whether every node knows the other two. A node serves clients before gossip has told the others about it. Each
    /// query goes to a random node, so fifty of them reach all three.
    fn is_formed(&self) -> Result<bool> {
        let database = Database::connect(&self.addresses())?;
        let knows_all = |peers: Vec<Vec<Value>>| peers.len() == 2 && !peers.concat().contains(&Value::Null);
        let query = "SELECT host_id, rpc_address, tokens, schema_version FROM system.peers";
        Ok((0..50).all(|_| database.rows(query).is_ok_and(knows_all)))
    }
}
