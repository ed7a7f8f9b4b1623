//! Saves all that a pipeline has stored as text, and restores it into another case.
//!
//! A fixture is a directory. `tables.cql` creates the tables and inserts each row with its write time, and
//! `commits.jsonl` has the commits of the Kafka group. Placeholders stand for what differs between servers:
//!
//! | Placeholder | Stands for |
//! |---|---|
//! | `$CASE` | The name of the pipeline, its keyspace and its topic |
//! | `$TOPIC_ID` | The id that the broker gave to the topic |
//! | `$NODE_STARTS` | When each database node last started |
//! | `$X(N)` | N times the letter `x` in a blob, which keeps a large dead letter short |

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use serde_json::{Value, json};
use strait_tests::repository::text;
use strait_tests::{Case, Must, kafka_wire, wait_for};

const HEX_X: &str = "78";

/// Writes the fixture of `case` into `directory`.
pub fn capture(case: &Case, directory: &Path) {
    let mut cql = String::new();
    let tables = "SELECT table_name FROM system_schema.tables WHERE keyspace_name = '$CASE'";
    for row in case.database.rows(&case.expand(tables)).must() {
        let table = text(&row[0]);
        let columns = columns(case, table);
        cql += &definition(table, &columns);
        cql += &inserts(case, table, &columns);
        cql += "\n";
    }
    for (placeholder, value) in placeholders(case) {
        cql = cql.replace(&value, placeholder);
    }

    let group = case.kafka.watch_group(&case.name, &case.name).must();
    let mut commits = String::new();
    for (partition, (offset, metadata)) in
        group.offsets().must().iter().zip(group.metadata().must()).enumerate()
    {
        commits += &format!("{}\n", json!({"partition": partition, "offset": offset, "metadata": metadata}));
    }
    fs::create_dir_all(directory).must();
    fs::write(directory.join("tables.cql"), shorten_padding(cql.trim_end()) + "\n").must();
    fs::write(directory.join("commits.jsonl"), commits).must();
}

/// Restores the fixture in `directory`. `edit` may first change the text of `tables.cql`.
pub fn restore(case: &Case, directory: &Path, edit: impl FnOnce(String) -> String) {
    let mut cql = expand_padding(&edit(fs::read_to_string(directory.join("tables.cql")).must()));
    for (placeholder, value) in placeholders(case) {
        cql = cql.replace(placeholder, &value);
    }
    for statement in cql.split_terminator(";\n") {
        case.cql(statement);
    }
    for line in fs::read_to_string(directory.join("commits.jsonl")).must().lines() {
        let commit: Value = serde_json::from_str(line).must();
        let partition = commit["partition"].as_i64().expect("a partition") as i32;
        let offset = commit["offset"].as_i64().expect("an offset");
        case.kafka.commit(&case.name, &case.name, partition, offset, text(&commit["metadata"])).must();
    }
}

/// The values come from the servers and not from the consumer, so a change to how it stores them is noticed.
fn placeholders(case: &Case) -> [(&'static str, String); 3] {
    let topic_id = kafka_wire::topic_id(&case.kafka, &case.name).must();
    [
        ("$CASE", case.name.clone()),
        ("$TOPIC_ID", BASE64_URL_SAFE_NO_PAD.encode(topic_id)),
        ("$NODE_STARTS", node_starts(case)),
    ]
}

/// A map from host id to start time, as `SELECT JSON` prints it.
fn node_starts(case: &Case) -> String {
    let nodes = 1 + case.database.rows("SELECT peer FROM system.peers").must().len();
    let mut starts = BTreeMap::new();
    // A node knows only its own start, and each query goes to a random node.
    wait_for("an answer from every node", || {
        let row = case.database.rows("SELECT host_id, gossip_generation FROM system.local").must().remove(0);
        starts.insert(row[0].to_string(), row[1].clone());
        starts.len() == nodes
    });
    let entries: Vec<_> = starts.iter().map(|(host_id, start)| format!("{host_id}: {start}")).collect();
    format!("{{{}}}", entries.join(", "))
}

struct Column {
    name: String,
    cql_type: String,
    /// `partition_key`, `clustering` or `regular`.
    kind: String,
}

/// The key columns come first, in the key's order.
fn columns(case: &Case, table: &str) -> Vec<Column> {
    let query = format!(
        "SELECT column_name, type, kind, position FROM system_schema.columns \
         WHERE keyspace_name = '$CASE' AND table_name = '{table}'"
    );
    let mut rows = case.database.rows(&case.expand(&query)).must();
    rows.sort_by_key(|row| (row[2] == "regular", row[2] == "clustering", row[3].as_i64()));
    let column = |row: &Vec<Value>| Column {
        name: text(&row[0]).to_owned(),
        cql_type: text(&row[1]).to_owned(),
        kind: text(&row[2]).to_owned(),
    };
    rows.iter().map(column).collect()
}

/// `DESCRIBE` would add table options that only one kind of server accepts.
fn definition(table: &str, columns: &[Column]) -> String {
    let names = |kind: &str| -> Vec<_> {
        columns.iter().filter(|column| column.kind == kind).map(|column| column.name.clone()).collect()
    };
    let mut key = vec![format!("({})", names("partition_key").join(", "))];
    key.extend(names("clustering"));
    let lines: String =
        columns.iter().map(|column| format!("    {} {},\n", column.name, column.cql_type)).collect();
    format!("CREATE TABLE {table} (\n{lines}    PRIMARY KEY ({})\n);\n", key.join(", "))
}

fn inserts(case: &Case, table: &str, columns: &[Column]) -> String {
    // A list that is not frozen has a write time for each element, which not every server can select.
    let timed =
        columns.iter().filter(|column| column.kind == "regular" && !column.cql_type.starts_with("list<"));
    let selectors: Vec<_> = timed.map(|column| format!("WRITETIME({})", column.name)).collect();
    let rows = case.database.rows(&format!("SELECT JSON * FROM {table}")).must();
    let write_times = case.database.rows(&format!("SELECT {} FROM {table}", selectors.join(", "))).must();

    let mut statements = Vec::new();
    for (row, mut times) in rows.iter().zip(write_times) {
        times.retain(|time| !time.is_null());
        times.dedup();
        assert_eq!(times.len(), 1, "the cells of a row of {table} should have one write time");
        let json = text(&row[0]).replace('\'', "''");
        statements.push(format!("INSERT INTO {table} JSON '{json}' USING TIMESTAMP {};\n", times[0]));
    }
    statements.sort();
    statements.concat()
}

fn shorten_padding(mut cql: &str) -> String {
    let mut short = String::new();
    while let Some(start) = cql.find(&HEX_X.repeat(32)) {
        let (before, padded) = cql.split_at(start);
        cql = padded.trim_start_matches(HEX_X);
        short += &format!("{before}$X({})", (padded.len() - cql.len()) / HEX_X.len());
    }
    short + cql
}

fn expand_padding(cql: &str) -> String {
    let mut parts = cql.split("$X(");
    let mut long = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let (count, rest) = part.split_once(')').expect("a closing parenthesis");
        long += &HEX_X.repeat(count.parse().must());
        long += rest;
    }
    long
}
