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
    for seed in seeds.clone() {
        let violation = catch_unwind(|| {
            let outcome = chaos::run(seed, prints_trace);
            for line in &outcome.trace {
                println!("{line}");
            }
            outcome.violation
        });
        if let Some(violation) = violation.unwrap_or_else(|_| Some("the simulation panicked".to_owned())) {
            panic!("seed {seed} fails: {violation}\nFor its trace, run `make simulate SEEDS={seed}`");
        }
    }
    println!("seeds {seeds:?} pass");
}

#[test]
fn a_seed_replays_its_run_exactly() {
    const SEEDS: Range<u64> = 0..30;
    let run = |seed| chaos::run(seed, true);
    let outcomes: Vec<_> = SEEDS.map(run).collect();
    // The second pass runs on another thread and in reverse, to expose any state that one run leaves for the next.
    let second_pass = std::thread::spawn(move || SEEDS.rev().map(run).collect::<Vec<_>>());
    let mut repeated = second_pass.join().unwrap();
    repeated.reverse();
    for (seed, (first, second)) in outcomes.iter().zip(&repeated).enumerate() {
        assert!(first == second, "seed {seed} gave two different runs");
    }
    assert!(outcomes.windows(2).all(|pair| pair[0] != pair[1]), "two seeds gave the same run");
}
