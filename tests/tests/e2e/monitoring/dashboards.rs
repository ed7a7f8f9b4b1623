//! Turns the panels of a dashboard into the queries that Grafana would send.

use serde_json::Value;
use strait_tests::repository::{list, text, texts};

use super::prometheus::Prometheus;

/// Grafana's own variables, with values that suit a short test.
const BUILT_IN: [(&str, &str); 2] = [("__rate_interval", "4s"), ("__range", "5m")];

/// Each query of `dashboard`, with its panel's title. Every variable is set to all the values that its own query finds,
/// and that query must find some.
pub fn queries(dashboard: &Value, prometheus: &Prometheus) -> Vec<(String, String)> {
    let mut values: Vec<_> = BUILT_IN.iter().map(|(name, value)| (*name, (*value).to_owned())).collect();
    for variable in list(&dashboard["templating"]["list"]) {
        let query = expand(text(&variable["query"]), &values);
        let arguments = query.strip_prefix("label_values(").and_then(|rest| rest.strip_suffix(')'));
        let (series, label) =
            arguments.and_then(|arguments| arguments.rsplit_once(", ")).expect("label_values(series, label)");
        let found = prometheus.ask(&format!("label/{label}/values"), &[("match[]", series)]);
        let found = texts(&found);
        assert!(!found.is_empty(), "{query} finds nothing");
        values.push((text(&variable["name"]), found.join("|")));
    }
    let mut queries = Vec::new();
    for panel in list(&dashboard["panels"]) {
        for target in list(&panel["targets"]) {
            queries.push((text(&panel["title"]).to_owned(), expand(text(&target["expr"]), &values)));
        }
    }
    queries
}

fn expand(query: &str, values: &[(&str, String)]) -> String {
    values.iter().fold(query.to_owned(), |query, (name, value)| query.replace(&format!("${name}"), value))
}
