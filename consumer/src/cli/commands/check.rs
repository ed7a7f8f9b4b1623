//! `consumer check`: every error of a pipeline at once, in the file and against the live servers. It changes nothing.

use std::collections::BTreeSet;

use serde::Serialize;
use strait_codec::table::Catalog;
use strait_engine::error::ServerError;
use strait_engine::sum::refuse_compaction;
use strait_kafka::AdminClient;
use strait_pipeline::config::{ConfigError, ConfigErrors, Pipeline};
use strait_pipeline::migrations::Migration;
use strait_pipeline::route::{Plan, find_table};
use strait_scylla::database::{Checkpoints, Database, MigrationState, Migrator};
use strait_shared::exit::Failure;

use super::{Report, switch};
use crate::servers;
use crate::servers::RegistryClient;
use crate::setup::{migrations, missing_topics};

#[derive(Debug, clap::Args)]
pub(crate) struct CheckArgs {
    /// Check the file alone, and ask no server
    #[arg(long, env = "STRAIT_OFFLINE", value_parser = switch())]
    offline: bool,
}

#[derive(Serialize)]
struct Finding<'a> {
    level: &'static str,
    file: &'a str,
    line: Option<usize>,
    message: &'a str,
}

/// What the servers showed.
#[derive(Default)]
struct Live {
    plan: Option<Plan>,
    errors: Vec<ConfigError>,
    /// What `run` would wait for, or see to by itself.
    notes: BTreeSet<String>,
    /// What is wrong with a server, or with what it stores, and not with the file.
    failures: Vec<String>,
}

pub(crate) async fn check(
    pipeline: &Pipeline,
    mut errors: ConfigErrors,
    args: &CheckArgs,
    report: Report,
) -> Result<(), Failure> {
    let (files, registry, admin) =
        (migrations(pipeline), RegistryClient::new(pipeline), servers::kafka_admin(pipeline));
    let unusable =
        [files.as_ref().err().map(Failure::to_string), registry.as_ref().err().map(Failure::to_string)];
    let unusable = unusable.into_iter().chain([admin.as_ref().err().map(ServerError::to_string)]);
    errors.extend(unusable.flatten().map(ConfigError::general).collect());

    let mut live = Live::default();
    let mut can_ask = !args.offline && !pipeline.routes.is_empty() && pipeline.keyspace != Default::default();
    if can_ask && pipeline.endangers_password() {
        can_ask = false;
        live.notes
            .insert("no server was asked, since a faulty connection could expose a password".to_owned());
    }
    if let (true, Ok(files), Ok(registry), Ok(admin)) = (can_ask, files, registry, admin) {
        live.look(pipeline, files.as_deref(), &admin).await;
        live.failures.extend(registry.ping().await.err().map(|error| error.message));
    }
    errors.extend(live.errors);

    let file = &*pipeline.origin;
    let findings = (errors.list().iter().map(|error| ("error", error.line, &error.message)))
        .chain(live.failures.iter().map(|message| ("error", None, message)))
        .chain(live.notes.iter().map(|message| ("note", None, message)));
    for (level, line, message) in findings {
        let place = line.map_or_else(|| file.to_owned(), |line| format!("{file}:{line}"));
        report
            .item(&Finding { level, file, line, message }, || vec![format!("{place}: {level}: {message}")])?;
    }
    match (errors.list().len(), live.failures.len()) {
        (0, 0) => {
            let message =
                if live.plan.is_some() { "the pipeline is ready to run" } else { "the file is sound" };
            report.item(&Finding { level: "ok", file, line: None, message }, || {
                vec![format!("{file}: ok: {message}")]
            })
        }
        (0, _) => Err(Failure::Failed(format!("{file} cannot run against these servers"))),
        (1, _) => Err(Failure::Usage(format!("{file} has 1 error"))),
        (count, _) => Err(Failure::Usage(format!("{file} has {count} errors"))),
    }
}

impl Live {
    async fn look(&mut self, pipeline: &Pipeline, files: Option<&[Migration]>, admin: &AdminClient) {
        let log = async {
            let topics = servers::existing_topics(admin, pipeline).await?;
            Ok::<_, ServerError>((admin.offset_ranges(&topics).await?, topics))
        };
        let stored = async {
            let database = servers::connect_database(pipeline).await?;
            self.look_at_tables(pipeline, files, &database).await?;
            Checkpoints::read_all(&database).await
        };
        // The log is read second, so that no checkpoint of a running consumer lies beyond it.
        let (stored, log) = (stored.await, log.await);
        self.failures
            .extend(stored.as_ref().err().into_iter().chain(log.as_ref().err()).map(ToString::to_string));
        let (checkpoints, Ok((offset_ranges, topics))) = (stored.unwrap_or_default(), log) else { return };
        self.notes.extend(
            missing_topics(pipeline, &topics).map(|missing| format!("{missing}; `run` will wait for it")),
        );
        for topic in
            topics.iter().filter(|topic| self.plan.as_ref().is_some_and(|plan| plan.has_sums(&topic.name)))
        {
            let is_compacted = admin.is_compacted(topic.name.as_str().into()).await;
            let refusal = is_compacted.and_then(|is_compacted| refuse_compaction(is_compacted, &topic.name));
            self.failures.extend(refusal.err().map(|error| error.message));
        }
        for (partition, checkpoint) in checkpoints {
            let Some(offset_range) = offset_ranges.get(&partition) else { continue };
            match (checkpoint.check_against(&partition, offset_range), &self.plan) {
                (Err(mismatch), _) => self.failures.push(mismatch.to_string()),
                (Ok(()), Some(plan)) => {
                    let checkpoint = checkpoint.with_routes(plan.route_ids(&partition.topic), offset_range);
                    self.notes.extend(checkpoint.backfill_warnings(&partition, offset_range));
                    self.notes.extend(
                        checkpoint.blocks.and_then(|blocks| {
                            blocks.size_warning(&partition.topic, pipeline.limits.sum_block)
                        }),
                    );
                }
                (Ok(()), None) => {}
            }
        }
    }

    async fn look_at_tables(
        &mut self,
        pipeline: &Pipeline,
        files: Option<&[Migration]>,
        database: &Database,
    ) -> Result<(), ServerError> {
        let migrator = Migrator { database, files: files.unwrap_or_default() };
        let (states, catalog) = (migrator.states().await?, database.catalog());
        self.failures.extend(migrator.refuse_edits(&states).err().map(|error| error.message));
        let pending = states.iter().filter(|state| matches!(state, MigrationState::Pending(_))).count();
        if pending > 0 {
            // The tables are not yet what the routes will meet, so what does not fit them now is no error.
            self.notes.insert(format!(
                "{pending} of {} migrations are pending, so the tables were not checked; `run` applies them, or run \
                 `consumer migrate` and check again",
                states.len()
            ));
            return Ok(());
        }
        self.plan = Plan::new(pipeline, &catalog).map_err(|errors| self.errors.extend(errors)).ok();
        self.notes.extend(self.plan.iter().flat_map(Plan::tombstone_warnings));
        let has_keyspace =
            pipeline.keyspace.spellings().iter().any(|keyspace| catalog.table_names(keyspace).is_some());
        if !has_keyspace
            && files.is_none()
            && pipeline.routes.iter().all(|route| find_table(&pipeline.keyspace, route, &catalog).is_ok())
        {
            let keyspace = &pipeline.keyspace;
            self.errors.push(ConfigError::general(format!(
                "keyspace {keyspace} is for the checkpoints and does not exist; create it"
            )));
        }
        Ok(())
    }
}
