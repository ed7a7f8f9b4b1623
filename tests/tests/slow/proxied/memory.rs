//! Memory stays bounded under a backlog. `make soak-memory` measures the same at full size.

use strait_tests::pressure::{ALLOWANCE_MIB, Backlog, Pressure};
use strait_tests::{Must, Servers};

const MEMORY_MIB: u64 = 16;

fn stays_within_its_budget(backlog: Backlog) {
    let mut pressure = Pressure::start(&Servers::from_env().must(), backlog, MEMORY_MIB).must();
    let peak_mib = pressure.peak_once_reading_is_held_back(300).must();
    assert!(peak_mib <= (MEMORY_MIB + ALLOWANCE_MIB) as f64, "{peak_mib} MiB were resident");
}

#[test]
fn a_backlog_before_a_slow_database_stays_in_kafka() {
    stays_within_its_budget(Backlog {
        records: 20_000,
        text_bytes: 10_000,
        random_bytes: 0,
        compression: "none",
    });
}

#[test]
fn a_backlog_that_compresses_a_hundredfold_stays_in_kafka() {
    stays_within_its_budget(Backlog {
        records: 20_000,
        text_bytes: 10_000,
        random_bytes: 100,
        compression: "zstd",
    });
}

#[test]
fn a_backlog_of_tiny_records_stays_in_kafka() {
    stays_within_its_budget(Backlog {
        records: 500_000,
        text_bytes: 0,
        random_bytes: 0,
        compression: "zstd",
    });
}
