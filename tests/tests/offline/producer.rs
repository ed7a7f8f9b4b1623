//! The producer without a real broker.

use strait_tests::metrics_reference::assert_conforms;
use strait_tests::{ClosedPort, Must, Program, Sandbox, repository};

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
