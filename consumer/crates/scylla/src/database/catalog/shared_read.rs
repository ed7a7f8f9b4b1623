//! Lets many callers share one read of the schema, so that a thousand refused writes do not cause a thousand reads.

use std::time::Duration;

use strait_engine::error::ServerError;
use tokio::sync::Mutex;
use tokio::time::Instant;

/// When the last read began, and how it ended.
#[derive(Default)]
pub(super) struct SharedRead(Mutex<Option<(Instant, Result<(), ServerError>)>>);

impl SharedRead {
    /// Runs `read`, unless another caller's began no more than `max_age` before this call. A failure is shared too,
    /// or each waiting caller would sit out a timeout of its own.
    pub async fn run(
        &self,
        max_age: Duration,
        read: impl Future<Output = Result<(), ServerError>>,
    ) -> Result<(), ServerError> {
        let asked = Instant::now();
        let mut last = self.0.lock().await;
        if let Some((began, outcome)) = &*last
            && *began + max_age > asked
        {
            return outcome.clone();
        }
        let began = Instant::now();
        let outcome = read.await;
        *last = Some((began, outcome.clone()));
        outcome
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use futures_util::future::join_all;
    use tokio::time::sleep;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn callers_share_a_read_that_is_recent_enough() {
        for (max_age_ms, expected_reads) in [(0, 2), (1_000, 1)] {
            let shared = SharedRead::default();
            let reads = Cell::new(0);
            let call_after = async |delay_ms| {
                sleep(Duration::from_millis(delay_ms)).await;
                let read = async {
                    reads.set(reads.get() + 1);
                    sleep(Duration::from_millis(100)).await;
                    Ok(())
                };
                shared.run(Duration::from_millis(max_age_ms), read).await.unwrap();
            };
            join_all((0..50).map(call_after)).await;
            assert_eq!(reads.get(), expected_reads);
        }
    }
}
