//! The deployment files agree with each other, and with the limits of the pipeline that they run.

use serde_json::json;
use strait_tests::repository::{self, find, text, texts};

/// How much longer than `drain` a stop may take.
const STOP_S: u64 = 5;
const DEFAULT_DRAIN_S: u64 = 10;

fn number_before(unit: &str, quantity: &str) -> u64 {
    quantity.strip_suffix(unit).and_then(|number| number.parse().ok()).unwrap_or_else(|| panic!("{quantity}"))
}

#[test]
fn the_addresses_of_compose_agree_and_only_loopback_is_published() {
    let compose = repository::yaml("docker-compose.yml");
    let services = &compose["services"];
    let scrapes = repository::yaml("deploy/prometheus/prometheus.yml");
    for (job, name) in ["consumer", "producer"].into_iter().enumerate() {
        let service = &services[name];
        let variables = &services[name]["environment"];
        let port = text(&variables["STRAIT_LISTEN"]).strip_prefix("0.0.0.0:").unwrap();
        assert_eq!(service["healthcheck"]["test"], json!(["CMD", "ready", port]));
        assert_eq!(
            scrapes["scrape_configs"][job]["static_configs"][0]["targets"],
            json!([format!("{name}:{port}")])
        );
        let advertised = format!("--advertise-kafka-addr=internal://{},", text(&variables["STRAIT_BROKERS"]));
        assert!(texts(&services["redpanda"]["command"]).iter().any(|flag| flag.starts_with(&advertised)));
        assert!(number_before("s", text(&service["stop_grace_period"])) >= DEFAULT_DRAIN_S + STOP_S);
    }
    let node = text(&services["consumer"]["environment"]["STRAIT_NODES"]).strip_suffix(":9042").unwrap();
    assert!(texts(&services["scylla"]["command"]).contains(&&*format!("--broadcast-rpc-address={node}")));
    assert_eq!(services["consumer"]["network_mode"], services["scylla"]["network_mode"]);
    let published = services.as_object().unwrap().values().filter_map(|service| service["ports"].as_array());
    assert_eq!(published.flatten().find(|port| !text(port).starts_with("127.0.0.1:")), None);
}

#[test]
fn the_pod_fits_its_pipelines_limits() {
    let pod = repository::pod();
    let pipeline = repository::read("deploy/kubernetes/base/pipeline/pipeline.toml");
    let limit = |key| pipeline.lines().find_map(|line| line.strip_prefix(key)).unwrap().trim_matches('"');
    let container = &pod["containers"][0];
    let resources = &container["resources"];
    let memory = json!(format!("{}Mi", 2 * number_before("MiB", limit("memory = ")) + 128));
    assert_eq!([&resources["requests"]["memory"], &resources["limits"]["memory"]], [&memory; 2]);
    assert_eq!(resources["requests"]["cpu"], limit("workers = "));
    let drain_s = number_before("s", limit("drain = "));
    assert!(pod["terminationGracePeriodSeconds"].as_u64() >= Some(drain_s + STOP_S));
    let listen = find(&container["env"], |variable| variable["name"] == "STRAIT_LISTEN");
    assert_eq!(listen["value"], format!("0.0.0.0:{}", container["ports"][0]["containerPort"]));
}

#[test]
fn the_systemd_unit_leaves_time_for_a_stop() {
    let unit = repository::read("deploy/systemd/strait-consumer@.service");
    let timeout = unit.lines().find_map(|line| line.strip_prefix("TimeoutStopSec=")).unwrap();
    assert!(number_before("", timeout) >= DEFAULT_DRAIN_S + STOP_S);
}
