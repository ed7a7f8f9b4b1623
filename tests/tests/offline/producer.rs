//! The producer without a real broker.

use rdkafka::mocking::MockCluster;
use strait_tests::metrics_reference::assert_conforms;
use strait_tests::{ClosedPort, Must, Program, Sandbox, Signal, repository};

#[test]
fn an_unreachable_broker_is_named() {
    let port = ClosedPort::reserve();
    let running = ["--count 1", "send - --topic t"].map(|command| {
        Program::built("producer").must().args(command).arg("--brokers").arg(port.address()).start()
    });
    for producer in running {
        producer.finish().exited(1).says(&[&format!("cannot reach Kafka at {}", port.address())]);
    }
}

/// This uses librdkafka's mock broker, which can be taken away at once.
#[test]
fn a_broker_that_goes_away_fails_the_stream_at_its_timeout_or_on_sigterm() {
    let cluster = MockCluster::new(1).must();
    for topic in ["users", "posts"] {
        cluster.create_topic(topic, 1, 1).must();
    }
    let brokers = cluster.bootstrap_servers();
    let [short_timeout, mut long_timeout] = ["10s", "1h"].map(|timeout| {
        let arguments = format!("--rate 200 --brokers {brokers} --delivery-timeout {timeout}");
        let mut producer = Program::built("producer").must().args(&arguments).start();
        producer.wait_until_delivering();
        producer
    });
    // `broker_down` binds the port anew, and aborts if a child that another test is starting still holds it.
    drop(cluster);
    long_timeout.readiness(503).must();
    long_timeout.wait_for_log("memory stays bounded");
    long_timeout.signal(Signal::Terminate);
    short_timeout
        .finish()
        .exited(1)
        .says(&["events were not delivered", &format!("Kafka at {brokers} did not confirm")]);
    long_timeout
        .finish()
        .exited(1)
        .says(&["events were not delivered", &format!("stopped before Kafka at {brokers}")]);
}

#[test]
fn every_scenario_in_the_manual_runs() {
    let sandbox = Sandbox::offline();
    let page = repository::read("docs/scenarios.md");
    let blocks: Vec<_> =
        page.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(blocks.len() >= 4);
    for block in blocks {
        let producer =
            sandbox.producer("--stdout --rate 0 --count 50 --scenario").arg(sandbox.file("shown", block));
        assert_eq!(producer.succeed().json_lines().len(), 50);
    }
}

#[test]
fn the_producers_metrics_are_those_listed() {
    let sandbox = Sandbox::offline();
    let mut producer = sandbox.producer("--stdout --rate 1 --duration 5m").start();
    assert_conforms(&producer.get("/metrics").must().1, "The producer");
}
