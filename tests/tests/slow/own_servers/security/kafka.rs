//! Both programs against a secured Kafka.

use serde_json::json;
use strait_tests::secrets::{PASSWORD, WRONG_PASSWORD, keeps_secrets};
use strait_tests::trips::SHORT_SYNC;
use strait_tests::{Case, Must, OwnServer, Program, wait_for, wait_until_equal};

use super::broker::{Broker, Permission};
use super::relay::Relay;
use super::{checks, fails_with, run_in_parallel};

const CA: &str = "--kafka-ca-file $CERTS/ca.crt";
const OTHER_CA: &str = "--kafka-ca-file $CERTS/other-ca.crt";

#[test]
fn a_secured_kafka_admits_valid_clients_and_every_rejection_is_explained() {
    let _lock = OwnServer::lock_for_test();
    run_in_parallel(
        &Broker::start(),
        checks![
            records_pass_through_every_listener_and_no_secret_is_logged,
            the_pipeline_file_takes_every_setting_and_variables_override_it,
            each_rejection_ends_both_programs_with_its_cause_and_fix,
            verifying_less_is_a_choice_that_is_logged,
            the_listed_permissions_are_enough_and_each_is_needed,
            a_broker_that_is_still_starting_is_waited_for,
            a_password_that_changes_in_mid_run_stops_the_consumer_and_loses_nothing,
        ],
    );
}

/// Flags for `ann` or another user, whose password is in a file.
fn login(case: &Case, user: &str, password: &str) -> String {
    let file = case.file(&format!("{user}-{}", password.len()), format!("{password}\r\n"));
    format!("--kafka-username {user} --kafka-password-file {}", file.display())
}

fn send(case: &Case, id: usize, flags: &str) -> Program {
    case.producer(&format!("send - --topic $CASE {flags}")).stdin(json!({"id": id}).to_string())
}

fn catch_up(case: &Case, flags: &str) -> Program {
    case.consumer(&format!("run --until-caught-up {flags}"))
}

fn records_pass_through_every_listener_and_no_secret_is_logged(broker: &Broker) {
    let case = broker.case();
    let ann = login(&case, "ann", PASSWORD);
    let ways = [
        format!("{{TLS}} {CA}"),
        format!("{{MUTUAL}} {CA} --kafka-cert-file $CERTS/client.crt --kafka-key-file $CERTS/client.key"),
        format!("{{SASL}} {ann} --kafka-sasl plain"),
        format!("{{SASL}} {ann}"),
        format!("{{SASLTLS}} {ann} {CA} --kafka-sasl scram-sha-512"),
        format!(
            "{{MUTUAL}} {CA} --kafka-property ssl.certificate.location=$CERTS/client.crt \
             --kafka-property-file ssl.key.pem=$CERTS/locked.key --kafka-property-env ssl.key.password=UNLOCK"
        ),
    ];
    for (id, way) in ways.iter().enumerate() {
        let flags = broker.expand(&format!(
            "--log-level trace --kafka-property debug=conf,security --brokers 127.0.0.1:{way}"
        ));
        for program in [send(&case, id, &flags), catch_up(&case, &flags)] {
            let log =
                &keeps_secrets(program.env("UNLOCK", PASSWORD).succeed()).says(&["security.protocol"]).log;
            assert_eq!(log.contains("crosses the network unencrypted"), way.contains("plain"), "{way}");
        }
    }
    assert_eq!(case.rows("SELECT id FROM items"), json!([[0], [1], [2], [3], [4], [5]]));
}

fn the_pipeline_file_takes_every_setting_and_variables_override_it(broker: &Broker) {
    let case = broker.case();
    case.file("password", WRONG_PASSWORD);
    case.send([r#"{"id":1}"#]);
    let settings = "[kafka]\nbrokers = '127.0.0.1:{SASLTLS}'\ntls = true\nsasl = 'scram-sha-512'\n\
                    username = 'ann'\npassword_file = 'password'\nproperties = { fetch.min.bytes = 1 }";
    case.route("items", &broker.expand(settings));
    // With no `ca_file`, the system's CAs are used. On a busy machine, loading those and logging in can take
    // longer than `--until-caught-up` waits for a broker.
    let consumer = || {
        case.consumer("run")
            .without_env("STRAIT_BROKERS")
            .env("SSL_CERT_FILE", broker.certificates.path("ca.crt"))
    };
    fails_with(consumer().start(), &["refused the login", "SCRAM-SHA-512"]);
    let mut running = consumer().env("STRAIT_KAFKA_PASSWORD", PASSWORD).start();
    running.wait_until_settled(1);
    running.stop();
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1]]));
}

fn each_rejection_ends_both_programs_with_its_cause_and_fix(broker: &Broker) {
    let case = broker.case();
    let ann = login(&case, "ann", PASSWORD);
    let wrong = login(&case, "ann", WRONG_PASSWORD);
    let untrusted = "--kafka-cert-file $CERTS/untrusted.crt --kafka-key-file $CERTS/untrusted.key";
    let rejections = [
        (
            format!("127.0.0.1:{{SASL}} {wrong} --kafka-sasl plain"),
            ["refused the login", "STRAIT_KAFKA_PASSWORD"],
        ),
        (format!("127.0.0.1:{{SASLTLS}} {wrong} {CA}"), ["refused the login", "--kafka-password-file"]),
        ("127.0.0.1:{SASL}".into(), ["wants a user and a password", "--kafka-username"]),
        (format!("127.0.0.1:{{SASLTLS}} {CA}"), ["wants a user and a password", "--kafka-username"]),
        (format!("127.0.0.1:{{SASLTLS}} {ann} {CA} --kafka-sasl plain"), ["SCRAM-SHA-512", "--kafka-sasl"]),
        (format!("127.0.0.1:{{PLAINTEXT}} {ann}"), ["takes no SASL", "--kafka-username"]),
        (format!("127.0.0.1:{{TLS}} {OTHER_CA}"), ["not trusted (", "--kafka-ca-file"]),
        (format!("localhost:{{TLS}} {CA}"), ["not for localhost", "subject alternative name"]),
        (format!("127.0.0.1:{{MUTUAL}} {CA}"), ["wants a client certificate", "--kafka-cert-file"]),
        (
            format!("127.0.0.1:{{MUTUAL}} {CA} {untrusted}"),
            ["wants a client certificate", "--kafka-cert-file"],
        ),
        ("127.0.0.1:{TLS}".into(), ["speaks only TLS", "--kafka-tls"]),
        ("127.0.0.1:{PLAINTEXT} --kafka-tls".into(), ["does not speak TLS", "--kafka-tls"]),
    ];
    for some in rejections.chunks(4) {
        let mut started = Vec::new();
        for (way, texts) in some {
            let flags = broker.expand(&format!("--brokers {way}"));
            // A `ca_file` replaces the system's CAs, so the correct CA among those must not help.
            let start =
                |program: Program| program.env("SSL_CERT_FILE", broker.certificates.path("ca.crt")).start();
            started.extend(
                [case.consumer(&flags), send(&case, 1, &flags)].map(|program| (start(program), texts)),
            );
        }
        for (program, texts) in started {
            fails_with(program, texts);
        }
    }
    assert_eq!(case.kafka.end_offsets(&case.name).must(), [0]);
}

fn verifying_less_is_a_choice_that_is_logged(broker: &Broker) {
    let case = broker.case();
    let flags = |rest: &str| broker.expand(&format!("--brokers localhost:{{TLS}} {rest}"));
    fails_with(send(&case, 1, &flags("--kafka-tls")).start(), &["not trusted"]);
    fails_with(send(&case, 2, &flags("--kafka-tls-verify authority")).start(), &["not trusted"]);
    send(&case, 3, &flags(&format!("--kafka-tls-verify authority {CA}")))
        .succeed()
        .says(&["NOT FULLY VERIFIED"]);
    catch_up(&case, &flags("--kafka-tls-verify none")).succeed().says(&["TLS IS NOT VERIFIED"]);
    assert_eq!(case.rows("SELECT id FROM items"), json!([[3]]));
}

fn the_listed_permissions_are_enough_and_each_is_needed(broker: &Broker) {
    let case = broker.case();
    case.route("items", &format!("[limits]\n{SHORT_SYNC}"));
    let user = |name: &str, permissions: &[Permission]| {
        broker.set_password(name, PASSWORD);
        for permission in permissions {
            broker.allow(name, *permission, &case.name);
        }
        broker.expand(&format!("--brokers 127.0.0.1:{{SASLTLS}} {CA} {}", login(&case, name, PASSWORD)))
    };
    let writer = user("writer", &[Permission::WriteTopic]);
    let reader = user("reader", &[Permission::ReadTopic]);
    let member = user("member", &[Permission::ReadGroup]);
    let sink = user("sink", &[Permission::ReadTopic, Permission::ReadGroup]);

    fails_with(send(&case, 0, &member).start(), &["Write on the topic"]);
    fails_with(send(&case, 0, &reader).start(), &["Write on the topic"]);
    send(&case, 1, &writer).succeed();
    fails_with(case.consumer(&member).start(), &["Read on the topic"]);
    // Only the first run creates tables, and so needs the keyspace's group.
    let schema_group = case.expand("strait-schema-$CASE");
    fails_with(case.consumer(&sink).start(), &["Read on the group", &schema_group]);
    broker.allow("reader", Permission::ReadGroup, &schema_group);
    fails_with(case.consumer(&reader).start(), &["Read on the group that has the pipeline's name"]);
    // Write lets a user see a topic, and not fetch from it.
    broker.allow("writer", Permission::ReadGroup, &case.name);
    fails_with(case.consumer(&writer).start(), &["Read on the topic"]);

    for command in ["check", "run --until-caught-up", "verify", "preview --topic $CASE"] {
        case.consumer(&format!("{command} {sink}")).succeed();
    }
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1]]));
    case.consumer(&format!("init --topic $CASE --name $CASE {sink} --pipeline"))
        .arg(case.file("new/other", "").with_file_name("pipeline.toml"))
        .succeed();
    let reset = || case.consumer(&format!("offsets reset --to oldest --yes {sink}")).run();
    wait_for("the group to allow a reset", || reset().status.success());

    let new_topic = || case.producer(&format!("send - --topic $CASE.new {writer}")).stdin("{}");
    broker.allow("writer", Permission::WriteTopic, &case.expand("$CASE.new"));
    fails_with(new_topic().start(), &["cannot create topic"]);
    broker.allow("writer", Permission::CreateTopic, &case.expand("$CASE.new"));
    new_topic().succeed();
}

fn a_broker_that_is_still_starting_is_waited_for(broker: &Broker) {
    let case = broker.case();
    let ways = [("PLAINTEXT", String::new()), ("SASLTLS", format!("{CA} {}", login(&case, "ann", PASSWORD)))];
    for (id, (listener, flags)) in ways.iter().enumerate() {
        let relay = Relay::in_front_of(broker.address(listener));
        let mut consumer =
            case.consumer(&broker.expand(&format!("--brokers 127.0.0.1:{} {flags}", relay.port))).start();
        consumer.wait_for_log("cannot reach Kafka");
        relay.open();
        case.send([json!({"id": id})]);
        wait_until_equal(|| case.cell("SELECT count(*) FROM items"), json!(id + 1));
        consumer.stop();
    }
}

fn a_password_that_changes_in_mid_run_stops_the_consumer_and_loses_nothing(broker: &Broker) {
    let case = broker.case();
    broker.set_password("bob", PASSWORD);
    broker.allow("bob", Permission::ReadTopic, &case.name);
    broker.allow("bob", Permission::ReadGroup, &case.name);
    broker.allow("bob", Permission::ReadGroup, &case.expand("strait-schema-$CASE"));
    let flags = |password| {
        let bob = login(&case, "bob", password);
        broker.expand(&format!("--brokers 127.0.0.1:{{SASL}} --kafka-sasl scram-sha-512 {bob}"))
    };
    case.send([r#"{"id":1}"#]);
    let mut consumer = case.consumer(&flags(PASSWORD)).start();
    consumer.wait_until_settled(1);
    broker.set_password("bob", WRONG_PASSWORD);
    fails_with(consumer, &["refused the login"]);

    case.send([r#"{"id":2}"#]);
    catch_up(&case, &flags(WRONG_PASSWORD)).succeed();
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1], [2]]));
    assert_eq!(case.dead_offsets(), [0; 0]);
}
