//! One scrape of `/metrics`.

use std::collections::BTreeMap;

use anyhow::{Context, Result};

/// Samples by series, such as `strait_lag_records{partition="0",topic="posts"}`.
#[derive(Debug, Clone, Default)]
pub struct Metrics(BTreeMap<String, f64>);

impl Metrics {
    /// Reads Prometheus's text format.
    pub fn parse(text: &str) -> Result<Self> {
        let sample = |line: &str| {
            let (series, value) = line.rsplit_once(' ')?;
            Some((series.to_owned(), value.parse().ok()?))
        };
        let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        let samples = lines.map(|line| sample(line).with_context(|| format!("not a sample: {line}")));
        Ok(Self(samples.collect::<Result<_>>()?))
    }

    /// The series of one metric, with their values.
    pub fn series(&self, name: &str) -> impl Iterator<Item = (&str, f64)> {
        let samples = self.0.iter().map(|(series, value)| (series.as_str(), *value));
        samples.filter(move |(series, _)| series.split('{').next() == Some(name))
    }

    /// The sum of a metric over all its labels; 0 if it has no series.
    pub fn sum(&self, name: &str) -> f64 {
        self.series(name).fold(0.0, |sum, (_, value)| sum + value)
    }

    /// The values of a metric's series, in the order of their labels.
    pub fn values(&self, name: &str) -> Vec<f64> {
        self.series(name).map(|(_, value)| value).collect()
    }

    /// The sum of the series whose `label` is `wanted`.
    pub fn sum_where(&self, name: &str, label: &str, wanted: &str) -> f64 {
        let matching = self.series(name).filter(|(series, _)| label_value(series, label) == Some(wanted));
        matching.fold(0.0, |sum, (_, value)| sum + value)
    }

    /// The values that `label` has in a metric.
    pub fn labels(&self, name: &str, label: &str) -> Vec<String> {
        self.series(name).filter_map(|(series, _)| label_value(series, label)).map(str::to_owned).collect()
    }

    /// How much each counter and bucket grew after `earlier`.
    pub fn since(&self, earlier: &Self) -> Self {
        let growth = |(series, value): (&String, &f64)| {
            (series.clone(), value - earlier.0.get(series).unwrap_or(&0.0))
        };
        Self(self.0.iter().map(growth).collect())
    }

    /// A histogram's quantile, interpolated within its bucket as Prometheus does. None if it is empty.
    pub fn quantile(&self, histogram: &str, quantile: f64) -> Option<f64> {
        let name = format!("{histogram}_bucket");
        let mut buckets: Vec<(f64, f64)> = Vec::new();
        for bound in self.labels(&name, "le") {
            buckets.push((bound.parse().ok()?, self.sum_where(&name, "le", &bound)));
        }
        buckets.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (_, total) = buckets.last().filter(|(_, total)| *total > 0.0)?;
        let rank = quantile * total;
        let index = buckets.iter().position(|(_, count)| *count >= rank)?;
        let (lower_bound, count_below) = if index == 0 { (0.0, 0.0) } else { buckets[index - 1] };
        let (upper_bound, count) = buckets[index];
        if upper_bound.is_infinite() {
            return Some(lower_bound);
        }
        Some(lower_bound + (upper_bound - lower_bound) * (rank - count_below) / (count - count_below))
    }
}

fn label_value<'a>(series: &'a str, label: &str) -> Option<&'a str> {
    let (_, rest) = ['{', ','].iter().find_map(|before| series.split_once(&format!("{before}{label}=\"")))?;
    Some(rest.split_once('"')?.0)
}

#[cfg(test)]
mod tests {
    use super::Metrics;

    #[test]
    fn sums_match_whole_names_and_labels() {
        let metrics = Metrics::parse("# HELP\na{t=\"x\"} 1\na{tt=\"x\",t=\"y\"} 2\nab 4\n").unwrap();
        assert_eq!((metrics.sum("a"), metrics.sum_where("a", "t", "x")), (3.0, 1.0));
    }

    #[test]
    fn a_quantile_covers_only_what_came_after_the_earlier_scrape() {
        let scrape = |low, high| {
            let text = format!(
                "h_bucket{{le=\"1\"}} {low}\nh_bucket{{le=\"3\"}} {high}\nh_bucket{{le=\"+Inf\"}} {high}"
            );
            Metrics::parse(&text).unwrap()
        };
        assert_eq!(scrape(10, 10).quantile("h", 0.5), Some(0.5));
        assert_eq!(scrape(10, 14).since(&scrape(10, 10)).quantile("h", 0.5), Some(2.0));
        assert_eq!(scrape(10, 10).since(&scrape(10, 10)).quantile("h", 0.5), None);
    }
}
