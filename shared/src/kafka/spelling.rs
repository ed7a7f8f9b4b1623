//! Suggests the librdkafka property that a misspelt name probably means.
//!
//! librdkafka decides which names are valid, but has no safe way to list them. The names here serve only the
//! hint, so a property that is missing from them can still be set.

use super::properties::{ALIASES, RESERVED_BY_BOTH, RESERVED_BY_CONSUMER, RESERVED_BY_PRODUCER, SECRETS};

/// How similar a known name must be to be suggested, from 0 to 1.
const MIN_SIMILARITY: f64 = 0.75;

/// Properties that users commonly set, besides those that the tables in `properties` name.
const COMMON: &str = "
    batch.num.messages broker.address.family broker.address.ttl check.crcs client.dns.lookup client.id client.rack
    compression.level connections.max.idle.ms debug enable.metrics.push fetch.error.backoff.ms fetch.min.bytes
    fetch.queue.backoff.ms fetch.wait.max.ms group.instance.id heartbeat.interval.ms max.poll.interval.ms
    metadata.max.age.ms queue.buffering.max.messages receive.message.max.bytes reconnect.backoff.max.ms
    reconnect.backoff.ms request.timeout.ms retry.backoff.max.ms retry.backoff.ms sasl.username security.protocol
    socket.connection.setup.timeout.ms socket.keepalive.enable socket.nagle.disable socket.receive.buffer.bytes
    socket.send.buffer.bytes socket.timeout.ms ssl.ca.location ssl.ca.pem ssl.certificate.location
    ssl.certificate.pem ssl.cipher.suites ssl.crl.location ssl.key.location ssl.keystore.location
    statistics.interval.ms sticky.partitioning.linger.ms topic.metadata.refresh.interval.ms";

/// The advice for a `name` that librdkafka does not know.
pub(super) fn hint(name: &str) -> String {
    let name = name.to_lowercase();
    let scored = known_names().map(|known| (strsim::normalized_damerau_levenshtein(&name, known), known));
    match scored.max_by(|left, right| left.0.total_cmp(&right.0)) {
        Some((similarity, nearest)) if similarity >= MIN_SIMILARITY => format!("did you mean `{nearest}`?"),
        _ => "its CONFIGURATION.md lists them".to_owned(),
    }
}

pub(super) fn known_names() -> impl Iterator<Item = &'static str> {
    let reserved = [RESERVED_BY_BOTH, RESERVED_BY_CONSUMER, RESERVED_BY_PRODUCER].into_iter().flatten();
    let reserved = reserved.flat_map(|(names, _)| names.iter().copied());
    let aliases = ALIASES.iter().flat_map(|&(alias, canonical)| [alias, canonical]);
    COMMON.split_whitespace().chain(reserved).chain(aliases).chain(SECRETS.iter().copied())
}
