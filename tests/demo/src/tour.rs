//! A few rows to look at, and what to try next.

use anyhow::Result;
use serde_json::Value;
use strait_tests::Database;
use strait_tests::show::line;

const WIDEST_CELL: usize = 48;

const QUERIES: [(&str, &str); 3] = [
    ("username, name, city", "users"),
    ("created_at, body, tags", "posts"),
    ("occurred_at, type, user_id", "activity_by_user"),
];

pub fn show_rows(database: &Database, keyspace: &str) -> Result<()> {
    for (columns, table) in QUERIES {
        line(format!("\nSELECT {columns} FROM {table} LIMIT 3;"))?;
        let rows = database.rows(&format!("SELECT {columns} FROM {keyspace}.{table} LIMIT 3"))?;
        let rows: Vec<Vec<_>> = rows.iter().map(|row| row.iter().map(cell_text).collect()).collect();
        let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        for row in &rows {
            let cells = row.iter().enumerate().map(|(column, text)| format!("  {text:<0$}", width(column)));
            line(cells.collect::<String>().trim_end())?;
        }
    }
    Ok(())
}

pub fn show_next_steps() -> Result<()> {
    line(
        "
The demo removes its topics and tables. To run the same by hand:

  deploy/local/stack up                     the servers, unless yours are running
  target/release/producer --rate 10000      in one terminal
  target/release/consumer                   in another; kill it and start it again
  target/release/consumer offsets           how far it has come
  target/release/consumer verify            whether the tables equal the log
  curl 127.0.0.1:9464/metrics

schemas/social/pipeline.toml is all that the consumer knows of these tables.
Give it a file of your own with --pipeline.",
    )
}

fn cell_text(cell: &Value) -> String {
    let text = cell.as_str().map_or_else(|| cell.to_string(), |text| text.replace(char::is_control, " "));
    match text.char_indices().nth(WIDEST_CELL) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text,
    }
}
