//! `consumer migrate`: applies the pipeline's migrations, or lists their states.

use serde::Serialize;
use strait_pipeline::config::Pipeline;
use strait_scylla::database::{MigrationState, Migrator};
use strait_shared::exit::Failure;

use super::diff::{DiffArgs, diff};
use super::{Report, examples, switch};
use crate::servers;
use crate::setup::{Setup, migrations};

#[derive(Debug, clap::Args)]
pub(crate) struct MigrateArgs {
    #[command(subcommand)]
    action: Option<Action>,
    /// Do not take the schema lock in Kafka. Use this only if no other process can be migrating
    #[arg(long, env = "STRAIT_NO_LOCK", value_parser = switch())]
    no_lock: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Lists the migrations and their states. Changes nothing
    #[command(after_help = examples::STATUS)]
    Status,
    /// Prints the migration from the live schema to the one in a file. Applies nothing
    #[command(after_help = examples::DIFF)]
    Diff(DiffArgs),
}

#[derive(Serialize)]
struct Line<'a> {
    version: i64,
    file: &'a str,
    state: &'static str,
}

pub(crate) async fn migrate(pipeline: &Pipeline, args: &MigrateArgs, report: Report) -> Result<(), Failure> {
    if let Some(Action::Diff(args)) = &args.action {
        return diff(pipeline, args, report).await;
    }
    let files = migrations(pipeline)?;
    let database = servers::connect_database(pipeline).await?;
    if args.action.is_none() {
        apply(&Setup { pipeline, database: &database, files: files.as_deref() }, args.no_lock).await?;
        if files.is_none() {
            return report.remark(&["the pipeline has no migrations; Strait's own tables are in place"]);
        }
    }
    let Some(files) = files else {
        return Err(Failure::usage(
            "the pipeline has no migrations; add migrations = \"DIRECTORY\" to its file",
        ));
    };
    let migrator = Migrator { database: &database, files: &files };
    let states = migrator.states().await?;
    let lines = files.iter().zip(&states).map(|(file, state)| Line {
        version: file.version,
        file: &file.name,
        state: match state {
            MigrationState::Pending(0) => "pending",
            MigrationState::Pending(_) => "partial",
            MigrationState::Applied => "applied",
            MigrationState::Edited => "edited",
            MigrationState::Overtaken => "overtaken",
            MigrationState::Renumbered => "renumbered",
        },
    });
    report.table(&["version", "file", "state"], &lines.collect::<Vec<_>>())?;
    Ok(migrator.refuse_edits(&states)?)
}

async fn apply(setup: &Setup<'_>, no_lock: bool) -> Result<(), Failure> {
    if !setup.is_pending().await? {
        return Ok(());
    }
    if no_lock {
        return Ok(setup.complete_without_lock().await?);
    }
    let admin = servers::kafka_admin(setup.pipeline).map_err(Failure::usage)?;
    if let Err(error) = servers::existing_topics(&admin, setup.pipeline).await {
        return Err(Failure::Failed(format!(
            "{error}. The schema lock is held in Kafka; if no other process can be migrating, add --no-lock"
        )));
    }
    Ok(setup.complete(&admin).await?)
}
