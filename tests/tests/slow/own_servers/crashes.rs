//! Servers that get SIGKILL or SIGSTOP. Each test starts one of its own, and puts several pipelines through its fall.

use serde_json::json;
use strait_tests::{Case, Database, Must, OwnServer, Servers, Signal, wait_until_equal};

use super::*;

const LOSS: &str = "may have lost acknowledged writes";

fn case_on(servers: &Servers, limits: &str) -> Case {
    let case = Case::on(servers.clone());
    case.cql(&format!("CREATE TABLE {TRIPS}"));
    case.create_topic("$CASE", 2, &[]);
    case.route("trips", &format!("{QUICK}{limits}"));
    case
}

/// Which writes a crash takes is a matter of chance. Here the rows bypass the commit log and the checkpoints are
/// synced at once, so SIGKILL does its worst each time: it keeps the checkpoint and loses the rows before it.
#[test]
fn rows_that_a_killed_database_had_acknowledged_and_lost_come_back_unaided() {
    let _turn = crate::turn_for_a_server();
    let database =
        OwnServer::database().must().with("CQL_CONFIG", "commitlog_sync: batch\ncommitlog_sync_period: 0ms");
    database.up().must();
    let servers = Servers { nodes: database.address(), ..Servers::from_env().must() };
    let case = Case::on(servers.clone());
    case.cql(
        "CREATE KEYSPACE $CASE_rows WITH durable_writes = false \
         AND replication = {'class': 'NetworkTopologyStrategy', 'replication_factor': 1}",
    );
    case.cql("CREATE TABLE $CASE_rows.trips (pipeline text, id int, note text, stops list<text>, PRIMARY KEY (id, pipeline))");
    case.create_topic("$CASE", 2, &[]);
    let proxy = proxy(&case);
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

    // The consumer is kept away until the loss has been seen.
    proxy.cut();
    database.up().must();
    let session = Database::connect(&servers.nodes).must();
    assert!(offsets(&session).iter().all(|row| row[0].as_i64() >= Some(100)));
    assert_eq!((rows(&session, "running"), rows(&session, "stopped")), (json!([]), json!([])));
    proxy.mend();

    consumer("stopped", "run --until-caught-up").succeed().says(&[LOSS]);
    let row = |id, note| json!([id, note, [note, "home"]]);
    let expected: Value = (0..2_000).map(|id| row(id, if id < 100 { "a" } else { "b" })).collect();
    assert_eq!(rows(&session, "stopped"), expected);
    wait_until_equal(|| rows(&session, "running"), expected);
    running.stop().says(&[LOSS]);
    let mut case = case;
    case.database = session;
    assert_nothing_dead(&case);
}

#[test]
fn a_broker_that_is_frozen_or_killed_holds_up_no_stop_and_is_found_again() {
    let _turn = crate::turn_for_a_server();
    let broker = OwnServer::broker().must();
    broker.up().must();
    let servers = Servers { brokers: broker.address(), ..Servers::from_env().must() };
    let cases = [(); 3].map(|()| case_on(&servers, SHORT_DRAIN));
    let [stopped_while_frozen, stopped_while_dead, mut survivor] = cases.each_ref().map(Case::start);
    for case in &cases {
        case.send(trips_over(2, 0..20, "before"));
        await_ends(case);
    }

    broker.signal(Signal::Freeze).must();
    stops_in_time(stopped_while_frozen);
    assert!(survivor.readiness(503).must().contains(&servers.brokers));
    broker.kill().must();
    stops_in_time(stopped_while_dead);
    let mut started_while_dead = cases[0].start();
    started_while_dead.readiness(503).must();

    broker.up().must();
    let _started_after = cases[1].start();
    for case in &cases {
        case.send(trips_over(2, 10..30, "after"));
    }
    for case in &cases {
        await_ends(case);
        assert_trips(case, &[(0..10, "before"), (10..30, "after")]);
    }
    survivor.readiness(200).must();
}
