//! `consumer migrate diff`: prints the migration from the live schema to the one in a file.
//!
//! The file's statements are run in a scratch keyspace, so that the server describes both schemas in the same way.
//! No other keyspace is changed.

use std::fmt::Display;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde_json::json;
use strait_codec::cql;
use strait_pipeline::config::Pipeline;
use strait_pipeline::schema::{self, Change, Schema, Wanted, WantedError};
use strait_scylla::database::{Database, MigrationState, Migrator};
use strait_shared::exit::Failure;
use strait_shared::shutdown::Shutdown;

use super::{Report, switch};
use crate::servers;
use crate::setup::migrations;

#[derive(Debug, clap::Args)]
pub(super) struct DiffArgs {
    /// The whole schema that you want, as CREATE statements
    file: PathBuf,
    /// Also drop what the file lacks, and the indexes and views that must be built again
    #[arg(long, env = "STRAIT_DROP", value_parser = switch())]
    drop: bool,
}

pub(super) async fn diff(pipeline: &Pipeline, args: &DiffArgs, report: Report) -> Result<(), Failure> {
    let path = &args.file;
    let text = strait_shared::text::read_to_string(path).map_err(|error| file_error(path, error))?;
    let database = servers::connect_database(pipeline).await?;
    let file = Wanted::parse(&text, database.keyspace()).map_err(|error| match error {
        WantedError::OtherKeyspace { .. } => file_error(path, format!("{error}, or give --keyspace")),
        WantedError::Statement(_) | WantedError::NotSchema { .. } => file_error(path, error),
    })?;
    if file.statements.is_empty() {
        return Err(file_error(
            path,
            "it describes no table; write the schema that you want as CREATE statements",
        ));
    }
    warn_of_pending(pipeline, &database).await;

    let stop = Shutdown::on_signal()?;
    let scratch = format!("strait_diff_{:016x}", rand::random::<u64>());
    let wanted = build_in_scratch(pipeline, &database, &scratch, &file, path, &stop).await;
    if let Err(error) = database.drop_scratch(&scratch).await {
        tracing::warn!(keyspace = scratch, cause = error.message, "a scratch keyspace may be left; drop it");
    }
    let changes = schema::diff(&database.schema(database.keyspace()).await?, &wanted?, &file, args.drop);
    if changes.is_empty() {
        tracing::info!(keyspace = database.keyspace(), "the schema is as the file says");
    }
    let mut impossible = Vec::new();
    for change in &changes {
        show(change, report)?;
        if let Change::Impossible(reason) = change {
            impossible.push(reason.as_str());
        }
    }
    if !impossible.is_empty() {
        return Err(Failure::Failed(format!("the migration is not complete:\n{}", impossible.join("\n"))));
    }
    Ok(())
}

fn file_error(path: &Path, cause: impl Display) -> Failure {
    Failure::Usage(format!("{}: {cause}", path.display()))
}

/// Runs the statements of `file` in the keyspace `scratch`, and returns the schema that results.
///
/// A signal takes effect only between statements, so that none is still running when the keyspace is dropped.
async fn build_in_scratch(
    pipeline: &Pipeline,
    database: &Database,
    scratch: &str,
    file: &Wanted,
    path: &Path,
    stop: &Shutdown,
) -> Result<Schema, Failure> {
    database.enter_scratch(scratch, pipeline.scylla.replication_factor).await?;
    for statement in &file.statements {
        if stop.is_requested() {
            return Err(Failure::failed("stopped before the schemas were compared"));
        }
        if let Err(error) = database.define_in_scratch(scratch, &statement.cql).await {
            if error.kind.is_transient() {
                return Err(error.into());
            }
            let cause = error.message.replace(scratch, database.keyspace());
            return Err(file_error(path, format!("line {}: {cause}", statement.line)));
        }
    }
    Ok(database.schema(scratch).await?)
}

/// Warns of each pending migration that has statements. An empty one does not count, because the shell has already
/// created the file that this command's output is redirected to.
async fn warn_of_pending(pipeline: &Pipeline, database: &Database) {
    let files = migrations(pipeline).ok().flatten().unwrap_or_default();
    let states = Migrator { database, files: &files }.states().await.unwrap_or_default();
    for (file, state) in files.iter().zip(states) {
        if matches!(state, MigrationState::Pending(_)) && !file.statements.is_empty() {
            tracing::warn!(
                file = file.name,
                "a migration is pending, and this one may repeat it; apply it first"
            );
        }
    }
}

fn show(change: &Change, report: Report) -> Result<(), Failure> {
    let (object, text) = match change {
        Change::Statement(cql) => (json!({"change": "statement", "cql": cql}), format!("{cql};\n")),
        Change::Impossible(reason) => {
            (json!({"change": "impossible", "reason": reason}), cql::comment(reason) + "\n")
        }
        Change::Withheld(reason) => {
            tracing::warn!(difference = reason, "left as it is; add --drop to drop it");
            (json!({"change": "withheld", "reason": reason}), String::new())
        }
    };
    if report.is_json() {
        return report.item(&object, Vec::new);
    }
    // `Report` would escape a tab within a CQL string, and so change the string.
    std::io::stdout().write_all(text.as_bytes()).map_err(Failure::output)
}
