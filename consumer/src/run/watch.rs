//! Notices what changes under a running consumer: topics, the ends of their logs, and tables.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use strait_engine::observe::{Reporter, Stage};
use strait_engine::ports::Store;
use strait_kafka::{GroupOffsetsClient, Topic};
use strait_scylla::database::{Database, ScyllaStore};
use strait_shared::exit::Failure;
use tokio::time::sleep;

use super::Run;
use super::worker_pool::WorkerPool;
use crate::servers;
use crate::setup::{missing_topics, plan};

const TOPICS_PERIOD: Duration = Duration::from_secs(1);
const TABLES_PERIOD: Duration = Duration::from_millis(500);

impl Run {
    /// This goes on while the database is down, so lag is still reported, and keeps growing.
    pub(super) async fn watch_topics(&self, pool: &WorkerPool, mut topics: Vec<Topic>) -> Infallible {
        let mut reporter = self.status.reporter();
        let (mut ids, mut subscribed) = (BTreeMap::new(), None);
        loop {
            self.refuse_recreated(&topics, &mut ids);
            let names: Vec<_> = topics.iter().map(|topic| topic.name.clone()).collect();
            if subscribed.as_ref() != Some(&names) {
                let missing = missing_topics(&self.pipeline, &topics);
                if let Some(cause) = &missing {
                    tracing::warn!(
                        cause,
                        "waiting for a topic; create it, or correct `topic` in the pipeline"
                    );
                }
                self.status.set_waiting_for(missing);
                let named = self.pipeline.routes.iter().flat_map(|route| route.topics.names());
                for name in named.chain(names.iter().cloned()) {
                    self.status.metrics.of_topic(&name);
                }
                pool.member.subscribe(subscribed.insert(names).clone());
            }
            sleep(TOPICS_PERIOD).await;
            let Some(found) =
                reporter.note(Stage::Kafka, servers::existing_topics(&self.admin, &self.pipeline).await)
            else {
                continue;
            };
            topics = found;
            self.place_by_mirror().await;
            self.measure(&topics, &mut reporter).await;
        }
    }

    async fn measure(&self, topics: &[Topic], reporter: &mut Reporter) {
        let partitions = &self.status.metrics.partitions;
        let mut ours = partitions.placed();
        ours.retain(|partition| topics.iter().any(|topic| *topic.name == *partition.topic));
        let ends = reporter.note(Stage::Kafka, self.admin.ends(ours).await).unwrap_or_default();
        ends.iter().for_each(|(partition, end)| partitions.note_end(partition, *end));
        if !ends.is_empty() {
            // This also asks about the partitions of other consumers, whose errors are not ours to report.
            for (partition, offset_range) in self.admin.offset_ranges(topics).await.unwrap_or_default() {
                partitions.note_oldest(&partition, offset_range.oldest);
            }
        }
    }

    /// The checkpoint of a partition that comes to us during an outage cannot be read. Its mirror in the group
    /// serves to measure lag by, and for nothing else. A failure leaves the partition to the next turn.
    async fn place_by_mirror(&self) -> Option<()> {
        let partitions = &self.status.metrics.partitions;
        let unplaced = partitions.unplaced();
        if unplaced.is_empty() || self.status.readiness().is_ok() {
            return None;
        }
        let group_offsets =
            GroupOffsetsClient::new(&servers::kafka_settings(&self.pipeline), &self.pipeline.name).ok()?;
        let mirrors =
            tokio::task::spawn_blocking(move || group_offsets.committed(&unplaced)).await.ok()?.ok()?;
        mirrors.values().for_each(|mirror| partitions.place(&mirror.partition, mirror.next_offset));
        Some(())
    }

    /// The Kafka client would read on in the new topic from the old offset, and skip what lies before it.
    fn refuse_recreated(&self, topics: &[Topic], ids: &mut BTreeMap<String, String>) {
        for Topic { name, id, .. } in topics.iter().filter(|topic| !topic.id.is_empty()) {
            if ids.insert(name.clone(), id.clone()).is_some_and(|before| before != *id) {
                self.status.halt(Failure::Failed(format!(
                    "topic {name} was deleted and recreated. To go on from its oldest record, run \
                     `consumer offsets reset --topic {name} --to oldest --yes` with this pipeline"
                )));
            }
        }
    }

    pub(super) async fn watch_tables(
        &self,
        database: &Arc<Database>,
        pool: &WorkerPool,
        store: &ScyllaStore,
    ) -> Infallible {
        let (mut reporter, mut current) = (self.status.reporter(), Arc::clone(store.plan()));
        loop {
            sleep(TABLES_PERIOD).await;
            if current.is_current(&database.catalog()) {
                continue;
            }
            // The driver may have read the schema in the middle of a change.
            let Some(catalog) = reporter.note(Stage::Database, database.refresh_catalog().await) else {
                continue;
            };
            match plan(&self.pipeline, database) {
                _ if current.is_current(&catalog) => {}
                Err(errors) => self
                    .status
                    .halt(Failure::Failed(format!("a table has changed under the pipeline:\n{errors}"))),
                Ok(plan) => {
                    let opened = ScyllaStore::open(
                        database,
                        Arc::clone(&plan),
                        self.pipeline.limits.dead_letter_retention,
                    )
                    .await;
                    if let Some(store) = reporter.note(Stage::Database, opened) {
                        pool.replan(&store);
                        current = plan;
                    }
                }
            }
        }
    }
}
