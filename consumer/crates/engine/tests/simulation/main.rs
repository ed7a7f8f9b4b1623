//! A deterministic simulation: real workers run against a model of the database and the broker, while faults are
//! injected. docs/simulation.md describes what is modelled and what is checked.

mod chaos;
mod cluster;
mod final_check;
mod model;
mod operator;
mod random;
mod sequences;
mod workload;

use std::ops::Range;
use std::panic::catch_unwind;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

const DEFAULT_SEEDS: Range<u64> = 0..1_000;

/// The seeds to run. `STRAIT_SEEDS` is one seed, or `FIRST..END`.
fn seeds() -> Range<u64> {
    match std::env::var("STRAIT_SEEDS") {
        Ok(text) if !text.is_empty() => parse_seeds(&text).unwrap_or_else(|| {
            panic!("STRAIT_SEEDS is {text:?}; write one seed, or a range such as 0..1000")
        }),
        _ => DEFAULT_SEEDS,
    }
}

fn parse_seeds(text: &str) -> Option<Range<u64>> {
    let seeds = match text.split_once("..") {
        Some((first, end)) => first.parse().ok()?..end.parse().ok()?,
        None => {
            let seed: u64 = text.parse().ok()?;
            seed..seed.saturating_add(1)
        }
    };
    (!seeds.is_empty()).then_some(seeds)
}

/// The script remove-mechanisms runs this test by its name, and looks for `seed N fails` in the output.
#[test]
fn the_tables_equal_the_log_in_every_random_run() {
    let seeds = seeds();
    let prints_trace = seeds.end - seeds.start == 1;
    let next_seed = AtomicU64::new(seeds.start);
    let run_until_failure = || loop {
        let seed = next_seed.fetch_add(1, Ordering::Relaxed);
        if !seeds.contains(&seed) {
            return None;
        }
        if let Some(violation) = violation_in(seed, prints_trace) {
            // All lower seeds have been handed out and will be finished, so the lowest failure is always the same.
            next_seed.fetch_max(seeds.end, Ordering::Relaxed);
            return Some((seed, violation));
        }
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let first_failure = thread::scope(|scope| {
        let threads: Vec<_> = (0..cores).map(|_| scope.spawn(run_until_failure)).collect();
        threads.into_iter().filter_map(|thread| thread.join().unwrap()).min()
    });
    if let Some((seed, violation)) = first_failure {
        panic!("seed {seed} fails: {violation}\nFor its trace, run `make simulate SEEDS={seed}`");
    }
    println!("seeds {seeds:?} pass");
}

#[expect(clippy::print_stdout, reason = "the trace is for whoever runs the test")]
fn violation_in(seed: u64, prints_trace: bool) -> Option<String> {
    let Ok(outcome) = catch_unwind(|| chaos::run(seed, prints_trace)) else {
        return Some("the simulation panicked".to_owned());
    };
    for line in &outcome.trace {
        println!("{line}");
    }
    outcome.violation
}

#[test]
fn a_seed_replays_its_run_exactly() {
    const SEEDS: Range<u64> = 0..30;
    let run = |seed| chaos::run(seed, true);
    let outcomes: Vec<_> = SEEDS.map(run).collect();
    // The second pass runs on another thread and in reverse, to expose any state that one run leaves for the next.
    let second_pass = thread::spawn(move || SEEDS.rev().map(run).collect::<Vec<_>>());
    let mut repeated = second_pass.join().unwrap();
    repeated.reverse();
    for (seed, (first, second)) in outcomes.iter().zip(&repeated).enumerate() {
        assert!(first == second, "seed {seed} gave two different runs");
    }
    assert!(outcomes.windows(2).all(|pair| pair[0] != pair[1]), "two seeds gave the same run");
}
