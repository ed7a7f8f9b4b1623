//! The end of the demo: a few sample rows, and what to try next.

use anyhow::Result;
use serde_json::Value;
use strait_harness::Database;
use strait_harness::console::{line, pad_columns};

const MAX_CELL_CHARS: usize = 48;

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
        for row in pad_columns(&rows) {
            line(format!("  {}", row.join("  ")).trim_end())?;
        }
    }
    Ok(())
}

pub fn show_next_steps() -> Result<()> {
    line(
        "
The demo removes its topics and tables. To run the same by hand:

  deploy/local/stack up                     the servers, unless yours are running
  target/demo/producer --rate 10000         in one terminal
  target/demo/consumer                      in another; kill it and start it again
  target/demo/consumer offsets              its offsets and its lag
  target/demo/consumer verify               whether the tables equal the log
  curl 127.0.0.1:9464/metrics

schemas/social/pipeline.toml tells the consumer all that it knows about these tables.
Give it a file of your own with --pipeline.
These programs were built quickly. `cargo build --release` builds faster ones.",
    )
}

fn cell_text(cell: &Value) -> String {
    let text = cell.as_str().map_or_else(|| cell.to_string(), |text| text.replace(char::is_control, " "));
    match text.char_indices().nth(MAX_CELL_CHARS) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text,
    }
}
