//! Prepares each statement once, within a deadline, and without waiting for a slow node.
//!
//! The driver prepares on every connected node, and waits for all of them. One answer would do, since a node that
//! lacks a statement gets it with its first execution. So when the answers are late, a spare session with a single node
//! prepares the statement too, and the first result is taken.

use std::collections::HashMap;
use std::future::pending;
use std::sync::{Arc, PoisonError, Weak};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use scylla::client::session::Session;
use scylla::cluster::metadata::Table;
use scylla::cluster::{ClusterState, Node};
use scylla::statement::prepared::PreparedStatement;
use strait_engine::error::{ErrorKind, ServerError};
use strait_shared::units::show_duration;
use tokio::sync::Mutex;
use tokio::time::{sleep, timeout};

use super::{Database, connection};

/// How long all nodes are waited for before one is asked alone.
const SPARE_DELAY: Duration = Duration::from_millis(500);
/// Statements are prepared in bursts, and one spare session serves a burst.
const SPARE_LIFETIME: Duration = Duration::from_secs(10);
/// A short `request_timeout` must still leave the time to open a spare session.
const MIN_PREPARE_TIMEOUT: Duration = Duration::from_secs(5);
/// The text of a lookup depends on the record, so the cache is emptied at this size.
const MAX_STATEMENTS: usize = 1_000;

/// The keyspace in use, and the text. ScyllaDB derives a statement's id from both.
type Key = (Option<Arc<String>>, String);
/// It is locked while its statement is prepared, so that callers at the same time share one request.
type Slot = Arc<Mutex<Option<Prepared>>>;

/// The statements that have been prepared.
#[derive(Default)]
pub(super) struct StatementCache {
    slots: std::sync::Mutex<HashMap<Key, Slot>>,
    spare: Mutex<Weak<Session>>,
}

impl StatementCache {
    fn slot(&self, key: Key) -> Slot {
        let mut slots = self.slots.lock().unwrap_or_else(PoisonError::into_inner);
        if slots.len() >= MAX_STATEMENTS && !slots.contains_key(&key) {
            slots.clear();
        }
        Arc::clone(slots.entry(key).or_default())
    }
}

struct Prepared {
    statement: PreparedStatement,
    /// Its table just before it was prepared, with the fields of the user types. The driver never updates the types of
    /// a statement's markers, so the statement is good only while the table stays so.
    table: Option<Table>,
}

/// The table of `statement`, unless it is one of the server's own, whose schema is not fetched.
fn table_of<'a>(statement: &PreparedStatement, state: &'a ClusterState) -> Option<&'a Table> {
    let result = statement.get_current_result_set_col_specs();
    let result = result.get();
    let table = statement.get_table_spec().or(result.get_by_index(0).map(|column| column.table_spec()))?;
    state.get_keyspace(table.ks_name())?.tables.get(table.table_name())
}

impl Database {
    /// The prepared form of `cql`. It is prepared again only once the driver has seen its table change.
    pub(super) async fn prepare(&self, cql: String) -> Result<PreparedStatement, ServerError> {
        let limit = self.settings.request_timeout.max(MIN_PREPARE_TIMEOUT);
        // The future of a new session is large, and would otherwise be part of every caller's.
        timeout(limit, Box::pin(self.prepare_once(cql))).await.unwrap_or_else(|elapsed| {
            let nodes = self.settings.nodes.join(",");
            let limit = show_duration(limit);
            let message = format!("the database at {nodes} did not prepare a statement within {limit}");
            Err(ServerError::new(ErrorKind::Timeout, message).caused_by(elapsed))
        })
    }

    async fn prepare_once(&self, cql: String) -> Result<PreparedStatement, ServerError> {
        let slot = self.statements.slot((self.session.get_keyspace(), cql.clone()));
        let mut slot = slot.lock().await;
        let state = self.session.get_cluster_state();
        if let Some(Prepared { statement, table }) = &*slot
            && table.as_ref() == table_of(statement, &state)
        {
            return Ok(statement.clone());
        }
        let mut statement = tokio::select! {
            outcome = self.prepare_in(&self.session, &cql) => outcome?,
            Some(outcome) = self.prepare_on_one_node(&cql) => outcome?,
        };
        // Reads change nothing, and repeating a write to Strait's own tables has no further effect.
        statement.set_is_idempotent(true);
        *slot = Some(Prepared { statement: statement.clone(), table: table_of(&statement, &state).cloned() });
        Ok(statement)
    }

    async fn prepare_in(&self, session: &Session, cql: &str) -> Result<PreparedStatement, ServerError> {
        session.prepare(cql).await.map_err(|error| self.error(error))
    }

    /// The outcome in a spare session, or `None` if that has no answer to go by.
    async fn prepare_on_one_node(&self, cql: &str) -> Option<Result<PreparedStatement, ServerError>> {
        let ask = async |spare: &Session| match self.prepare_in(spare, cql).await {
            Err(error) if error.kind.is_transient() => None,
            outcome => Some(outcome),
        };
        let recent = self.statements.spare.lock().await.clone();
        let ask_recent = async {
            let spare = recent.upgrade().filter(|spare| spare.get_keyspace() == self.session.get_keyspace());
            if let Some(spare) = spare
                && let Some(outcome) = ask(&spare).await
            {
                return outcome;
            }
            pending().await
        };
        match timeout(SPARE_DELAY, ask_recent).await {
            Ok(outcome) => Some(outcome),
            Err(_) => ask(&*self.replace_spare(&recent).await?).await,
        }
    }

    /// A spare session other than `old`, with the node that answers first.
    async fn replace_spare(&self, old: &Weak<Session>) -> Option<Arc<Session>> {
        let mut current = self.statements.spare.lock().await;
        if let Some(newer) = current.upgrade().filter(|_| !current.ptr_eq(old)) {
            return Some(newer);
        }
        let node = self.quickest_of_several().await?;
        let spare = connection::open_to(&self.settings, &node, self.session.get_keyspace()).await?;
        let spare = Arc::new(spare);
        *current = Arc::downgrade(&spare);
        let kept = Arc::clone(&spare);
        tokio::spawn(async move {
            sleep(SPARE_LIFETIME).await;
            drop(kept);
        });
        Some(spare)
    }

    /// The connected node that answers first, if there is a choice.
    async fn quickest_of_several(&self) -> Option<Arc<Node>> {
        let state = self.session.get_cluster_state();
        let mut requests = FuturesUnordered::new();
        for node in state.get_nodes_info().iter().filter(|node| node.is_connected()) {
            let request =
                self.query_node(Arc::clone(node), "SELECT key FROM system.local WHERE key = 'local'");
            requests.push(async move { request.await.map(|_| node) });
        }
        if requests.len() < 2 {
            return None;
        }
        while let Some(answer) = requests.next().await {
            if let Ok(node) = answer {
                return Some(Arc::clone(node));
            }
        }
        None
    }
}
