//! Decides how long a probe waits for each node.
//!
//! The time counts from the first answer. So a database that is slow as a whole has no silent node, and only a node
//! that is much slower than another is left out.

use std::collections::BTreeSet;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use strait_engine::error::ServerError;
use strait_engine::progress::nodes::NodeStarts;
use tokio::time::{Instant, timeout_at};
use uuid::Uuid;

/// How long after the first answer a node counts as silent.
const FULL_WAIT: Duration = Duration::from_secs(1);
/// The same for a node that was silent already, so that it does not slow every probe.
const SHORT_WAIT: Duration = Duration::from_millis(50);
/// How often such a node gets the full wait again, as one that is distant or busy always misses the short one. This is
/// well below the time after which the engine takes a silent node for gone.
const FULL_WAIT_PERIOD: Duration = Duration::from_secs(3);

/// Collects the answers of one probe after another.
#[derive(Debug, Default)]
pub(super) struct Collector {
    silent: BTreeSet<Uuid>,
    /// When a node last missed the full wait.
    waited_at: Option<Instant>,
}

impl Collector {
    /// The nodes that failed or stayed silent, in the last probe that any node answered.
    pub fn silent(&self) -> &BTreeSet<Uuid> {
        &self.silent
    }

    /// The answers that come in time, by host id. If every request fails, it returns the first error.
    pub async fn collect(
        &mut self,
        requests: Vec<(Uuid, impl Future<Output = Result<i32, ServerError>>)>,
    ) -> Result<NodeStarts, ServerError> {
        let has_waited = self.waited_at.is_some_and(|at| at.elapsed() < FULL_WAIT_PERIOD);
        let asked: BTreeSet<_> = requests.iter().map(|(id, _)| *id).collect();
        let mut awaited = if has_waited { &asked - &self.silent } else { asked.clone() };
        let mut pending: FuturesUnordered<_> =
            requests.into_iter().map(|(id, request)| async move { (id, request.await) }).collect();

        let mut starts = NodeStarts::new();
        let mut first_answer = None;
        let mut first_error = None;
        loop {
            let wait = if awaited.is_empty() { SHORT_WAIT } else { FULL_WAIT };
            let next = match first_answer {
                Some(at) => timeout_at(at + wait, pending.next()).await.unwrap_or_default(),
                // The requests' own timeout ends this wait.
                None => pending.next().await,
            };
            let Some((id, answer)) = next else { break };
            awaited.remove(&id);
            match answer {
                Ok(start) => {
                    first_answer.get_or_insert_with(Instant::now);
                    starts.insert(id, start);
                }
                Err(error) => first_error = first_error.or(Some(error)),
            }
        }

        if let (None, Some(error)) = (first_answer, first_error) {
            return Err(error);
        }
        if !awaited.is_empty() {
            self.waited_at = Some(Instant::now());
        }
        self.silent = asked.into_iter().filter(|id| !starts.contains_key(id)).collect();
        Ok(starts)
    }
}

#[cfg(test)]
mod tests {
    use strait_engine::error::ErrorKind;
    use tokio::time::sleep;

    use super::*;

    const FROZEN: Result<u64, u64> = Err(10_000);

    /// Runs a probe of nodes that answer, or fail, after these milliseconds. Returns the numbers of those that
    /// answered, and how many milliseconds it took.
    async fn probe(collector: &mut Collector, nodes: &[Result<u64, u64>]) -> (Option<Vec<i32>>, u128) {
        let request = async |node: Result<u64, u64>, number: i32| {
            sleep(Duration::from_millis(node.unwrap_or_else(|delay_ms| delay_ms))).await;
            node.map(|_| number).map_err(|_| ServerError::new(ErrorKind::Timeout, "no answer"))
        };
        let requests = nodes
            .iter()
            .zip(0..)
            .map(|(node, number)| (Uuid::from_u128(number as u128), request(*node, number)));
        let began = Instant::now();
        let starts = collector.collect(requests.collect()).await;
        (starts.ok().map(|starts| starts.into_values().collect()), began.elapsed().as_millis())
    }

    #[tokio::test(start_paused = true)]
    async fn a_node_has_a_second_after_the_first_answer() {
        let cases = [
            ("all answer", [Ok(1), Ok(5), Ok(900)], Some(vec![0, 1, 2]), 900),
            ("all are slow", [Ok(4_000), Ok(4_500), Ok(4_900)], Some(vec![0, 1, 2]), 4_900),
            ("one is frozen", [Ok(10), FROZEN, Ok(800)], Some(vec![0, 2]), 1_010),
            ("one fails", [Ok(10), Err(1), Ok(20)], Some(vec![0, 2]), 20),
            ("an error is no answer", [Err(1), Ok(3_000), Ok(3_500)], Some(vec![1, 2]), 3_500),
            ("none answers", [Err(1), FROZEN, FROZEN], None, 10_000),
        ];
        for (name, nodes, answered, took_ms) in cases {
            assert_eq!(probe(&mut Collector::default(), &nodes).await, (answered, took_ms), "{name}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_silent_node_does_not_slow_the_next_probes_and_can_come_back() {
        let collector = &mut Collector::default();
        assert_eq!(probe(collector, &[Ok(0), Ok(0), FROZEN]).await, (Some(vec![0, 1]), 1_000));
        assert_eq!(*collector.silent(), [Uuid::from_u128(2)].into());
        assert_eq!(probe(collector, &[Ok(0), Ok(0), FROZEN]).await, (Some(vec![0, 1]), 50));
        assert_eq!(probe(collector, &[Ok(0), Ok(700), FROZEN]).await, (Some(vec![0, 1]), 700));
        assert_eq!(probe(collector, &[Ok(0), Ok(0), Ok(10)]).await, (Some(vec![0, 1, 2]), 10));
        assert!(collector.silent().is_empty());
    }

    #[tokio::test(start_paused = true)]
    async fn a_distant_node_comes_back_with_the_next_full_wait() {
        let collector = &mut Collector::default();
        probe(collector, &[Ok(0), FROZEN]).await;
        assert_eq!(probe(collector, &[Ok(0), Ok(300)]).await, (Some(vec![0]), 50));
        sleep(FULL_WAIT_PERIOD).await;
        for _ in 0..2 {
            assert_eq!(probe(collector, &[Ok(0), Ok(300)]).await, (Some(vec![0, 1]), 300));
        }
    }
}
