//! Runs the command lines and the environment that Compose, Kubernetes and systemd give the programs. Only the
//! addresses and the root of paths are replaced, and the case's own names added.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use strait_tests::social::SocialLog;
use strait_tests::{Case, ClosedPort, Must, Program, Running, wait_for, wait_until_equal};

use super::files::{self, list, text};
use super::prometheus::monitor;

/// What a stop may take beyond `drain`, and the default of that.
const STOP_S: u64 = 5;
const DEFAULT_DRAIN_S: u64 = 10;
const ORDER: &str = r#"{"order_id": 7, "status": "paid", "total": 12.50}"#;

fn program<'a>(case: &Case, command: &[&str], variables: impl Iterator<Item = (&'a str, String)>) -> Program {
    let help = Program::built(command[0]).must().arg("--help").succeed();
    let mut program = command[1..].iter().fold(Program::built(command[0]).must(), Program::arg);
    for (name, value) in variables {
        assert!(help.stdout.contains(name), "{} does not read {name}", command[0]);
        program = program.env(name, value);
    }
    program
        .env("STRAIT_BROKERS", &case.servers.brokers)
        .env("STRAIT_NODES", &case.servers.nodes)
        .env("STRAIT_LISTEN", "127.0.0.1:0")
        .env("STRAIT_NAME", &case.name)
        .env("STRAIT_KEYSPACE", &case.name)
        .env("STRAIT_TOPIC_PREFIX", case.expand("$CASE."))
}

fn words(command: &Value) -> Vec<&str> {
    list(command).iter().map(text).collect()
}

fn number_before(unit: &str, quantity: &str) -> u64 {
    quantity.strip_suffix(unit).and_then(|number| number.parse().ok()).unwrap_or_else(|| panic!("{quantity}"))
}

/// Where the case keeps what a container or a host has at `/`.
fn root(case: &Case) -> PathBuf {
    case.file("root/.keep", "").parent().expect("a directory").to_owned()
}

fn compose_service(case: &Case, service: &Value) -> Running {
    let variables = service["environment"].as_object().expect("a map").iter().map(|(name, value)| {
        let default = text(value).split_once(":-").and_then(|(_, rest)| rest.strip_suffix('}'));
        (name.as_str(), default.unwrap_or(text(value)).to_owned())
    });
    let mut running = program(case, &words(&service["command"]), variables).start();
    let address = monitor(&mut running);
    wait_for("its health check to pass", || is_healthy(&address));
    running
}

fn is_healthy(address: &str) -> bool {
    let port = address.rsplit(':').next().unwrap_or_default();
    Program::new(files::path("deploy/docker/ready")).arg(port).run().status.success()
}

#[test]
fn the_programs_of_compose_get_healthy_and_fill_the_tables() {
    let (case, compose) = (Case::empty(), files::yaml("docker-compose.yml"));
    let producer = compose_service(&case, &compose["services"]["producer"]);
    let log = SocialLog::named(&case.servers, &case.name).must();
    wait_for("the first records", || log.records().is_ok_and(|records| records > 0));
    // Left running, it would give the consumer the more to do the slower the machine is.
    producer.stop();
    let records = log.records().must();
    let mut consumer = compose_service(&case, &compose["services"]["consumer"]);
    consumer.wait_until_settled(records);
    consumer.stop();
    log.compare(&case.database, &case.name).must().require_equal().must();
}

#[test]
fn the_health_check_of_the_image_fails_for_a_consumer_that_is_unready_or_gone() {
    let (case, closed) = (Case::with_table("items (id int PRIMARY KEY)", ""), ClosedPort::reserve());
    let mut consumer = case.consumer(&format!("run --nodes {}", closed.address())).start();
    assert!(!is_healthy(&monitor(&mut consumer)) && !is_healthy(&closed.address()));
}

#[test]
fn the_addresses_of_compose_agree_and_only_loopback_is_published() {
    let compose = files::yaml("docker-compose.yml");
    let (services, scrapes) = (&compose["services"], files::yaml("deploy/prometheus/prometheus.yml"));
    for (job, name) in ["consumer", "producer"].into_iter().enumerate() {
        let (service, variables) = (&services[name], &services[name]["environment"]);
        let port = text(&variables["STRAIT_LISTEN"]).strip_prefix("0.0.0.0:").unwrap();
        assert_eq!(service["healthcheck"]["test"], json!(["CMD", "ready", port]));
        assert_eq!(
            scrapes["scrape_configs"][job]["static_configs"][0]["targets"],
            json!([format!("{name}:{port}")])
        );
        let advertised = format!("--advertise-kafka-addr=internal://{},", text(&variables["STRAIT_BROKERS"]));
        assert!(words(&services["redpanda"]["command"]).iter().any(|flag| flag.starts_with(&advertised)));
        assert!(number_before("s", text(&service["stop_grace_period"])) >= DEFAULT_DRAIN_S + STOP_S);
    }
    let node = text(&services["consumer"]["environment"]["STRAIT_NODES"]).strip_suffix(":9042").unwrap();
    assert!(words(&services["scylla"]["command"]).contains(&&*format!("--broadcast-rpc-address={node}")));
    assert_eq!(services["consumer"]["network_mode"], services["scylla"]["network_mode"]);
    let published = services.as_object().unwrap().values().filter_map(|service| service["ports"].as_array());
    assert_eq!(published.flatten().find(|port| !text(port).starts_with("127.0.0.1:")), None);
}

/// The pod of `deploy/kubernetes/base`.
pub struct Pod(Value);

impl Pod {
    pub fn load() -> Self {
        Self(files::yaml("deploy/kubernetes/base/deployment.yaml")["spec"]["template"]["spec"].take())
    }

    /// Its container. The secrets are optional, and absent here.
    pub fn program(&self, case: &Case) -> Program {
        let (root, container) = (root(case), self.container());
        let generators = files::yaml("deploy/kubernetes/base/kustomization.yaml");
        for generator in list(&generators["configMapGenerator"]) {
            let volume = find(&self.0["volumes"], |volume| volume["configMap"]["name"] == generator["name"]);
            let mount = find(&container["volumeMounts"], |mount| mount["name"] == volume["name"]);
            mount_config_map(&root.join(&text(&mount["mountPath"])[1..]), &words(&generator["files"]));
        }
        let plain = list(&container["env"]).iter().filter_map(|variable| {
            let value = variable["value"].as_str()?;
            let prefix = if value.starts_with('/') { root.to_str()? } else { "" };
            Some((text(&variable["name"]), format!("{prefix}{value}")))
        });
        program(case, &words(&container["command"]), plain)
    }

    /// What its liveness probe and its readiness probe get.
    pub fn probes(&self, consumer: &mut Running) -> (u16, u16) {
        let mut probe = |name: &str| consumer.get(text(&self.container()[name]["httpGet"]["path"])).must().0;
        (probe("livenessProbe"), probe("readinessProbe"))
    }

    fn container(&self) -> &Value {
        &self.0["containers"][0]
    }
}

fn find(items: &Value, is_wanted: impl Fn(&Value) -> bool) -> &Value {
    list(items).iter().find(|item| is_wanted(item)).unwrap_or_else(|| panic!("not among {items}"))
}

/// As the kubelet does it: each file is a link into a hidden directory.
fn mount_config_map(at: &Path, sources: &[&str]) {
    std::fs::create_dir_all(at.join("..2025_03_09")).must();
    symlink("..2025_03_09", at.join("..data")).must();
    for source in sources {
        let name = source.rsplit('/').next().unwrap_or(source);
        std::fs::copy(files::path(&format!("deploy/kubernetes/base/{source}")), at.join("..data").join(name))
            .must();
        symlink(format!("..data/{name}"), at.join(name)).must();
    }
}

#[track_caller]
fn assert_writes_an_order(case: &Case, consumer: &mut Running) {
    case.create_topic("$CASE.eu.orders.v1", 1, &[]);
    case.send_to("$CASE.eu.orders.v1", [ORDER]);
    consumer.wait_until_settled(1);
    assert_eq!(case.rows("SELECT order_id, status FROM orders"), json!([[7, "paid"]]));
}

#[test]
fn the_pod_of_kubernetes_gets_ready_writes_and_stops() {
    let (case, pod) = (Case::empty(), Pod::load());
    let mut consumer = pod.program(&case).start();
    assert_writes_an_order(&case, &mut consumer);
    wait_until_equal(|| pod.probes(&mut consumer), (200, 200));
    assert!(consumer.stop().log.lines().all(|line| line.starts_with('{')));
}

#[test]
fn the_pod_fits_its_pipelines_limits_and_its_secrets_are_read() {
    let (pod, pipeline) = (Pod::load(), files::read("deploy/kubernetes/base/pipeline/pipeline.toml"));
    let limit = |key| pipeline.lines().find_map(|line| line.strip_prefix(key)).unwrap().trim_matches('"');
    let (container, resources) = (pod.container(), &pod.container()["resources"]);
    let memory = json!(format!("{}Mi", 2 * number_before("MiB", limit("memory = ")) + 128));
    assert_eq!([&resources["requests"]["memory"], &resources["limits"]["memory"]], [&memory; 2]);
    assert_eq!(resources["requests"]["cpu"], limit("workers = "));
    assert!(
        pod.0["terminationGracePeriodSeconds"].as_u64()
            >= Some(number_before("s", limit("drain = ")) + STOP_S)
    );
    let listen = find(&container["env"], |variable| variable["name"] == "STRAIT_LISTEN");
    assert_eq!(listen["value"], format!("0.0.0.0:{}", container["ports"][0]["containerPort"]));

    // The consumer warns of each password that would cross the network in the clear.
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
fn the_unit_of_systemd_writes_and_is_not_restarted_for_a_faulty_pipeline() {
    let (case, unit) = (Case::empty(), files::read("deploy/systemd/strait-consumer@.service"));
    let setting = |key| unit.lines().find_map(|line| line.strip_prefix(key)).unwrap();
    assert!(number_before("", setting("TimeoutStopSec=")) >= DEFAULT_DRAIN_S + STOP_S);
    let in_case = format!("{}/etc/strait/orders", root(&case).display());
    let line = setting("ExecStart=/usr/local/bin/").replace("/etc/strait/%i", &in_case);
    let service = || program(&case, &line.split(' ').collect::<Vec<_>>(), std::iter::empty());

    case.file("root/etc/strait/orders/pipeline.toml", "nmae = 'orders'");
    service().run().exited(number_before("", setting("RestartPreventExitStatus=")) as i32);
    case.cql("CREATE TABLE orders (order_id bigint PRIMARY KEY, status text, total decimal)");
    let pipeline = "name = 'orders'\nkeyspace = 'shop'\n[[route]]\ntopic = 'eu.orders.v1'\ntable = 'orders'";
    case.file("root/etc/strait/orders/pipeline.toml", pipeline);
    let mut consumer = service().start();
    assert_writes_an_order(&case, &mut consumer);
    consumer.stop();
}

#[test]
fn each_filter_that_leaves_tests_out_still_matches_one() {
    let tests = Program::new(std::env::current_exe().must()).arg("--list").succeed();
    let makefile = files::read("Makefile");
    let lists = makefile.lines().filter_map(|line| Some(line.strip_prefix("TESTS_")?.split_once("= ")?.1));
    let filters: Vec<_> = lists.flat_map(str::split_whitespace).collect();
    assert!(!filters.is_empty());
    assert_eq!(filters.iter().find(|filter| !tests.stdout.contains(**filter)), None);
}
