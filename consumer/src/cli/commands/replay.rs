//! `consumer dead-letters replay`: sends dead letters through the pipeline as it is now, and removes those that are
//! written.

mod old_letters;
mod removals;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use old_letters::OldLetters;
use serde_json::json;
use strait_codec::mutation::Write;
use strait_codec::record::{Partition, Record};
use strait_engine::error::ErrorKind;
use strait_engine::progress::checkpoint::Checkpoint;
use strait_engine::progress::stamps::Stamps;
use strait_engine::replay;
use strait_pipeline::config::Pipeline;
use strait_pipeline::route::{Code, Rejection, Router};
use strait_scylla::database::{Checkpoints, ScyllaStore, StoredLetter};
use strait_shared::exit::Failure;

use super::Report;
use super::dead_letters::Selection;
use crate::servers::{RegistryClient, now_ms};
use crate::setup::plan;

struct Replayer<'a> {
    pipeline: &'a Pipeline,
    selection: &'a Selection<'a>,
    store: Arc<ScyllaStore>,
    router: Router,
    registry: RegistryClient,
    checkpoints: BTreeMap<Partition, Checkpoint>,
}

enum Outcome {
    Written,
    /// The record was rejected again.
    Dead(Rejection),
    /// The record may not be written, for this reason. The dead letter is kept.
    Held(String),
}

/// A dead letter's record and its writes, or else the outcome of one that gives no write.
type Routed = Result<(Record<'static>, Vec<Write>), Outcome>;

pub(super) async fn replay(
    pipeline: &Pipeline,
    selection: &Selection<'_>,
    allow_old: bool,
    report: Report,
) -> Result<(), Failure> {
    let database = selection.database;
    let plan = plan(pipeline, database)?;
    let mut old_letters = OldLetters::new(&plan, database).await?;
    let mut replayer = Replayer {
        pipeline,
        selection,
        store: ScyllaStore::open(database, Arc::clone(&plan), pipeline.limits.dead_letter_retention).await?,
        router: Router::new(plan),
        registry: RegistryClient::new(pipeline)?,
        checkpoints: Checkpoints::read_all(database).await?,
    };
    let nodes = database.probe().await?.nodes;
    let mut written = Vec::new();
    let mut left = 0_u64;
    let mut conclude = |letter: StoredLetter, outcome: Outcome| {
        show(&letter, &outcome, report)?;
        match outcome {
            Outcome::Written => written.push(letter),
            Outcome::Dead(_) | Outcome::Held(_) => left += 1,
        }
        Ok::<_, Failure>(())
    };
    let visit = async |letter: StoredLetter| {
        let routed = replayer.route(&letter).await?;
        if let Ok((_, writes)) = &routed
            && !allow_old
            && replayer.hold_if_dated_now(&letter, writes).is_none()
            && old_letters.add_if_old(&letter, writes)
        {
            return Ok(());
        }
        let outcome = replayer.write(&letter, routed).await?;
        conclude(letter, outcome)
    };
    selection.for_each(visit).await?;
    for (letter, risk) in old_letters.assess(pipeline, &replayer.registry).await {
        let routed = match risk {
            Some(reason) => Err(Outcome::Held(reason)),
            None => replayer.route(&letter).await?,
        };
        let outcome = replayer.write(&letter, routed).await?;
        conclude(letter, outcome)?;
    }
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

fn age(letter: &StoredLetter) -> Duration {
    Duration::from_millis(now_ms().saturating_sub(letter.stored_at_ms).max(0) as u64)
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
    async fn route(&mut self, letter: &StoredLetter) -> Result<Routed, Failure> {
        let held = |reason: &str| Ok(Err(Outcome::Held(reason.to_owned())));
        if !self.pipeline.reads(&letter.partition.topic) {
            return held("the pipeline no longer reads its topic; purge it, or add a route");
        }
        let record = match self.selection.letters.record(letter).await {
            Err(error) if error.kind == ErrorKind::Refused => return held(&error.message),
            other => other?,
        };
        let stamp = replay::stamp(&record, letter.timestamp_us, now_ms());
        match self.registry.route(&mut self.router, &record, stamp).await? {
            // The dead letter may be the record's only copy, and the cause may be a mistake in the edited pipeline.
            Ok(writes) if writes.is_empty() => {
                held("it now gives no row; check the routes' `when` and `each`, or purge it")
            }
            Ok(writes) => Ok(Ok((record, writes))),
            Err(rejection) => Ok(Err(Outcome::Dead(rejection))),
        }
    }

    /// On a table that is dated now, the record's own timestamp is too old, and the present would overwrite newer
    /// records. Only writing those again after it gives the right rows. That stays so for the older letters of a
    /// table that has gone back to the log.
    fn hold_if_dated_now(&self, letter: &StoredLetter, writes: &[Write]) -> Option<Outcome> {
        let StoredLetter { partition, offset, .. } = letter;
        let plan = self.router.plan();
        let unstored = Stamps::default();
        let stamps = self.checkpoints.get(partition).map_or(&unstored, |checkpoint| &checkpoint.stamps);
        let mut tables = writes.iter().map(|write| usize::from(write.table));
        let index = tables.find(|index| stamps.may_outrank(plan, *index, letter.timestamp_us))?;
        let table = &plan.tables[index];
        let tense = if stamps.dates_now(plan, index) { "is" } else { "was" };
        Some(Outcome::Held(format!(
            "{table} {tense} dated now, so a replay has no valid timestamp. Stop the pipeline, run `consumer offsets reset \
             --topic {} --partition {} --to {offset} --yes`, and start it again; purge the letter once it has caught up",
            partition.topic, partition.number
        )))
    }

    async fn write(&self, letter: &StoredLetter, routed: Routed) -> Result<Outcome, Failure> {
        let (record, mut writes) = match routed {
            Ok(routed) => routed,
            Err(outcome) => return Ok(outcome),
        };
        let plan = self.router.plan();
        let held = self.hold_if_dated_now(letter, &writes);
        if held.is_some() {
            // The reset will not count a record that its sums have set apart, so that part is still written here.
            writes.retain(|write| plan.tables[usize::from(write.table)].has_blocks());
        }
        if plan.has_sums(&record.topic) {
            // `count_once` may only be given a dead letter that is at least a sync period old.
            tokio::time::sleep(self.pipeline.limits.sync_period.saturating_sub(age(letter))).await;
        }
        let applied = async {
            replay::count_once(&*self.store, &record, &letter.topic_id, &mut writes).await?;
            replay::apply(&*self.store, writes, now_ms()).await
        };
        match applied.await {
            Err(error) if error.kind == ErrorKind::Refused => {
                Ok(Outcome::Dead(Rejection::new(Code::Refused, error.message)))
            }
            // A table with CDC whose routes keep it from being dated now.
            Err(error) if error.kind == ErrorKind::BadTimestamp => Ok(Outcome::Held(error.message)),
            Err(error) => Err(error.into()),
            Ok(()) => Ok(held.unwrap_or(Outcome::Written)),
        }
    }
}
