//! Prints results on standard output, as text for people or as one JSON object a line.

use std::io::{self, Write};

use serde::Serialize;
use strait_shared::exit::Failure;
use strait_shared::text::steers_terminal;
use unicode_width::UnicodeWidthStr;

/// A wider cell does not widen its column. It is printed whole, and misaligns only its own line.
const MAX_COLUMN_WIDTH: usize = 300;
const COLUMN_GAP: usize = 2;

/// Where a command's results go.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Report {
    json: bool,
    ignores_closed_output: bool,
}

impl Report {
    pub fn new(json: bool) -> Self {
        Self { json, ignores_closed_output: false }
    }

    /// A report that does not fail when standard output is closed, as after `| head`. A command that changes or
    /// checks something must run to its end, so that its exit code still tells the outcome.
    pub fn ignoring_closed_output(self) -> Self {
        Self { ignores_closed_output: true, ..self }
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
        // These characters can only occur within JSON's strings, where an escape means the same.
        self.print(&escaped(json, |c| format!("\\u{:04x}", u32::from(c))))
    }

    /// Prints lines that only people need. With `--json` it prints nothing.
    pub fn remark(self, lines: &[impl AsRef<str>]) -> Result<(), Failure> {
        if self.json {
            return Ok(());
        }
        lines.iter().try_for_each(|line| self.print(&printable(line.as_ref())))
    }

    /// Prints `rows` as a table of their scalar fields `columns`, or as one whole JSON object each.
    pub fn table(self, columns: &[&str], rows: &[impl Serialize]) -> Result<(), Failure> {
        if self.json {
            return rows.iter().try_for_each(|row| self.item(row, Vec::new));
        }
        let headings: Vec<_> = columns.iter().map(|column| column.replace('_', " ").to_uppercase()).collect();
        let mut lines = vec![headings];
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

    /// Prints `lines` in aligned columns, for people. All must have the same number of cells.
    pub fn grid(self, lines: &[Vec<String>]) -> Result<(), Failure> {
        self.remark(&aligned(lines))
    }

    fn print(self, line: &str) -> Result<(), Failure> {
        match writeln!(io::stdout().lock(), "{line}").map_err(Failure::output) {
            Err(Failure::OutputClosed) if self.ignores_closed_output => Ok(()),
            outcome => outcome,
        }
    }
}

/// Pads cells by their display width. In a terminal, a CJK character or an emoji takes two columns, and a combining
/// mark takes none.
fn aligned(lines: &[Vec<String>]) -> Vec<String> {
    // Escapes take room too, so cells are escaped before they are measured.
    let lines: Vec<Vec<_>> =
        lines.iter().map(|line| line.iter().map(|cell| printable(cell)).collect()).collect();
    let column_width = |column: usize| {
        let widths = lines.iter().map(|line| line[column].width());
        widths.filter(|width| *width <= MAX_COLUMN_WIDTH).max().unwrap_or_default()
    };
    let columns = lines.first().map_or(0, Vec::len);
    let widths: Vec<_> = (0..columns).map(column_width).collect();
    lines.iter().map(|cells| padded(cells, &widths)).collect()
}

fn padded(cells: &[String], widths: &[usize]) -> String {
    let mut line = String::new();
    for (cell, width) in cells.iter().zip(widths) {
        line.push_str(cell);
        // The padding of `format!` would count characters.
        line.push_str(&" ".repeat(width.saturating_sub(cell.width()) + COLUMN_GAP));
    }
    line.trim_end().to_owned()
}

/// Escapes control characters, so that a record's text cannot move the cursor or reorder the line.
pub(super) fn printable(text: &str) -> String {
    escaped(text, |c| c.escape_default().to_string())
}

fn escaped(text: &str, escape: fn(char) -> String) -> String {
    let shown = |c: char| if steers_terminal(c) { escape(c) } else { c.to_string() };
    if text.contains(steers_terminal) { text.chars().map(shown).collect() } else { text.to_owned() }
}

/// Formats a time as RFC 3339, or as its number of milliseconds if it is out of the calendar's range.
pub(super) fn show_time(time_ms: i64) -> String {
    jiff::Timestamp::from_millisecond(time_ms)
        .map_or_else(|_| time_ms.to_string(), |time| format!("{time:.3}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn align(lines: &[[&str; 2]]) -> Vec<String> {
        aligned(&lines.iter().map(|line| line.map(String::from).to_vec()).collect::<Vec<_>>())
    }

    #[test]
    fn a_column_fits_its_escaped_cells_and_ignores_a_huge_one() {
        let huge = "x".repeat(70_000);
        let lines = align(&[["a", "b"], ["\n\u{202e}", "c"], [&huge, "d"]]);
        assert_eq!(lines, ["a           b", r"\n\u{202e}  c", &format!("{huge}  d")]);
    }

    #[test]
    fn a_cell_is_padded_by_its_display_width() {
        let cases = [
            ("CJK", "東京", 4),
            ("half-width katakana", "ｶﾅ", 2),
            ("an emoji", "🦀", 2),
            ("an emoji with a skin tone", "👍\u{1f3fd}", 2),
            ("a symbol shown as an emoji", "❤\u{fe0f}", 2),
            ("emoji joined into one", "👩\u{200d}👩\u{200d}👧", 2),
            ("a flag", "🇯🇵", 2),
            ("a combining accent", "cafe\u{301}", 4),
            ("stacked combining marks", "e\u{323}\u{302}", 1),
        ];
        for (name, cell, width) in cases {
            let padding = " ".repeat(6 - width);
            let lines = align(&[["abcdef", "|"], [cell, "|"]]);
            assert_eq!(lines, ["abcdef  |", &format!("{cell}{padding}  |")], "{name}");
        }
    }

    #[test]
    fn a_column_is_as_wide_as_the_display_width_of_its_widest_cell() {
        assert_eq!(align(&[["abcd", "|"], ["東京都", "|"]]), ["abcd    |", "東京都  |"]);
        assert_eq!(align(&[["a", "|"], ["e\u{301}e\u{301}", "|"]]), ["a   |", "e\u{301}e\u{301}  |"]);
    }

    #[test]
    fn the_limit_on_a_column_is_a_display_width() {
        let first_line = |characters| align(&[["a", "b"], [&"東".repeat(characters), "c"]]).remove(0);
        assert_eq!(first_line(MAX_COLUMN_WIDTH / 2).len(), MAX_COLUMN_WIDTH + COLUMN_GAP + 1);
        assert_eq!(first_line(MAX_COLUMN_WIDTH / 2 + 1), "a  b");
    }
}
