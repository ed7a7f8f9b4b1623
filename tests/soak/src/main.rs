//! The fault runs that take too long for `make test`. Each exits 1 if a promise is broken.

mod cluster;
mod crew;
mod limits;
mod recovery;
mod storm;

use std::process::ExitCode;

use clap::Parser;
use strait_tests::show;

/// Run it with `make soak`, `make soak-memory` or `make soak-takeover`.
#[derive(Parser)]
enum Command {
    /// Kills and freezes consumers, database nodes and the broker under traffic, and checks the tables
    Storm(storm::Options),
    /// Measures memory with a large backlog and a slow database
    Memory(limits::MemoryOptions),
    /// Measures the time from the kill of a consumer until its partitions are written again
    Takeover(limits::TakeoverOptions),
}

fn main() -> ExitCode {
    let command = Command::parse();
    show::main(|| match &command {
        Command::Storm(options) => storm::run(options),
        Command::Memory(options) => limits::memory(options),
        Command::Takeover(options) => limits::takeover(options),
    })
}
