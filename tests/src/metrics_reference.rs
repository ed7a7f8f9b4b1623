//! Compares what a program serves at `/metrics` with Prometheus's conventions and with `docs/metrics.md`.

use std::collections::{BTreeMap, BTreeSet};

use crate::repository::{self, tool};

/// In this name "counter" means a CQL counter column, but `promtool` takes it for the metric's type.
const KNOWN_COMPLAINT: &str =
    "strait_counter_writes_in_doubt_total metric name should not include type 'counter'";
/// The page does not list these for each metric.
const COMMON_LABELS: [&str; 3] = ["pipeline", "le", "quantile"];

/// Metrics by name, each with its type and its labels.
pub type Catalogue = BTreeMap<String, (String, BTreeSet<String>)>;

/// The metrics in a scrape.
pub fn served(scrape: &str) -> Catalogue {
    let mut catalogue = Catalogue::new();
    for family in scrape.split("# TYPE ").skip(1) {
        let mut lines = family.lines();
        let (name, kind) = lines.next().and_then(|line| line.split_once(' ')).expect("a name and a type");
        let pairs = lines.next().and_then(|sample| sample.split_once('{')).map_or("", |(_, pairs)| pairs);
        let labels = pairs.split(',').filter_map(|pair| Some(pair.split_once('=')?.0.to_owned()));
        let own_labels = labels.filter(|label| !COMMON_LABELS.contains(&label.as_str()));
        catalogue.insert(name.to_owned(), (kind.to_owned(), own_labels.collect()));
    }
    catalogue
}

/// The metrics that the page lists under `heading`, and under the heading for both programs.
pub fn listed(heading: &str) -> Catalogue {
    let page = repository::read("docs/metrics.md");
    let is_wanted =
        |section: &&str| [heading, "Both programs"].contains(&section.lines().next().unwrap_or(""));
    let lines = page.split("\n## ").filter(is_wanted).flat_map(str::lines);
    let quoted = |cell: &str| cell.split('`').skip(1).step_by(2).map(str::to_owned).collect::<BTreeSet<_>>();
    let mut catalogue = Catalogue::new();
    for row in lines.filter(|line| line.starts_with("| `")) {
        let cells: Vec<_> = row.split('|').map(str::trim).collect();
        for name in quoted(cells[1]) {
            catalogue.insert(name, (cells[2].to_owned(), quoted(cells[3])));
        }
    }
    catalogue
}

/// Asserts that `promtool` accepts the scrape, and that it has exactly the metrics listed under `heading`.
#[track_caller]
pub fn assert_conforms(scrape: &str, heading: &str) {
    let linted = tool("promtool").args("check metrics").stdin(scrape).run();
    if linted.log.trim() != KNOWN_COMPLAINT {
        assert_eq!(linted.exited(0).log.trim(), "");
    }
    let served = served(scrape);
    let listed = listed(heading);
    let only_served = difference(&served, &listed);
    let only_listed = difference(&listed, &served);
    assert!(
        only_served.is_empty() && only_listed.is_empty(),
        "served as {only_served:#?}\nlisted as {only_listed:#?}"
    );
}

fn difference(catalogue: &Catalogue, other: &Catalogue) -> Catalogue {
    catalogue.clone().into_iter().filter(|(name, entry)| other.get(name) != Some(entry)).collect()
}
