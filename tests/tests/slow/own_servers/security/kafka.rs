//! Both programs against a secured Kafka.

use serde_json::json;
use strait_tests::{Case, Must, Program, wait_for, wait_until_equal};

use super::broker::{Broker, Right};
use super::relay::Relay;
use super::{PASSWORD, WRONG_PASSWORD, checks, gives_up, keeps_secrets, side_by_side};

const CA: &str = "--kafka-ca-file $CERTS/ca.crt";
const OTHER_CA: &str = "--kafka-ca-file $CERTS/other-ca.crt";

#[test]
fn a_secured_kafka_lets_in_those_it_should_and_the_others_learn_why_not() {
    let _turn = crate::turn_for_a_server();
    side_by_side(
        &Broker::start(),
        checks![
            records_pass_by_every_way_in_and_no_secret_is_logged,
            the_pipeline_file_can_say_it_all_and_variables_beat_it,
            each_refusal_ends_both_programs_with_its_cause_and_cure,
            verifying_less_is_a_choice_that_is_logged,
            the_listed_rights_are_enough_and_each_is_needed,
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

fn records_pass_by_every_way_in_and_no_secret_is_logged(broker: &Broker) {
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

fn the_pipeline_file_can_say_it_all_and_variables_beat_it(broker: &Broker) {
    let case = broker.case();
    case.file("password", WRONG_PASSWORD);
    case.send([r#"{"id":1}"#]);
    let settings = "[kafka]\nbrokers = '127.0.0.1:{SASLTLS}'\ntls = true\nsasl = 'scram-sha-512'\n\
                    username = 'ann'\npassword_file = 'password'\nproperties = { fetch.min.bytes = 1 }";
    case.route("items", &broker.expand(settings));
    // With no `ca_file`, the system's authorities count. On a busy machine, loading those and logging in can take
    // longer than `--until-caught-up` waits for a broker.
    let consumer = || {
        case.consumer("run")
            .without_env("STRAIT_BROKERS")
            .env("SSL_CERT_FILE", broker.certificates.path("ca.crt"))
    };
    gives_up(consumer().start(), &["refused the login", "SCRAM-SHA-512"]);
    let mut running = consumer().env("STRAIT_KAFKA_PASSWORD", PASSWORD).start();
    running.wait_until_settled(1);
    running.stop();
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1]]));
}

fn each_refusal_ends_both_programs_with_its_cause_and_cure(broker: &Broker) {
    let case = broker.case();
    let (ann, wrong) = (login(&case, "ann", PASSWORD), login(&case, "ann", WRONG_PASSWORD));
    let stranger = "--kafka-cert-file $CERTS/stranger.crt --kafka-key-file $CERTS/stranger.key";
    let refusals = [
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
            format!("127.0.0.1:{{MUTUAL}} {CA} {stranger}"),
            ["wants a client certificate", "--kafka-cert-file"],
        ),
        ("127.0.0.1:{TLS}".into(), ["speaks only TLS", "--kafka-tls"]),
        ("127.0.0.1:{PLAINTEXT} --kafka-tls".into(), ["does not speak TLS", "--kafka-tls"]),
    ];
    for some in refusals.chunks(4) {
        let mut started = Vec::new();
        for (way, texts) in some {
            let flags = broker.expand(&format!("--brokers {way}"));
            // A `ca_file` replaces the system's authorities, so that these must not help.
            let start =
                |program: Program| program.env("SSL_CERT_FILE", broker.certificates.path("ca.crt")).start();
            started.extend(
                [case.consumer(&flags), send(&case, 1, &flags)].map(|program| (start(program), texts)),
            );
        }
        started.into_iter().for_each(|(program, texts)| gives_up(program, texts));
    }
    assert_eq!(case.kafka.end_offsets(&case.name).must(), [0]);
}

fn verifying_less_is_a_choice_that_is_logged(broker: &Broker) {
    let case = broker.case();
    let flags = |rest: &str| broker.expand(&format!("--brokers localhost:{{TLS}} {rest}"));
    gives_up(send(&case, 1, &flags("--kafka-tls")).start(), &["not trusted"]);
    gives_up(send(&case, 2, &flags("--kafka-tls-verify authority")).start(), &["not trusted"]);
    send(&case, 3, &flags(&format!("--kafka-tls-verify authority {CA}")))
        .succeed()
        .says(&["NOT FULLY VERIFIED"]);
    catch_up(&case, &flags("--kafka-tls-verify none")).succeed().says(&["TLS IS NOT VERIFIED"]);
    assert_eq!(case.rows("SELECT id FROM items"), json!([[3]]));
}

fn the_listed_rights_are_enough_and_each_is_needed(broker: &Broker) {
    let case = broker.case();
    let user = |name: &str, rights: &[Right]| {
        broker.set_password(name, PASSWORD);
        rights.iter().for_each(|right| broker.allow(name, *right, &case.name));
        broker.expand(&format!("--brokers 127.0.0.1:{{SASLTLS}} {CA} {}", login(&case, name, PASSWORD)))
    };
    let (writer, reader) = (user("writer", &[Right::WriteTopic]), user("reader", &[Right::ReadTopic]));
    let (member, sink) =
        (user("member", &[Right::ReadGroup]), user("sink", &[Right::ReadTopic, Right::ReadGroup]));

    gives_up(send(&case, 0, &member).start(), &["Write on the topic"]);
    gives_up(send(&case, 0, &reader).start(), &["Write on the topic"]);
    send(&case, 1, &writer).succeed();
    gives_up(case.consumer(&member).start(), &["Read on the topic"]);
    // Only the first run creates tables, and so needs the keyspace's group.
    let schema_group = case.expand("strait-schema-$CASE");
    gives_up(case.consumer(&sink).start(), &["Read on the group", &schema_group]);
    broker.allow("reader", Right::ReadGroup, &schema_group);
    gives_up(case.consumer(&reader).start(), &["Read on the group that has the pipeline's name"]);
    // Write lets a user see a topic, and not fetch from it.
    broker.allow("writer", Right::ReadGroup, &case.name);
    gives_up(case.consumer(&writer).start(), &["Read on the topic"]);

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
    broker.allow("writer", Right::WriteTopic, &case.expand("$CASE.new"));
    gives_up(new_topic().start(), &["cannot create topic"]);
    broker.allow("writer", Right::CreateTopic, &case.expand("$CASE.new"));
    new_topic().succeed();
}

fn a_broker_that_is_still_starting_is_waited_for(broker: &Broker) {
    let case = broker.case();
    let ways = [("PLAINTEXT", String::new()), ("SASLTLS", format!("{CA} {}", login(&case, "ann", PASSWORD)))];
    for (id, (listener, flags)) in ways.iter().enumerate() {
        let relay = Relay::before(broker.address(listener));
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
    [Right::ReadTopic, Right::ReadGroup].into_iter().for_each(|right| broker.allow("bob", right, &case.name));
    broker.allow("bob", Right::ReadGroup, &case.expand("strait-schema-$CASE"));
    let flags = |password| {
        let bob = login(&case, "bob", password);
        broker.expand(&format!("--brokers 127.0.0.1:{{SASL}} --kafka-sasl scram-sha-512 {bob}"))
    };
    case.send([r#"{"id":1}"#]);
    let mut consumer = case.consumer(&flags(PASSWORD)).start();
    consumer.wait_until_settled(1);
    broker.set_password("bob", WRONG_PASSWORD);
    gives_up(consumer, &["refused the login"]);

    case.send([r#"{"id":2}"#]);
    catch_up(&case, &flags(WRONG_PASSWORD)).succeed();
    assert_eq!(case.rows("SELECT id FROM items"), json!([[1], [2]]));
    assert_eq!(case.dead_offsets(), [0; 0]);
}
