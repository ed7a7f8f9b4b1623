//! TLS, passwords and permissions, against one secured broker and one secured database.
//!
//! A server is slow to start, so there is one test for each. It runs its checks in parallel, on threads that are named
//! after them.

mod broker;
mod database;
mod kafka;
mod node;
mod relay;
mod tls_gateway;

use strait_tests::secrets::keeps_secrets;
use strait_tests::{Must, Running};

type Check<S> = (&'static str, fn(&S));

macro_rules! checks {
    ($($check:ident),+ $(,)?) => { &[$((stringify!($check), $check)),+] };
}
use checks;

fn run_in_parallel<S: Sync>(server: &S, checks: &[Check<S>]) {
    let failed: Vec<_> = std::thread::scope(|scope| {
        let start = |&(name, check): &Check<S>| {
            let thread = std::thread::Builder::new().name(name.into());
            (name, thread.spawn_scoped(scope, move || check(server)).must())
        };
        let threads: Vec<_> = checks.iter().map(start).collect();
        threads.into_iter().filter_map(|(name, thread)| thread.join().is_err().then_some(name)).collect()
    });
    assert!(failed.is_empty(), "these failed: {failed:#?}");
}

/// Asserts that a program exits 1 by itself, and that its final error contains each of `texts`.
#[track_caller]
fn fails_with(program: Running, texts: &[&str]) {
    let finished = keeps_secrets(program.finish().exited(1));
    let error = finished.log.lines().rfind(|line| line.starts_with("error: ")).unwrap_or_default();
    assert!(texts.iter().all(|text| error.contains(text)), "{error:?} should say {texts:?}");
}
