//! The alerts, their cases and their runbook.

use serde_json::Value;

use super::files::{self, list, text};
use super::prometheus::tool;

const CASES: &str = "deploy/prometheus/alerts.test.yml";

pub fn rules() -> Vec<Value> {
    let groups = files::yaml("deploy/prometheus/alerts.yml");
    list(&groups["groups"]).iter().flat_map(|group| list(&group["rules"])).cloned().collect()
}

#[test]
fn promtool_takes_the_configuration_and_passes_the_cases() {
    tool("promtool").args("check config").arg(files::path("deploy/prometheus/prometheus.yml")).succeed();
    tool("promtool").args("test rules").arg(files::path(CASES)).succeed();
}

#[test]
fn each_alert_has_a_case_that_fires_one_that_does_not_and_an_entry_in_the_runbook() {
    let cases = files::yaml(CASES);
    let checks: Vec<_> =
        list(&cases["tests"]).iter().flat_map(|case| list(&case["alert_rule_test"])).collect();
    let runbook = files::read("docs/operations.md");
    let entries: Vec<_> = runbook.lines().filter_map(|line| line.strip_prefix("### Strait")).collect();
    assert_eq!(entries.len(), rules().len(), "{entries:?}");
    for rule in rules() {
        let name = text(&rule["alert"]);
        for fires in [true, false] {
            let mut own = checks.iter().filter(|check| check["alertname"] == name);
            assert!(
                own.any(|check| list(&check["exp_alerts"]).is_empty() != fires),
                "{name}, fires: {fires}"
            );
        }
        assert_eq!(rule["annotations"]["runbook_url"], format!("docs/operations.md#{}", name.to_lowercase()));
        assert!(runbook.contains(&format!("\n### {name}\n")), "the runbook lacks {name}");
    }
}
