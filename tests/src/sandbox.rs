//! A test's files and command lines. This is the part of a [`Case`](crate::Case) that needs no server.

use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::{ClosedPort, Must, Program, Servers, unique_name};

/// A unique name, a directory for a pipeline file, and programs that are set up to use both.
///
/// In all text that it is given (pipelines, topic names, command lines), `$CASE` stands for the name.
pub struct Sandbox {
    /// The name of the pipeline, its keyspace and its main topic. Further topics should start with it.
    pub name: String,
    /// The servers that its programs connect to.
    pub servers: Servers,
    files: TempDir,
    _closed_port: Option<ClosedPort>,
}

impl Sandbox {
    /// A sandbox without servers. Its programs are pointed at a closed port, so that they cannot reach a stack that
    /// happens to run on the default ports.
    #[track_caller]
    pub fn offline() -> Self {
        let port = ClosedPort::reserve();
        let servers = Servers { brokers: port.address(), nodes: port.address() };
        Self { _closed_port: Some(port), ..Self::on(servers) }
    }

    #[track_caller]
    pub(crate) fn on(servers: Servers) -> Self {
        let path = test_path();
        let test_name = path.rsplit(':').next().unwrap_or_default();
        let name = unique_name(&format!("t_{test_name}"));
        Self { name, servers, files: TempDir::new().must(), _closed_port: None }
    }

    /// `text` with the name in place of `$CASE`.
    pub fn expand(&self, text: &str) -> String {
        text.replace("$CASE", &self.name)
    }

    /// The directory of the pipeline file.
    pub fn directory(&self) -> &Path {
        self.files.path()
    }

    /// Writes a file beside the pipeline file, and returns its path.
    #[track_caller]
    pub fn file(&self, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
        let path = self.directory().join(name);
        std::fs::create_dir_all(path.parent().unwrap_or(self.directory())).must();
        std::fs::write(&path, bytes).must();
        path
    }

    /// Writes `pipeline.toml`: two lines with its name and keyspace, and then `toml`.
    #[track_caller]
    pub fn pipeline(&self, toml: &str) -> PathBuf {
        self.file("pipeline.toml", self.expand(&format!("name = \"$CASE\"\nkeyspace = \"$CASE\"\n{toml}\n")))
    }

    /// Writes a pipeline of one route, from the main topic to `table`. `options` start on line 6.
    #[track_caller]
    pub fn route(&self, table: &str, options: &str) -> PathBuf {
        self.pipeline(&format!("[[route]]\ntopic = \"$CASE\"\ntable = '{table}'\n{options}"))
    }

    /// `consumer` with these arguments. It finds the servers and the pipeline file through variables.
    #[track_caller]
    pub fn consumer(&self, arguments: &str) -> Program {
        self.program("consumer", arguments)
            .env("STRAIT_NODES", &self.servers.nodes)
            .env("STRAIT_PIPELINE", self.directory().join("pipeline.toml"))
    }

    /// `producer` with these arguments. It finds the brokers through a variable.
    #[track_caller]
    pub fn producer(&self, arguments: &str) -> Program {
        self.program("producer", arguments)
    }

    #[track_caller]
    fn program(&self, name: &str, arguments: &str) -> Program {
        Program::built(name).must().args(&self.expand(arguments)).env("STRAIT_BROKERS", &self.servers.brokers)
    }
}

/// The running test's modules and name, which the test runner gives to its thread.
fn test_path() -> String {
    std::thread::current().name().unwrap_or_default().to_owned()
}

/// Fails unless the running test is inside a module called `module`. The Makefile's `WITHOUT` leaves tests out by the
/// names of their modules, so this keeps it complete.
#[track_caller]
pub(crate) fn assert_test_is_in(module: &str) {
    let is_inside = test_path().split("::").any(|part| part == module);
    assert!(is_inside, "move this test into a module called `{module}`, so that WITHOUT can leave it out");
}
