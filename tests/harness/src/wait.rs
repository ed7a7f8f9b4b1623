//! Waiting on conditions, with a time limit.

use std::fmt::Debug;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

/// How long a wait may last. Only a failing test waits this long, so it suits the slowest machine.
pub const PATIENCE: Duration = Duration::from_secs(120);

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);

/// Like `unwrap`, but shows an error's causes as plain text.
pub trait Must<T> {
    /// The value, or a panic at the caller's line.
    fn must(self) -> T;
}

impl<T, E: Into<anyhow::Error>> Must<T> for Result<T, E> {
    #[track_caller]
    fn must(self) -> T {
        match self {
            Ok(value) => value,
            Err(error) => panic!("{:#}", error.into()),
        }
    }
}

/// Calls `probe` until it gives a value or an error, or `limit` has passed.
pub fn poll<T>(what: &str, limit: Duration, mut probe: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let started = Instant::now();
    let mut pause = FIRST_PAUSE;
    loop {
        if let Some(value) = probe()? {
            return Ok(value);
        }
        crate::show::carry_on()?;
        if started.elapsed() > limit {
            bail!("waited {limit:?} in vain for {what}");
        }
        sleep(pause);
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

/// Waits until `condition` holds.
#[track_caller]
pub fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    poll(what, PATIENCE, || Ok(condition().then_some(()))).must();
}

/// Waits until `probe` gives `expected`. A failure shows what it gave last.
#[track_caller]
pub fn wait_until_equal<T: PartialEq + Debug>(mut probe: impl FnMut() -> T, expected: T) {
    if poll("a value", PATIENCE, || Ok((probe() == expected).then_some(()))).is_err() {
        assert_eq!(probe(), expected, "after waiting {PATIENCE:?}");
    }
}
