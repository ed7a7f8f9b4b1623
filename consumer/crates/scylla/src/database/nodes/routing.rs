//! Sends requests to the nodes that answer. The driver goes on using a frozen node until its keepalive fails, and each
//! request that the node coordinates meanwhile waits for the whole timeout.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use scylla::cluster::{ClusterState, NodeRef};
use scylla::errors::RequestAttemptError;
use scylla::policies::load_balancing::{FallbackPlan, LoadBalancingPolicy, RoutingInfo};
use scylla::routing::Shard;
use uuid::Uuid;

/// The nodes that did not answer the last probe.
#[derive(Debug, Default)]
pub(super) struct SilentNodes {
    /// Spares each request the lock while there are none.
    any: AtomicBool,
    ids: RwLock<BTreeSet<Uuid>>,
}

impl SilentNodes {
    pub fn replace(&self, silent: BTreeSet<Uuid>) {
        let mut ids = self.ids.write().unwrap_or_else(PoisonError::into_inner);
        self.any.store(!silent.is_empty(), Ordering::Relaxed);
        *ids = silent;
    }

    pub fn contains(&self, id: Uuid) -> bool {
        self.any.load(Ordering::Relaxed)
            && self.ids.read().unwrap_or_else(PoisonError::into_inner).contains(&id)
    }
}

/// The plans of `inner`, with the silent nodes last. They stay in the plan, as they may only be slow.
#[derive(Debug)]
pub(super) struct AnsweringFirst {
    pub inner: Arc<dyn LoadBalancingPolicy>,
    pub silent: Arc<SilentNodes>,
}

impl LoadBalancingPolicy for AnsweringFirst {
    /// Without a pick, the driver starts with the first node of the fallback.
    fn pick<'a>(
        &'a self,
        request: &'a RoutingInfo,
        cluster: &'a ClusterState,
    ) -> Option<(NodeRef<'a>, Option<Shard>)> {
        self.inner.pick(request, cluster).filter(|(node, _)| !self.silent.contains(node.host_id))
    }

    fn fallback<'a>(&'a self, request: &'a RoutingInfo, cluster: &'a ClusterState) -> FallbackPlan<'a> {
        let (silent, answering): (Vec<_>, Vec<_>) =
            self.inner.fallback(request, cluster).partition(|(node, _)| self.silent.contains(node.host_id));
        Box::new(answering.into_iter().chain(silent))
    }

    fn on_request_success(&self, request: &RoutingInfo, latency: Duration, node: NodeRef<'_>) {
        self.inner.on_request_success(request, latency, node);
    }

    fn on_request_failure(
        &self,
        request: &RoutingInfo,
        latency: Duration,
        node: NodeRef<'_>,
        error: &RequestAttemptError,
    ) {
        self.inner.on_request_failure(request, latency, node, error);
    }

    fn name(&self) -> String {
        format!("AnsweringFirst({})", self.inner.name())
    }
}
