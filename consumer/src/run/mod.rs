//! A running consumer: connects to the servers, starts the workers, watches topics and tables, and stops in time.

mod catch_up;
mod watch;
mod worker_pool;

use std::sync::Arc;
use std::time::Duration;

use catch_up::Targets;
use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::observe::{Stage, Status};
use strait_engine::ports::Store;
use strait_engine::retry::RetryPolicy;
use strait_engine::worker::CLOSING_TIME;
use strait_kafka::{AdminClient, Topic};
use strait_pipeline::config::{ConfigErrors, Pipeline};
use strait_scylla::database::{Database, ScyllaStore};
use strait_shared::exit::Failure;
use tokio::time::timeout;
use worker_pool::WorkerPool;

use crate::servers;
use crate::servers::RegistryClient;
use crate::setup::{Setup, migrations, missing_topics, settled_plan};

/// How long `--until-caught-up` waits for a server that it has never reached.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);
/// How long `--until-caught-up` waits for a schema. It lets a registry restart.
const REGISTRY_TIMEOUT: Duration = Duration::from_secs(15);
/// How long a stop waits for the broker to confirm that we have left the group.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(1);
/// A run that ends when caught up learns of that from the checkpoints, so it stores them sooner.
const CATCH_UP_CHECKPOINT_INTERVAL: Duration = Duration::from_millis(100);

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
        pipeline.limits.checkpoint_interval =
            pipeline.limits.checkpoint_interval.min(CATCH_UP_CHECKPOINT_INTERVAL);
    }
    let registry_timeout = (until == Until::CaughtUp).then_some(REGISTRY_TIMEOUT);
    let registry = Arc::new(RegistryClient::new(&pipeline)?.with_outage_timeout(registry_timeout));
    let admin = servers::kafka_admin(&pipeline).map_err(Failure::usage)?;
    let run = Run { pipeline, until, admin, status };
    let shutdown = run.status.shutdown();
    let ((database, store), (topics, targets)) = tokio::select! {
        connected = async { tokio::try_join!(run.open_database(), run.find_topics()) } => connected?,
        () = shutdown.requested() => return run.outcome(false),
    };
    let pool = WorkerPool::start(&run, Arc::clone(&store), registry)?;
    let mut plan = Arc::clone(store.plan());
    let caught_up = tokio::select! {
        () = shutdown.requested() => false,
        never = run.watch_topics(&pool, topics) => match never {},
        never = run.watch_tables(&database, &pool, &mut plan) => match never {},
        never = watch::poll_schema(&database) => match never {},
        () = run.until_caught_up(targets, &store) => true,
    };
    shutdown.request();
    if timeout(run.pipeline.limits.drain + CLOSING_TIME + LEAVE_TIMEOUT / 2, pool.stop()).await.is_err() {
        tracing::warn!("gave up waiting for the workers; the next owner will write some records again");
    }
    run.status.report_conclusions(&plan.conclusions(1));
    let _ = timeout(LEAVE_TIMEOUT, pool.member.leave()).await;
    run.outcome(caught_up)
}

impl Run {
    fn outcome(&self, caught_up: bool) -> Result<(), Failure> {
        self.status.outcome().map_err(Failure::failed)?;
        // A script that waits for a run to catch up must not mistake a signal for success.
        if self.until == Until::CaughtUp && !caught_up {
            return Err(Failure::failed("stopped before it had caught up; run it again to go on"));
        }
        Ok(())
    }

    /// A service waits for its servers for ever, and a batch job does not.
    fn connect_timeout(&self) -> Option<Duration> {
        (self.until == Until::CaughtUp).then_some(CONNECT_TIMEOUT)
    }

    /// Connects, applies pending migrations, and prepares the statements.
    async fn open_database(&self) -> Result<(Arc<Database>, Arc<ScyllaStore>), Failure> {
        let pipeline = &self.pipeline;
        let files = migrations(pipeline)?;
        let connect = || servers::connect_database(pipeline);
        let database = self.retry(Stage::Database, self.connect_timeout(), connect).await?;
        if files.is_none() {
            // No migration can fix a pipeline that does not fit its tables, so say that without waiting for Kafka.
            self.retry(Stage::Database, None, || settled_plan(pipeline, &database)).await??;
        }
        let setup = Setup { pipeline, database: &database, files: files.as_deref() };
        if self.retry(Stage::Database, None, || setup.is_pending()).await? {
            // The schema lock is in Kafka, whose outage must not be reported as the database's.
            self.connect_to_kafka().await?;
            self.retry(Stage::Database, None, || setup.complete(&self.admin)).await?;
        }
        if files.is_some() {
            // A migration may have turned CDC on, and the very first write must be dated accordingly.
            self.retry(Stage::Database, None, || database.poll_schema()).await?;
        }
        database.expect_schema_changes();
        let store = self.retry(Stage::Database, None, || self.open_store(&database)).await??;
        Ok((database, store))
    }

    /// Makes one attempt to plan for the tables as they are, and to prepare that plan's statements. The inner error
    /// says that the pipeline does not fit the tables.
    async fn open_store(
        &self,
        database: &Arc<Database>,
    ) -> Result<Result<Arc<ScyllaStore>, ConfigErrors>, ServerError> {
        let plan = match settled_plan(&self.pipeline, database).await? {
            Ok(plan) => plan,
            Err(errors) => return Ok(Err(errors)),
        };
        for warning in [plan.warnings(), database.durability_warnings(&plan)].concat() {
            self.status.warn_once(&warning);
        }
        match ScyllaStore::open(database, Arc::clone(&plan), self.pipeline.limits.dead_letter_retention).await
        {
            // A table may have changed again since the plan was made.
            Err(error) if matches!(error.kind, ErrorKind::Refused | ErrorKind::Misconfigured) => {
                Err(database.explain_refusal(&plan, error).await)
            }
            opened => opened.map(Ok),
        }
    }

    /// The pipeline's topics, and for `--until-caught-up` the offsets to reach.
    async fn find_topics(&self) -> Result<(Vec<Topic>, Option<Targets>), Failure> {
        let topics = self.connect_to_kafka().await?;
        if self.until == Until::Stopped {
            return Ok((topics, None));
        }
        if let Some(missing) = missing_topics(&self.pipeline, &topics) {
            return Err(Failure::Failed(format!("{missing}; create it, or correct `topic` in the pipeline")));
        }
        let targets = self.retry(Stage::Kafka, None, || self.admin.offset_ranges(&topics)).await?;
        Ok((topics, Some(targets)))
    }

    /// Waits until Kafka answers, with those of the pipeline's topics that exist.
    async fn connect_to_kafka(&self) -> Result<Vec<Topic>, ServerError> {
        let list = || servers::existing_topics(&self.admin, &self.pipeline);
        self.retry(Stage::Kafka, self.connect_timeout(), list).await
    }

    /// Retries the transient errors of `attempt`, for `timeout` if there is one. They show in `/readyz` meanwhile.
    async fn retry<T, F: Future<Output = Result<T, ServerError>>>(
        &self,
        stage: Stage,
        timeout: Option<Duration>,
        attempt: impl FnMut() -> F,
    ) -> Result<T, ServerError> {
        let mut reporter = self.status.reporter();
        let policy = RetryPolicy { timeout, ..RetryPolicy::FOREVER };
        policy.run_reporting(rand::random, |error| reporter.error(stage, error), attempt).await
    }
}
