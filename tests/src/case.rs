//! One test's keyspace, topics and pipeline on the shared servers.

use std::ops::Deref;

use serde_json::Value;

use crate::proxy::Proxy;
use crate::sandbox::assert_test_is_in;
use crate::social::SocialLog;
use crate::{Database, Finished, Kafka, Must, Record, Running, Sandbox, Servers, wait_for};

/// 2025-03-09T10:15:30Z, in milliseconds: a fixed time for records and values.
pub const BASE_TIME_MS: i64 = 1_741_515_330_000;

/// Milliseconds since 1970.
pub fn now_ms() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// A [`Sandbox`] with a keyspace, and with clients of both servers. It has all the methods of its sandbox.
///
/// In CQL too, `$CASE` stands for the case's name. The keyspace and the topics are removed at the end, unless the test
/// failed or `STRAIT_TEST_KEEP` is set. On a temporary database, the keyspace is left to go with the server.
pub struct Case {
    /// The brokers.
    pub kafka: Kafka,
    /// The database, with the case's keyspace in use.
    pub database: Database,
    sandbox: Sandbox,
}

impl Deref for Case {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.sandbox
    }
}

impl Case {
    /// A case with an empty keyspace, and no topic or pipeline yet.
    #[track_caller]
    pub fn empty() -> Self {
        Self::on(Servers::from_env().must())
    }

    /// As [`Self::empty`], on other servers.
    #[track_caller]
    pub fn on(servers: Servers) -> Self {
        let sandbox = Sandbox::on(servers);
        let database = Database::connect(&sandbox.servers.nodes).must();
        database.create_keyspace(&sandbox.name).must();
        database.execute(&format!("USE {}", sandbox.name)).must();
        let kafka = Kafka::connect(&sandbox.servers.brokers).must();
        Self { kafka, database, sandbox }
    }

    /// A case with one table (`"doors (id int PRIMARY KEY)"`), the main topic with one partition, and one route
    /// between them. `options` is TOML that follows the route's `topic` and `table`.
    #[track_caller]
    pub fn with_table(definition: &str, options: &str) -> Self {
        Self::with_partitions(1, definition, options)
    }

    /// As [`Self::with_table`], with several partitions in the main topic.
    #[track_caller]
    pub fn with_partitions(partitions: i32, definition: &str, options: &str) -> Self {
        let case = Self::empty();
        case.cql(&format!("CREATE TABLE {definition}"));
        case.create_topic("$CASE", partitions, &[]);
        case.route(definition.split('(').next().unwrap_or_default().trim(), options);
        case
    }

    /// The built-in social pipeline under the case's name.
    #[track_caller]
    pub fn social_log(&self) -> SocialLog {
        SocialLog::named(&self.servers, &self.name).must()
    }

    /// Starts a proxy in front of the database. The test must be in a module called `proxied`.
    #[track_caller]
    pub fn proxy(&self) -> Proxy {
        assert_test_is_in("proxied");
        Proxy::in_front_of(&self.servers.nodes).must()
    }

    /// Runs a statement that returns no rows.
    #[track_caller]
    pub fn cql(&self, statement: &str) {
        self.database.execute(&self.expand(statement)).must();
    }

    /// A query's rows as an array of arrays, sorted cell by cell. [`Database::scan`] describes the cells.
    #[track_caller]
    pub fn rows(&self, query: &str) -> Value {
        let mut rows = self.database.rows(&self.expand(query)).must();
        rows.sort_by_cached_key(|row| {
            row.iter().map(|cell| (cell.as_i64(), cell.to_string())).collect::<Vec<_>>()
        });
        rows.into()
    }

    /// The only cell of a query's only row.
    #[track_caller]
    pub fn cell(&self, query: &str) -> Value {
        let rows = self.database.rows(&self.expand(query)).must();
        assert!(rows.len() == 1 && rows[0].len() == 1, "{query} should give one cell, but gave {rows:?}");
        rows[0][0].clone()
    }

    /// Creates a topic with these topic settings.
    #[track_caller]
    pub fn create_topic(&self, topic: &str, partitions: i32, settings: &[(&str, &str)]) {
        self.kafka.create_topic(&self.expand(topic), partitions, settings).must();
    }

    /// Sends records to the main topic. Text and JSON values serve as records without a key.
    #[track_caller]
    pub fn send(&self, records: impl IntoIterator<Item = impl Into<Record>>) {
        self.send_to("$CASE", records);
    }

    /// Sends records to any topic.
    #[track_caller]
    pub fn send_to(&self, topic: &str, records: impl IntoIterator<Item = impl Into<Record>>) {
        self.kafka.send(&self.expand(topic), records.into_iter().map(Into::into), &[]).must();
    }

    /// Deletes the main topic, and waits until the broker no longer knows it.
    #[track_caller]
    pub fn delete_topic(&self) {
        self.kafka.delete_topics(&self.name).must();
        wait_for("the topic to be deleted", || self.kafka.end_offsets(&self.name).is_err());
    }

    /// Runs the consumer until it has caught up, and asserts exit code 0.
    #[track_caller]
    pub fn catch_up(&self) -> Finished {
        self.consumer("run --until-caught-up").succeed()
    }

    /// Starts a consumer that keeps running.
    #[track_caller]
    pub fn start(&self) -> Running {
        self.consumer("run").start()
    }

    /// Starts a consumer that reaches the database through `proxy`.
    #[track_caller]
    pub fn start_through(&self, proxy: &Proxy) -> Running {
        self.consumer(&format!("run --nodes {}", proxy.address())).start()
    }

    /// The lines of `consumer dead-letters --show --json`, by topic, partition and offset.
    #[track_caller]
    pub fn dead_letters(&self) -> Vec<Value> {
        self.report("dead-letters --show --json")
    }

    /// The offsets of [`Self::dead_letters`].
    #[track_caller]
    pub fn dead_offsets(&self) -> Vec<i64> {
        self.report("dead-letters --json").iter().map(|letter| integer(letter, "offset")).collect()
    }

    /// Each partition's `next_offset` in `consumer offsets`, by topic and partition.
    #[track_caller]
    pub fn next_offsets(&self) -> Vec<i64> {
        self.report("offsets --json").iter().map(|line| integer(line, "next_offset")).collect()
    }

    /// The JSON lines of a consumer command that must succeed, by topic, partition and offset.
    #[track_caller]
    pub fn report(&self, arguments: &str) -> Vec<Value> {
        let mut lines = self.consumer(arguments).succeed().json_lines();
        lines.sort_by_key(|line| {
            (line["topic"].to_string(), line["partition"].as_i64(), line["offset"].as_i64())
        });
        lines
    }
}

impl Drop for Case {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the keyspace and topics of this test are named {}", self.name);
        } else if std::env::var_os("STRAIT_TEST_KEEP").is_none() {
            self.kafka.delete_topics(&self.name).must();
            // Cassandra flushes its schema for each table that it drops, which costs more than most tests do.
            if std::env::var_os("STRAIT_TEST_NODES_ARE_TEMPORARY").is_none() {
                self.cql("DROP KEYSPACE IF EXISTS $CASE");
            }
        }
    }
}

fn integer(line: &Value, field: &str) -> i64 {
    line[field].as_i64().unwrap_or_else(|| panic!("{field} should be a whole number in {line}"))
}
