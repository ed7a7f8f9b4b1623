//! Proposes a table and a pipeline from a sample of a topic. It does no I/O.
//!
//! The sample is read by [`strait_codec::decode`], and a type is chosen only if [`strait_codec::encode`] accepts every
//! sampled value for it. Where the records have a schema, that is asked before their values.

mod columns;
mod files;
mod key;
mod names;
mod sample;
mod scalars;
#[cfg(test)]
mod tests;
mod types;

use std::path::Path;

use columns::Columns;
pub use files::inline_table;
pub use names::{keyspace_for, table_for};
use sample::Sample;
use strait_codec::decode::{Format, KeyFormat, Schemas, Tape};
use strait_codec::record::Record;
use strait_codec::table::{Column, Table};
use strait_pipeline::config::{ConfigErrors, Pipeline};
use strait_pipeline::route::Plan;
use strait_pipeline::schema::Role;
use types::{Types, UserType};

/// Which records become rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Keep {
    /// One row for each key, which later records update
    Latest,
    /// One row for each record
    All,
}

/// What the user has said, and what is known of the topic.
pub struct Request<'a> {
    /// Supplies the pipeline's name, its keyspace and the servers.
    pub pipeline: &'a Pipeline,
    pub topic: &'a str,
    pub table: &'a str,
    /// The directory of the migrations, as the pipeline file will name it.
    pub migrations: &'a str,
    pub format: Option<Format>,
    /// The route's `protobuf`, as a line of the file.
    pub protobuf: Option<String>,
    pub keep: Option<Keep>,
    /// About how many records the whole topic holds.
    pub topic_records: u64,
}

/// The text of the proposed pipeline file and of its first migration.
pub struct Proposal {
    pub pipeline: String,
    pub migration: String,
    /// The table's `PRIMARY KEY` clause.
    pub primary_key: String,
    pub format: Format,
    /// The table that the migration creates.
    table: Table,
}

/// Every choice that was made, from which the two files are written.
struct Design {
    format: Format,
    key_format: KeyFormat,
    user_types: Vec<UserType>,
    columns: Columns,
    key: key::Choice,
    /// How many records were sampled.
    records: usize,
    /// Whether the records are Debezium events that came without their schema.
    lacks_debezium_schema: bool,
}

/// Proposes a table for `records`. If none can be made of them, the error names the cause and the fix.
pub fn propose(records: &[Record<'_>], schemas: &Schemas, request: &Request<'_>) -> Result<Proposal, String> {
    let format = request.format.unwrap_or_else(|| sample::find_format(records, schemas));
    let mut tapes: Vec<[Tape; 2]> = records.iter().map(|_| Default::default()).collect();
    let sample = Sample::decode(records, format, schemas, request.pipeline.registry.is_some(), &mut tapes)?;
    let mut types = Types::new(request.table);
    let mut columns = Columns::of_values(&sample, &mut types);
    let key = key::choose(&sample, &mut columns, request)?;
    columns.put_key_first();
    let design = Design {
        format,
        key_format: sample.key_format,
        user_types: types.into_user_types(),
        columns,
        key,
        records: records.len(),
        lacks_debezium_schema: sample.lacks_debezium_schema(),
    };
    let columns = design.columns.list.iter().map(|column| Column {
        name: column.name.clone(),
        column_type: column.column_type.clone(),
        is_static: false,
    });
    let table = Table {
        keyspace: request.pipeline.keyspace.canonical(),
        name: request.table.to_owned(),
        columns: columns.collect(),
        partition_columns: design.columns.count(|role| role == Role::Partition),
        key_columns: design.columns.count(|role| role != Role::Regular),
        options: Default::default(),
    };
    Ok(Proposal {
        pipeline: files::pipeline(&design, request),
        migration: files::migration(&design, request),
        primary_key: design.columns.relation().primary_key(),
        format,
        table,
    })
}

impl Proposal {
    /// The plan that `run` will make of the two files, so that the sample can be tried on it.
    pub fn plan(&self, topic_prefix: &str) -> Result<Plan, ConfigErrors> {
        let (mut pipeline, mut errors) =
            Pipeline::parse(&self.pipeline, "the proposed pipeline", Path::new(""));
        for route in &mut pipeline.routes {
            route.topics.set_prefix(topic_prefix);
        }
        match Plan::new(&pipeline, &vec![self.table.clone()]) {
            Ok(plan) if errors.list().is_empty() => return Ok(plan),
            Ok(_) => {}
            Err(found) => errors.extend(found),
        }
        Err(errors)
    }
}
