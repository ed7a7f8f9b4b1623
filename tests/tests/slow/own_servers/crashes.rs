//! Servers that get SIGKILL or SIGSTOP. Each test starts one, and runs several consumers through its failure.

use serde_json::{Value, json};
use strait_tests::proxy::Proxy;
use strait_tests::social::SocialLog;
use strait_tests::trips::*;
use strait_tests::{
    Case, Database, Kafka, Must, OwnServer, Servers, Signal, unique_name, wait_for, wait_until_equal,
};

const LOSS: &str = "may have lost acknowledged writes";

fn case_on(servers: &Servers, limits: &str) -> Case {
    let case = Case::on(servers.clone());
    case.cql(&format!("CREATE TABLE {TRIPS}"));
    case.create_topic("$CASE", 2, &[]);
    case.route("trips", &format!("{QUICK}{limits}"));
    case
}

/// Which writes a crash loses is normally a matter of chance. Here the rows bypass the commit log while the checkpoints
/// are synced at once, so SIGKILL always has the worst outcome: it keeps the checkpoint and loses the rows before it.
#[test]
fn rows_that_a_killed_database_had_acknowledged_and_lost_are_written_again() {
    let _lock = OwnServer::lock_for_test();
    let database =
        OwnServer::database().must().with("CQL_CONFIG", "commitlog_sync: batch\ncommitlog_sync_period: 0ms");
    database.up().must();
    let servers = Servers { nodes: database.address(), ..Servers::from_env().must() };
    let mut case = Case::on(servers.clone());
    case.cql(
        "CREATE KEYSPACE $CASE_rows WITH durable_writes = false \
         AND replication = {'class': 'NetworkTopologyStrategy', 'replication_factor': 1}",
    );
    case.cql("CREATE TABLE $CASE_rows.trips (pipeline text, id int, note text, stops list<text>, PRIMARY KEY (id, pipeline))");
    case.create_topic("$CASE", 2, &[]);
    let proxy = Proxy::in_front_of(&servers.nodes).must();
    let consumer = |name: &str, arguments: &str| {
        let route = format!(
            "[[route]]\ntopic = '$CASE'\ntable = '$CASE_rows.trips'\ncolumns.pipeline.const = '{name}'"
        );
        let text = format!("name = '$CASE_{name}'\nkeyspace = '$CASE'\n{route}\n{QUICK}sync_period = '1h'");
        let file = case.file(name, case.expand(&text));
        case.consumer(&format!("{arguments} --nodes {} --pipeline {}", proxy.address(), file.display()))
    };
    let offsets = |session: &Database| {
        session.rows(&case.expand("SELECT next_offset FROM $CASE.strait_checkpoints")).must()
    };
    let rows = |session: &Database, name: &str| {
        let query =
            format!("SELECT id, note, stops FROM $CASE_rows.trips WHERE pipeline = '{name}' ALLOW FILTERING");
        let mut rows = session.rows(&case.expand(&query)).must();
        rows.sort_by_key(|row| row[0].as_i64());
        json!(rows)
    };

    case.send(trips_over(2, 0..200, "a"));
    let mut running = consumer("running", "run").start();
    running.wait_until_settled(200);
    consumer("stopped", "run --until-caught-up").succeed();
    wait_until_equal(|| offsets(&case.database), vec![vec![json!(100)]; 4]);
    case.send(trips_over(2, 100..2_000, "b"));
    database.kill().must();

    // The running consumer must not write the rows again before the test has seen that they were lost.
    proxy.disconnect();
    database.up().must();
    let session = Database::connect(&servers.nodes).must();
    assert!(offsets(&session).iter().all(|row| row[0].as_i64() >= Some(100)));
    assert_eq!((rows(&session, "running"), rows(&session, "stopped")), (json!([]), json!([])));
    proxy.restore();

    consumer("stopped", "run --until-caught-up").succeed().says(&[LOSS]);
    let row = |id, note| json!([id, note, [note, "home"]]);
    let expected: Value = (0..2_000).map(|id| row(id, if id < 100 { "a" } else { "b" })).collect();
    assert_eq!(rows(&session, "stopped"), expected);
    wait_until_equal(|| rows(&session, "running"), expected);
    running.stop().says(&[LOSS]);

    case.database = session;
    assert_no_dead_letters(&case);
}

#[test]
fn a_broker_that_is_frozen_killed_or_fenced_does_not_delay_a_stop_and_is_reconnected_to() {
    let _lock = OwnServer::lock_for_test();
    let mut broker = OwnServer::broker().must();
    broker.up().must();
    let servers = Servers { brokers: broker.address(), ..Servers::from_env().must() };
    let mut cases = [(); 3].map(|()| case_on(&servers, SHORT_DRAIN));
    let [stopped_while_frozen, stopped_while_dead, mut survivor] = cases.each_ref().map(Case::start);
    for case in &cases {
        case.send(trips_over(2, 0..20, "before"));
        wait_until_caught_up(case);
    }

    broker.signal(Signal::Freeze).must();
    stops_in_time(stopped_while_frozen);
    assert!(survivor.readiness(503).must().contains(&servers.brokers));
    broker.kill().must();
    stops_in_time(stopped_while_dead);
    let mut started_while_dead = cases[0].start();
    started_while_dead.readiness(503).must();

    // A fenced broker lists no broker at all, and that makes a client forget every address. With heartbeats that are
    // too rare, it is fenced for half of the time.
    broker = broker.with("KAFKA_CONFIG", "broker.session.timeout.ms=3000\nbroker.heartbeat.interval.ms=6000");
    broker.up().must();
    wait_for("the broker to be fenced twice", || {
        broker.log().must().matches("handleBrokerFenced").count() > 2
    });
    broker.kill().must();

    broker = broker.with("KAFKA_CONFIG", "");
    broker.up().must();
    let _started_after = cases[1].start();
    for case in &mut cases {
        case.kafka = Kafka::connect(&servers.brokers).must();
        case.send(trips_over(2, 10..30, "after"));
    }
    for case in &cases {
        wait_until_caught_up(case);
        assert_trips(case, &[(0..10, "before"), (10..30, "after")]);
    }
    survivor.readiness(200).must();
}

#[test]
fn a_database_killed_in_mid_run_ends_with_correct_tables_and_no_dead_letter() {
    let _lock = OwnServer::lock_for_test();
    let database = OwnServer::database().must();
    database.up().must();
    let servers = Servers { nodes: database.address(), ..Servers::from_env().must() };
    let name = unique_name("t_outage");
    let log = SocialLog::named(&servers, &name).must();
    log.create(4).must();
    let mut consumer = log.consumer(&name, "run").must().start();
    consumer.readiness(200).must();

    let producer = log.producer("--rate 100 --duration 5m --seed 13").must().start();
    consumer.wait_until_settled(600);
    database.kill().must();
    consumer.readiness(503).must();
    assert_eq!(consumer.get("/healthz").must().0, 200);
    producer.stop();
    database.up().must();

    // Retries alone may make the tables correct before the rewind begins, and they then differ again until it ends. So
    // this waits for checkpoints that record the node's new start.
    let session = Database::connect(&servers.nodes).must();
    let started = session.rows("SELECT gossip_generation FROM system.local").must().remove(0).remove(0);
    let settled_since_the_start = || {
        let rows =
            session.rows(&format!("SELECT next_offset, node_starts FROM {name}.strait_checkpoints")).must();
        let current = rows.iter().filter(|row| row[1].to_string().contains(&started.to_string()));
        current.filter_map(|row| row[0].as_u64()).sum::<u64>()
    };
    wait_until_equal(settled_since_the_start, log.records().must());
    consumer.readiness(200).must();
    assert!(consumer.metric("strait_errors_total") > 0.0);
    consumer.stop();
    log.compare(&session, &name).and_then(|comparison| comparison.require_equal()).must();
    assert_eq!(log.consumer(&name, "dead-letters --json").must().succeed().stdout, "");
    log.delete().must();
}
