//! Asks each node when it last started. A node that has restarted may have lost writes that it acknowledged.

mod answers;
mod replication;
mod routing;

use std::sync::Arc;
use std::time::Duration;

use answers::Collector;
use replication::Replication;
use routing::{AnsweringFirst, SilentNodes};
use scylla::cluster::{ClusterState, Node};
use scylla::policies::load_balancing::LoadBalancingPolicy;
use scylla::statement::Consistency;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::progress::nodes::Probe;
use strait_pipeline::config::ScyllaSettings;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::{Database, Topology};

/// No node restarts within this time, so callers may share an answer that is no older.
const CACHE_LIFETIME: Duration = Duration::from_millis(200);

pub(super) struct NodeProber {
    consistency: Consistency,
    datacenter: Option<String>,
    silent: Arc<SilentNodes>,
    /// Its lock is held for the whole of a probe, so there is one at a time.
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    collector: Collector,
    /// The last outcome, and when it came.
    last: Option<(Instant, Result<Probe, ServerError>)>,
}

impl NodeProber {
    pub fn new(settings: &ScyllaSettings) -> Self {
        Self {
            consistency: settings.consistency,
            datacenter: settings.datacenter.clone(),
            silent: Arc::default(),
            state: Mutex::default(),
        }
    }

    /// Wraps `inner`, so that the nodes which did not answer the last probe come last in each plan.
    pub fn prefer_answering(&self, inner: Arc<dyn LoadBalancingPolicy>) -> Arc<dyn LoadBalancingPolicy> {
        Arc::new(AnsweringFirst { inner, silent: Arc::clone(&self.silent) })
    }

    /// Fails only if no node answers.
    pub async fn probe(&self, database: &Database) -> Result<Probe, ServerError> {
        let mut state = self.state.lock().await;
        if let Some((ended, outcome)) = &state.last
            && ended.elapsed() < CACHE_LIFETIME
        {
            return outcome.clone();
        }
        let outcome = self.ask_all(database, &mut state.collector).await;
        self.silent.replace(state.collector.silent().clone());
        state.last = Some((Instant::now(), outcome.clone()));
        outcome
    }

    async fn ask_all(&self, database: &Database, collector: &mut Collector) -> Result<Probe, ServerError> {
        let began = Instant::now();
        let cluster = database.session.get_cluster_state();
        let topology = Topology::of(&cluster);
        let replication = self.replication(&cluster, &topology, &database.keyspaces);
        let counted: Vec<_> =
            token_owners(&cluster).iter().filter(|node| replication.counts(datacenter_of(node))).collect();
        let connected = counted.iter().filter(|node| node.is_connected());
        let requests: Vec<_> =
            connected.map(|node| (node.host_id, ask(database, Arc::clone(node)))).collect();
        if requests.is_empty() {
            return Err(no_connection(&counted));
        }
        let nodes = collector.collect(requests).await?;
        let absent = counted.iter().map(|node| node.host_id).filter(|id| !nodes.contains_key(id)).collect();
        Ok(Probe { began, nodes, absent, can_spare_a_node: replication.can_spare_a_node() })
    }

    /// `keyspaces` has each way to spell a name, so some of them do not exist.
    fn replication<'a>(
        &'a self,
        cluster: &'a ClusterState,
        topology: &'a Topology,
        keyspaces: &[String],
    ) -> Replication<'a> {
        let existing = keyspaces.iter().filter_map(|name| cluster.get_keyspace(name));
        Replication {
            consistency: self.consistency,
            datacenter: self.datacenter.as_deref(),
            sizes: topology.sizes(),
            strategies: existing.map(|keyspace| &keyspace.strategy).collect(),
        }
    }
}

/// A node without tokens holds no replica, with tablets too.
fn token_owners(cluster: &ClusterState) -> &[Arc<Node>] {
    cluster.replica_locator().unique_nodes_in_global_ring()
}

fn datacenter_of(node: &Node) -> &str {
    node.datacenter.as_deref().unwrap_or_default()
}

fn no_connection(nodes: &[&Arc<Node>]) -> ServerError {
    let addresses: Vec<_> = nodes.iter().map(|node| node.address.to_string()).collect();
    let cause = if addresses.is_empty() {
        "no node of the chosen datacenter holds data; check `datacenter` in [scylla]".to_owned()
    } else {
        format!("no connection to {}", addresses.join(" or "))
    };
    ServerError::new(ErrorKind::Unavailable, format!("cannot reach the database: {cause}"))
}

/// The gossip generation of `node`, which changes at each start.
async fn ask(database: &Database, node: Arc<Node>) -> Result<i32, ServerError> {
    let answer =
        database.query_node(node, "SELECT gossip_generation FROM system.local WHERE key = 'local'").await?;
    let rows = answer.into_rows_result().map_err(|error| database.malformed_answer(error))?;
    let row = rows.maybe_first_row::<(Option<i32>,)>().map_err(|error| database.malformed_answer(error))?;
    Ok(row.and_then(|(generation,)| generation).unwrap_or_default())
}
