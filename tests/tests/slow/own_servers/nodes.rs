//! Three database nodes, which are cut off, restarted and crashed.

mod load;
mod site;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use load::{CHUNK_PERIOD, CHUNK_RECORDS, Load, chunk};
use site::{SYNC_PERIOD, Site};
use strait_tests::proxy::{Action, Proxy};
use strait_tests::{Must, OwnServer, Running, Signal, wait_for};

const REWINDS: &str = "strait_rewinds_total";
const SETTLED: &str = "strait_records_settled_total";
/// What a consumer logs if it starts at the durable position.
const LOSS: &str = "may have lost acknowledged writes";

/// Starting the nodes costs more than most scenarios do, so these share them.
#[test]
fn one_sick_node_of_three_replays_nothing_and_a_crash_of_all_loses_nothing() {
    let _lock = OwnServer::lock_for_test();
    let mut site = Site::start();

    let [first, second, third] = [0, 1, 2].map(|index| site.cluster.nodes[index].address());
    let proxy = Proxy::in_front_of(&third).must();
    // With this timeout, a request that waits for a silent node fails the test.
    let scylla = format!("request_timeout = '1h'\naddresses = {{ '{third}' = '{}' }}", proxy.address());
    let mut consumer = site.consumer(&format!("{first},{second}"), &scylla);
    a_node_that_is_cut_off_again_and_again_replays_nothing(&site, &mut consumer, &proxy);
    a_silent_node_is_sent_no_write(&mut site, &mut consumer, &proxy);
    consumer.stop();

    let mut consumer = a_consumer_starts_and_writes_beside_a_frozen_node(&mut site);
    a_rolling_restart_replays_nothing(&mut site, &mut consumer);
    a_crash_of_all_nodes_loses_no_row(&mut site, &mut consumer);
    consumer.stop();
}

/// The way to one node is cut for 3 s in every 10. In turn, the cut breaks the connections or only stalls them.
fn a_node_that_is_cut_off_again_and_again_replays_nothing(
    site: &Site,
    consumer: &mut Running,
    proxy: &Proxy,
) {
    site.wait_until_at_rest();
    let mut sent = 0;
    let mut send_for = |seconds: u64| {
        let began = Instant::now();
        for index in 1..=Duration::from_secs(seconds).div_duration_f32(CHUNK_PERIOD) as u32 {
            site.case.send(chunk("hits", sent));
            sent += CHUNK_RECORDS;
            sleep((began + CHUNK_PERIOD * index).saturating_duration_since(Instant::now()));
        }
        sent
    };
    for round in 0..6 {
        let sent = send_for(7);
        site.wait_for_nodes("absent_nodes", 0);
        if round % 2 == 0 {
            // A counter write whose connection breaks may be counted twice, with or without a replay.
            consumer.wait_until_settled(sent as u64);
            proxy.disconnect();
            send_for(3);
            site.wait_for_nodes("absent_nodes", 1);
        } else {
            proxy.intercept(Action::Hold, |_| true);
            send_for(3);
            wait_for("a request to be stalled", || proxy.intercepted() > 0);
        }
        proxy.restore();
        proxy.release().must();
    }

    site.wait_until_at_rest();
    assert_eq!(consumer.metric(REWINDS), 0.0);
    assert_eq!(consumer.metric(SETTLED), sent as f64);
    assert_eq!(site.case.cell("SELECT sum(n) FROM $CASE.hits"), sent);
}

/// The node keeps its connections and answers their keepalives, so only the probes can tell that it is silent.
fn a_silent_node_is_sent_no_write(site: &mut Site, consumer: &mut Running, proxy: &Proxy) {
    let probes = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&probes);
    proxy.intercept(Action::Hold, move |request| {
        counter.fetch_add(request.cql.contains("gossip_generation").into(), Ordering::Relaxed);
        true
    });
    wait_for("the first probe to have ended", || probes.load(Ordering::Relaxed) >= 2);
    for _ in 0..10 {
        site.send_events();
        site.wait_for_end("next_offset");
    }
    site.wait_for_nodes("absent_nodes", 1);
    consumer.readiness(200).must();

    proxy.restore();
    proxy.release().must();
    site.wait_until_at_rest();
    assert_eq!(consumer.metric(REWINDS), 0.0);
}

/// The frozen node is the first contact point. The test's own session would wait for it, so this reads only metrics.
fn a_consumer_starts_and_writes_beside_a_frozen_node(site: &mut Site) -> Running {
    site.cluster.nodes[0].signal(Signal::Freeze).must();
    site.send_events();
    let began = Instant::now();
    let mut consumer = site.consumer(&site.cluster.addresses(), "");
    let metrics = consumer.wait_until_settled(CHUNK_RECORDS as u64);
    eprintln!("beside a frozen node, a consumer was ready and had written after {:.1?}", began.elapsed());
    assert_eq!(metrics.sum(SETTLED), CHUNK_RECORDS as f64);
    assert!(!consumer.log().contains(LOSS));

    site.cluster.nodes[0].signal(Signal::Resume).must();
    site.wait_until_at_rest();
    site.assert_events();
    consumer
}

/// The sync period counts from the first probe that the node answers. So the pause between two nodes is longer by the
/// time that the consumer takes to reconnect, which a slow machine can stretch to the driver's longest backoff.
fn a_rolling_restart_replays_nothing(site: &mut Site, consumer: &mut Running) {
    const MAX_MARGIN: Duration = Duration::from_secs(25);

    let load = Load::start(&site.case, site.next_event);
    for node in &site.cluster.nodes {
        node.stop().must();
        site.wait_for_nodes("changed_nodes", 1);
        node.up().must();
        let serving_since = Instant::now();
        site.wait_for_nodes("changed_nodes", 0);
        let margin = serving_since.elapsed().saturating_sub(SYNC_PERIOD);
        eprintln!(
            "the checkpoints forgot the restart of {} after sync_period and {margin:.1?}",
            node.address()
        );
        assert!(margin < MAX_MARGIN);
    }
    site.next_event = load.stop();

    site.wait_for_end("next_offset");
    assert_eq!(consumer.metric(REWINDS), 0.0);
    site.assert_events();
}

fn a_crash_of_all_nodes_loses_no_row(site: &mut Site, consumer: &mut Running) {
    let settled = consumer.metric(SETTLED) as u64;
    let load = Load::start(&site.case, site.next_event);
    consumer.wait_until_settled(settled + 1_000);
    site.cluster.on_all(OwnServer::kill).must();
    consumer.readiness(503).must();
    site.next_event = load.stop();
    site.cluster.on_all(OwnServer::up).must();

    site.wait_until_at_rest();
    site.assert_events();
    assert!(consumer.metric(REWINDS) > 0.0);
}
