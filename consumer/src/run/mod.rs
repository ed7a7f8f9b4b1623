//! A running consumer: reaches the servers, starts the workers, watches over them, and stops them in time.

mod environment;
mod goal;
mod watch;
mod worker_pool;

use std::sync::Arc;
use std::time::Duration;

pub(crate) use environment::{RealSurroundings, now_ms};
use goal::Goal;
use strait_engine::error::{ServerError, back_off};
use strait_engine::observe::{Stage, Status};
use strait_engine::worker::CLOSING_TIME;
use strait_kafka::{AdminClient, Topic};
use strait_pipeline::config::Pipeline;
use strait_scylla::database::{Database, ScyllaStore};
use strait_shared::exit::Failure;
use tokio::time::{Instant, sleep, timeout};
use worker_pool::WorkerPool;

use crate::servers;
use crate::setup::{Setup, migrations, missing_topics, plan};

/// How long a run that is meant to end waits for a server that it has never reached.
const PATIENCE: Duration = Duration::from_secs(4);
/// How long a stop waits for the broker to hear that we leave.
const LEAVING_TIME: Duration = Duration::from_secs(1);
/// A run that ends when caught up learns of that from the checkpoints, so it stores them sooner.
const EAGER_CHECKPOINTS: Duration = Duration::from_millis(100);

/// When a run ends, if nobody stops it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Until {
    /// Never.
    Stopped,
    /// Once all that was in the topics at its start is settled and checkpointed, by any consumer of the pipeline.
    CaughtUp,
}

/// What the parts of a run share.
struct Run {
    pipeline: Pipeline,
    until: Until,
    admin: AdminClient,
    status: Arc<Status>,
}

/// Runs `pipeline` until it is caught up, fails or is asked to stop through `status`. Once asked, it returns within
/// the pipeline's `drain` and five seconds more, whatever the servers do.
pub async fn run(mut pipeline: Pipeline, until: Until, status: Arc<Status>) -> Result<(), Failure> {
    if until == Until::CaughtUp {
        pipeline.limits.checkpoint_interval = pipeline.limits.checkpoint_interval.min(EAGER_CHECKPOINTS);
    }
    let surroundings = Arc::new(RealSurroundings::new(&pipeline)?);
    let admin = servers::kafka_admin(&pipeline).map_err(Failure::usage)?;
    let run = Run { pipeline, until, admin, status };
    let shutdown = run.status.shutdown();
    let ((database, store), (topics, goal)) = tokio::select! {
        reached = async { tokio::try_join!(run.reach_database(), run.reach_kafka()) } => reached?,
        () = shutdown.requested() => return run.status.outcome().and(run.unfinished()),
    };
    let pool = WorkerPool::start(&run, Arc::clone(&store), surroundings)?;
    let caught_up = tokio::select! {
        () = shutdown.requested() => false,
        never = run.watch_topics(&pool, topics) => match never {},
        never = run.watch_tables(&database, &pool, &store) => match never {},
        () = Goal::reached(goal, &run, &store) => true,
    };
    shutdown.request();
    if timeout(run.pipeline.limits.drain + CLOSING_TIME + LEAVING_TIME / 2, pool.stop()).await.is_err() {
        tracing::warn!("gave up waiting for the workers; the next owner will write some records again");
    }
    let _ = timeout(LEAVING_TIME, pool.member.leave()).await;
    run.status.outcome().and(if caught_up { Ok(()) } else { run.unfinished() })
}

impl Run {
    /// A script that waits for a run to catch up must not take a signal for that.
    fn unfinished(&self) -> Result<(), Failure> {
        match self.until {
            Until::Stopped => Ok(()),
            Until::CaughtUp => Err(Failure::failed("stopped before it had caught up; run it again to go on")),
        }
    }

    async fn reach_database(&self) -> Result<(Arc<Database>, Arc<ScyllaStore>), Failure> {
        let (pipeline, files) = (&self.pipeline, migrations(&self.pipeline)?);
        let patience = (self.until == Until::CaughtUp).then_some(PATIENCE);
        let database = self
            .persist(Stage::Database, patience, async || servers::connect_database(pipeline).await)
            .await?;
        if files.is_none() {
            // No migration can mend these errors, so they need not wait for Kafka.
            plan(pipeline, &database)?;
        }
        let setup = Setup { pipeline, database: &database, files: files.as_deref() };
        if self.persist(Stage::Database, None, async || setup.is_pending().await).await? {
            // The lock is in Kafka, whose outage must not be reported as the database's.
            self.persist(Stage::Kafka, patience, async || {
                servers::existing_topics(&self.admin, pipeline).await
            })
            .await?;
            self.persist(Stage::Database, None, async || setup.complete(&self.admin).await).await?;
        }
        let plan = plan(pipeline, &database)?;
        plan.tombstone_warnings().iter().for_each(|warning| self.status.advise(warning));
        let open = async || {
            ScyllaStore::open(&database, Arc::clone(&plan), pipeline.limits.dead_letter_retention).await
        };
        let store = self.persist(Stage::Database, None, open).await?;
        Ok((database, store))
    }

    async fn reach_kafka(&self) -> Result<(Vec<Topic>, Option<Goal>), Failure> {
        let admin = &self.admin;
        let patience = (self.until == Until::CaughtUp).then_some(PATIENCE);
        let topics = self
            .persist(Stage::Kafka, patience, async || servers::existing_topics(&admin, &self.pipeline).await)
            .await?;
        if self.until == Until::Stopped {
            return Ok((topics, None));
        }
        if let Some(missing) = missing_topics(&self.pipeline, &topics) {
            return Err(Failure::Failed(format!("{missing}; create it, or correct `topic` in the pipeline")));
        }
        let offset_ranges =
            self.persist(Stage::Kafka, None, async || admin.offset_ranges(&topics).await).await?;
        Ok((topics, Some(Goal(offset_ranges))))
    }

    /// Makes `attempt` until it succeeds, fails in a way that waiting cannot mend, or has failed for `patience`.
    async fn persist<T>(
        &self,
        stage: Stage,
        patience: Option<Duration>,
        attempt: impl AsyncFn() -> Result<T, ServerError>,
    ) -> Result<T, Failure> {
        let (began, mut reporter, mut failures) = (Instant::now(), self.status.reporter(), 0_u32);
        loop {
            match attempt().await {
                Ok(done) => return Ok(done),
                Err(error)
                    if error.kind.is_transient()
                        && patience.is_none_or(|patience| began.elapsed() < patience) =>
                {
                    reporter.error(stage, &error);
                }
                Err(error) => return Err(error.into()),
            }
            failures = failures.saturating_add(1);
            sleep(back_off(failures, rand::random())).await;
        }
    }
}
