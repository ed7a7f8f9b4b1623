//! The cluster and the pipeline that the scenarios share, and what they read from its checkpoints.

use std::time::Duration;

use serde_json::{Value, json};
use strait_tests::trips::assert_no_dead_letters;
use strait_tests::{
    Case, Database, Must, OwnCluster, OwnServer, Running, Servers, wait_for, wait_until_equal,
};

use super::load::{CHUNK_RECORDS, PARTITIONS, chunk};

/// A compressed commit log stays in memory until it is synced, so SIGKILL loses as much as a power cut would. A counter
/// write that times out may be counted twice, so a slow machine must not cause one.
const NODE_CONFIG: &str = "commitlog_sync_period: 4000ms\ncommitlog_compression: [{class_name: LZ4Compressor}]\n\
                           counter_write_request_timeout: 100s";
/// Twice the nodes' own period.
pub const SYNC_PERIOD: Duration = Duration::from_secs(8);

const ROUTES: &str = "
[[route]]
topic = '$CASE'
table = 'hits'
when = { 'value.table' = 'hits' }
counters = 'at-least-once'

[[route]]
topic = '$CASE'
table = 'events'
when = { 'value.table' = 'events' }
";

/// Three nodes, and a keyspace at replication 3. Neither table has a list, so only the nodes can cause a rewind.
pub struct Site {
    /// It comes before the cluster, so that it is dropped while the nodes still run.
    pub case: Case,
    pub cluster: OwnCluster,
    /// The id of the next record for `events`.
    pub next_event: i64,
}

impl Site {
    pub fn start() -> Self {
        let model = OwnServer::database().must().with("CQL_HEAP", "512m").with("CQL_CONFIG", NODE_CONFIG);
        let cluster = OwnCluster::start(&model).must();
        let case = Case::on(Servers { nodes: cluster.addresses(), ..Servers::from_env().must() });
        case.cql(
            "ALTER KEYSPACE $CASE WITH replication = {'class': 'NetworkTopologyStrategy', 'datacenter1': 3}",
        );
        case.cql("CREATE TABLE $CASE.hits (page int PRIMARY KEY, n counter)");
        case.cql("CREATE TABLE $CASE.events (id int PRIMARY KEY, n int)");
        case.create_topic("$CASE", PARTITIONS as i32, &[]);
        Self { case, cluster, next_event: 0 }
    }

    /// Starts a consumer with these contact points, and these lines in `[scylla]`.
    pub fn consumer(&self, nodes: &str, scylla: &str) -> Running {
        let sync_s = SYNC_PERIOD.as_secs();
        self.case.pipeline(&format!("{ROUTES}[scylla]\n{scylla}\n[limits]\nsync_period = '{sync_s}s'"));
        let mut consumer = self.case.consumer(&format!("run --nodes {nodes}")).start();
        consumer.readiness(200).must();
        consumer
    }

    pub fn send_events(&mut self) {
        self.case.send(chunk("events", self.next_event));
        self.next_event += CHUNK_RECORDS;
    }

    /// The rows of a query. There are none while the test's own session cannot reach a quorum.
    fn try_rows(&self, query: &str) -> Vec<Vec<Value>> {
        self.case.database.rows(&self.case.expand(query)).unwrap_or_default()
    }

    /// One column of the checkpoints, by partition.
    fn checkpoints(&self, column: &str) -> Vec<Value> {
        self.try_rows(&format!("SELECT {column} FROM $CASE.strait_checkpoints WHERE pipeline = '$CASE'"))
            .concat()
    }

    /// One field of the checkpoints' `details`, by partition.
    fn details(&self, field: &str) -> Vec<Value> {
        let parse = |text: &Value| serde_json::from_str::<Value>(text.as_str().unwrap_or_default()).must();
        self.checkpoints("details").iter().map(|text| parse(text)[field].clone()).collect()
    }

    /// Waits until each checkpoint lists `count` nodes in `field`.
    #[track_caller]
    pub fn wait_for_nodes(&self, field: &str, count: usize) {
        let counts = || self.details(field).iter().map(|nodes| nodes.as_array().map(Vec::len)).collect();
        wait_until_equal(counts, vec![Some(count); PARTITIONS as usize]);
    }

    /// Waits until the checkpoints have `column` at the ends of the topic.
    #[track_caller]
    pub fn wait_for_end(&self, column: &str) {
        let ends = self.case.kafka.end_offsets(&self.case.name).must();
        wait_until_equal(|| json!(self.checkpoints(column)), json!(ends));
    }

    /// Waits until every write is durable, and the checkpoints allow for the loss of any one node. The consumer then
    /// has nothing more to store.
    #[track_caller]
    pub fn wait_until_at_rest(&self) {
        self.wait_for_end("durable_offset");
        wait_until_equal(|| self.details("can_spare_a_node"), vec![json!(true); PARTITIONS as usize]);
        self.wait_for_nodes("changed_nodes", 0);
    }

    /// Asserts that a quorum read finds each event that was sent.
    #[track_caller]
    pub fn assert_events(&mut self) {
        // The old session may still be backing off from a node that has restarted.
        self.case.database = Database::connect(&self.cluster.addresses()).must();
        let mut ids = Vec::new();
        wait_for("a quorum to answer", || {
            ids = self.try_rows("SELECT id FROM $CASE.events");
            !ids.is_empty()
        });
        assert_eq!(ids.len() as i64, self.next_event, "rows are missing");
        assert_no_dead_letters(&self.case);
    }
}
