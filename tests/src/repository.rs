//! The repository's own files, and the external tools that check them.

use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::{Must, Program};

/// The path of `file`, which is given from the repository's root.
pub fn path(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(file)
}

/// The text of `file`.
#[track_caller]
pub fn read(file: &str) -> String {
    std::fs::read_to_string(path(file)).unwrap_or_else(|error| panic!("{file}: {error}"))
}

/// Parses a YAML file.
#[track_caller]
pub fn yaml(file: &str) -> Value {
    serde_yaml_ng::from_str(&read(file)).must()
}

/// A value that must be a list.
#[track_caller]
pub fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("{value} should be a list"))
}

/// A value that must be text.
#[track_caller]
pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} should be text"))
}

/// A value that must be a list of texts.
#[track_caller]
pub fn texts(value: &Value) -> Vec<&str> {
    list(value).iter().map(text).collect()
}

/// The first item of a list that `is_wanted` accepts. There must be one.
#[track_caller]
pub fn find(items: &Value, is_wanted: impl Fn(&Value) -> bool) -> &Value {
    list(items).iter().find(|item| is_wanted(item)).unwrap_or_else(|| panic!("not among {items}"))
}

/// Every Grafana dashboard.
pub fn dashboards() -> Vec<Value> {
    let entries = std::fs::read_dir(path("deploy/grafana/dashboards")).must();
    entries.map(|entry| serde_json::from_slice(&std::fs::read(entry.must().path()).must()).must()).collect()
}

/// Every alerting rule.
pub fn alert_rules() -> Vec<Value> {
    let file = yaml("deploy/prometheus/alerts.yml");
    list(&file["groups"]).iter().flat_map(|group| list(&group["rules"])).cloned().collect()
}

/// The pod specification in `deploy/kubernetes/base`.
pub fn pod() -> Value {
    yaml("deploy/kubernetes/base/deployment.yaml")["spec"]["template"]["spec"].take()
}

/// `prometheus` or `promtool`, from PATH.
pub fn tool(name: &str) -> Program {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let found =
        std::env::split_paths(&path).map(|directory| directory.join(name)).find(|file| file.is_file());
    Program::new(
        found.unwrap_or_else(|| panic!("{name} is not on PATH; run the tests with `make`, which fetches it")),
    )
}
