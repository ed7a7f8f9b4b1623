//! The fault tests that run for many minutes. Each exits 1 if a guarantee is broken.

mod chaos;
mod cluster;
mod consumers;
mod limits;
mod recovery;

use std::process::ExitCode;

use clap::Parser;
use strait_tests::console;

/// Run it with `make soak`, `make soak-memory` or `make soak-takeover`.
#[derive(Parser)]
enum Command {
    /// Kills and freezes consumers, database nodes and the broker under traffic, and checks the tables
    #[command(alias = "storm")]
    Chaos(chaos::Options),
    /// Measures memory with a large backlog and a slow database
    Memory(limits::MemoryOptions),
    /// Measures the time from the kill of a consumer until its partitions are written again
    Takeover(limits::TakeoverOptions),
}

fn main() -> ExitCode {
    let command = Command::parse();
    console::main(|| match &command {
        Command::Chaos(options) => chaos::run(options),
        Command::Memory(options) => limits::memory(options),
        Command::Takeover(options) => limits::takeover(options),
    })
}
