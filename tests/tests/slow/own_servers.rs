//! Tests that start a Kafka or a Cassandra of their own, to kill it or to secure it.

mod crashes;
mod nodes;
mod security;
