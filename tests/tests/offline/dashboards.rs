//! The structure of the Grafana dashboards. The end-to-end tests run their queries.

use std::collections::BTreeSet;

use serde_json::Value;
use strait_tests::repository::{self, dashboards, list, text};

const GRAFANA_VARIABLES: [&str; 2] = ["__rate_interval", "__range"];
const COLUMNS: i64 = 24;

fn panels(dashboard: &Value) -> &[Value] {
    list(&dashboard["panels"])
}

fn variables(dashboard: &Value) -> &[Value] {
    list(&dashboard["templating"]["list"])
}

fn variables_in(query: &str) -> BTreeSet<&str> {
    let is_end = |c: char| !c.is_alphanumeric() && c != '_';
    query.split('$').skip(1).filter_map(|rest| rest.split(is_end).next()).collect()
}

#[test]
fn every_panel_has_a_unit_a_sentence_and_the_provisioned_data_source() {
    let source =
        &repository::yaml("deploy/grafana/provisioning/datasources/prometheus.yml")["datasources"][0];
    let dashboards = dashboards();
    let uids: BTreeSet<_> = dashboards.iter().map(|dashboard| text(&dashboard["uid"])).collect();
    assert_eq!(uids, ["strait-consumer", "strait-overview", "strait-producer"].into());
    for dashboard in &dashboards {
        for part in panels(dashboard).iter().chain(variables(dashboard)) {
            assert_eq!(part["datasource"]["uid"], source["uid"], "{part}");
        }
        for panel in panels(dashboard) {
            assert!(panel["fieldConfig"]["defaults"]["unit"].is_string(), "{panel}");
            assert!(text(&panel["description"]).ends_with('.'), "{panel}");
            assert!(!list(&panel["targets"]).is_empty(), "{panel}");
        }
    }
}

#[test]
fn panels_lie_within_the_grid_and_do_not_overlap() {
    for dashboard in dashboards() {
        let mut taken = BTreeSet::new();
        let mut ids = BTreeSet::new();
        for panel in panels(&dashboard) {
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
    for dashboard in dashboards() {
        let mut defined = BTreeSet::new();
        for variable in variables(&dashboard) {
            assert!(variables_in(text(&variable["query"])).is_subset(&defined), "{variable}");
            defined.insert(text(&variable["name"]));
        }
        assert!(defined.contains("instance"));
        for target in panels(&dashboard).iter().flat_map(|panel| list(&panel["targets"])) {
            let mut used = variables_in(text(&target["expr"]));
            used.retain(|name| !GRAFANA_VARIABLES.contains(name));
            assert_eq!(used, defined, "{target}");
        }
    }
}
