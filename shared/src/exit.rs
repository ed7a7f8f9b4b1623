//! How a command ends. The exit code is 0 for success, 1 for failure, and 2 for bad usage or configuration.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use crate::logging;

/// Why a command ends without success. The text names the cause and the fix.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Failure {
    /// The work could not be done.
    #[error("{0}")]
    Failed(String),
    /// The command line or a file of settings is wrong.
    #[error("{0}")]
    Usage(String),
    /// Nobody reads standard output any more, as after `| head`. The command then exits with 0.
    #[error("standard output was closed")]
    OutputClosed,
}

impl Failure {
    /// A failure of the work itself.
    pub fn failed(cause: impl Display) -> Self {
        Self::Failed(cause.to_string())
    }

    /// A failure of the command line or the settings.
    pub fn usage(cause: impl Display) -> Self {
        Self::Usage(cause.to_string())
    }

    /// A failed write to standard output.
    pub fn output(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::Failed(format!("cannot write to standard output: {error}")),
        }
    }
}

/// Reports a command's failure on standard error, and picks the exit code.
pub fn finish(outcome: Result<(), Failure>) -> ExitCode {
    let (code, cause) = match outcome {
        Ok(()) | Err(Failure::OutputClosed) => return ExitCode::SUCCESS,
        Err(Failure::Failed(cause)) => (1, cause),
        Err(Failure::Usage(cause)) => (2, cause),
    };
    if logging::is_json() {
        tracing::error!(cause, "stopped");
    } else {
        // If standard error is closed, the exit code still reports the failure.
        let _ = writeln!(io::stderr(), "error: {cause}");
    }
    ExitCode::from(code)
}
