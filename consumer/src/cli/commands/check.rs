//! `consumer check`: lists every error in a pipeline file at once, checks the file against the servers, and tries it on
//! a sample of its topics. It changes nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Serialize;
use strait_codec::record::Partition;
use strait_codec::table::Catalog;
use strait_engine::error::ServerError;
use strait_engine::progress::checkpoint::{Checkpoint, OffsetRange};
use strait_engine::sum::refuse_compaction;
use strait_kafka::{AdminClient, Topic};
use strait_pipeline::config::{ConfigError, ConfigErrors, Pipeline, WriteTime};
use strait_pipeline::migrations::Migration;
use strait_pipeline::offline::OfflineCatalog;
use strait_pipeline::route::{Coverage, ENOUGH_RECORDS, Plan, find_table};
use strait_scylla::database::{Checkpoints, Database, MigrationState, Migrator};
use strait_shared::exit::Failure;

use super::offline::OfflineArgs;
use super::sample::{Trial, read_sample, topic_sizes};
use super::{Report, switch};
use crate::servers::{self, RegistryClient};
use crate::setup::{leaves_tombstones, migrations, missing_topics};

const MAX_TOPIC_SAMPLE: i64 = 2_000;

#[derive(Debug, clap::Args)]
pub(crate) struct CheckArgs {
    #[command(flatten)]
    offline: OfflineArgs,
    /// Exit 1 if there is a warning, such as for a source that no sampled record has
    #[arg(long, env = "STRAIT_STRICT", value_parser = switch())]
    strict: bool,
}

#[derive(Serialize)]
struct Finding<'a> {
    level: &'static str,
    file: &'a str,
    line: Option<usize>,
    message: &'a str,
}

/// What the checks against the servers, or the files that stand for them, found.
#[derive(Default)]
struct Checks {
    /// Set if the tables were checked and the routes fit them.
    plan: Option<Arc<Plan>>,
    /// Whether those were the live tables.
    is_live: bool,
    /// Errors in the file that only the tables reveal.
    errors: Vec<ConfigError>,
    /// Advice, and things that `run` would wait for or do by itself.
    notes: BTreeSet<String>,
    /// How sampled records may be misread, each with the line of its route.
    warnings: Vec<(Option<usize>, String)>,
    /// What is wrong with a server, or with what it stores, and not with the file.
    failures: Vec<String>,
}

pub(crate) async fn check(
    pipeline: &Pipeline,
    mut errors: ConfigErrors,
    args: &CheckArgs,
    report: Report,
) -> Result<(), Failure> {
    // None of these needs a server to answer, so their errors count as the file's.
    let files = ok_or_record(migrations(pipeline), &mut errors);
    let registry = match (&pipeline.missing_registry_secrets[..], args.offline.is_offline()) {
        ([], _) => ok_or_record(RegistryClient::new(pipeline), &mut errors),
        (_, true) => None,
        (missing, false) => {
            errors.extend(missing.to_vec());
            None
        }
    };
    let admin = ok_or_record(servers::kafka_admin(pipeline), &mut errors);

    let mut checks = Checks::default();
    let has_routes_and_keyspace = !pipeline.routes.is_empty() && pipeline.keyspace != Default::default();
    if args.offline.is_offline() {
        if has_routes_and_keyspace && files.is_some() {
            checks.run_offline(pipeline, &args.offline);
            if !checks.errors.is_empty() && args.offline.schema.is_none() {
                let note = "the tables were taken from the migrations alone; if any is created or altered elsewhere, \
                            describe them with --schema FILE";
                checks.notes.insert(note.to_owned());
            }
        }
    } else if has_routes_and_keyspace {
        if pipeline.endangers_password() {
            let note =
                "no server was asked, since an error in the connection settings could expose a password";
            checks.notes.insert(note.to_owned());
        } else if let (Some(files), Some(registry), Some(admin)) = (files, registry, admin) {
            checks.run(pipeline, files.as_deref(), &admin, &registry).await;
            checks.record_failure(registry.ping().await);
        }
    }
    errors.extend(checks.errors);

    let file = &*pipeline.origin;
    let show = |level, line, message: &str| Finding { level, file, line, message }.show(report);
    for error in errors.list() {
        show("error", error.line, &error.message)?;
    }
    for failure in &checks.failures {
        show("error", None, failure)?;
    }
    for note in &checks.notes {
        show("note", None, note)?;
    }
    for Coverage { route, table, taken, offered } in checks.plan.iter().flat_map(|plan| plan.coverage()) {
        if offered > 0 {
            show(
                "note",
                Some(route.line),
                &format!("the route into {table} takes {taken} of {offered} sampled records"),
            )?;
        }
    }
    for (line, warning) in &checks.warnings {
        show("warning", *line, warning)?;
    }
    match (errors.list().len(), checks.failures.len()) {
        (0, 0) if args.strict && !checks.warnings.is_empty() => {
            Err(Failure::Failed(format!("{file} has warnings, and --strict is given")))
        }
        (0, 0) if checks.is_live => show("ok", None, "the pipeline is ready to run"),
        (0, 0) if checks.plan.is_some() => {
            show("ok", None, "the file is valid, and its routes fit the tables that its files describe")
        }
        (0, 0) => show("ok", None, "the file is valid"),
        (0, _) => Err(Failure::Failed(format!("{file} cannot run against these servers"))),
        (1, _) => Err(Failure::Usage(format!("{file} has 1 error"))),
        (count, _) => Err(Failure::Usage(format!("{file} has {count} errors"))),
    }
}

/// Returns the value of `result`, or adds its error to `errors`.
fn ok_or_record<T>(result: Result<T, impl ToString>, errors: &mut ConfigErrors) -> Option<T> {
    result.map_err(|error| errors.extend(vec![ConfigError::general(error.to_string())])).ok()
}

/// Why table `index` of `plan` is dated now, if it is.
fn why_dated_now(plan: &Plan, index: usize, checkpoints: &BTreeMap<Partition, Checkpoint>) -> Option<String> {
    if let Some(route) = plan.routes_into(index).find(|route| route.write_time == Some(WriteTime::Now)) {
        return Some(format!("the route at line {} has write_time = \"now\"", route.line));
    }
    if plan.write_time(index) == Some(WriteTime::Now) {
        return Some("it has CDC or a vector index".to_owned());
    }
    let (partition, _) =
        checkpoints.iter().find(|(_, checkpoint)| checkpoint.stamps.dates_now(plan, index))?;
    Some(format!("the checkpoint of {partition} says so, until a route sets write_time = \"log\""))
}

impl Finding<'_> {
    fn show(&self, report: Report) -> Result<(), Failure> {
        let Self { level, file, line, message } = self;
        // An error in an expression goes on to show its place.
        let text = match line {
            Some(line) => format!("{file}:{line}: {level}: {message}"),
            None => format!("{file}: {level}: {message}"),
        };
        report.item(self, || text.lines().map(str::to_owned).collect())
    }
}

impl Checks {
    /// Checks the routes against the tables that the migrations or the schema file describe, if there are any.
    fn run_offline(&mut self, pipeline: &Pipeline, args: &OfflineArgs) {
        let catalog = match args.catalog(pipeline) {
            Ok(Some(catalog)) => catalog,
            Ok(None) => return,
            Err(failure) => return self.errors.push(ConfigError::general(failure.to_string())),
        };
        // Migrations need not know of another keyspace, and may leave all tables to someone else.
        let has_tables = pipeline
            .keyspace
            .spellings()
            .iter()
            .filter_map(|name| catalog.table_names(name))
            .any(|tables| !tables.is_empty());
        let mut known = pipeline.clone();
        known.routes.retain(|route| {
            let is_known = args.schema.is_some() || (has_tables && route.table.keyspace.is_none()) || find_table(&pipeline.keyspace, route, &catalog).is_ok();
            if !is_known {
                let message = "no migration creates its table, so the route was not checked; describe the tables with --schema";
                self.warnings.push((Some(route.line), message.into()));
            }
            is_known
        });
        match Plan::new(&known, &catalog) {
            Ok(plan) => {
                self.notes.extend(plan.warnings());
                self.warnings.extend(
                    plan.conclusions(0).into_iter().map(|warning| (Some(warning.line), warning.message)),
                );
                self.plan = Some(Arc::new(plan));
            }
            Err(errors) => self.errors.extend(errors),
        }
    }

    /// Checks the database, and then Kafka. If one of them fails, the other is still checked.
    async fn run(
        &mut self,
        pipeline: &Pipeline,
        files: Option<&[Migration]>,
        admin: &AdminClient,
        registry: &RegistryClient,
    ) {
        let from_database = async {
            let database = servers::connect_database(pipeline).await?;
            self.check_tables(pipeline, files, &database).await?;
            let checkpoints = Checkpoints::read_all(&database).await?;
            self.check_options(&database, &checkpoints).await?;
            Ok::<_, ServerError>(checkpoints)
        };
        let checkpoints = from_database.await;
        let checkpoints = self.record_failure(checkpoints).unwrap_or_default();

        // The log's ends are read second, so that no checkpoint of a running consumer lies beyond them.
        let Some(topics) = self.record_failure(servers::existing_topics(admin, pipeline).await) else {
            return;
        };
        let Some(offset_ranges) = self.record_failure(admin.offset_ranges(&topics).await) else { return };
        self.check_topics(pipeline, &topics, admin).await;
        for (partition, checkpoint) in checkpoints {
            if let Some(offset_range) = offset_ranges.get(&partition) {
                self.check_checkpoint(pipeline, &partition, checkpoint, offset_range);
            }
        }
        if let Err(failure) = self.check_sample(pipeline, admin, registry, &offset_ranges).await {
            self.warnings.push((None, format!("the topics could not be sampled: {failure}")));
        }
    }

    /// Routes a sample of the topics as `run` would, and notes what it would warn of or reject.
    async fn check_sample(
        &mut self,
        pipeline: &Pipeline,
        admin: &AdminClient,
        registry: &RegistryClient,
        offset_ranges: &BTreeMap<Partition, OffsetRange>,
    ) -> Result<(), Failure> {
        let Some(plan) = &self.plan else { return Ok(()) };
        let topics = topic_sizes(offset_ranges).into_values().filter(|size| *size > 0).count() as i64;
        let mut records = Vec::new();
        if topics > 0 {
            let size = (ENOUGH_RECORDS as i64 / topics).clamp(1, MAX_TOPIC_SAMPLE);
            records = read_sample(pipeline, admin, offset_ranges, size).await?;
        }
        let trial = Trial::run(plan, registry, &records).await?;
        self.warnings.extend(trial.warnings.into_iter().map(|warning| (Some(warning.line), warning.message)));
        self.warnings.sort_by_key(|(line, _)| *line);
        if let Some((partition, offset, rejection)) = trial.first_dead_letter {
            let message = format!(
                "{} of {} sampled records would be dead letters. The first is {partition}@{offset}: {}",
                trial.dead_letters,
                records.len(),
                rejection.reason
            );
            self.warnings.push((None, message));
        }
        Ok(())
    }

    /// Returns the value of `result`, or adds its error to the failures.
    fn record_failure<T>(&mut self, result: Result<T, impl ToString>) -> Option<T> {
        result.map_err(|error| self.failures.push(error.to_string())).ok()
    }

    async fn check_tables(
        &mut self,
        pipeline: &Pipeline,
        files: Option<&[Migration]>,
        database: &Database,
    ) -> Result<(), ServerError> {
        let migrator = Migrator { database, files: files.unwrap_or_default() };
        let states = migrator.states().await?;
        self.record_failure(migrator.refuse_edits(&states));
        let pending = states.iter().filter(|state| matches!(state, MigrationState::Pending(_))).count();
        if pending > 0 {
            // The migrations will change the tables, so it is no error if a route does not fit them yet. The files may
            // not know every table either, but where they do, the sample can be tried on them.
            let catalog = OfflineCatalog::from_migrations(&pipeline.keyspace, migrator.files);
            self.plan = catalog.ok().and_then(|catalog| Plan::new(pipeline, &catalog).ok()).map(Arc::new);
            let unchecked = if self.plan.is_some() { "live tables" } else { "tables" };
            self.notes.extend(self.plan.iter().flat_map(|plan| plan.warnings()));
            self.notes.insert(format!(
                "{pending} of {} migrations are pending, so the {unchecked} were not checked; `run` applies them, or run \
                 `consumer migrate` and check again",
                states.len()
            ));
            return Ok(());
        }
        let catalog = database.catalog();
        match Plan::new(pipeline, &catalog) {
            Ok(plan) => {
                self.notes.extend(plan.warnings());
                self.plan = Some(Arc::new(plan));
                self.is_live = true;
            }
            Err(errors) => self.errors.extend(errors),
        }

        // If every route names a table of another keyspace, no route's error says that the pipeline's own is missing.
        let keyspace = &pipeline.keyspace;
        let has_keyspace = keyspace.spellings().iter().any(|name| catalog.table_names(name).is_some());
        let has_every_table =
            pipeline.routes.iter().all(|route| find_table(keyspace, route, &catalog).is_ok());
        if !has_keyspace && files.is_none() && has_every_table {
            self.errors.push(ConfigError::general(format!(
                "keyspace {keyspace} is for the checkpoints and does not exist; create it"
            )));
        }
        Ok(())
    }

    /// Notes what the options of the keyspaces and the tables put at risk, or rule out.
    async fn check_options(
        &mut self,
        database: &Database,
        checkpoints: &BTreeMap<Partition, Checkpoint>,
    ) -> Result<(), ServerError> {
        let Some(plan) = self.plan.as_ref().filter(|_| self.is_live) else { return Ok(()) };
        self.notes.extend(database.durability_warnings(plan));
        for (index, table) in plan.tables.iter().enumerate() {
            if let Some(cause) = why_dated_now(plan, index, checkpoints) {
                self.notes.insert(format!(
                    "{table} is dated now, because {cause}. `dead-letters replay` cannot write to it, and names the \
                     `offsets reset` that does"
                ));
            } else if leaves_tombstones(plan, index, database).await? {
                self.notes.extend(database.tombstone_warning(table).await?);
            }
        }
        Ok(())
    }

    /// Checks that the topics exist, and that none that feeds a sum is compacted.
    async fn check_topics(&mut self, pipeline: &Pipeline, topics: &[Topic], admin: &AdminClient) {
        if let Some(missing) = missing_topics(pipeline, topics) {
            self.notes.insert(format!("{missing}; `run` will wait for it"));
        }
        for topic in topics {
            if self.plan.as_ref().is_some_and(|plan| plan.has_sums(&topic.name)) {
                let is_compacted = admin.is_compacted(topic.name.as_str().into()).await;
                self.record_failure(
                    is_compacted.and_then(|is_compacted| refuse_compaction(is_compacted, &topic.name)),
                );
            }
        }
    }

    /// Checks that the log still matches `checkpoint`, and notes what `run` would warn of.
    fn check_checkpoint(
        &mut self,
        pipeline: &Pipeline,
        partition: &Partition,
        checkpoint: Checkpoint,
        offset_range: &OffsetRange,
    ) {
        if let Err(mismatch) = checkpoint.check_against(partition, offset_range) {
            self.failures.push(mismatch.to_string());
            return;
        }
        let Some(plan) = &self.plan else { return };
        let checkpoint = checkpoint.with_routes(plan.route_ids(&partition.topic), offset_range);
        self.notes.extend(checkpoint.backfill_warnings(partition, offset_range));
        if let Some(blocks) = checkpoint.blocks {
            self.notes.extend(blocks.size_warning(&partition.topic, pipeline.limits.sum_block));
        }
    }
}
