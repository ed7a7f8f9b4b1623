//! Results on standard output: text for people, or one JSON object a line.

use std::io::{self, Write};

use serde::Serialize;
use strait_shared::exit::Failure;
use strait_shared::text::steers_terminal;

/// A longer cell is printed whole, and pushes only its own line out of the columns.
const WIDEST_COLUMN: usize = 300;

/// Where a command's results go.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Report {
    json: bool,
    needs_reader: bool,
}

impl Report {
    pub fn new(json: bool) -> Self {
        Self { json, needs_reader: true }
    }

    /// For a command that changes or judges something. It goes on though nobody reads, as after `| head`, so that
    /// its exit code still tells how it went.
    pub fn regardless_of_reader(self) -> Self {
        Self { needs_reader: false, ..self }
    }

    pub fn is_json(self) -> bool {
        self.json
    }

    /// Prints one result: as `object`, or as the lines of `text`.
    pub fn item(self, object: &impl Serialize, text: impl FnOnce() -> Vec<String>) -> Result<(), Failure> {
        if self.json {
            self.json_line(&serde_json::to_string(object).map_err(Failure::failed)?)
        } else {
            self.remark(&text())
        }
    }

    /// Prints a result that is already JSON, on one line.
    pub fn json_line(self, json: &str) -> Result<(), Failure> {
        // Outside its strings JSON has none of these, and inside them an escape means the same.
        self.print(&escaped(json, |c| format!("\\u{:04x}", u32::from(c))))
    }

    /// Prints lines that only people need.
    pub fn remark(self, lines: &[impl AsRef<str>]) -> Result<(), Failure> {
        lines.iter().filter(|_| !self.json).try_for_each(|line| self.print(&printable(line.as_ref())))
    }

    /// Prints results that each have the scalar fields `columns`.
    pub fn table(self, columns: &[&str], rows: &[impl Serialize]) -> Result<(), Failure> {
        if self.json {
            return rows.iter().try_for_each(|row| self.item(row, Vec::new));
        }
        let mut lines =
            vec![columns.iter().map(|column| column.replace('_', " ").to_uppercase()).collect::<Vec<_>>()];
        for row in rows {
            let row = serde_json::to_value(row).map_err(Failure::failed)?;
            let cell = |column: &&str| match &row[column] {
                serde_json::Value::String(text) => text.clone(),
                serde_json::Value::Null => "-".to_owned(),
                other => other.to_string(),
            };
            lines.push(columns.iter().map(cell).collect());
        }
        self.grid(&lines)
    }

    /// Prints lines of equally many cells in columns, for people.
    pub fn grid(self, lines: &[Vec<String>]) -> Result<(), Failure> {
        self.remark(&aligned(lines))
    }

    fn print(self, line: &str) -> Result<(), Failure> {
        match writeln!(io::stdout().lock(), "{line}").map_err(Failure::output) {
            Err(Failure::OutputClosed) if !self.needs_reader => Ok(()),
            outcome => outcome,
        }
    }
}

fn aligned(lines: &[Vec<String>]) -> Vec<String> {
    let lines: Vec<Vec<_>> =
        lines.iter().map(|line| line.iter().map(|cell| printable(cell)).collect()).collect();
    let width = |column: usize| {
        let widths = lines.iter().map(|line| line[column].chars().count());
        widths.filter(|width| *width <= WIDEST_COLUMN).max().unwrap_or_default()
    };
    let widths: Vec<_> = (0..lines.first().map_or(0, Vec::len)).map(width).collect();
    let align = |line: &Vec<String>| {
        let cells = line.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}"));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    lines.iter().map(align).collect()
}

/// A record's text must not steer the terminal.
pub(super) fn printable(text: &str) -> String {
    escaped(text, |c| c.escape_default().to_string())
}

fn escaped(text: &str, escape: fn(char) -> String) -> String {
    let shown = |c: char| if steers_terminal(c) { escape(c) } else { c.to_string() };
    if text.contains(steers_terminal) { text.chars().map(shown).collect() } else { text.to_owned() }
}

/// A time as RFC 3339, or as its number if it lies beyond the calendar.
pub(super) fn show_time(time_ms: i64) -> String {
    jiff::Timestamp::from_millisecond(time_ms)
        .map_or_else(|_| time_ms.to_string(), |time| format!("{time:.3}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_fit_what_is_printed_and_not_a_huge_cell() {
        let huge = "x".repeat(70_000);
        let lines =
            [["a", "b"], ["\n\u{202e}", "c"], [&huge, "d"]].map(|line| line.map(String::from).to_vec());
        assert_eq!(aligned(&lines), ["a           b", r"\n\u{202e}  c", &format!("{huge}  d")]);
    }
}
