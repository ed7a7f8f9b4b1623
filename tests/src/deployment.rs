//! The command lines that the deployment files give the programs, pointed at a case's servers.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::repository::{self, find, list, text, texts};
use crate::{Case, Must, Program, Running};

/// `command` with its `variables`, each of which the program must know.
pub fn program<'a>(
    case: &Case,
    command: &[&str],
    variables: impl Iterator<Item = (&'a str, String)>,
) -> Program {
    let help = Program::built(command[0]).must().arg("--help").succeed();
    let mut program = command[1..].iter().fold(Program::built(command[0]).must(), Program::arg);
    for (name, value) in variables {
        assert!(help.stdout.contains(name), "{} does not read {name}", command[0]);
        program = program.env(name, value);
    }
    program
        .env("STRAIT_BROKERS", &case.servers.brokers)
        .env("STRAIT_NODES", &case.servers.nodes)
        .env("STRAIT_LISTEN", "127.0.0.1:0")
        .env("STRAIT_NAME", &case.name)
        .env("STRAIT_KEYSPACE", &case.name)
        .env("STRAIT_TOPIC_PREFIX", case.expand("$CASE."))
}

/// The directory that stands for `/` of the container or the host.
pub fn root(case: &Case) -> PathBuf {
    case.directory().join("root")
}

/// The pod of `deploy/kubernetes/base`.
pub struct Pod(Value);

impl Pod {
    /// Reads it from the repository.
    pub fn load() -> Self {
        Self(repository::pod())
    }

    /// The command of its container. The secrets are optional, and absent here.
    pub fn program(&self, case: &Case) -> Program {
        let root = root(case);
        let container = self.container();
        let generators = repository::yaml("deploy/kubernetes/base/kustomization.yaml");
        for generator in list(&generators["configMapGenerator"]) {
            let volume = find(&self.0["volumes"], |volume| volume["configMap"]["name"] == generator["name"]);
            let mount = find(&container["volumeMounts"], |mount| mount["name"] == volume["name"]);
            mount_config_map(&root.join(&text(&mount["mountPath"])[1..]), &texts(&generator["files"]));
        }
        let plain = list(&container["env"]).iter().filter_map(|variable| {
            let value = variable["value"].as_str()?;
            let prefix = if value.starts_with('/') { root.to_str()? } else { "" };
            Some((text(&variable["name"]), format!("{prefix}{value}")))
        });
        program(case, &texts(&container["command"]), plain)
    }

    /// The HTTP statuses of its liveness probe and its readiness probe.
    pub fn probes(&self, consumer: &mut Running) -> (u16, u16) {
        let mut probe = |name: &str| consumer.get(text(&self.container()[name]["httpGet"]["path"])).must().0;
        (probe("livenessProbe"), probe("readinessProbe"))
    }

    /// Its container.
    pub fn container(&self) -> &Value {
        &self.0["containers"][0]
    }
}

/// As the kubelet does it: each file is a link into a hidden directory.
fn mount_config_map(at: &Path, sources: &[&str]) {
    std::fs::create_dir_all(at.join("..2025_03_09")).must();
    symlink("..2025_03_09", at.join("..data")).must();
    for source in sources {
        let name = source.rsplit('/').next().unwrap_or(source);
        std::fs::copy(
            repository::path(&format!("deploy/kubernetes/base/{source}")),
            at.join("..data").join(name),
        )
        .must();
        symlink(format!("..data/{name}"), at.join(name)).must();
    }
}
