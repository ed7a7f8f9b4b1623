//! Runs the command lines and the environment that Compose, Kubernetes and systemd give the programs. Only the
//! addresses and the root of paths are replaced, and the case's own names added.

use serde_json::{Value, json};

use strait_tests::{Case, ClosedPort, Must, Program, Running, wait_for, wait_until_equal};

use strait_tests::deployment::{Pod, program, root};
use strait_tests::repository::{self, list, text, texts};

const ORDER: &str = r#"{"order_id": 7, "status": "paid", "total": 12.50}"#;

fn compose_service(case: &Case, service: &Value) -> Running {
    let variables = service["environment"].as_object().expect("a map").iter().map(|(name, value)| {
        let default = text(value).split_once(":-").and_then(|(_, rest)| rest.strip_suffix('}'));
        (name.as_str(), default.unwrap_or(text(value)).to_owned())
    });
    let mut running = program(case, &texts(&service["command"]), variables).start();
    let address = running.monitor_address().must();
    wait_for("its health check to pass", || is_healthy(&address));
    running
}

fn is_healthy(address: &str) -> bool {
    let port = address.rsplit(':').next().unwrap_or_default();
    Program::new(repository::path("deploy/docker/ready")).arg(port).run().status.success()
}

#[test]
fn the_programs_of_compose_get_healthy_and_fill_the_tables() {
    let case = Case::empty();
    let compose = repository::yaml("docker-compose.yml");
    let producer = compose_service(&case, &compose["services"]["producer"]);
    let log = case.social_log();
    wait_for("the first records", || log.records().is_ok_and(|records| records > 0));
    // If the producer kept running, a slow machine might never catch up with it.
    producer.stop();
    let records = log.records().must();
    let mut consumer = compose_service(&case, &compose["services"]["consumer"]);
    consumer.wait_until_settled(records);
    consumer.stop();
    log.compare(&case.database, &case.name).must().require_equal().must();
}

#[test]
fn the_health_check_of_the_image_fails_for_a_consumer_that_is_unready_or_gone() {
    let case = Case::with_table("items (id int PRIMARY KEY)", "");
    let closed = ClosedPort::reserve();
    let mut consumer = case.consumer(&format!("run --nodes {}", closed.address())).start();
    // A consumer that has only just started is not ready either.
    consumer.wait_for_warning(&closed.address());
    assert!(!is_healthy(&consumer.monitor_address().must()));
    assert!(!is_healthy(&closed.address()));
}

#[track_caller]
fn assert_writes_an_order(case: &Case, consumer: &mut Running) {
    case.create_topic("$CASE.eu.orders.v1", 1, &[]);
    case.send_to("$CASE.eu.orders.v1", [ORDER]);
    consumer.wait_until_settled(1);
    assert_eq!(case.rows("SELECT order_id, status FROM orders"), json!([[7, "paid"]]));
}

#[test]
fn the_kubernetes_pod_gets_ready_writes_and_stops() {
    let case = Case::empty();
    let pod = Pod::load();
    let mut consumer = pod.program(&case).start();
    assert_writes_an_order(&case, &mut consumer);
    wait_until_equal(|| pod.probes(&mut consumer), (200, 200));
    let log = &consumer.stop().log;
    assert!(!log.is_empty() && log.lines().all(|line| line.starts_with('{')), "{log}");
}

#[test]
fn the_pods_secrets_are_read() {
    let pod = Pod::load();
    let container = pod.container();
    // The consumer warns about each password that would cross the network in the clear.
    let case = Case::empty();
    let secrets = list(&container["env"]).iter().filter(|variable| variable["valueFrom"].is_object());
    let check = pod.program(&case);
    let check = secrets.fold(check, |check, variable| check.env(text(&variable["name"]), "s3cret"));
    let mut consumer = check.env("STRAIT_KAFKA_SASL", "PLAIN").start();
    consumer.wait_for_log("starting");
    assert_eq!(consumer.log().matches("unencrypted").count(), 2, "{}", consumer.log());
    assert!(!consumer.log().contains("s3cret"));
}

#[test]
fn the_systemd_unit_writes_and_is_not_restarted_for_a_faulty_pipeline() {
    let case = Case::empty();
    let unit = repository::read("deploy/systemd/strait-consumer@.service");
    let setting = |key| unit.lines().find_map(|line| line.strip_prefix(key)).unwrap();

    let in_case = format!("{}/etc/strait/orders", root(&case).display());
    let line = setting("ExecStart=/usr/local/bin/").replace("/etc/strait/%i", &in_case);
    let service = || program(&case, &line.split(' ').collect::<Vec<_>>(), std::iter::empty());

    case.file("root/etc/strait/orders/pipeline.toml", "nmae = 'orders'");
    service().run().exited(setting("RestartPreventExitStatus=").parse().must());
    case.cql("CREATE TABLE orders (order_id bigint PRIMARY KEY, status text, total decimal)");
    let pipeline = "name = 'orders'\nkeyspace = 'shop'\n[[route]]\ntopic = 'eu.orders.v1'\ntable = 'orders'";
    case.file("root/etc/strait/orders/pipeline.toml", pipeline);
    let mut consumer = service().start();
    assert_writes_an_order(&case, &mut consumer);
    consumer.stop();
}
