//! A command line of `consumer` or `producer`, before it runs.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::{Finished, Must, Running, TIMEOUT};

/// A program to run. It inherits no `STRAIT_` variable, and serves its metrics on any free port.
pub struct Program {
    command: Command,
    input: Vec<u8>,
}

impl Program {
    /// Any program.
    pub fn new(path: impl AsRef<OsStr>) -> Self {
        let mut command = Command::new(path);
        for (name, _) in std::env::vars_os() {
            if name.as_encoded_bytes().starts_with(b"STRAIT_") {
                command.env_remove(name);
            }
        }
        Self { command, input: Vec::new() }.env("STRAIT_LISTEN", "127.0.0.1:0")
    }

    /// One of the workspace's programs, from `STRAIT_BIN_DIR` or else from the build directory of the caller.
    pub fn built(name: &str) -> Result<Self> {
        Self::built_path(name).map(Self::new)
    }

    /// Where [`Self::built`] finds it.
    pub fn built_path(name: &str) -> Result<PathBuf> {
        let directory = match std::env::var_os("STRAIT_BIN_DIR") {
            Some(directory) => PathBuf::from(directory),
            None => {
                let this = std::env::current_exe()?;
                let mut directories = this.ancestors().skip(1);
                directories.find(|path| !path.ends_with("deps")).context("no build directory")?.to_owned()
            }
        };
        let path = std::path::absolute(directory.join(name))?;
        ensure!(path.is_file(), "{} is missing; build it with `cargo build --workspace`", path.display());
        Ok(path)
    }

    /// Adds one argument.
    pub fn arg(mut self, argument: impl AsRef<OsStr>) -> Self {
        self.command.arg(argument);
        self
    }

    /// Splits `line` at spaces, and adds each part as an argument.
    pub fn args(mut self, line: &str) -> Self {
        self.command.args(line.split_whitespace());
        self
    }

    /// Sets a variable.
    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Unsets a variable.
    pub fn without_env(mut self, name: &str) -> Self {
        self.command.env_remove(name);
        self
    }

    /// Restricts it to the machine's first `cores`.
    pub fn on_cores(self, cores: usize) -> Self {
        self.under("taskset", &["--cpu-list", &format!("0-{}", cores - 1)])
    }

    /// Gives it a pipe for standard output whose reader has already exited.
    pub fn with_closed_stdout(self) -> Self {
        self.under("bash", &["-c", r#"exec > >(:); wait $!; exec "$@""#, "bash"])
    }

    fn under(self, wrapper: &str, arguments: &[&str]) -> Self {
        let mut command = Command::new(wrapper);
        command.args(arguments).arg(self.command.get_program()).args(self.command.get_args());
        for (name, value) in self.command.get_envs() {
            match value {
                Some(value) => command.env(name, value),
                None => command.env_remove(name),
            };
        }
        Self { command, ..self }
    }

    /// Sets what it reads on standard input, which is otherwise empty.
    pub fn stdin(self, bytes: impl AsRef<[u8]>) -> Self {
        Self { input: bytes.as_ref().to_vec(), ..self }
    }

    /// Starts it. It is killed when the result is dropped, or when the calling thread ends.
    pub fn try_start(self) -> Result<Running> {
        let words = [self.command.get_program()].into_iter().chain(self.command.get_args());
        let name = words.map(OsStr::to_string_lossy).collect::<Vec<_>>().join(" ");
        // Destructors do not run after Ctrl-C or an abort, so the kernel is asked to kill the child. Asking from
        // `pre_exec` would need a full fork, which is slow in a process as large as a test run.
        let guarded = self.under("setpriv", &["--pdeathsig", "KILL", "--"]);
        Running::spawn(guarded.command, name, &guarded.input)
    }

    /// As [`Self::try_start`], for tests.
    #[track_caller]
    pub fn start(self) -> Running {
        self.try_start().must()
    }

    /// Runs it to its end, whatever its exit code.
    #[track_caller]
    pub fn run(self) -> Finished {
        self.start().try_finish(TIMEOUT).must()
    }

    /// Runs it to its end, and asserts exit code 0.
    #[track_caller]
    pub fn succeed(self) -> Finished {
        self.run().exited(0)
    }
}
