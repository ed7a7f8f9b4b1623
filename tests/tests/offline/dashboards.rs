//! What Grafana would ask of the dashboards' files. [`super::outage`] runs their queries.

use std::collections::BTreeSet;

use serde_json::Value;
use strait_tests::Must;

use super::files::{self, list, text};
use super::prometheus::Prometheus;

/// Grafana's own variables, with values that suit a short test.
const BUILT_IN: [(&str, &str); 2] = [("__rate_interval", "4s"), ("__range", "5m")];
const COLUMNS: i64 = 24;

pub struct Dashboard(Value);

impl Dashboard {
    pub fn all() -> Vec<Self> {
        let entries = std::fs::read_dir(files::path("deploy/grafana/dashboards")).must();
        let load = |path| Self(serde_json::from_slice(&std::fs::read(path).must()).must());
        entries.map(|entry| load(entry.must().path())).collect()
    }

    /// Each panel's title with each of its queries, as Grafana would send them. A variable is set to all the
    /// values that its own query finds, and that query must find some.
    pub fn queries(&self, prometheus: &Prometheus) -> Vec<(String, String)> {
        let mut values: Vec<_> = BUILT_IN.iter().map(|(name, value)| (*name, (*value).to_owned())).collect();
        for variable in self.variables() {
            let query = expand(text(&variable["query"]), &values);
            let arguments = query.strip_prefix("label_values(").and_then(|rest| rest.strip_suffix(')'));
            let (series, label) = arguments
                .and_then(|arguments| arguments.rsplit_once(", "))
                .expect("label_values(series, label)");
            let found = prometheus.ask(&format!("label/{label}/values"), &[("match[]", series)]);
            let found: Vec<_> = list(&found).iter().map(text).collect();
            assert!(!found.is_empty(), "{query} finds nothing");
            values.push((text(&variable["name"]), found.join("|")));
        }
        let of_panel = |panel: &Value| -> Vec<_> {
            let queries = list(&panel["targets"]).iter().map(|target| expand(text(&target["expr"]), &values));
            queries.map(|query| (text(&panel["title"]).to_owned(), query)).collect()
        };
        self.panels().iter().flat_map(of_panel).collect()
    }

    fn panels(&self) -> &[Value] {
        list(&self.0["panels"])
    }

    fn variables(&self) -> &[Value] {
        list(&self.0["templating"]["list"])
    }
}

fn expand(query: &str, values: &[(&str, String)]) -> String {
    values.iter().fold(query.to_owned(), |query, (name, value)| query.replace(&format!("${name}"), value))
}

fn variables_in(query: &str) -> BTreeSet<&str> {
    let is_end = |c: char| !c.is_alphanumeric() && c != '_';
    query.split('$').skip(1).filter_map(|rest| rest.split(is_end).next()).collect()
}

#[test]
fn every_panel_has_a_unit_a_sentence_and_the_provisioned_data_source() {
    let source = &files::yaml("deploy/grafana/provisioning/datasources/prometheus.yml")["datasources"][0];
    let dashboards = Dashboard::all();
    let uids: BTreeSet<_> = dashboards.iter().map(|dashboard| text(&dashboard.0["uid"])).collect();
    assert_eq!(uids, ["strait-consumer", "strait-overview", "strait-producer"].into());
    for dashboard in &dashboards {
        for part in dashboard.panels().iter().chain(dashboard.variables()) {
            assert_eq!(part["datasource"]["uid"], source["uid"], "{part}");
        }
        for panel in dashboard.panels() {
            assert!(panel["fieldConfig"]["defaults"]["unit"].is_string(), "{panel}");
            assert!(text(&panel["description"]).ends_with('.'), "{panel}");
            assert!(!list(&panel["targets"]).is_empty(), "{panel}");
        }
    }
}

#[test]
fn panels_lie_within_the_grid_and_do_not_overlap() {
    for dashboard in Dashboard::all() {
        let (mut taken, mut ids) = (BTreeSet::new(), BTreeSet::new());
        for panel in dashboard.panels() {
            let [x, y, width, height] =
                ["x", "y", "w", "h"].map(|key| panel["gridPos"][key].as_i64().unwrap());
            assert!(x >= 0 && y >= 0 && width > 0 && height > 0 && x + width <= COLUMNS, "{panel}");
            let mut cells = (x..x + width).flat_map(|x| (y..y + height).map(move |y| (x, y)));
            assert!(cells.all(|cell| taken.insert(cell)), "{} overlaps another panel", panel["title"]);
            assert!(ids.insert(panel["id"].as_i64()), "{} has another panel's id", panel["title"]);
        }
    }
}

#[test]
fn every_variable_is_defined_and_narrows_every_panel() {
    for dashboard in Dashboard::all() {
        let mut defined = BTreeSet::new();
        for variable in dashboard.variables() {
            assert!(variables_in(text(&variable["query"])).is_subset(&defined), "{variable}");
            defined.insert(text(&variable["name"]));
        }
        assert!(defined.contains("instance"));
        for target in dashboard.panels().iter().flat_map(|panel| list(&panel["targets"])) {
            let mut used = variables_in(text(&target["expr"]));
            used.retain(|name| BUILT_IN.iter().all(|(built_in, _)| name != built_in));
            assert_eq!(used, defined, "{target}");
        }
    }
}
