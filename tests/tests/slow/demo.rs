//! The demo, at its smallest.

use strait_tests::{Database, Must, Running, Servers};

use crate::program;

fn keyspace_of(demo: &mut Running) -> String {
    let name = |demo: &mut Running| Some(demo.log().split_once("named ")?.1.split_once('\n')?.0.to_owned());
    demo.watch("the name of its keyspace", name).must()
}

#[test]
fn the_demo_checks_its_tables_and_leaves_nothing_behind() {
    let servers = Servers::from_env().must();
    let mut demo = program("demo", "--duration 2s --rate 100").start();
    let keyspace = keyspace_of(&mut demo);
    let finished = demo.finish().exited(0).says(&["writes saved", "The tables equal the log of 200 events"]);
    assert!(!finished.stdout.contains('\x1b'), "only a terminal gets escape codes");

    let query =
        format!("SELECT keyspace_name FROM system_schema.keyspaces WHERE keyspace_name = '{keyspace}'");
    assert_eq!(Database::connect(&servers.nodes).must().rows(&query).must().len(), 0);
}

#[test]
fn the_demo_fails_when_a_table_differs_from_the_log() {
    let servers = Servers::from_env().must();
    let database = Database::connect(&servers.nodes).must();
    let mut demo = program("demo", "--duration 10s --rate 10").start();
    let intrusion = format!("INSERT INTO {}.users (user_id) VALUES (uuid())", keyspace_of(&mut demo));
    demo.watch("its first table", |_| database.execute(&intrusion).ok()).must();
    demo.finish().exited(1).says(&["users should not have"]);
}
