//! A deterministic simulation: real workers against a model of the database and the broker, under every fault
//! at once. docs/simulation.md describes it.

mod chaos;
mod cluster;
mod dice;
mod model;
mod operator;
mod sequences;
mod verdict;
mod workload;

use std::ops::Range;
use std::panic::catch_unwind;

const DEFAULT_SEEDS: Range<u64> = 0..1_000;

/// `STRAIT_SEEDS` is one seed, or `FIRST..END`.
fn seeds() -> Range<u64> {
    let Some(text) = std::env::var("STRAIT_SEEDS").ok().filter(|text| !text.is_empty()) else {
        return DEFAULT_SEEDS;
    };
    let seeds = match text.split_once("..") {
        Some((first, end)) => first.parse().and_then(|first| Ok(first..end.parse()?)),
        None => text.parse().map(|seed: u64| seed..seed.saturating_add(1)),
    };
    let seeds = seeds.ok().filter(|seeds| !seeds.is_empty());
    seeds.unwrap_or_else(|| panic!("STRAIT_SEEDS is {text:?}; write one seed, or a range such as 0..1000"))
}

#[test]
fn the_tables_equal_the_log_in_every_random_run() {
    let seeds = seeds();
    let is_alone = seeds.end - seeds.start == 1;
    for seed in seeds.clone() {
        let breach = catch_unwind(|| {
            let outcome = chaos::run(seed, is_alone);
            outcome.story.iter().for_each(|line| println!("{line}"));
            outcome.breach
        });
        if let Some(breach) = breach.unwrap_or_else(|_| Some("the simulation panicked".to_owned())) {
            panic!("seed {seed} fails: {breach}\nFor its story, run `make simulate SEEDS={seed}`");
        }
    }
    println!("seeds {seeds:?} pass");
}

#[test]
fn a_seed_replays_its_run_exactly() {
    let stories: Vec<_> = (0..30).map(|seed| chaos::run(seed, true)).collect();
    // On another thread, and in another order, so that nothing can carry over from one run to the next.
    let again = std::thread::spawn(|| (0..30).rev().map(|seed| chaos::run(seed, true)).collect::<Vec<_>>());
    for (seed, (first, second)) in stories.iter().zip(again.join().unwrap().iter().rev()).enumerate() {
        assert!(first == second, "seed {seed} ran in two ways");
    }
    assert!(stories.windows(2).all(|pair| pair[0] != pair[1]), "two seeds ran alike");
}
