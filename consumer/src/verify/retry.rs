//! `verify` can run for hours, so it waits out a short outage instead of failing.

use std::time::{Duration, Instant};

use strait_engine::error::ServerError;
use strait_engine::retry::RetryPolicy;
use strait_shared::throttle::Throttle;

/// Long enough for a server to restart.
pub(super) const OUTAGE_TIMEOUT: Duration = Duration::from_secs(60);

static WARNINGS: Throttle = Throttle::new(Duration::from_secs(10));

/// Retries the transient errors of `attempt` for [`OUTAGE_TIMEOUT`], with a warning now and then.
pub(super) async fn with_retries<T, F: Future<Output = Result<T, ServerError>>>(
    attempt: impl FnMut() -> F,
) -> Result<T, ServerError> {
    let warn = |error: &ServerError| {
        if WARNINGS.admits(Instant::now()) {
            tracing::warn!(cause = %error, "trying again");
        }
    };
    let policy = RetryPolicy { timeout: Some(OUTAGE_TIMEOUT), ..RetryPolicy::FOREVER };
    policy.run_reporting(rand::random, warn, attempt).await
}
