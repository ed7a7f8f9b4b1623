//! Asks each node when it last started. A node that has restarted may have lost writes that it acknowledged.

mod routing;

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use routing::{AnsweringFirst, SilentNodes};
use scylla::cluster::Node;
use scylla::policies::load_balancing::{
    LoadBalancingPolicy, NodeIdentifier, SingleTargetLoadBalancingPolicy,
};
use scylla::statement::Consistency;
use scylla::statement::prepared::PreparedStatement;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::progress::nodes::Probe;
use strait_pipeline::config::ScyllaSettings;
use tokio::sync::{Mutex, OnceCell};
use tokio::time::Instant;
use uuid::Uuid;

use super::Database;

/// No node restarts within this time, so callers may share an answer that is no older.
const CACHE_LIFETIME: Duration = Duration::from_millis(200);

#[derive(Default)]
pub(super) struct NodeProber {
    statement: OnceCell<PreparedStatement>,
    silent: Arc<SilentNodes>,
    /// The last outcome, and when it came.
    last: Mutex<Option<(Instant, Result<Probe, ServerError>)>>,
}

impl NodeProber {
    #[allow(dead_code)]
    pub fn new(_settings: &ScyllaSettings) -> Self {
        Self::default()
    }

    /// Wraps `inner`, so that the nodes which did not answer the last probe come last in each plan.
    #[allow(dead_code)]
    pub fn prefer_answering(&self, inner: Arc<dyn LoadBalancingPolicy>) -> Arc<dyn LoadBalancingPolicy> {
        Arc::new(AnsweringFirst { inner, silent: Arc::clone(&self.silent) })
    }

    pub async fn probe(&self, database: &Database) -> Result<Probe, ServerError> {
        let mut last = self.last.lock().await;
        if let Some((ended, outcome)) = &*last
            && ended.elapsed() < CACHE_LIFETIME
        {
            return outcome.clone();
        }
        let outcome = self.ask_all(database).await;
        *last = Some((Instant::now(), outcome.clone()));
        outcome
    }

    /// A node without a connection counts as down. A connected node that does not answer fails the probe instead,
    /// as it may only be slow. Counting it as down would rewind every partition when the database is overloaded.
    async fn ask_all(&self, database: &Database) -> Result<Probe, ServerError> {
        let cql = "SELECT gossip_generation FROM system.local WHERE key = 'local'";
        let statement = self.statement.get_or_try_init(|| database.prepare(cql.to_owned())).await?;
        let began = Instant::now();
        let state = database.session.get_cluster_state();
        let connected = state.get_nodes_info().iter().filter(|node| node.is_connected());
        let requests: Vec<_> =
            connected.map(|node| ask(database, statement.clone(), Arc::clone(node))).collect();
        if requests.is_empty() {
            let nodes: Vec<_> = state.get_nodes_info().iter().map(|node| node.address.to_string()).collect();
            let message = format!("cannot reach the database: no connection to {}", nodes.join(" or "));
            return Err(ServerError::new(ErrorKind::Unavailable, message));
        }
        let nodes = try_join_all(requests).await?.into_iter().collect();
        self.silent.replace([].into());
        Ok(Probe { began, nodes, absent: [].into(), can_spare_a_node: false })
    }
}

/// The host id of `node`, and its gossip generation, which changes at each start.
async fn ask(
    database: &Database,
    mut statement: PreparedStatement,
    node: Arc<Node>,
) -> Result<(Uuid, i32), ServerError> {
    let host_id = node.host_id;
    statement.set_load_balancing_policy(Some(SingleTargetLoadBalancingPolicy::new(
        NodeIdentifier::Node(node),
        None,
    )));
    statement.set_consistency(Consistency::One);
    let rows: Vec<(Option<i32>,)> = database.select(&statement, ()).await?;
    Ok((host_id, rows.first().and_then(|(generation,)| *generation).unwrap_or_default()))
}
