//! Notices what changes under a running consumer: topics, the ends of their logs, and tables.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use strait_engine::error::{ErrorKind, FatalError, ServerError};
use strait_engine::observe::{Reporter, Stage};
use strait_engine::ports::Store;
use strait_kafka::{GroupOffsetsClient, Topic};
use strait_pipeline::route::{ENOUGH_RECORDS, Plan};
use strait_scylla::database::Database;
use tokio::time::sleep;

use super::Run;
use super::worker_pool::WorkerPool;
use crate::servers;
use crate::setup::missing_topics;

const TOPICS_PERIOD: Duration = Duration::from_secs(1);
const TABLES_PERIOD: Duration = Duration::from_millis(500);
const OPTIONS_PERIOD: Duration = Duration::from_secs(2);

impl Run {
    /// Keeps the subscription and the lag up to date. This goes on while the database is down, so that the lag is
    /// seen to grow.
    pub(super) async fn watch_topics(&self, pool: &WorkerPool, mut topics: Vec<Topic>) -> Infallible {
        let mut reporter = self.status.reporter();
        let mut topic_ids = BTreeMap::new();
        let mut subscribed = None;
        loop {
            self.halt_if_recreated(&topics, &mut topic_ids);
            let names: Vec<_> = topics.iter().map(|topic| topic.name.clone()).collect();
            if subscribed.as_ref() != Some(&names) {
                self.report_topics(&topics);
                pool.member.subscribe(names.clone());
                subscribed = Some(names);
            }
            sleep(TOPICS_PERIOD).await;
            let found = servers::existing_topics(&self.admin, &self.pipeline).await;
            if let Some(found) = reporter.report(Stage::Kafka, found) {
                topics = found;
                self.assume_committed_offsets().await;
                self.measure_lag(&topics, &mut reporter).await;
            }
        }
    }

    /// Says which topics are missing, and makes the metrics of all show from now on, at zero.
    fn report_topics(&self, topics: &[Topic]) {
        let missing = missing_topics(&self.pipeline, topics);
        if let Some(cause) = &missing {
            tracing::warn!(cause, "waiting for a topic; create it, or correct `topic` in the pipeline");
        }
        self.status.set_waiting_for(missing);
        let named = self.pipeline.routes.iter().flat_map(|route| route.topics.names());
        for name in named.chain(topics.iter().map(|topic| topic.name.clone())) {
            self.status.metrics.of_topic(&name);
        }
    }

    async fn measure_lag(&self, topics: &[Topic], reporter: &mut Reporter) {
        let partitions = &self.status.metrics.partitions;
        let mut ours = partitions.with_offset();
        ours.retain(|partition| topics.iter().any(|topic| *topic.name == *partition.topic));
        let ends = reporter.report(Stage::Kafka, self.admin.ends(ours).await).unwrap_or_default();
        for (partition, end) in &ends {
            partitions.set_log_end(partition, *end);
        }
        if !ends.is_empty() {
            // This also asks about the partitions of other consumers, whose errors are not ours to report.
            for (partition, offset_range) in self.admin.offset_ranges(topics).await.unwrap_or_default() {
                partitions.set_log_start(&partition, offset_range.oldest);
            }
        }
    }

    /// If a partition is assigned during a database outage, its checkpoint cannot be read. Its lag is then measured
    /// from the offset that is committed to the group. After a failure here, the next period tries again.
    async fn assume_committed_offsets(&self) -> Option<()> {
        let partitions = &self.status.metrics.partitions;
        let unknown = partitions.without_offset();
        if unknown.is_empty() || self.status.readiness().is_ok() {
            return None;
        }
        let client =
            GroupOffsetsClient::new(&servers::kafka_settings(&self.pipeline), &self.pipeline.name).ok()?;
        let commits = tokio::task::spawn_blocking(move || client.committed(&unknown)).await.ok()?.ok()?;
        for commit in commits.values() {
            partitions.assume_offset(&commit.partition, commit.next_offset);
        }
        Some(())
    }

    /// The Kafka client would read on in the new topic from the old offset, and skip the records before it.
    fn halt_if_recreated(&self, topics: &[Topic], topic_ids: &mut BTreeMap<String, String>) {
        for Topic { name, id, .. } in topics.iter().filter(|topic| !topic.id.is_empty()) {
            if topic_ids.insert(name.clone(), id.clone()).is_some_and(|before| before != *id) {
                let message = format!(
                    "topic {name} was deleted and recreated. To go on from its oldest record, run \
                     `consumer offsets reset --topic {name} --to oldest --yes` with this pipeline"
                );
                self.status.halt(ServerError::new(ErrorKind::LogMismatch, message));
            }
        }
    }

    /// Gives the workers a new plan whenever a table changes, or halts if the pipeline no longer fits. It also reports
    /// what the records under the `current` plan have shown.
    pub(super) async fn watch_tables(
        &self,
        database: &Arc<Database>,
        pool: &WorkerPool,
        current: &mut Arc<Plan>,
    ) -> Infallible {
        let mut reporter = self.status.reporter();
        let started = Instant::now();
        loop {
            sleep(TABLES_PERIOD).await;
            self.status.report_conclusions(&current.conclusions(enough_records_after(started.elapsed())));
            if current.is_current(&database.catalog()) {
                reporter.clear(Stage::Database);
                continue;
            }
            // The driver may have read the schema in the middle of a change, so read it again.
            let refreshed = reporter.report(Stage::Database, database.refresh_catalog().await);
            if refreshed.is_none_or(|catalog| current.is_current(&catalog)) {
                continue;
            }
            match reporter.report(Stage::Database, self.open_store(database).await) {
                None => {}
                Some(Err(errors)) => self.status.halt(FatalError::TableChanged(errors)),
                Some(Ok(store)) => {
                    database.note_table_change();
                    pool.replan(&store);
                    *current = Arc::clone(store.plan());
                }
            }
        }
    }
}

/// How many records must lack something before a run that is `age` old says so. A slow topic would take days to bring
/// the full number.
fn enough_records_after(age: Duration) -> u64 {
    match age.as_secs() {
        0..10 => ENOUGH_RECORDS,
        10..300 => 100,
        _ => 1,
    }
}

/// Keeps the tables' options up to date, so that CDC or an index is noticed even if no write is refused.
pub(super) async fn poll_schema(database: &Database) -> Infallible {
    loop {
        sleep(OPTIONS_PERIOD).await;
        // The writes report an outage, and one silent node must not make the consumer unready.
        if let Err(error) = database.poll_schema().await {
            tracing::debug!(cause = error.message, "cannot read the tables' options");
        }
    }
}
