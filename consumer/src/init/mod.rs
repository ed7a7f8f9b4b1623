//! Proposes a table and a pipeline from a sample of a topic. Pure.
//!
//! The sample is read by [`strait_codec::decode`], and a type is chosen only if [`strait_codec::encode`] takes every sampled
//! value for it.

mod columns;
mod files;
mod key;
mod names;
mod sample;
#[cfg(test)]
mod tests;
mod types;

use std::path::Path;

use columns::Columns;
pub use names::{keyspace_for, table_for};
use sample::Sample;
use strait_codec::decode::{Format, Schemas, Tape};
use strait_codec::record::Record;
use strait_codec::table::{Column, Table};
use strait_pipeline::config::Pipeline;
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
    /// Has the name, the keyspace and the servers.
    pub pipeline: &'a Pipeline,
    pub topic: &'a str,
    pub table: &'a str,
    /// As the pipeline file is to name the directory.
    pub migrations: &'a str,
    pub format: Option<Format>,
    pub keep: Option<Keep>,
    /// About how many records the whole topic holds.
    pub topic_records: u64,
}

/// The two files.
pub struct Proposal {
    pub pipeline: String,
    pub migration: String,
    /// As CQL.
    pub primary_key: String,
    /// What the migration creates.
    table: Table,
}

/// All that was decided.
struct Design {
    format: Format,
    user_types: Vec<UserType>,
    columns: Columns,
    key: key::Choice,
    /// How many records were sampled.
    records: usize,
    /// Debezium without its schema.
    is_undeclared: bool,
}

/// Fails, naming the cause and the fix, if `records` show nothing to make a table of.
pub fn propose(records: &[Record<'_>], schemas: &Schemas, request: &Request<'_>) -> Result<Proposal, String> {
    let format = request.format.unwrap_or_else(|| sample::find_format(records, schemas));
    let mut tapes: Vec<[Tape; 2]> = records.iter().map(|_| Default::default()).collect();
    let sample = Sample::decode(records, format, schemas, request.pipeline.registry.is_some(), &mut tapes)?;
    let mut types = Types::new(request.table);
    let mut columns = Columns::of_values(&sample, &mut types);
    let key = key::choose(&sample, &mut columns, request)?;
    columns.put_key_first();
    let is_undeclared = sample.is_undeclared();
    let design = Design {
        format,
        user_types: types.into_user_types(),
        columns,
        key,
        records: records.len(),
        is_undeclared,
    };
    let columns = design.columns.list.iter().map(|column| Column {
        name: column.name.clone(),
        column_type: column.column_type.clone(),
        is_static: false,
    });
    let relation = design.columns.relation();
    let table = Table {
        keyspace: request.pipeline.keyspace.canonical(),
        name: request.table.to_owned(),
        columns: columns.collect(),
        partition_columns: design.columns.count(|role| role == Role::Partition),
        key_columns: design.columns.count(|role| role != Role::Regular),
    };
    Ok(Proposal {
        pipeline: files::pipeline(&design, request),
        migration: files::migration(&design, request),
        primary_key: relation.primary_key(),
        table,
    })
}

impl Proposal {
    /// What `run` will make of the two files, to try the sample on.
    pub fn plan(&self) -> Result<Plan, String> {
        let (pipeline, mut errors) = Pipeline::parse(&self.pipeline, "the proposed pipeline", Path::new(""));
        let plan = Plan::new(&pipeline, &vec![self.table.clone()]).map_err(|found| errors.extend(found));
        plan.ok().filter(|_| errors.list().is_empty()).ok_or_else(|| errors.to_string())
    }
}
