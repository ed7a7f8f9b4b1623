//! What only ScyllaDB does, as the proxy adds it to Cassandra.

mod proxied;
