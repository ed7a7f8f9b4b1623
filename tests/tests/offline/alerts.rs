//! Each alert has test cases and an entry in the runbook, and uses metrics that exist.

use std::collections::BTreeSet;

use strait_tests::metrics_reference::listed;
use strait_tests::repository::{self, alert_rules, list, text, tool};

const CASES: &str = "deploy/prometheus/alerts.test.yml";

#[test]
fn promtool_takes_the_configuration_and_passes_the_cases() {
    tool("promtool").args("check config").arg(repository::path("deploy/prometheus/prometheus.yml")).succeed();
    tool("promtool").args("test rules").arg(repository::path(CASES)).succeed();
}

#[test]
fn each_alert_has_a_case_that_fires_one_that_does_not_and_an_entry_in_the_runbook() {
    let cases = repository::yaml(CASES);
    let checks: Vec<_> =
        list(&cases["tests"]).iter().flat_map(|case| list(&case["alert_rule_test"])).collect();
    let runbook = repository::read("docs/operations.md");
    let entries: Vec<_> = runbook.lines().filter_map(|line| line.strip_prefix("### Strait")).collect();
    assert_eq!(entries.len(), alert_rules().len(), "{entries:?}");
    for rule in alert_rules() {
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

#[test]
fn the_alerts_name_only_metrics_that_exist() {
    let listed = listed("The consumer");
    let rules = repository::read("deploy/prometheus/alerts.yml");
    let words = rules.split(|c: char| !c.is_alphanumeric() && c != '_');
    let named: BTreeSet<_> = words.filter(|word| word.starts_with("strait_")).collect();
    assert!(!named.is_empty() && named.iter().all(|name| listed.contains_key(*name)), "{named:?}");
}
