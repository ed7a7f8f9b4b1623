//! What an operator sees in metrics, probes and dashboards when the database fails.

use serde_json::json;
use strait_tests::deployment::Pod;
use strait_tests::proxy::{Action, ErrorCode};
use strait_tests::{Case, Must, Record, Running, TIMEOUT, poll, wait_for, wait_until_equal};

use super::dashboards;
use super::prometheus::Prometheus;
use strait_tests::repository::{self, list, text};

/// The panels that must not only have data, but also show the load or the fault.
const MUST_MOVE: [&str; 8] = [
    "Lag",
    "Failed calls",
    "Dead letters",
    "Dead letters by code",
    "Coalescing: writes saved",
    "Batch sizes",
    "Memory budget",
    "Event mix",
];

#[test]
fn every_panel_has_data_under_load_and_with_a_fault() {
    let case = Case::empty();
    let log = case.social_log();
    let proxy = case.proxy();
    log.create(2).must();
    let consumer = case.consumer(&format!("run --nodes {}", proxy.address())).without_env("STRAIT_PIPELINE");
    let mut consumer =
        consumer.args(&case.expand("--name $CASE --keyspace $CASE --topic-prefix $CASE.")).start();
    let mut producer = log.producer("--rate 100 --duration 5m --seed 3").must().start();
    let prometheus = Prometheus::watching(&mut consumer, &mut producer);
    let shows = |query: &str| wait_for(query, || prometheus.peak(query) > Some(0.0));
    shows("rate(strait_records_settled_total[2s])");
    shows("rate(strait_producer_events_total[2s])");

    case.send_to("$CASE.posts", ["not JSON"]);
    shows("ALERTS{alertname='StraitDeadLetters',alertstate='firing',code='malformed'}");
    proxy.intercept(Action::Reject(ErrorCode::Unavailable), |request| request.writes(""));
    shows("strait_retries_total");
    shows("sum(strait_lag_records) > 100 and on () strait_buffered_bytes > 0 and on () strait_ready == 0");
    proxy.restore();

    let mut queries: Vec<_> = repository::dashboards()
        .iter()
        .flat_map(|dashboard| dashboards::queries(dashboard, &prometheus))
        .collect();
    assert!(MUST_MOVE.iter().all(|panel| queries.iter().any(|(title, _)| title == panel)));
    let scaler = repository::yaml("deploy/kubernetes/autoscaling/scaled-object.yaml");
    let scaler = text(&scaler["spec"]["triggers"][0]["metadata"]["query"]).replace("orders", &case.name);
    queries.push(("Lag".to_owned(), scaler));
    let answered = poll("data in every panel", TIMEOUT, || {
        queries.retain(|(title, query)| {
            let must_move = MUST_MOVE.contains(&title.as_str());
            let has_data = prometheus.peak(query).is_some_and(|peak| peak > 0.0 || !must_move);
            !has_data
        });
        Ok(queries.is_empty().then_some(()))
    });
    assert!(answered.is_ok(), "no data from {queries:#?}");

    let loaded = prometheus.ask("rules", &[]);
    let rules = list(&loaded["groups"][0]["rules"]);
    assert_eq!(rules.len(), repository::alert_rules().len());
    assert_eq!(rules.iter().find(|rule| rule["health"] != "ok"), None);
}

/// The values of a gauge that has a series for each partition.
fn by_partition(consumer: &mut Running, gauge: &str) -> Vec<f64> {
    consumer.metrics().must().values(gauge)
}

#[test]
fn lag_grows_through_an_outage_and_moves_with_its_partition() {
    let limits = "[limits]\ndrain = '100ms'\ncheckpoint_interval = '50ms'";
    let case = Case::with_partitions(2, "items (id int PRIMARY KEY)", limits);
    let send =
        |each: i32| case.send((0..2 * each).map(|id| Record::from(json!({"id": id})).partition(id % 2)));
    let proxy = case.proxy();
    let start = || case.start_through(&proxy);
    let mut first = start();
    send(10);
    wait_until_equal(|| case.kafka.group_offsets(&case.name, &case.name).must(), vec![Some(10); 2]);
    case.kafka.trim_topic(&case.name, 4).must();
    wait_until_equal(|| by_partition(&mut first, "strait_retention_headroom_records"), vec![6.0, 10.0]);

    let mut second = start();
    for gauge in ["strait_lag_records", "strait_next_offset", "strait_retention_headroom_records"] {
        wait_until_equal(|| [&mut first, &mut second].map(|one| by_partition(one, gauge).len()), [1, 1]);
    }
    assert_eq!(first.metrics().must().sum_where("strait_partition_handovers_total", "event", "revoked"), 1.0);

    proxy.disconnect();
    send(5);
    wait_until_equal(|| by_partition(&mut first, "strait_lag_records"), vec![5.0]);
    // The first now gets a partition whose checkpoint it cannot read.
    second.stop();
    send(2);
    wait_until_equal(|| by_partition(&mut first, "strait_lag_records"), vec![7.0; 2]);
    assert_eq!(first.metric("strait_ready"), 0.0);

    proxy.restore();
    wait_until_equal(|| by_partition(&mut first, "strait_next_offset"), vec![17.0; 2]);
    wait_until_equal(|| first.metric("strait_ready"), 1.0);
}

#[test]
fn an_outage_makes_the_pod_unready_and_leaves_it_alive() {
    let case = Case::empty();
    let pod = Pod::load();
    let proxy = case.proxy();
    case.create_topic("$CASE.eu.orders.v1", 1, &[]);
    proxy.disconnect();
    let mut consumer = pod.program(&case).env("STRAIT_NODES", proxy.address()).start();
    consumer.wait_for_log("cannot reach the database");
    assert_eq!(pod.probes(&mut consumer), (200, 503));
    proxy.restore();
    wait_until_equal(|| pod.probes(&mut consumer), (200, 200));
    proxy.disconnect();
    wait_until_equal(|| pod.probes(&mut consumer), (200, 503));
    consumer.stop();
}
