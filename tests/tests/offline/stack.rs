//! `deploy/local/stack` does not disturb ports and processes that belong to others.

use std::fs;
use std::net::TcpListener;

use strait_tests::{ClosedPort, Must, Program, repository};
use tempfile::TempDir;

fn stack(arguments: &str, data: &TempDir, port: &str) -> Program {
    Program::new(repository::path("deploy/local/stack"))
        .args(arguments)
        .env("STACK_ADDRESS", "127.0.0.1")
        .env("STACK_DATA", data.path())
        .env("KAFKA_PORT", port)
}

#[test]
fn a_port_in_use_is_named_with_the_variable_that_moves_it() {
    let data = TempDir::new().must();
    let listener = TcpListener::bind("127.0.0.1:0").must();
    let address = listener.local_addr().must();
    stack("up kafka", &data, &address.port().to_string())
        .run()
        .exited(1)
        .says(&[&address.to_string(), "KAFKA_PORT"]);
    stack("up kafka", &data, "ninety").run().exited(1).says(&["ninety", "KAFKA_PORT"]);
    stack("up zookeeper", &data, "ninety").run().exited(2).says(&["[kafka|cql|registry]"]);
}

#[test]
fn a_stale_pid_file_kills_no_other_process() {
    let data = TempDir::new().must();
    let closed = ClosedPort::reserve();
    let port = closed.address().replace("127.0.0.1:", "");
    let directory = data.path().join(format!("kafka-127.0.0.1-{port}"));
    let mut bystander = Program::new("sleep").arg("600").start();
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").must();

    for (action, code) in [("status", 1), ("down", 0), ("kill", 0), ("wipe", 0)] {
        fs::create_dir_all(&directory).must();
        // The file has the other process's id, but another start time.
        fs::write(directory.join("pid"), format!("{} 1 {boot}", bystander.id())).must();
        stack(&format!("{action} kafka"), &data, &port).run().exited(code);
        assert!(bystander.is_running(), "{action} ended it");
    }
    assert!(!directory.exists());
}
