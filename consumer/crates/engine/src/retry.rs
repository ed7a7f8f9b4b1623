//! Repeats a failed call, with exponential back-off and jitter.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::error::{ErrorKind, ServerError};

const FIRST_DELAY: Duration = Duration::from_millis(25);
const MAX_DELAY: Duration = Duration::from_secs(2);

/// Which errors are retried, and for how long. Start from [`Self::FOREVER`], and override what differs.
#[derive(Debug, Clone, Copy)]
pub struct RetryPolicy {
    /// An attempt that fails this long after the first one began is the last. It is not cut short.
    pub timeout: Option<Duration>,
    /// The most attempts, including the first.
    pub max_attempts: Option<u32>,
    /// The longest pause between two attempts.
    pub max_delay: Duration,
    /// Whether an error of this kind is retried.
    pub retries: fn(ErrorKind) -> bool,
}

impl RetryPolicy {
    /// Retries transient errors until the call succeeds.
    pub const FOREVER: Self =
        Self { timeout: None, max_attempts: None, max_delay: MAX_DELAY, retries: ErrorKind::is_transient };

    /// Makes `attempt` until it succeeds, or returns the error on which this policy gives up. `jitter` draws a
    /// number from 0 to 1.
    pub async fn run<T, F: Future<Output = Result<T, ServerError>>>(
        self,
        jitter: impl Fn() -> f64,
        attempt: impl FnMut() -> F,
    ) -> Result<T, ServerError> {
        self.run_reporting(jitter, |_| {}, attempt).await
    }

    /// Like [`Self::run`], and shows `on_retry` each error that is about to be retried.
    pub async fn run_reporting<T, F: Future<Output = Result<T, ServerError>>>(
        self,
        jitter: impl Fn() -> f64,
        mut on_retry: impl FnMut(&ServerError),
        mut attempt: impl FnMut() -> F,
    ) -> Result<T, ServerError> {
        let began = Instant::now();
        let mut failures = 0_u32;
        loop {
            let error = match attempt().await {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            failures = failures.saturating_add(1);
            let is_out_of_time = self.timeout.is_some_and(|timeout| began.elapsed() >= timeout);
            let is_out_of_attempts = self.max_attempts.is_some_and(|max| failures >= max);
            if !(self.retries)(error.kind) || is_out_of_time || is_out_of_attempts {
                return Err(error);
            }
            on_retry(&error);
            sleep(self.delay(failures, jitter())).await;
        }
    }

    /// The pause after `failures` in a row. `jitter`, from 0 to 1, picks a time in its upper half, so that requests
    /// that failed together do not come back together.
    pub(crate) fn delay(self, failures: u32, jitter: f64) -> Duration {
        let doubled = FIRST_DELAY * (1 << failures.saturating_sub(1).min(16));
        doubled.min(self.max_delay).mul_f64(0.5 + jitter / 2.0)
    }
}

#[cfg(test)]
mod tests {
    use std::future::ready;

    use super::*;

    #[derive(Debug, PartialEq)]
    struct Outcome {
        succeeded: bool,
        retries: u32,
        millis: u128,
    }

    /// Runs a call that fails `failures` times with `kind`, and then succeeds.
    async fn outcome(policy: RetryPolicy, kind: ErrorKind, failures: usize) -> Outcome {
        let began = Instant::now();
        let mut errors = std::iter::repeat_n(ServerError::new(kind, "no"), failures);
        let mut retries = 0;
        let attempt = || ready(errors.next().map_or(Ok(()), Err));
        let succeeded = policy.run_reporting(|| 1.0, |_| retries += 1, attempt).await.is_ok();
        Outcome { succeeded, retries, millis: began.elapsed().as_millis() }
    }

    #[tokio::test(start_paused = true)]
    async fn retries_only_the_chosen_errors() {
        let policy = RetryPolicy::FOREVER;
        assert_eq!(
            outcome(policy, ErrorKind::Timeout, 3).await,
            Outcome { succeeded: true, retries: 3, millis: 175 }
        );
        assert_eq!(
            outcome(policy, ErrorKind::Denied, 1).await,
            Outcome { succeeded: false, retries: 0, millis: 0 }
        );
        let policy = RetryPolicy { retries: |kind| kind == ErrorKind::Refused, ..policy };
        assert!(outcome(policy, ErrorKind::Refused, 1).await.succeeded);
        assert!(!outcome(policy, ErrorKind::Timeout, 1).await.succeeded);
    }

    #[tokio::test(start_paused = true)]
    async fn gives_up_when_time_or_attempts_run_out() {
        let timed = RetryPolicy { timeout: Some(Duration::from_secs(60)), ..RetryPolicy::FOREVER };
        let timed = outcome(timed, ErrorKind::Unavailable, usize::MAX).await;
        assert!(!timed.succeeded && (60_000..62_000).contains(&timed.millis), "{timed:?}");
        let counted = RetryPolicy { max_attempts: Some(3), ..RetryPolicy::FOREVER };
        assert_eq!(
            outcome(counted, ErrorKind::Timeout, 3).await,
            Outcome { succeeded: false, retries: 2, millis: 75 }
        );
    }

    #[test]
    fn pauses_double_up_to_a_limit_and_are_spread() {
        let longest = |failures| RetryPolicy::FOREVER.delay(failures, 1.0).as_millis();
        assert_eq!([1, 2, 3, u32::MAX].map(longest), [25, 50, 100, 2_000]);
        assert_eq!(RetryPolicy::FOREVER.delay(u32::MAX, 0.0), Duration::from_secs(1));
    }
}
