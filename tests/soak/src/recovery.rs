//! Times how long the partitions of a killed consumer go unwritten, by watching their checkpoints.
//!
//! A partition counts as written again once a later epoch has stored an offset beyond the killed owner's last. That
//! is up to one checkpoint interval after the first write, so the times are slightly too long.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Result;
use scylla::client::session::Session;
use scylla::client::session_builder::SessionBuilder;
use scylla::statement::{Consistency, Statement};
use strait_tests::{Running, TIMEOUT, poll};
use tokio::runtime::{Builder, Runtime};

const PERIOD: Duration = Duration::from_millis(100);
/// A node that is frozen must not delay the next read.
const READ_TIMEOUT: Duration = Duration::from_secs(1);
/// A checkpoint that appears this soon after a kill is still the killed owner's, because no session times out so fast.
const LATE_CHECKPOINT_WINDOW: Duration = Duration::from_secs(2);

type Partition = (String, i32);

#[derive(Clone, Copy, Default)]
struct Progress {
    epoch: i32,
    offset: i64,
}

struct Kill {
    at: Instant,
    unwritten: BTreeMap<Partition, Progress>,
}

#[derive(Default)]
struct State {
    latest: BTreeMap<Partition, Progress>,
    kills: Vec<Kill>,
    times: Vec<Duration>,
}

/// Watches the checkpoints of one pipeline.
pub struct Recoveries {
    state: Arc<Mutex<State>>,
    _watching: Runtime,
}

impl Recoveries {
    /// Starts to watch the checkpoints in `keyspace`.
    pub fn watch(nodes: &str, keyspace: &str) -> Result<Self> {
        let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
        let builder = SessionBuilder::new().known_nodes(nodes.split(',')).fetch_schema_metadata(false);
        let session = runtime.block_on(builder.build())?;
        let mut query = Statement::new(format!(
            "SELECT topic, partition, epoch, next_offset FROM {keyspace}.strait_checkpoints"
        ));
        query.set_consistency(Consistency::LocalQuorum);
        query.set_request_timeout(Some(READ_TIMEOUT));
        let state = Arc::<Mutex<State>>::default();
        let shared = Arc::clone(&state);
        runtime.spawn(async move {
            loop {
                // Reads fail while nodes are down, and the next makes up for it.
                if let Ok(latest) = read(&session, &query).await {
                    lock(&shared).note(latest);
                }
                tokio::time::sleep(PERIOD).await;
            }
        });
        Ok(Self { state, _watching: runtime })
    }

    /// Sends SIGKILL to a consumer, and starts the clock for its partitions if it has any.
    pub fn kill(&self, mut consumer: Running) -> Result<()> {
        let owned = partitions_of(&mut consumer)?;
        drop(consumer);
        let mut state = lock(&self.state);
        let last = |partition| state.latest.get(&partition).map(|progress| (partition, *progress));
        let unwritten: BTreeMap<_, _> = owned.into_iter().filter_map(last).collect();
        if !unwritten.is_empty() {
            state.kills.push(Kill { at: Instant::now(), unwritten });
        }
        Ok(())
    }

    /// Waits until every killed consumer's partitions are written again, and returns the times since the last call.
    pub fn await_all(&self) -> Result<Vec<Duration>> {
        poll("the partitions of a killed consumer to be written", 2 * TIMEOUT, || {
            let mut state = lock(&self.state);
            Ok(state.kills.is_empty().then(|| std::mem::take(&mut state.times)))
        })
    }
}

impl State {
    fn note(&mut self, latest: BTreeMap<Partition, Progress>) {
        for kill in &mut self.kills {
            kill.unwritten.retain(|partition, last| {
                let now = latest.get(partition).copied().unwrap_or(*last);
                if now.epoch == last.epoch || kill.at.elapsed() < LATE_CHECKPOINT_WINDOW {
                    *last = now;
                }
                now.epoch <= last.epoch || now.offset <= last.offset
            });
        }
        let recovered = self.kills.extract_if(.., |kill| kill.unwritten.is_empty());
        self.times.extend(recovered.map(|kill| kill.at.elapsed()));
        self.latest = latest;
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

async fn read(session: &Session, query: &Statement) -> Result<BTreeMap<Partition, Progress>> {
    let result = session.query_unpaged(query.clone(), ()).await?.into_rows_result()?;
    let entry = |(topic, partition, epoch, offset)| ((topic, partition), Progress { epoch, offset });
    Ok(result.rows::<(String, i32, i32, i64)>()?.map(|row| row.map(entry)).collect::<Result<_, _>>()?)
}

/// The partitions that a consumer reads.
pub fn partitions_of(consumer: &mut Running) -> Result<Vec<Partition>> {
    let metrics = consumer.metrics()?;
    let labels = |label| metrics.labels("strait_lag_records", label).into_iter();
    labels("topic").zip(labels("partition")).map(|(topic, number)| Ok((topic, number.parse()?))).collect()
}

/// How many times there are, with their median and their range.
pub fn summary(times: &[Duration]) -> String {
    let mut seconds: Vec<_> = times.iter().map(Duration::as_secs_f64).collect();
    seconds.sort_by(f64::total_cmp);
    match (seconds.first(), seconds.last()) {
        (Some(min), Some(max)) => {
            format!(
                "median {:.1} s ({min:.1} to {max:.1}) of {} kills",
                seconds[seconds.len() / 2],
                seconds.len()
            )
        }
        _ => "no consumer was killed while it had partitions".to_owned(),
    }
}
