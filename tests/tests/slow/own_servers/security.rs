//! TLS, passwords and rights, against one secured broker and one secured database.
//!
//! A server is costly, so one test starts each and runs its checks side by side, on threads that bear their names.

mod broker;
mod certificates;
mod database;
mod kafka;
mod node;
mod relay;

use strait_tests::{Case, Finished, Must, Program, Running};

/// Every password here starts with this, so that one search finds any that leaks.
const SECRET: &str = "hunter2";
const PASSWORD: &str = "hunter2 'é=,";
const WRONG_PASSWORD: &str = "hunter2 wrong";

type Check<S> = (&'static str, fn(&S));

macro_rules! checks {
    ($($check:ident),+ $(,)?) => { &[$((stringify!($check), $check)),+] };
}
use checks;

fn side_by_side<S: Sync>(server: &S, checks: &[Check<S>]) {
    let failed: Vec<_> = std::thread::scope(|scope| {
        let start = |&(name, check): &Check<S>| {
            (
                name,
                std::thread::Builder::new()
                    .name(name.into())
                    .spawn_scoped(scope, move || check(server))
                    .must(),
            )
        };
        let threads: Vec<_> = checks.iter().map(start).collect();
        threads.into_iter().filter_map(|(name, thread)| thread.join().is_err().then_some(name)).collect()
    });
    assert!(failed.is_empty(), "these failed: {failed:#?}");
}

#[track_caller]
fn keeps_secrets(finished: Finished) -> Finished {
    for line in finished.stdout.lines().chain(finished.log.lines()) {
        assert!(!line.contains(SECRET) && !line.contains("PRIVATE KEY"), "a secret has leaked: {line}");
    }
    finished
}

/// Demands that a program ends by itself, fails, and has each of `texts` in its last words.
#[track_caller]
fn gives_up(program: Running, texts: &[&str]) {
    let finished = keeps_secrets(program.finish().exited(1));
    let error = finished.log.lines().rfind(|line| line.starts_with("error: ")).unwrap_or_default();
    assert!(texts.iter().all(|text| error.contains(text)), "{error:?} should say {texts:?}");
}

#[test]
fn help_shows_no_secret_of_the_environment() {
    let variables =
        ["KAFKA_PASSWORD", "SCYLLA_PASSWORD", "KAFKA_PASSWORD_FILE", "KAFKA_PROPERTY", "KAFKA_PROPERTY_ENV"];
    for name in ["consumer", "producer"] {
        let set = |program: Program, variable| program.env(&format!("STRAIT_{variable}"), PASSWORD);
        let help = variables.into_iter().fold(Program::built(name).must(), set).arg("--help");
        keeps_secrets(help.succeed()).says(&["--kafka-password-file", "STRAIT_KAFKA_PASSWORD"]);
    }
}

#[test]
fn a_faulty_setting_is_reported_with_its_line_and_without_its_secret() {
    let case = Case::empty();
    case.file("secret", PASSWORD);
    // Each fault is on the second of these lines, which is the file's seventh.
    for (settings, cure) in [
        ("[kafka.properties]\nfetch.min.byte = 1", "did you mean `fetch.min.bytes`?"),
        ("[kafka.properties]\n'sasl.pasword' = 'hunter2'", "did you mean `sasl.password`?"),
        ("[kafka.properties]\n'fetch.min.bytes_file' = 'secret'", "refuses its value"),
        ("[kafka.properties]\n'topic.auto.offset.reset' = 'latest'", "offsets reset"),
        ("[kafka.properties]\n'ssl.key.password_env' = 'hunter2'", "not set"),
        ("[kafka]\nsasl = 'scram-sha-265'", "SCRAM-SHA-256"),
        ("[kafka]\nca_file = 'secret'", "no PEM certificate"),
        ("[scylla]\nusername = 'ann'", "STRAIT_SCYLLA_PASSWORD"),
        ("[scylla]\ntls = 'yes'", "true or false"),
        ("[scylla]\ncert_file = 'secret'", "`key_file` in [scylla]"),
        ("[scylla]\npassword = \"hunter2", "not valid TOML"),
    ] {
        case.route("items", settings);
        keeps_secrets(case.consumer("check --offline").run().exited(2)).says(&["pipeline.toml:7", cure]);
    }

    case.route("items", "");
    let typed = case.consumer("check --offline --registry https://ann:hunter2@127.0.0.1:1");
    keeps_secrets(typed.run().exited(2)).says(&["STRAIT_REGISTRY"]);
    let producer = case.producer("--count 1").env("STRAIT_KAFKA_PROPERTY", "linger.ms=1\nacks=1");
    producer.run().exited(2).says(&["acks", "in-sync replicas"]);
}

#[test]
fn the_settings_shown_in_the_manual_are_sound() {
    let (case, certificates) = (Case::empty(), certificates::Certificates::make().must());
    for name in ["ca.crt", "client.crt", "client.key"] {
        case.file(name, std::fs::read(certificates.path(name)).must());
    }
    case.file("scylla-password", PASSWORD);
    for (page, variable) in [("security", "KAFKA_PASSWORD"), ("formats", "REGISTRY_PASSWORD")] {
        let manual =
            std::fs::read_to_string(format!("{}/../docs/{page}.md", env!("CARGO_MANIFEST_DIR"))).must();
        case.route("items", manual.split("```").find_map(|block| block.strip_prefix("toml\n")).unwrap());
        case.consumer("check --offline").env(variable, PASSWORD).succeed();
    }
}
