//! Rides out a server's passing errors, for a bounded while.

use std::time::{Duration, Instant};

use strait_engine::error::{ServerError, back_off};
use strait_shared::throttle::Throttle;

/// Long enough for a server to restart.
pub(super) const PATIENCE: Duration = Duration::from_secs(60);

static WARNINGS: Throttle = Throttle::new(Duration::from_secs(10));

/// Makes `attempt` until it succeeds, fails in a way that waiting cannot mend, or has failed for [`PATIENCE`].
pub(super) async fn patiently<T>(
    attempt: impl AsyncFn() -> Result<T, ServerError>,
) -> Result<T, ServerError> {
    let (began, mut failures) = (tokio::time::Instant::now(), 0);
    loop {
        match attempt().await {
            Err(error) if error.kind.is_transient() && began.elapsed() < PATIENCE => {
                if WARNINGS.admits(Instant::now()) {
                    tracing::warn!(cause = %error, "trying again");
                }
            }
            outcome => return outcome,
        }
        failures += 1;
        tokio::time::sleep(back_off(failures, rand::random())).await;
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use strait_engine::error::ErrorKind;

    use super::*;

    /// Whether it succeeded, and after how many seconds.
    async fn outcome(kind: ErrorKind, failures: u32) -> (bool, u64) {
        let (left, began) = (Cell::new(failures), tokio::time::Instant::now());
        let attempt = async || match left.replace(left.get().saturating_sub(1)) {
            0 => Ok(()),
            _ => Err(ServerError::new(kind, "no")),
        };
        (patiently(attempt).await.is_ok(), began.elapsed().as_secs())
    }

    #[tokio::test(start_paused = true)]
    async fn waits_out_only_a_passing_error_and_only_so_long() {
        assert_eq!(outcome(ErrorKind::Timeout, 3).await, (true, 0));
        assert_eq!(outcome(ErrorKind::Denied, 1).await, (false, 0));
        assert!(matches!(outcome(ErrorKind::Unavailable, u32::MAX).await, (false, 60..=62)));
    }
}
