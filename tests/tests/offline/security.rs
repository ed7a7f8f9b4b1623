//! Security settings are checked before any connection is made, and no secret is printed.

use strait_tests::secrets::{PASSWORD, keeps_secrets};
use strait_tests::{Certificates, Must, Program, Sandbox, repository};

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
    let sandbox = Sandbox::offline();
    sandbox.file("secret", PASSWORD);
    // Each mistake is on the second of these lines, which is the file's seventh.
    for (settings, hint) in [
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
        sandbox.route("items", settings);
        keeps_secrets(sandbox.consumer("check --offline").run().exited(2)).says(&["pipeline.toml:7", hint]);
    }

    sandbox.route("items", "");
    let typed = sandbox.consumer("check --offline --registry https://ann:hunter2@127.0.0.1:1");
    keeps_secrets(typed.run().exited(2)).says(&["STRAIT_REGISTRY"]);
    let producer = sandbox.producer("--count 1").env("STRAIT_KAFKA_PROPERTY", "linger.ms=1\nacks=1");
    producer.run().exited(2).says(&["acks", "in-sync replicas"]);
}

#[test]
fn the_settings_shown_in_the_manual_are_valid() {
    let sandbox = Sandbox::offline();
    let certificates = Certificates::generate().must();
    for name in ["ca.crt", "client.crt", "client.key"] {
        sandbox.file(name, std::fs::read(certificates.path(name)).must());
    }
    sandbox.file("scylla-password", PASSWORD);
    for (page, variable) in [("security", "KAFKA_PASSWORD"), ("formats", "REGISTRY_PASSWORD")] {
        let manual = repository::read(&format!("docs/{page}.md"));
        sandbox.route("items", manual.split("```").find_map(|block| block.strip_prefix("toml\n")).unwrap());
        sandbox.consumer("check --offline").env(variable, PASSWORD).succeed();
    }
}
