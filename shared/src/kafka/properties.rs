//! Decides which librdkafka properties a user may set: all but those on which Strait's guarantees depend.

#[cfg(feature = "librdkafka")]
use super::client::check_property;
use crate::access::{Secret, Side};

/// Which program the settings are for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// `consumer`.
    Consumer,
    /// `producer`.
    Producer,
}

impl Role {
    /// How this program's messages name the Kafka settings.
    pub fn side(self) -> Side {
        Side { prefix: "kafka", has_file: self == Self::Consumer, has_flags: true }
    }
}

/// A property's value, by where it came from.
pub enum Given {
    /// From the command line. Other users of the machine can read that, so a secret is refused.
    Flag(String),
    /// From the pipeline file.
    Written(String),
    /// From a variable or a file of its own, and so never to be quoted.
    Hidden(Secret),
}

/// Each alias of librdkafka, and the name that it stands for.
pub(super) const ALIASES: &[(&str, &str)] = &[
    ("acks", "request.required.acks"),
    ("auto.commit.enable", "enable.auto.commit"),
    ("bootstrap.servers", "metadata.broker.list"),
    ("compression.type", "compression.codec"),
    ("delivery.timeout.ms", "message.timeout.ms"),
    ("linger.ms", "queue.buffering.max.ms"),
    ("max.in.flight", "max.in.flight.requests.per.connection"),
    ("max.partition.fetch.bytes", "fetch.message.max.bytes"),
    ("retries", "message.send.max.retries"),
    ("sasl.mechanism", "sasl.mechanisms"),
    ("sasl.oauthbearer.client.credentials.client.id", "sasl.oauthbearer.client.id"),
    ("sasl.oauthbearer.client.credentials.client.secret", "sasl.oauthbearer.client.secret"),
];

pub(super) const SECRETS: &[&str] = &[
    "sasl.oauthbearer.assertion.private.key.passphrase",
    "sasl.oauthbearer.assertion.private.key.pem",
    "sasl.oauthbearer.client.secret",
    "sasl.oauthbearer.config",
    "sasl.password",
    "ssl.key.password",
    "ssl.key.pem",
    "ssl.keystore.password",
];

/// Groups of refused properties, each with the reason or with what to set instead. Braces stand for the name
/// of one of Strait's own settings.
type Reserved = &'static [(&'static [&'static str], &'static str)];

pub(super) const RESERVED_BY_BOTH: Reserved = &[
    (&["metadata.broker.list"], "set {brokers}"),
    (
        &["enable.ssl.certificate.verification", "ssl.endpoint.identification.algorithm"],
        "certificates are verified unless {tls_verify} says otherwise",
    ),
    (
        &["allow.auto.create.topics"],
        "the broker would create a misspelt topic, with partitions of its own choice",
    ),
    (&["topic.blacklist"], "a topic would seem not to exist"),
    (&["api.version.request"], "the old protocol has no record times, headers or transactions"),
    (&["test.mock.num.brokers"], "records would go to and from a mock broker"),
    (
        &["enabled_events", "log.queue", "log_level", "log.connection.close"],
        "it needs librdkafka's log to explain errors; the log level `debug` shows them",
    ),
];

pub(super) const RESERVED_BY_CONSUMER: Reserved = &[
    (&["group.id"], "the group is the pipeline's `name`"),
    (&["session.timeout.ms"], "set `session_timeout` in [kafka]"),
    (&["enable.auto.commit"], "an automatic commit would erase the epoch in the commit's metadata"),
    (&["enable.auto.offset.store", "offset.store.method"], "offsets are kept in the database"),
    (&["auto.offset.reset"], "it would skip records silently; move a pipeline with `consumer offsets reset`"),
    (&["enable.partition.eof"], "the consumer needs it to pass gaps at the end of a partition"),
    (&["isolation.level"], "records of aborted transactions must not reach the tables"),
    (
        &["group.protocol", "group.protocol.type", "group.remote.assignor"],
        "owners are fenced by the classic group protocol, which is all that Redpanda has",
    ),
    (&["partition.assignment.strategy"], "partitions are handed over cooperatively"),
    (
        &["queued.min.messages", "queued.max.messages.kbytes", "fetch.max.bytes"],
        "prefetch is part of `memory` in [limits]",
    ),
    (
        &["message.max.bytes"],
        "a record of any size is fetched; `record_bytes` in [limits] bounds what is decoded",
    ),
];

pub(super) const RESERVED_BY_PRODUCER: Reserved = &[
    (&["enable.idempotence", "queuing.strategy"], "a retry must neither repeat a record nor reorder it"),
    (&["request.required.acks"], "a record counts as delivered only once all in-sync replicas have it"),
    (&["partitioner"], "a key must land where Java's partitioner puts it, or its records lose their order"),
    (&["transactional.id"], "the producer opens no transaction"),
    (&["delivery.report.only.error"], "every delivery is counted"),
    (&["message.timeout.ms"], "set --delivery-timeout"),
    (&["compression.codec"], "set --compression"),
    (
        &["batch.size", "message.max.bytes"],
        "batches follow the topic's size limit, so that one large record cannot fail the others",
    ),
    (&["queue.buffering.max.kbytes"], "the queue is bounded, and must hold the largest record"),
];

/// Resolves an alias, and drops the `topic.` that librdkafka accepts before any topic-level property.
pub(super) fn canonical_name(name: &str) -> &str {
    let name = match name.strip_prefix("topic.") {
        // These are global properties, whose own names start with `topic.`.
        Some(rest) if rest == "blacklist" || rest.starts_with("metadata.") => name,
        Some(rest) => rest,
        None => name,
    };
    ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, canonical)| canonical)
}

/// Validates a property, and returns its canonical name and its value.
pub(super) fn accept(role: Role, side: Side, written: &str, given: Given) -> Result<(&str, Secret), String> {
    let name = canonical_name(written);
    let own = match role {
        Role::Consumer => RESERVED_BY_CONSUMER,
        Role::Producer => RESERVED_BY_PRODUCER,
    };
    if let Some((_, why)) = RESERVED_BY_BOTH.iter().chain(own).find(|(names, _)| names.contains(&name)) {
        let why = why.replace("{brokers}", &side.setting_with_flag("brokers", "--brokers"));
        let why = why.replace("{tls_verify}", &side.setting("tls_verify"));
        return Err(format!("Strait sets {written} itself: {why}"));
    }
    let (value, is_hidden) = match given {
        Given::Flag(_) if SECRETS.contains(&name) => {
            return Err("other users can read a secret on the command line; use --kafka-property-env or \
                        --kafka-property-file"
                .to_owned());
        }
        Given::Flag(value) | Given::Written(value) => (Secret::from(value), SECRETS.contains(&name)),
        Given::Hidden(value) => (value, true),
    };
    check_property(written, &value, is_hidden)?;
    if role == Role::Consumer && stops_refreshing(name, value.expose()) {
        return Err("new partitions would never be read; choose a positive number".to_owned());
    }
    Ok((name, value))
}

/// A build without librdkafka makes no client, so no property of it can do harm.
#[cfg(not(feature = "librdkafka"))]
fn check_property(_name: &str, _value: &Secret, _is_hidden: bool) -> Result<(), String> {
    Ok(())
}

fn stops_refreshing(name: &str, value: &str) -> bool {
    name == "topic.metadata.refresh.interval.ms" && value.trim().parse().is_ok_and(|ms: i64| ms <= 0)
}
