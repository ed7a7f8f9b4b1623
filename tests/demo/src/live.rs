//! The live figures: a panel that redraws itself on a terminal, or one line a second in a pipe or a file.

use std::io::{self, IsTerminal};
use std::time::Duration;

use anyhow::Result;
use strait_harness::console::{count, line, milliseconds};
use strait_harness::social::Sample;

/// Seconds of history in a chart. The panel fits 80 columns; a wrapped line would spoil the redraw.
const CHART_WIDTH: usize = 30;
const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

/// What happened between two samples.
struct Figures {
    rate_in: f64,
    rate_written: f64,
    lag: f64,
    /// From an event's time to its acknowledged write.
    median_age_s: Option<f64>,
    p99_age_s: Option<f64>,
    saved_percent: f64,
}

impl Figures {
    fn between(earlier: &Sample, now: &Sample) -> Self {
        let seconds = (now.elapsed - earlier.elapsed).as_secs_f64();
        let growth = now.metrics.since(&earlier.metrics);
        // The share is not taken of `strait_writes_total`. That grows when records are read, so under lag it counts
        // later writes than these two metrics do.
        let saved = growth.sum("strait_writes_saved_total");
        Self {
            rate_in: (now.produced - earlier.produced) / seconds,
            rate_written: (now.settled() - earlier.settled()) / seconds,
            lag: now.lag(),
            median_age_s: growth.quantile("strait_record_age_seconds", 0.5),
            p99_age_s: growth.quantile("strait_record_age_seconds", 0.99),
            saved_percent: 100.0 * saved / (saved + growth.sum("strait_requests_total")).max(1.0),
        }
    }
}

pub struct View {
    duration: Duration,
    redraws: bool,
    last: Sample,
    history: Vec<Figures>,
}

impl View {
    pub fn new(duration: Duration) -> Self {
        let redraws = io::stdout().is_terminal() && std::env::var("TERM").is_ok_and(|term| term != "dumb");
        Self { duration, redraws, last: Sample::default(), history: Vec::new() }
    }

    pub fn update(&mut self, sample: &Sample) -> Result<()> {
        let figures = Figures::between(&self.last, sample);
        self.last = sample.clone();
        if !self.redraws {
            return line(plain(sample, &figures));
        }
        self.history.push(figures);
        let panel = self.panel();
        let cursor_up = if self.history.len() > 1 { format!("\x1b[{}F", panel.len()) } else { String::new() };
        line(format!("{cursor_up}{}\x1b[K", panel.join("\x1b[K\n")))
    }

    fn panel(&self) -> Vec<String> {
        let recent = &self.history[self.history.len().saturating_sub(CHART_WIDTH)..];
        let Some(now) = recent.last() else { return Vec::new() };
        let row = |label: &str, value: String, note: &str, pick: fn(&Figures) -> f64| {
            format!(
                "  {label:<14}{value:>10} {note:<20}{}",
                chart(&recent.iter().map(pick).collect::<Vec<_>>())
            )
        };
        let seconds = self.last.elapsed.as_secs();
        let stage = if self.last.producing {
            format!("{seconds} s of {}", self.duration.as_secs())
        } else if now.lag > 0.0 {
            format!("{seconds} s, catching up")
        } else {
            format!("{seconds} s, done")
        };
        let p99 = format!("(p99 {})", milliseconds(now.p99_age_s));
        vec![
            format!("  {stage}: {} events written", count(self.last.settled())),
            row("rate in", count(now.rate_in), "events a second", |figures| figures.rate_in),
            row("rate written", count(now.rate_written), "events a second", |figures| figures.rate_written),
            row("lag", count(now.lag), "events", |figures| figures.lag),
            row("latency", milliseconds(now.median_age_s), &p99, |figures| {
                figures.median_age_s.unwrap_or(0.0)
            }),
            row("writes saved", format!("{:.0}%", now.saved_percent), "by coalescing", |figures| {
                figures.saved_percent
            }),
        ]
    }
}

fn plain(sample: &Sample, figures: &Figures) -> String {
    format!(
        "{:>4} s  in {:>7}/s  written {:>7}/s  lag {:>7}  latency {:>8} (p99 {:>8})  writes saved {:>2.0}%",
        sample.elapsed.as_secs(),
        count(figures.rate_in),
        count(figures.rate_written),
        count(figures.lag),
        milliseconds(figures.median_age_s),
        milliseconds(figures.p99_age_s),
        figures.saved_percent,
    )
}

fn chart(values: &[f64]) -> String {
    let top = values.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    values.iter().map(|value| BARS[(value / top * (BARS.len() - 1) as f64).round() as usize]).collect()
}
