//! The consumer serves the metrics that `docs/metrics.md` lists.

use strait_tests::metrics_reference::{assert_conforms, served};
use strait_tests::{Case, Metrics, Must, wait_until_equal};

#[test]
fn the_consumers_metrics_are_those_listed_and_are_zero_before_the_first_record() {
    let case = Case::with_table("items (id int PRIMARY KEY)", "");
    let mut consumer = case.start();
    wait_until_equal(|| consumer.metrics().must().series("strait_retention_headroom_records").count(), 1);
    let scrape = consumer.get("/metrics").must().1;
    assert_conforms(&scrape, "The consumer");

    let metrics = Metrics::parse(&scrape).must();
    // These can already be above zero after joining the group.
    let busy = ["process_cpu_seconds_total", "strait_partition_handovers_total", "strait_errors_total"];
    for name in
        served(&scrape).keys().filter(|name| name.ends_with("_total") && !busy.contains(&name.as_str()))
    {
        assert_eq!(metrics.sum(name), 0.0, "{name}");
    }
    assert_eq!(metrics.labels("strait_build_info", "version"), [env!("CARGO_PKG_VERSION")]);
}
