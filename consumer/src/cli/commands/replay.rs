//! `consumer dead-letters replay`: sends dead letters through the pipeline as it is now, and removes those that are
//! written.

use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use strait_engine::error::ErrorKind;
use strait_engine::replay;
use strait_pipeline::config::Pipeline;
use strait_pipeline::route::{Code, Rejection, Router};
use strait_scylla::database::{ScyllaStore, StoredLetter};
use strait_shared::exit::Failure;
use strait_shared::units::show_duration;

use super::Report;
use super::dead_letters::Selection;
use crate::servers::{RegistryClient, now_ms};
use crate::setup::plan;

struct Replayer<'a> {
    selection: &'a Selection<'a>,
    store: Arc<ScyllaStore>,
    router: Router,
    registry: RegistryClient,
    /// For each table of the plan, the age from which a dead letter is not replayed into it.
    age_limits: Vec<Duration>,
    sync_period: Duration,
}

enum Outcome {
    Written,
    /// The record was rejected again.
    Dead(Rejection),
    /// No write was tried, for this reason. The dead letter is kept.
    Held(String),
}

pub(super) async fn replay(
    pipeline: &Pipeline,
    selection: &Selection<'_>,
    allow_old: bool,
    report: Report,
) -> Result<(), Failure> {
    let database = selection.database;
    let plan = plan(pipeline, database)?;
    let mut age_limits = Vec::new();
    for table in &plan.tables {
        // No route deletes from a table of sums or counters, so a replay cannot bring a row of one back.
        let has_no_limit = allow_old || table.has_blocks() || table.has_counters();
        age_limits.push(if has_no_limit {
            Duration::MAX
        } else {
            database.tombstone_lifetime(table).await?
        });
    }
    let mut replayer = Replayer {
        selection,
        store: ScyllaStore::open(database, Arc::clone(&plan), pipeline.limits.dead_letter_retention).await?,
        router: Router::new(plan),
        registry: RegistryClient::new(pipeline)?,
        age_limits,
        sync_period: pipeline.limits.sync_period,
    };
    let nodes = database.probe().await?.nodes;
    let mut written = Vec::new();
    let mut left = 0_u64;
    let visit = async |letter: StoredLetter| {
        let outcome = if pipeline.reads(&letter.partition.topic) {
            replayer.replay(&letter).await?
        } else {
            Outcome::Held("the pipeline no longer reads its topic; purge it, or add a route".to_owned())
        };
        show(&letter, &outcome, report)?;
        match outcome {
            Outcome::Written => written.push(letter),
            Outcome::Dead(_) | Outcome::Held(_) => left += 1,
        }
        Ok(())
    };
    selection.for_each(visit).await?;
    if !written.is_empty() {
        // Otherwise a crash of the database could keep a dead letter's removal and lose its rows.
        database.await_sync(pipeline.limits.sync_period, &nodes).await?;
    }
    for letter in &written {
        selection.letters.remove(letter).await?;
    }
    report.remark(&[format!("{} replayed and removed, {left} left", written.len())])?;
    if left > 0 {
        return Err(Failure::Failed(format!("{left} dead letters could not be replayed, and were kept")));
    }
    Ok(())
}

/// Prints one outcome. The text for people lists only the dead letters that are left.
fn show(letter: &StoredLetter, outcome: &Outcome, report: Report) -> Result<(), Failure> {
    let (name, code, reason) = match outcome {
        Outcome::Written => ("written", None, None),
        Outcome::Dead(rejection) => ("dead", Some(rejection.code.name()), Some(&rejection.reason)),
        Outcome::Held(reason) => ("held", None, Some(reason)),
    };
    let StoredLetter { partition, offset, .. } = letter;
    let line = json!({
        "topic": &*partition.topic,
        "partition": partition.number,
        "offset": offset,
        "outcome": name,
        "code": code,
        "reason": reason,
    });
    report.item(&line, || match reason {
        Some(reason) => vec![format!("{partition}@{offset}  {name}  {reason}")],
        None => Vec::new(),
    })
}

impl Replayer<'_> {
    async fn replay(&mut self, letter: &StoredLetter) -> Result<Outcome, Failure> {
        let record = match self.selection.letters.record(letter).await {
            Err(error) if error.kind == ErrorKind::Refused => return Ok(Outcome::Held(error.message)),
            other => other?,
        };
        let now_ms = now_ms();
        let stamp = replay::stamp(&record, letter.timestamp_us, now_ms);
        let mut writes = match self.registry.route(&mut self.router, &record, stamp).await? {
            // The dead letter may be the record's only copy, and the cause may be a mistake in the edited pipeline.
            Ok(writes) if writes.is_empty() => {
                return Ok(Outcome::Held(
                    "it now gives no row; check the routes' `when` and `each`, or purge it".to_owned(),
                ));
            }
            Ok(writes) => writes,
            Err(rejection) => return Ok(Outcome::Dead(rejection)),
        };
        // A later record's tombstone was written after the dead letter was stored, so it is no older than this.
        let age = Duration::from_millis((now_ms - letter.stored_at_ms).max(0) as u64);
        let mut tables = writes.iter().map(|write| usize::from(write.table));
        if let Some(index) = tables.find(|index| age >= self.age_limits[*index]) {
            let lifetime = show_duration(self.age_limits[index]);
            let table = &self.router.plan().tables[index];
            return Ok(Outcome::Held(format!(
                "it is older than {table} is sure to keep tombstones ({lifetime}), so it could bring a deleted row \
                 back; add --allow-old to replay it anyway"
            )));
        }
        if self.router.plan().has_sums(&record.topic) {
            // `count_once` may only be given a dead letter that is at least a sync period old.
            tokio::time::sleep(self.sync_period.saturating_sub(age)).await;
        }
        let applied = async {
            replay::count_once(&*self.store, &record, &letter.topic_id, &mut writes).await?;
            replay::apply(&*self.store, writes, now_ms).await
        };
        match applied.await {
            Err(error) if error.kind == ErrorKind::Refused => {
                Ok(Outcome::Dead(Rejection::new(Code::Refused, error.message)))
            }
            Err(error) => Err(error.into()),
            Ok(()) => Ok(Outcome::Written),
        }
    }
}
