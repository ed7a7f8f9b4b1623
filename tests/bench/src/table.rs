//! The figures of the drains, as a table and as a chart.

use anyhow::Result;
use strait_tests::console::{count, line, pad_columns};

use crate::drain::Run;

const HEADINGS: [&str; 8] = [
    "workload",
    "sink",
    "records a second",
    "CPU µs a record",
    "peak MiB",
    "requests a record",
    "first write s",
    "rows wrong",
];

/// All runs of one sink on one workload.
pub struct Entry {
    pub workload: String,
    pub sink: String,
    pub is_strait: bool,
    pub runs: Vec<Run>,
}

impl Entry {
    fn cells(&self) -> [String; 8] {
        let spread = |pick: fn(&Run) -> Option<f64>, text| spread(self.runs.iter().filter_map(pick), text);
        [
            self.workload.clone(),
            self.sink.clone(),
            spread(|run| Some(run.records_per_s), count),
            spread(|run| Some(run.cpu_us_per_record), |value| format!("{value:.2}")),
            spread(|run| Some(run.peak_mib), count),
            spread(|run| run.requests_per_record, |value| format!("{value:.3}")),
            spread(|run| run.first_write_s, |value| format!("{value:.2}")),
            spread(|run| run.wrong_rows.map(|rows| rows as f64), count),
        ]
    }

    fn rate(&self) -> f64 {
        median(&sorted(self.runs.iter().map(|run| run.records_per_s)))
    }
}

/// The median, followed by the range unless both of its ends print alike.
fn spread(values: impl Iterator<Item = f64>, text: fn(f64) -> String) -> String {
    let values = sorted(values.filter(|value| value.is_finite()));
    match values[..] {
        [] => "-".to_owned(),
        [min, .., max] if text(min) != text(max) => {
            format!("{} ({} to {})", text(median(&values)), text(min), text(max))
        }
        [only, ..] => text(only),
    }
}

/// Says how the figures of `runs` runs are summarised.
pub fn method(runs: u64) -> String {
    if runs == 1 { "one run".to_owned() } else { format!("median (range) of {runs} runs") }
}

/// Prints an aligned Markdown table.
pub fn print<'a>(entries: impl IntoIterator<Item = &'a Entry>) -> Result<()> {
    let mut rows = vec![HEADINGS.map(str::to_owned), HEADINGS.map(|_| "---".to_owned())];
    rows.extend(entries.into_iter().map(Entry::cells));
    for row in pad_columns(&rows) {
        line(format!("| {} |", row.join(" | ")))?;
    }
    Ok(())
}

/// Prints the ratios within each pair. They are taken round by round and not between medians, because the machine's
/// speed drifts and two medians may come from different rounds.
pub fn compare<'a>(pairs: impl IntoIterator<Item = (&'a Entry, &'a Entry)>) -> Result<()> {
    line("")?;
    pairs.into_iter().try_for_each(|(own, other)| {
        let other_name = if own.workload == other.workload { &other.sink } else { &other.workload };
        let ratio = |pick: fn(&Run) -> f64| {
            let rounds = own.runs.iter().zip(&other.runs);
            spread(rounds.map(|(own, other)| pick(own) / pick(other)), |value| format!("{value:.2}"))
        };
        let rate = ratio(|run| run.records_per_s);
        let cpu = ratio(|run| run.cpu_us_per_record);
        line(format!(
            "{}, {} against {other_name}: {rate} times the rate, {cpu} times the CPU",
            own.workload, own.sink
        ))
    })
}

/// Compares Strait with each other sink on the same workload.
pub fn compare_sinks(entries: &[Entry]) -> Result<()> {
    let pairs = entries.iter().flat_map(|own| entries.iter().map(move |other| (own, other)));
    compare(pairs.filter(|(own, other)| own.is_strait && !other.is_strait && own.workload == other.workload))
}

/// Prints how much more CPU a sink takes for `entry` than for `base`. As in [`compare`], it goes round by round.
pub fn print_extra_cpu(entry: &Entry, base: &Entry) -> Result<()> {
    let rounds = entry.runs.iter().zip(&base.runs);
    let differences = rounds.map(|(run, base)| run.cpu_us_per_record - base.cpu_us_per_record);
    let extra = spread(differences, |value| format!("{value:+.2}"));
    line(format!("{}, {} against {}: {extra} µs of CPU a record", entry.sink, entry.workload, base.workload))
}

/// An SVG with a bar for the median rate of each entry that writes. Each workload has a scale of its own.
pub fn chart(entries: &[Entry]) -> String {
    const LABEL: usize = 160;
    const MAX_BAR: f64 = 420.0;
    const LINE: usize = 22;
    let writing: Vec<_> = entries.iter().filter(|entry| entry.runs[0].wrong_rows.is_some()).collect();
    let mut shapes = String::new();
    let mut y = 0;
    for group in writing.chunk_by(|a, b| a.workload == b.workload).filter(|group| group.len() > 1) {
        y += LINE + 8;
        shapes += &format!(
            "<text x='8' y='{y}' font-weight='bold'>{}: records a second</text>\n",
            group[0].workload
        );
        let fastest = group.iter().map(|entry| entry.rate()).fold(0.0, f64::max);
        for entry in group {
            y += LINE;
            let name = entry.sink.replace('&', "&amp;").replace('<', "&lt;");
            let length = entry.rate() / fastest * MAX_BAR;
            let colour = if entry.is_strait { "#1f6feb" } else { "#a8b1bb" };
            shapes += &format!(
                "<text x='{}' y='{y}' text-anchor='end'>{name}</text>\
                 <rect x='{LABEL}' y='{}' width='{length:.0}' height='16' fill='{colour}'/>\
                 <text x='{:.0}' y='{y}'>{}</text>\n",
                LABEL - 8,
                y - 13,
                LABEL as f64 + length + 6.0,
                count(entry.rate())
            );
        }
    }
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='660' height='{}' font-family='sans-serif' font-size='13'>\n\
         <rect width='100%' height='100%' fill='white'/>\n{shapes}</svg>\n",
        y + LINE
    )
}

pub fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values
}

/// Of at least one sorted value.
pub fn median(sorted: &[f64]) -> f64 {
    f64::midpoint(sorted[(sorted.len() - 1) / 2], sorted[sorted.len() / 2])
}
