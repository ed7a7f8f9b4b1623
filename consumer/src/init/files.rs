//! Writes the text of the migration and of the pipeline file.
//!
//! The records' values never enter either file, and their field names only appear in quotes or in comments. So a
//! record cannot inject CQL or TOML.

use strait_codec::cql::{comment, identifier};
use strait_codec::decode::{Format, KeyFormat};
use strait_codec::encode::type_name;
use strait_pipeline::config::{Pipeline, ScyllaSettings};
use strait_pipeline::schema::Options;
use strait_shared::kafka::DEFAULT_BROKERS;
use unicode_width::UnicodeWidthStr;

use super::columns::Column;
use super::types::UserType;
use super::{Design, Request};

const MAX_COMMENT_WIDTH: usize = 100;
const NO_SCHEMA_NOTE: &str = "Debezium sent no schema, or one without its own types, so a decimal may look like text, \
    and a date or a time like a number. Such columns hold what was sent. Before the first run, give each its real type in the migration, and \
    set its `scale` or `unit` here, for example: total = { scale = 2 }";

pub(super) fn migration(design: &Design, request: &Request<'_>) -> String {
    let mut lines = cql_comment(&format!(
        "Proposed from {} records of topic {}. Edit this file before the first run. After that, put changes in new \
         migration files.",
        design.records, request.topic
    ));
    lines.push(comment(
        "A number that had no fraction in the sample is a bigint. Make it a decimal if it can have one.",
    ));
    if !design.user_types.is_empty() {
        lines.push(comment(
            "Nested objects are frozen user types. A field that is not in its type is not stored.",
        ));
    }
    for user_type in &design.user_types {
        lines.push(String::new());
        lines.extend(create_type(user_type));
    }
    lines.push(String::new());
    lines.extend(cql_comment(&design.key.reasons.join(" ")));
    lines.extend(create_table(design, request.table));
    lines.join("\n") + "\n"
}

fn create_type(user_type: &UserType) -> Vec<String> {
    let mut fields = Vec::new();
    for (index, (name, inferred)) in user_type.fields.iter().enumerate() {
        let comma = if index + 1 < user_type.fields.len() { "," } else { "" };
        let definition = format!("{} {}{comma}", identifier(name), type_name(&inferred.column_type));
        fields.push((definition, inferred.notes.join("; ")));
    }
    let mut lines = vec![format!("CREATE TYPE {} (", user_type.name)];
    lines.extend(annotated(fields));
    lines.push(");".into());
    lines
}

fn create_table(design: &Design, table: &str) -> Vec<String> {
    let relation = design.columns.relation();
    let mut columns = Vec::new();
    for (defined, column) in relation.columns.iter().zip(&design.columns.list) {
        let mut notes = column.notes.clone();
        if let Some(source) = &column.source {
            notes.insert(0, format!("from {source}"));
        }
        columns.push((format!("{},", defined.definition()), notes.join("; ")));
    }
    let mut lines = vec![format!("CREATE TABLE {} (", identifier(table))];
    lines.extend(annotated(columns));
    lines.push(format!("    {}", relation.primary_key()));
    lines.push(format!("){};", relation.with(&Options::new())));
    lines
}

pub(super) fn pipeline(design: &Design, request: &Request<'_>) -> String {
    let Request { pipeline, topic, table, migrations, .. } = request;
    let records = design.records;
    let mut lines = vec![
        format!("# Proposed from {records} records of topic {topic}. The migration explains the table."),
        "# `consumer check` finds errors in this file, and `consumer preview` shows rows without writing them.".into(),
        format!("name = {}  # names the Kafka consumer group and the checkpoints", toml_string(&pipeline.name)),
        format!("keyspace = {}  # created if it is missing", toml_string(&keyspace_name(pipeline))),
        format!("migrations = {}", toml_string(migrations)),
    ];
    lines.extend(server_sections(pipeline));
    lines.push(String::new());
    lines.push("[[route]]".into());
    lines.push(setting("topic", topic));
    lines.push(setting("table", table));
    if design.format != Format::default() {
        lines.push(setting("format", design.format.name()));
    }
    if design.format == Format::Bytes && request.format.is_none() {
        lines.push(
            "# If the values are Protobuf, run init again with --protobuf-files and --protobuf-message."
                .into(),
        );
    }
    lines.extend(request.protobuf.clone());
    if design.key_format != KeyFormat::default() {
        lines.push(
            setting("key_format", design.key_format.name())
                + "  # the keys are binary, and this is a guess from their size",
        );
    }
    if !design.columns.has_fields {
        lines.push(
            "fields = \"none\"  # the values have no fixed set of fields, so each is stored whole".into(),
        );
    }
    if !design.key.is_record_key {
        lines.push("tombstones = \"ignore\"  # a record's key does not identify a single row".into());
    }
    let rules: Vec<_> = design.columns.list.iter().filter_map(column_rule).collect();
    if !rules.is_empty() || design.lacks_debezium_schema {
        lines.push(String::new());
        if design.columns.has_fields {
            lines.push("# A column that is not listed here takes the field with the same name.".into());
        }
        if design.lacks_debezium_schema {
            lines.extend(wrap(NO_SCHEMA_NOTE).iter().map(|line| format!("# {line}")));
        }
        lines.push("[route.columns]".into());
        lines.extend(rules);
    }
    lines.join("\n") + "\n"
}

/// As in CQL, a name keeps its capitals only in double quotes.
fn keyspace_name(pipeline: &Pipeline) -> String {
    let name = pipeline.keyspace.canonical();
    if name.contains(char::is_uppercase) { format!("\"{name}\"") } else { name }
}

/// The sections for the addresses that are not the defaults. Credentials stay out of the file.
fn server_sections(pipeline: &Pipeline) -> Vec<String> {
    let mut kafka = Vec::new();
    if pipeline.kafka.connection.brokers != DEFAULT_BROKERS {
        kafka.push(setting("brokers", &pipeline.kafka.connection.brokers));
    }
    let mut scylla = Vec::new();
    if pipeline.scylla.nodes != ScyllaSettings::default().nodes {
        scylla.push(setting("nodes", &pipeline.scylla.nodes.join(",")));
    }
    if let Some(datacenter) = &pipeline.scylla.datacenter {
        scylla.push(setting("datacenter", datacenter));
    }
    let mut registry = Vec::new();
    if let Some(settings) = &pipeline.registry {
        registry.push(setting("url", &without_login(&settings.url)));
    }

    let mut lines = Vec::new();
    for (section, settings) in [("kafka", kafka), ("scylla", scylla), ("registry", registry)] {
        if !settings.is_empty() {
            lines.push(String::new());
            lines.push(format!("[{section}]"));
            lines.extend(settings);
        }
    }
    lines
}

fn without_login(url: &str) -> String {
    let Some((scheme_and_login, host)) = url.rsplit_once('@') else { return url.to_owned() };
    let scheme = scheme_and_login.split("://").next().unwrap_or_default();
    format!("{scheme}://{host}")
}

/// The column's line in `[route.columns]`. A column that finds its field by name needs none.
fn column_rule(column: &Column) -> Option<String> {
    let source = toml_string(column.source.as_ref()?);
    let is_bare_key = column.name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let key = if is_bare_key { column.name.clone() } else { toml_string(&column.name) };
    Some(match column.bucket {
        Some(bucket) => format!("{key} = {{ from = {source}, bucket = \"{bucket}\" }}"),
        None => format!("{key} = {source}"),
    })
}

/// The line that sets `key` to a table of those `entries` that have a value, unless none has.
pub fn inline_table(key: &str, entries: &[(&str, &Option<String>)]) -> Option<String> {
    let given: Vec<_> =
        entries.iter().filter_map(|(name, value)| Some(setting(name, value.as_deref()?))).collect();
    (!given.is_empty()).then(|| format!("{key} = {{ {} }}", given.join(", ")))
}

fn setting(key: &str, value: &str) -> String {
    format!("{key} = {}", toml_string(value))
}

/// Quotes `text` for TOML. Single quotes are used where they spare the reader escaped double quotes.
fn toml_string(text: &str) -> String {
    if text.contains('"') && !text.contains(|c: char| c == '\'' || c.is_control()) {
        return format!("'{text}'");
    }
    // TOML accepts JSON's escapes, and also requires one for the delete character.
    serde_json::Value::from(text).to_string().replace('\u{7f}', "\\u007f")
}

/// Indents each line, and puts its note after it as a comment. The comments are aligned by display width.
fn annotated(lines: Vec<(String, String)>) -> Vec<String> {
    let noted = lines.iter().filter(|(_, note)| !note.is_empty());
    let width = noted.map(|(line, _)| line.width()).max().unwrap_or(0);
    let annotate = |(line, note): (String, String)| {
        if note.is_empty() {
            return format!("    {line}");
        }
        let padding = " ".repeat(width - line.width());
        format!("    {line}{padding}  {}", comment(&note))
    };
    lines.into_iter().map(annotate).collect()
}

fn cql_comment(text: &str) -> Vec<String> {
    wrap(text).iter().map(|line| comment(line)).collect()
}

fn wrap(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.width() + word.width() < MAX_COMMENT_WIDTH => line.extend([" ", word]),
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_are_aligned_by_display_width() {
        let lines = ["\"名前\" text,", "\"🦀\" text,", "\"e\u{301}\" text,", "id text,"];
        assert_eq!(
            annotated(lines.map(|line| (line.to_owned(), "note".to_owned())).to_vec()),
            [
                "    \"名前\" text,  -- note",
                "    \"🦀\" text,    -- note",
                "    \"e\u{301}\" text,     -- note",
                "    id text,      -- note",
            ]
        );
    }

    #[test]
    fn comments_are_wrapped_by_display_width() {
        let lines = |word: String| wrap(&format!("{word} end")).len();
        assert_eq!(lines("名".repeat(48)), 1);
        assert_eq!(lines("名".repeat(49)), 2);
        assert_eq!(lines("e\u{301}".repeat(96)), 1);
    }
}
