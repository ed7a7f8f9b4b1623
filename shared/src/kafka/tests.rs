use std::collections::BTreeSet;

use clap::Parser;
use rdkafka::ClientConfig;

use super::properties::{RESERVED_BY_BOTH, RESERVED_BY_CONSUMER, RESERVED_BY_PRODUCER};
use super::*;
use crate::access::{Refusal, Secret};

#[derive(Parser)]
struct Cli {
    #[command(flatten)]
    kafka: KafkaArgs,
}

/// Applies `flags` to `settings`, and returns the result or all of its errors.
fn apply(mut settings: KafkaSettings, flags: &str) -> Result<KafkaSettings, String> {
    let cli = Cli::try_parse_from(["test"].into_iter().chain(flags.split(' ')))
        .map_err(|error| error.to_string())?;
    cli.kafka.apply(&mut settings)?;
    let errors: Vec<_> = settings.faults().into_iter().map(|error| error.message).collect();
    if errors.is_empty() { Ok(settings) } else { Err(errors.join("\n")) }
}

fn consumer(flags: &str) -> Result<KafkaSettings, String> {
    apply(KafkaSettings::new(Role::Consumer), flags)
}

fn in_effect(settings: &KafkaSettings, name: &str) -> String {
    settings.client_config(&[("linger.ms", "5")]).create_native_config().unwrap().get(name).unwrap()
}

#[test]
fn every_listed_name_is_one_that_librdkafka_knows() {
    for name in spelling::known_names() {
        let error = ClientConfig::new().set(name, "1").create_native_config().err();
        assert!(error.is_none_or(|error| !error.to_string().contains("No such")), "{name}");
    }
}

#[test]
fn a_reserved_property_is_refused_under_every_name() {
    for (role, pair, why) in [
        (Role::Consumer, "enable.auto.commit=true", "epoch"),
        (Role::Consumer, "topic.auto.commit.enable=true", "epoch"),
        (Role::Consumer, "topic.auto.offset.reset=latest", "skip"),
        (Role::Consumer, "isolation.level=read_uncommitted", "aborted"),
        (Role::Consumer, "topic.blacklist=orders", "not to exist"),
        (Role::Consumer, "topic.metadata.refresh.interval.ms=-1", "never be read"),
        (Role::Consumer, "enable.ssl.certificate.verification=false", "--kafka-tls-verify"),
        (Role::Producer, "bootstrap.servers=b:1", "--brokers"),
        (Role::Producer, "acks=0", "replicas"),
        (Role::Producer, "topic.request.required.acks=1", "replicas"),
        (Role::Producer, "enable.idempotence=false", "repeat"),
        (Role::Producer, "topic.partitioner=random", "Java"),
        (Role::Producer, "delivery.timeout.ms=0", "--delivery-timeout"),
    ] {
        let refused = apply(KafkaSettings::new(role), &format!("--kafka-property {pair}")).unwrap_err();
        assert!(refused.contains(why), "{pair}: {refused}");
    }
}

#[test]
fn a_property_overrides_a_default_that_was_set_under_an_alias() {
    // The client holds its settings in a hash map, so each round applies them in another order.
    for _ in 0..20 {
        let settings = consumer("--kafka-property queue.buffering.max.ms=50").unwrap();
        assert_eq!(in_effect(&settings, "linger.ms"), "50");
    }
    let settings = consumer("--kafka-property topic.metadata.refresh.interval.ms=900").unwrap();
    assert_eq!(in_effect(&settings, "topic.metadata.refresh.interval.ms"), "900");
}

#[test]
fn invalid_settings_are_refused_with_a_hint() {
    for (flags, hint) in [
        ("--kafka-property fetch.min.byte=1", "did you mean `fetch.min.bytes`?"),
        ("--kafka-property Client.Rak=a", "did you mean `client.rack`?"),
        ("--kafka-property sasl.pasword=a", "did you mean `sasl.password`?"),
        ("--kafka-property zzz=1", "CONFIGURATION.md"),
        ("--kafka-property fetch.min.bytes=many", "fetch.min.bytes"),
        ("--kafka-property ssl.truststore.location=a.jks", "ssl.ca.location"),
        ("--kafka-property-env client.id=STRAIT_NO_SUCH_VARIABLE", "export it"),
        ("--kafka-username ann", "STRAIT_KAFKA_PASSWORD"),
        ("--kafka-sasl plain", "--kafka-username"),
        ("--kafka-cert-file a.pem", "--kafka-key-file"),
        ("--kafka-ca-file missing.pem", "missing.pem, which cannot be read"),
        ("--kafka-ca-file Cargo.toml", "no PEM certificate"),
        ("--kafka-tls=false --kafka-tls-verify full", "is false"),
        ("--kafka-tls --kafka-property security.protocol=plaintext", "would undo --kafka-tls"),
        ("--kafka-sasl plain --kafka-property sasl.mechanism=PLAIN", "keep one"),
    ] {
        let refused = consumer(flags).unwrap_err();
        assert!(refused.contains(hint), "{flags}: {refused}");
    }
}

#[test]
fn no_flag_takes_a_secret_and_no_refusal_quotes_one() {
    for flags in [
        "--kafka-password hunter2",
        "--kafka-password=hunter2",
        "--kafka-password-file hunter2",
        "--kafka-property sasl.password=hunter2",
        "--kafka-property sasl.oauthbearer.client.credentials.client.secret=hunter2",
        "--kafka-property sasl.pasword=hunter2",
        "--kafka-property sasl.password:hunter2",
        "--kafka-property sasl.password:hunter2==",
        "--kafka-property sasl.jaas.config=hunter2",
        "--kafka-property-env sasl.password=hunter2",
        "--kafka-property-file sasl.password=hunter2",
    ] {
        let refused = consumer(flags).unwrap_err();
        assert!(!refused.contains("hunter2"), "{refused}");
    }
    let mut settings = KafkaSettings::new(Role::Consumer);
    let secret = || Secret::from("hunter2".to_owned());
    assert!(!settings.set_property("debug", Given::Hidden(secret())).unwrap_err().contains("hunter2"));
    settings.set_property("ssl.key.password", Given::Hidden(secret())).unwrap();
    settings.access.password = Some(secret());
    assert!(!format!("{:?}", BrokerWatch::new(&settings)).contains("hunter2"));
}

#[test]
fn any_setting_of_tls_or_sasl_turns_it_on() {
    for (flags, protocol) in [
        ("--brokers b:1", "plaintext"),
        ("--kafka-tls", "ssl"),
        ("--kafka-tls-verify authority", "ssl"),
        ("--kafka-property ssl.ca.location=ca.pem", "ssl"),
        ("--kafka-property sasl.mechanism=OAUTHBEARER", "sasl_plaintext"),
        ("--kafka-tls --kafka-property sasl.username=ann", "sasl_ssl"),
        ("--kafka-property security.protocol=SASL_SSL", "sasl_ssl"),
    ] {
        assert_eq!(in_effect(&consumer(flags).unwrap(), PROTOCOL), protocol, "{flags}");
    }
}

#[test]
fn a_flag_turns_tls_on_or_off_whatever_the_file_says() {
    let mut file = KafkaSettings::new(Role::Consumer);
    file.access.tls.ca_file = Some("missing.pem".into());
    let off = apply(file, "--kafka-tls=false").unwrap();
    assert_eq!(in_effect(&off, PROTOCOL), "plaintext");
    assert_eq!(in_effect(&apply(off, "--kafka-tls-verify full").unwrap(), PROTOCOL), "ssl");
}

#[test]
fn a_connection_that_breaks_during_the_login_is_no_refusal() {
    let recognise =
        |text: &str| refusal_in(&format!("sasl_ssl://b:1/1: {text} (after 3ms in state AUTH_REQ)"));
    for outage in [
        "SASL authentication error: SaslAuthenticateRequest failed: Local: Broker transport failure",
        "SASL PLAIN mechanism handshake failed: Local: Broker transport failure: broker's supported mechanisms: (n/a)",
        "SSL handshake failed: Disconnected: connection reset by peer: connecting to a PLAINTEXT broker listener?",
        "SSL handshake failed: error:0A000126:SSL routines::unexpected eof while reading",
    ] {
        assert_eq!(recognise(outage), None, "{outage}");
    }
    assert_eq!(recognise("SASL authentication error: no"), Some(Refusal::Login("no".to_owned())));
}

#[test]
fn the_manual_lists_what_is_refused() {
    let manual =
        std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/security.md")).unwrap();
    for (row, reserved) in [
        ("| Both |", RESERVED_BY_BOTH),
        ("| The consumer |", RESERVED_BY_CONSUMER),
        ("| The producer |", RESERVED_BY_PRODUCER),
    ] {
        let row = manual.lines().find(|line| line.starts_with(row)).unwrap();
        let whole = row.split(", and ").next().unwrap();
        let listed: BTreeSet<_> =
            whole.split('`').skip(1).step_by(2).map(properties::canonical_name).collect();
        assert_eq!(listed, reserved.iter().flat_map(|(names, _)| *names).copied().collect());
    }
}
