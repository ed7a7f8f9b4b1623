//! Waiting on conditions, with a time limit.

use std::fmt::Debug;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

/// How long a wait may last. Only a failing test waits this long, so it is generous enough for a slow machine.
pub const TIMEOUT: Duration = Duration::from_secs(120);

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const MAX_PAUSE: Duration = Duration::from_millis(200);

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

/// Calls `probe` until it returns a value or an error, or `limit` has passed.
pub fn poll<T>(what: &str, limit: Duration, mut probe: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let started = Instant::now();
    let mut pause = FIRST_PAUSE;
    loop {
        if let Some(value) = probe()? {
            return Ok(value);
        }
        crate::console::check_interrupted()?;
        if started.elapsed() > limit {
            bail!("timed out after {limit:?} waiting for {what}");
        }
        sleep(pause);
        pause = MAX_PAUSE.min(pause * 2);
    }
}

/// Waits until `condition` holds.
#[track_caller]
pub fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    poll(what, TIMEOUT, || Ok(condition().then_some(()))).must();
}

/// Waits until `probe` returns `expected`. A failure shows its last value.
#[track_caller]
pub fn wait_until_equal<T: PartialEq + Debug>(mut probe: impl FnMut() -> T, expected: T) {
    if poll("a value", TIMEOUT, || Ok((probe() == expected).then_some(()))).is_err() {
        assert_eq!(probe(), expected, "after waiting {TIMEOUT:?}");
    }
}
