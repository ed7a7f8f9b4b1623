//! The stream's figures for `/metrics`. Every series exists from the start.

use std::sync::Arc;

use prometheus::Registry;
use prometheus::core::{Collector, Desc};
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType, Quantile, Summary};

use super::faults::Fault;
use super::stats::{Figures, QUANTILES, Tally};
use crate::event::Kind;

pub(super) fn registry(tally: Arc<Tally>) -> prometheus::Result<Registry> {
    let registry = Registry::new();
    registry.register(Box::new(Scrape(tally)))?;
    #[cfg(target_os = "linux")]
    registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
    Ok(registry)
}

struct Scrape(Arc<Tally>);

impl Collector for Scrape {
    /// They only guard against two collectors with one name.
    fn desc(&self) -> Vec<&Desc> {
        Vec::new()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        use MetricType::{COUNTER, GAUGE, SUMMARY};
        let figures = self.0.figures(self.0.elapsed());
        let kinds = Kind::ALL.iter().zip(figures.counts.kinds);
        let kinds = kinds.map(|(kind, count)| labelled("type", kind.name(), count));
        let faults = Fault::ALL.iter().zip(figures.counts.faults);
        let faults = faults.map(|(fault, count)| labelled("fault", fault.name(), count));
        let [behind, most_behind] =
            [figures.behind, figures.most_behind].map(|time| gauge(time.as_secs_f64()));
        vec![
            family("events_total", "Events delivered, by type.", COUNTER, kinds),
            family(
                "due_total",
                "Events that the rate has called for.",
                COUNTER,
                [counter(self.0.due().unwrap_or(figures.events))],
            ),
            family("faults_total", "Delivered events with an injected fault.", COUNTER, faults),
            family(
                "failures_total",
                "Events that were not delivered.",
                COUNTER,
                [counter(figures.counts.failures)],
            ),
            family("bytes_total", "Bytes of the keys and values sent.", COUNTER, [counter(figures.bytes)]),
            family(
                "latency_seconds",
                "From when an event was due until its delivery.",
                SUMMARY,
                [latency(&figures)],
            ),
            family("behind_seconds", "How long the event in hand has been due.", GAUGE, [behind]),
            family(
                "most_behind_seconds",
                "The furthest that the stream has been behind.",
                GAUGE,
                [most_behind],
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
    let (mut metric, mut counter) = (Metric::default(), Counter::default());
    counter.set_value(count as f64);
    metric.set_counter(counter);
    metric
}

fn labelled(name: &str, value: &str, count: u64) -> Metric {
    let (mut metric, mut label) = (counter(count), LabelPair::default());
    label.set_name(name.to_owned());
    label.set_value(value.to_owned());
    metric.set_label(vec![label]);
    metric
}

fn gauge(value: f64) -> Metric {
    let mut gauge = Gauge::default();
    gauge.set_value(value);
    Metric::from_gauge(gauge)
}

fn latency(figures: &Figures) -> Metric {
    let (mut metric, mut summary) = (Metric::default(), Summary::default());
    let quantiles = QUANTILES.iter().zip(figures.latency).map(|((rank, _), latency)| {
        let mut quantile = Quantile::default();
        quantile.set_quantile(*rank);
        quantile.set_value(latency.as_secs_f64());
        quantile
    });
    summary.set_quantile(quantiles.collect());
    summary.set_sample_count(figures.events);
    summary.set_sample_sum(figures.counts.latency_sum.as_secs_f64());
    metric.set_summary(summary);
    metric
}
