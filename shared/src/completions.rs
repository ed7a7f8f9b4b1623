//! The `completions` command of both programs.

use std::io::{self, Write};

use clap_complete::Shell;

use crate::exit::Failure;

/// The argument of `completions`.
#[derive(Debug, clap::Args)]
pub struct CompletionsArgs {
    /// The shell to complete in
    shell: Shell,
}

impl CompletionsArgs {
    /// Prints the script that completes `program`.
    pub fn print(&self, mut program: clap::Command) -> Result<(), Failure> {
        // The generator panics on a closed pipe, so it writes to memory.
        let mut script = Vec::new();
        let name = program.get_name().to_owned();
        clap_complete::generate(self.shell, &mut program, name, &mut script);
        io::stdout().write_all(&script).map_err(Failure::output)
    }
}
