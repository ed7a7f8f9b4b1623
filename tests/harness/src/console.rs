//! Output and signal handling for the demo, the benchmark and the soak.

use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use tokio::signal::unix::{SignalKind, signal};
use unicode_width::UnicodeWidthStr;

use crate::block_on;

const EXIT_INTERRUPTED: u8 = 130;

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Runs a program's work. After SIGINT or SIGTERM every wait fails, so that the work unwinds and removes its topics
/// and keyspaces.
pub fn main(work: impl FnOnce() -> Result<()>) -> ExitCode {
    match catch_signals().and_then(|()| work()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(_) if INTERRUPTED.load(Ordering::Relaxed) => ExitCode::from(EXIT_INTERRUPTED),
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// Fails once a signal has asked the program to end.
pub fn check_interrupted() -> Result<()> {
    ensure!(!INTERRUPTED.load(Ordering::Relaxed), "interrupted");
    Ok(())
}

/// Pads each cell of `rows` with spaces, to the width of the widest in its column.
pub fn pad_columns<R: AsRef<[String]>>(rows: &[R]) -> Vec<Vec<String>> {
    let width = |column: usize| rows.iter().map(|row| row.as_ref()[column].width()).max().unwrap_or(0);
    let pad =
        |(column, cell): (usize, &String)| format!("{cell}{}", " ".repeat(width(column) - cell.width()));
    rows.iter().map(|row| row.as_ref().iter().enumerate().map(pad).collect()).collect()
}

fn catch_signals() -> Result<()> {
    block_on(async {
        for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
            let mut signals = signal(kind)?;
            tokio::spawn(async move {
                signals.recv().await;
                INTERRUPTED.store(true, Ordering::Relaxed);
            });
        }
        Ok(())
    })
}

/// Prints a line. Unlike `println!`, it reports a closed pipe instead of panicking.
pub fn line(text: impl AsRef<str>) -> Result<()> {
    Ok(writeln!(io::stdout(), "{}", text.as_ref())?)
}

/// A whole number with commas between thousands.
pub fn count(number: f64) -> String {
    let digits = (number.round() as u64).to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// Seconds as milliseconds, or a dash.
pub fn milliseconds(seconds: Option<f64>) -> String {
    seconds.map_or("-".to_owned(), |seconds| format!("{} ms", count(seconds * 1000.0)))
}

/// Parses a flag such as `30s`, which must be at least a second.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let duration = humantime::parse_duration(text).ok().filter(|duration| duration.as_secs() > 0);
    duration.ok_or_else(|| "write a second or more, with its unit, such as 30s or 5m".to_owned())
}

#[cfg(test)]
mod tests {
    #[test]
    fn thousands_are_grouped() {
        assert_eq!([0.0, 999.4, 999.5, 1_234_567.0].map(super::count), ["0", "999", "1,000", "1,234,567"]);
    }
}
