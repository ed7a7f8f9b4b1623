//! The end-to-end tests that are too slow for every change. `make test-slow` runs them.

mod backlog;
mod bad_records;
mod bench;
mod dated_now;
mod demo;
mod deployment;
mod instances;
mod load;
mod migration_diff;
mod offline_schema;
mod own_servers;
mod producer;
mod proxied;
mod schema_changes;

use strait_tests::{Must, Program, Registry, Servers};

/// `demo` or `bench`, on the tests' servers.
fn program(name: &str, arguments: &str) -> Program {
    let servers = Servers::from_env().must();
    Program::built(name)
        .must()
        .args(arguments)
        .env("STRAIT_TEST_BROKERS", &servers.brokers)
        .env("STRAIT_TEST_NODES", &servers.nodes)
        .env("STRAIT_TEST_REGISTRY", Registry::from_env().must().url)
}
