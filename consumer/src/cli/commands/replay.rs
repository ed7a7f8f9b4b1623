//! `consumer dead-letters replay`: applies letters through the pipeline as it is now, and removes those that pass.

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
    /// For each table of the plan, how old a letter may be.
    age_limits: Vec<Duration>,
    sync_period: Duration,
}

enum Outcome {
    Written,
    Dead(Rejection),
    /// It stays, though it might pass.
    Held(String),
}

pub(super) async fn replay(
    pipeline: &Pipeline,
    selection: &Selection<'_>,
    allow_old: bool,
    report: Report,
) -> Result<(), Failure> {
    let (database, plan) = (selection.database, plan(pipeline, selection.database)?);
    let mut age_limits = Vec::new();
    for table in &plan.tables {
        // No route deletes from a table of sums or counters.
        let is_safe = allow_old || table.has_blocks() || table.has_counters();
        age_limits.push(if is_safe { Duration::MAX } else { database.tombstone_lifetime(table).await? });
    }
    let (store, registry) = (
        ScyllaStore::open(database, Arc::clone(&plan), pipeline.limits.dead_letter_retention).await?,
        RegistryClient::new(pipeline)?,
    );
    let mut replayer = Replayer {
        selection,
        store,
        router: Router::new(plan),
        registry,
        age_limits,
        sync_period: pipeline.limits.sync_period,
    };
    let (nodes, mut passed, mut left) = (database.probe().await?.nodes, Vec::new(), 0_u64);
    let visit = async |letter: StoredLetter| {
        let outcome = match pipeline.reads(&letter.partition.topic) {
            true => replayer.replay(&letter).await?,
            false => {
                Outcome::Held("the pipeline no longer reads its topic; purge it, or add a route".to_owned())
            }
        };
        tell(&letter, &outcome, report)?;
        match outcome {
            Outcome::Written => passed.push(letter),
            Outcome::Dead(_) | Outcome::Held(_) => left += 1,
        }
        Ok(())
    };
    selection.for_each(visit).await?;
    if !passed.is_empty() {
        // A crash of the database could keep a letter's removal and lose its rows.
        database.await_sync(pipeline.limits.sync_period, &nodes).await?;
    }
    for letter in &passed {
        selection.letters.remove(letter).await?;
    }
    report.remark(&[format!("{} replayed and removed, {left} left", passed.len())])?;
    if left == 0 {
        Ok(())
    } else {
        Err(Failure::Failed(format!("{left} dead letters could not be replayed, and were kept")))
    }
}

fn tell(letter: &StoredLetter, outcome: &Outcome, report: Report) -> Result<(), Failure> {
    let (name, code, reason) = match outcome {
        Outcome::Written => ("written", None, None),
        Outcome::Dead(rejection) => ("dead", Some(rejection.code.name()), Some(&rejection.reason)),
        Outcome::Held(reason) => ("held", None, Some(reason)),
    };
    let StoredLetter { partition, offset, .. } = letter;
    let (topic, number) = (&*partition.topic, partition.number);
    let line = json!({ "topic": topic, "partition": number, "offset": offset, "outcome": name, "code": code, "reason": reason });
    report.item(&line, || {
        reason.iter().map(|reason| format!("{partition}@{offset}  {name}  {reason}")).collect()
    })
}

impl Replayer<'_> {
    async fn replay(&mut self, letter: &StoredLetter) -> Result<Outcome, Failure> {
        let record = match self.selection.letters.record(letter).await {
            Err(error) if error.kind == ErrorKind::Refused => return Ok(Outcome::Held(error.message)),
            other => other?,
        };
        let (now_ms, stamp) = (now_ms(), replay::stamp(&record, letter.timestamp_us, now_ms()));
        let mut writes = match self.registry.route(&mut self.router, &record, stamp).await? {
            // It may be the only copy, and the cause a slip in the mending.
            Ok(writes) if writes.is_empty() => {
                return Ok(Outcome::Held(
                    "it now gives no row; check the routes' `when` and `each`, or purge it".to_owned(),
                ));
            }
            Ok(writes) => writes,
            Err(rejection) => return Ok(Outcome::Dead(rejection)),
        };
        // A later record's tombstone was written after the letter was stored, and ages from then.
        let age = Duration::from_millis((now_ms - letter.stored_at_ms).max(0) as u64);
        if let Some(table) =
            writes.iter().map(|write| usize::from(write.table)).find(|table| age >= self.age_limits[*table])
        {
            let (lifetime, table) =
                (show_duration(self.age_limits[table]), &self.router.plan().tables[table]);
            return Ok(Outcome::Held(format!(
                "it is older than {table} is sure to keep tombstones ({lifetime}), so it could bring a deleted row back; \
                 add --allow-old to replay it all the same"
            )));
        }
        if self.router.plan().has_sums(&record.topic) {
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
            other => Ok(other.map(|()| Outcome::Written)?),
        }
    }
}
