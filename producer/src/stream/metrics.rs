//! Exposes the stream's statistics at `/metrics`. Every series exists from the start.

use std::sync::Arc;

use prometheus::Registry;
use prometheus::core::{Collector, Desc};
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType, Quantile, Summary};

use super::faults::Fault;
use super::stats::{QUANTILES, Snapshot, Stats};
use crate::event::Kind;

pub(super) fn registry(stats: Arc<Stats>) -> prometheus::Result<Registry> {
    let registry = Registry::new();
    registry.register(Box::new(StatsCollector(stats)))?;
    #[cfg(target_os = "linux")]
    registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
    Ok(registry)
}

struct StatsCollector(Arc<Stats>);

impl Collector for StatsCollector {
    /// The registry uses descriptors only to detect two collectors of one name, so none are needed.
    fn desc(&self) -> Vec<&Desc> {
        Vec::new()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        use MetricType::{COUNTER, GAUGE, SUMMARY};
        let snapshot = self.0.snapshot(self.0.elapsed());
        let kinds = Kind::ALL.iter().zip(snapshot.counts.kinds);
        let kinds = kinds.map(|(kind, count)| labelled("type", kind.name(), count));
        let faults = Fault::ALL.iter().zip(snapshot.counts.faults);
        let faults = faults.map(|(fault, count)| labelled("fault", fault.name(), count));
        let due = counter(self.0.due().unwrap_or(snapshot.events));
        let failures = counter(snapshot.counts.failures);
        let latency = latency(&snapshot);
        let behind = gauge(snapshot.behind.as_secs_f64());
        let max_behind = gauge(snapshot.max_behind.as_secs_f64());
        vec![
            family("events_total", "Events delivered, by type.", COUNTER, kinds),
            family("due_total", "Events that have been due so far.", COUNTER, [due]),
            family("faults_total", "Delivered events with an injected fault.", COUNTER, faults),
            family("failures_total", "Events that were not delivered.", COUNTER, [failures]),
            family("bytes_total", "Bytes of the keys and values sent.", COUNTER, [counter(snapshot.bytes)]),
            family("latency_seconds", "From when an event was due until its delivery.", SUMMARY, [latency]),
            family("behind_seconds", "How far the stream is behind its schedule.", GAUGE, [behind]),
            family(
                "most_behind_seconds",
                "The furthest that the stream has been behind.",
                GAUGE,
                [max_behind],
            ),
        ]
    }
}

fn family(
    name: &str,
    help: &str,
    kind: MetricType,
    series: impl IntoIterator<Item = Metric>,
) -> MetricFamily {
    let mut family = MetricFamily::default();
    family.set_name(format!("strait_producer_{name}"));
    family.set_help(help.to_owned());
    family.set_field_type(kind);
    family.set_metric(series.into_iter().collect());
    family
}

fn counter(count: u64) -> Metric {
    let mut counter = Counter::default();
    counter.set_value(count as f64);
    let mut metric = Metric::default();
    metric.set_counter(counter);
    metric
}

fn labelled(name: &str, value: &str, count: u64) -> Metric {
    let mut label = LabelPair::default();
    label.set_name(name.to_owned());
    label.set_value(value.to_owned());
    let mut metric = counter(count);
    metric.set_label(vec![label]);
    metric
}

fn gauge(value: f64) -> Metric {
    let mut gauge = Gauge::default();
    gauge.set_value(value);
    Metric::from_gauge(gauge)
}

fn latency(snapshot: &Snapshot) -> Metric {
    let quantiles = QUANTILES.iter().zip(snapshot.latency).map(|((rank, _), latency)| {
        let mut quantile = Quantile::default();
        quantile.set_quantile(*rank);
        quantile.set_value(latency.as_secs_f64());
        quantile
    });
    let mut summary = Summary::default();
    summary.set_quantile(quantiles.collect());
    summary.set_sample_count(snapshot.events);
    summary.set_sample_sum(snapshot.counts.latency_sum.as_secs_f64());
    let mut metric = Metric::default();
    metric.set_summary(summary);
    metric
}
