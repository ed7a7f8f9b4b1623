//! `consumer migrate diff`: prints the migration from the live schema to that of a file. Only a scratch keyspace
//! is changed.

use std::io::Write;
use std::path::PathBuf;

use serde_json::json;
use strait_codec::cql;
use strait_engine::error::ServerError;
use strait_pipeline::config::Pipeline;
use strait_pipeline::schema::{self, Change, Schema, Wanted};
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
    let unusable = |cause: String| Failure::Usage(format!("{}: {cause}", args.file.display()));
    let text =
        strait_shared::text::read_to_string(&args.file).map_err(|error| unusable(error.to_string()))?;
    let database = servers::connect_database(pipeline).await?;
    let file = Wanted::parse(&text, database.keyspace()).map_err(unusable)?;
    if file.statements.is_empty() {
        return Err(unusable(
            "it describes no table; write the schema that you want as CREATE statements".into(),
        ));
    }
    warn_of_pending(pipeline, &database).await;

    let stop = Shutdown::on_signal()?;
    let scratch = format!("strait_diff_{:016x}", rand::random::<u64>());
    let wanted = build(pipeline, &database, &scratch, &file, &stop, unusable).await;
    if let Err(error) = database.drop_scratch(&scratch).await {
        tracing::warn!(keyspace = scratch, cause = error.message, "a scratch keyspace may be left; drop it");
    }
    let changes = schema::diff(&database.schema(database.keyspace()).await?, &wanted?, &file, args.drop);
    if changes.is_empty() {
        tracing::info!(keyspace = database.keyspace(), "the schema is as the file says");
    }
    changes.iter().try_for_each(|change| show(change, report))?;
    let impossible: Vec<_> = changes
        .iter()
        .filter_map(|change| if let Change::Impossible(reason) = change { Some(&**reason) } else { None })
        .collect();
    match impossible.is_empty() {
        true => Ok(()),
        false => Err(Failure::Failed(format!("the migration is not complete:\n{}", impossible.join("\n")))),
    }
}

/// What the server makes of `file`. A signal counts between statements, so that none outlives the keyspace.
async fn build(
    pipeline: &Pipeline,
    database: &Database,
    scratch: &str,
    file: &Wanted,
    stop: &Shutdown,
    unusable: impl Fn(String) -> Failure,
) -> Result<Schema, Failure> {
    database.enter_scratch(scratch, pipeline.scylla.replication_factor).await?;
    for statement in &file.statements {
        if stop.is_requested() {
            return Err(Failure::failed("stopped before the schemas were compared"));
        }
        let explain = |error: ServerError| match error.kind.is_transient() {
            true => error.into(),
            false => unusable(format!(
                "line {}: {}",
                statement.line,
                error.message.replace(scratch, database.keyspace())
            )),
        };
        database.define_in_scratch(scratch, &statement.cql).await.map_err(explain)?;
    }
    Ok(database.schema(scratch).await?)
}

/// The shell has already made the empty file that this migration goes into, which does not count.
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
    match report.is_json() {
        true => report.item(&object, Vec::new),
        // A report would escape a tab within a string, and so change the string.
        false => std::io::stdout().write_all(text.as_bytes()).map_err(Failure::output),
    }
}
