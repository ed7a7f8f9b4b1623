//! The producer waits out an outage of the broker.

use rdkafka::mocking::MockCluster;
use strait_tests::{Must, Program, Signal};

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
