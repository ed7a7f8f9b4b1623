//! A real Prometheus, with the configuration that Compose gives it.

use serde_json::Value;
use strait_tests::{Must, Running, now_ms};
use tempfile::TempDir;

use strait_tests::repository::{self, list, tool};

pub struct Prometheus {
    address: String,
    started_s: i64,
    // Fields are dropped in order, so the server has ended before its data is removed.
    _server: Running,
    _directory: TempDir,
}

impl Prometheus {
    /// Scrapes these two in place of Compose's, and far more often.
    pub fn watching(consumer: &mut Running, producer: &mut Running) -> Self {
        let mut config = repository::yaml("deploy/prometheus/prometheus.yml");
        config["global"] = serde_json::json!({"scrape_interval": "500ms", "evaluation_interval": "500ms"});
        for (job, program) in [consumer, producer].into_iter().enumerate() {
            config["scrape_configs"][job]["static_configs"][0]["targets"][0] =
                program.monitor_address().must().into();
        }
        let directory = TempDir::new().must();
        std::fs::write(directory.path().join("prometheus.yml"), config.to_string()).must();
        std::fs::copy(repository::path("deploy/prometheus/alerts.yml"), directory.path().join("alerts.yml"))
            .must();
        let mut server = tool("prometheus")
            .arg("--web.listen-address=127.0.0.1:0")
            .arg("--config.file")
            .arg(directory.path().join("prometheus.yml"))
            .arg("--storage.tsdb.path")
            .arg(directory.path().join("data"))
            .start();
        let address = server.logged_address("Listening on").must();
        server.wait_for_log("Server is ready to receive web requests");
        Self { address, started_s: now_ms() / 1_000, _server: server, _directory: directory }
    }

    /// The `data` of a call to its API, which must succeed.
    pub fn ask(&self, call: &str, parameters: &[(&str, &str)]) -> Value {
        let agent = ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().new_agent();
        let request = agent.get(format!("http://{}/api/v1/{call}", self.address));
        let mut response = request.query_pairs(parameters.iter().copied()).call().must();
        let mut answer: Value = serde_json::from_str(&response.body_mut().read_to_string().must()).must();
        assert_eq!(answer["status"], "success", "{parameters:?}: {answer}");
        answer["data"].take()
    }

    /// The highest number that `query` has given since the start. Grafana would draw nothing for NaN.
    pub fn peak(&self, query: &str) -> Option<f64> {
        let start = self.started_s.to_string();
        let end = (now_ms() / 1_000).to_string();
        let data =
            self.ask("query_range", &[("query", query), ("start", &start), ("end", &end), ("step", "0.5")]);
        let samples = list(&data["result"]).iter().flat_map(|series| list(&series["values"]));
        let numbers = samples.filter_map(|sample| sample[1].as_str()?.parse::<f64>().ok());
        numbers.filter(|number| number.is_finite()).reduce(f64::max)
    }
}
