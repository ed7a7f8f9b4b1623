//! The consumer reaches the database through relays that `addresses` names.

mod relay;

use std::net::TcpListener;
use std::time::{Duration, Instant};

use relay::Relay;
use serde_json::json;
use strait_tests::{Case, Must, wait_for};

/// The driver alone gives up on a silent node only after 20 s.
const MAX_CONNECT_TIME: Duration = Duration::from_secs(15);

/// Creating tables costs more than the checks do, so these share a case.
#[test]
fn nodes_are_dialled_as_configured_and_a_slow_one_holds_nothing_up() {
    let case = Case::empty();
    case.cql("CREATE TYPE place (city text)");
    case.cql("CREATE TABLE items (id int PRIMARY KEY, place frozen<place>)");
    case.cql(
        "CREATE TABLE peers (rpc_address inet PRIMARY KEY, host_id uuid, data_center text, rack text, tokens set<text>)",
    );
    case.create_topic("$CASE", 1, &[]);
    case.route("items", "");
    // The driver reads the table above as the list of the node's peers.
    let peers = case.expand("$CASE.peers");
    let first = Relay::in_front_of(&case.servers.nodes, move |cql| Some(cql.replace("system.peers", &peers)));

    requests_are_compressed_and_the_rack_is_checked(&case, &first);
    a_node_that_never_prepares_delays_no_statement_and_each_is_prepared_once(&case, &first);
    a_frozen_node_delays_no_connection(&case, &first);
}

fn local(case: &Case, column: &str) -> String {
    case.cell(&format!("SELECT {column} FROM system.local")).as_str().expect("text").to_owned()
}

/// Makes `ip` the only peer, and has it dialled at `port`.
fn set_peer(case: &Case, first: &Relay, ip: &str, port: u16) {
    let datacenter = local(case, "data_center");
    case.cql("DELETE FROM peers WHERE rpc_address = '127.0.0.2'");
    case.cql(&format!(
        "INSERT INTO peers (rpc_address, host_id, data_center, rack, tokens) \
         VALUES ('{ip}', uuid(), '{datacenter}', 'other', {{'0'}})"
    ));
    let node = &case.servers.nodes;
    let addresses = format!("'{node}' = 'localhost:{}'\n'{ip}:9042' = '127.0.0.1:{port}'", first.port);
    case.route("items", &format!("[scylla.addresses]\n{addresses}"));
}

fn requests_are_compressed_and_the_rack_is_checked(case: &Case, relay: &Relay) {
    let rack = local(case, "rack");
    let addresses = format!("{}=localhost:{}", case.servers.nodes, relay.port);
    let run = |flags: &str| {
        case.consumer(&format!("--until-caught-up {flags}")).env("STRAIT_SCYLLA_ADDRESSES", &addresses)
    };
    run("--rack shelf").run().exited(1).says(&[
        "has no rack \"shelf\"",
        "--rack",
        &format!("one of: {rack}"),
    ]);
    run("--scylla-addresses localhost:1").run().exited(2).says(&["IP:PORT=HOST:PORT"]);
    assert_eq!(relay.seen().compressed_requests, 0);
    for (id, codec) in ["lz4", "snappy"].into_iter().enumerate() {
        let before = relay.seen().compressed_requests;
        case.send([json!({"id": id})]);
        run(&format!("--rack {rack} --scylla-compression {codec}")).succeed();
        assert!(relay.seen().compressed_requests > before);
    }
    assert_eq!(case.rows("SELECT id FROM items"), json!([[0], [1]]));
}

fn a_node_that_never_prepares_delays_no_statement_and_each_is_prepared_once(case: &Case, first: &Relay) {
    let second = Relay::in_front_of(&case.servers.nodes, |_| None);
    set_peer(case, first, "127.0.0.2", second.port);
    let times_prepared = |start: &str, table: &str| {
        second.seen().prepared.iter().filter(|cql| cql.starts_with(start) && cql.contains(table)).count()
    };
    case.send([json!({"id": 2})]);
    let mut consumer = case.start();
    wait_for("the row", || case.rows("SELECT id FROM items WHERE id = 2") == json!([[2]]));
    assert_eq!(times_prepared("INSERT", "items"), 1);

    // The consumer asks for all its statements again. This one keeps its text, but not the type of its marker.
    case.cql("ALTER TYPE place ADD street text");
    wait_for("the statement to be prepared again", || times_prepared("INSERT", "items") == 2);
    case.send([json!({"id": 3, "place": {"street": "Storgata"}})]);
    wait_for("the row", || case.rows("SELECT place.street FROM items WHERE id = 3") == json!([["Storgata"]]));
    consumer.readiness(200).must();
    consumer.stop();
    assert_eq!(times_prepared("INSERT", "strait_checkpoints"), 1);
}

fn a_frozen_node_delays_no_connection(case: &Case, first: &Relay) {
    // The kernel completes each connection, and nothing reads from it.
    let frozen = TcpListener::bind("127.0.0.1:0").must();
    set_peer(case, first, "127.0.0.3", frozen.local_addr().must().port());
    let began = Instant::now();
    case.consumer(&format!("offsets --nodes 127.0.0.3:9042,{}", case.servers.nodes)).succeed();
    assert!(began.elapsed() < MAX_CONNECT_TIME, "it took {:?}", began.elapsed());
}
