//! The text of the two files. Records' values never enter it, and their names only in quotes or comments.

use strait_codec::cql::{comment, identifier};
use strait_codec::decode::Format;
use strait_codec::encode::type_name;
use strait_pipeline::config::ScyllaSettings;
use strait_pipeline::schema::Options;
use strait_shared::kafka::DEFAULT_BROKERS;

use super::columns::Column;
use super::{Design, Request};

const COMMENT_WIDTH: usize = 100;
const UNDECLARED: &str = "Debezium sent no schema, so a decimal looks like text, and a date or a time like a number. \
    Such columns hold what was sent. Before the first run, give each its true type in the migration, and here its \
    `scale` or `unit`, as in: total = { scale = 2 }";

pub(super) fn migration(design: &Design, request: &Request<'_>) -> String {
    let Request { topic, table, .. } = request;
    let mut lines = wrap(&format!(
        "Proposed from {} records of topic {topic}. Edit it before the first run; after that, make changes in new files.",
        design.records
    ))
    .iter()
    .map(|line| comment(line))
    .collect::<Vec<_>>();
    lines.push(comment(
        "A number without a fraction in the sample is a bigint. Make it a decimal if it may have one.",
    ));
    if !design.user_types.is_empty() {
        lines.push(comment(
            "Nested objects are user types, written whole. A field that its type lacks is not stored.",
        ));
    }
    for user_type in &design.user_types {
        lines.extend([String::new(), format!("CREATE TYPE {} (", user_type.name)]);
        let fields = user_type.fields.iter().enumerate().map(|(index, (name, inferred))| {
            let comma = if index + 1 < user_type.fields.len() { "," } else { "" };
            (
                format!("{} {}{comma}", identifier(name), type_name(&inferred.column_type)),
                inferred.notes.join("; "),
            )
        });
        lines.extend(annotated(fields.collect()));
        lines.push(");".into());
    }
    lines.push(String::new());
    lines.extend(wrap(&design.key.reasons.join(" ")).iter().map(|line| comment(line)));
    lines.push(format!("CREATE TABLE {} (", identifier(table)));
    let relation = design.columns.relation();
    let columns = relation.columns.iter().zip(&design.columns.list).map(|(defined, column)| {
        let source = column.source.iter().map(|source| format!("from {source}"));
        (
            format!("{},", defined.definition()),
            source.chain(column.notes.clone()).collect::<Vec<_>>().join("; "),
        )
    });
    lines.extend(annotated(columns.collect()));
    lines
        .extend([format!("    {}", relation.primary_key()), format!("){};", relation.with(&Options::new()))]);
    lines.join("\n") + "\n"
}

pub(super) fn pipeline(design: &Design, request: &Request<'_>) -> String {
    let Request { pipeline, topic, table, migrations, .. } = request;
    let mut lines = vec![
        format!("# Proposed from {} records of topic {topic}. The migration explains the table.", design.records),
        "# `consumer check` finds errors in this file, and `consumer preview` shows rows without writing them.".into(),
        format!("name = {}  # the Kafka group, and the identity of the checkpoints", string(&pipeline.name)),
        format!("keyspace = {}  # created if it is missing", string(&spelled(request))),
        format!("migrations = {}", string(migrations)),
    ];
    lines.extend(servers(request));
    lines.extend([String::new(), "[[route]]".into()]);
    lines.extend([format!("topic = {}", string(topic)), format!("table = {}", string(table))]);
    lines.extend(
        (design.format != Format::default()).then(|| format!("format = {}", string(design.format.name()))),
    );
    if !design.columns.has_fields {
        lines.push("fields = \"none\"  # the values have no steady fields, so each is stored whole".into());
    }
    if !design.key.is_named_by_key {
        lines.push("tombstones = \"ignore\"  # a record's key names no single row".into());
    }
    let rules: Vec<_> = design.columns.list.iter().filter_map(rule).collect();
    if !rules.is_empty() || design.is_undeclared {
        lines.push(String::new());
        lines.extend(
            design.columns.has_fields.then(|| "# Every other column takes the field of its name.".into()),
        );
        lines
            .extend(wrap(UNDECLARED).iter().filter(|_| design.is_undeclared).map(|line| format!("# {line}")));
        lines.push("[route.columns]".into());
        lines.extend(rules);
    }
    lines.join("\n") + "\n"
}

fn spelled(request: &Request<'_>) -> String {
    let name = request.pipeline.keyspace.canonical();
    if name.contains(char::is_uppercase) { format!("\"{name}\"") } else { name }
}

/// The addresses that are not the defaults. Credentials stay out of the file.
fn servers(request: &Request<'_>) -> Vec<String> {
    let (kafka, scylla) = (&request.pipeline.kafka.connection, &request.pipeline.scylla);
    let registry = request.pipeline.registry.as_ref().map(|registry| match registry.url.rsplit_once('@') {
        Some((start, host)) => format!("{}://{host}", start.split("://").next().unwrap_or_default()),
        None => registry.url.clone(),
    });
    let nodes = Some(scylla.nodes.join(",")).filter(|_| scylla.nodes != ScyllaSettings::default().nodes);
    let sections = [
        (
            "kafka",
            vec![("brokers", Some(kafka.brokers.clone()).filter(|brokers| brokers != DEFAULT_BROKERS))],
        ),
        ("scylla", vec![("nodes", nodes), ("datacenter", scylla.datacenter.clone())]),
        ("registry", vec![("url", registry)]),
    ];
    let mut lines = Vec::new();
    for (section, settings) in sections {
        let given =
            settings.into_iter().filter_map(|(key, value)| Some(format!("{key} = {}", string(&value?))));
        let given: Vec<_> = given.collect();
        if !given.is_empty() {
            lines.extend([String::new(), format!("[{section}]")].into_iter().chain(given));
        }
    }
    lines
}

fn rule(column: &Column) -> Option<String> {
    let is_bare = column.name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let (key, source) =
        (if is_bare { column.name.clone() } else { string(&column.name) }, string(column.source.as_ref()?));
    Some(match column.bucket {
        Some(bucket) => format!("{key} = {{ from = {source}, bucket = \"{bucket}\" }}"),
        None => format!("{key} = {source}"),
    })
}

/// `text` as a string of TOML, which has JSON's escapes and wants one more.
fn string(text: &str) -> String {
    match text.contains('"') && !text.contains(|c: char| c == '\'' || c.is_control()) {
        true => format!("'{text}'"),
        false => serde_json::Value::from(text).to_string().replace('\u{7f}', "\\u007f"),
    }
}

/// Indented lines, with their notes in a column of comments.
fn annotated(lines: Vec<(String, String)>) -> Vec<String> {
    let noted = lines.iter().filter(|(_, note)| !note.is_empty());
    let width = noted.map(|(line, _)| line.chars().count()).max().unwrap_or(0);
    let annotate = |(line, note): (String, String)| match note.is_empty() {
        true => format!("    {line}"),
        false => format!("    {line:width$}  {}", comment(&note)),
    };
    lines.into_iter().map(annotate).collect()
}

fn wrap(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut().filter(|line| line.len() + word.len() < COMMENT_WIDTH) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.to_owned()),
        }
    }
    lines
}
