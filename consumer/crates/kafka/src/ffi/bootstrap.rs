//! Gives a client its bootstrap brokers back once it has forgotten all brokers.
//!
//! librdkafka drops the bootstrap brokers when it has learnt the real ones, and drops each of those when the metadata
//! no longer lists it. Kafka lists no fenced broker, and fences one that has stalled for some seconds. If that was the
//! only broker, or all stalled together, the client is left with none. It reports no error, and never connects again.

use std::ffi::CString;
use std::time::{Duration, Instant};

use rdkafka::ClientConfig;
use rdkafka::bindings as c;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};

const CHECK_PERIOD: Duration = Duration::from_secs(1);

/// Watches over the brokers of one client.
pub(crate) struct Bootstrap {
    brokers: CString,
    next_check: Instant,
    /// How many checks in a row have found no broker.
    empty_checks: u32,
}

impl Bootstrap {
    /// For a client that is made from `config`.
    pub fn new(config: &ClientConfig) -> Self {
        let brokers = CString::new(config.get("bootstrap.servers").unwrap_or_default()).unwrap_or_default();
        Self { brokers, next_check: Instant::now() + CHECK_PERIOD, empty_checks: 0 }
    }

    /// Adds the bootstrap brokers again if `consumer` knows no broker. Call it regularly.
    pub fn restore<C: ConsumerContext>(&mut self, consumer: &BaseConsumer<C>) {
        let now = Instant::now();
        if now < self.next_check {
            return;
        }
        self.next_check = now + CHECK_PERIOD;
        let client = consumer.client().native_ptr();
        let mut known = 0;
        // SAFETY: the client is alive, and the list of ids is ours to free.
        unsafe { c::rd_kafka_mem_free(client, c::rd_kafka_brokers_learned_ids(client, &mut known).cast()) };
        self.empty_checks = if known == 0 { self.empty_checks.saturating_add(1) } else { 0 };
        // The client keeps a copy of each list that it is given, so a long outage must not add one at every check.
        if self.empty_checks.is_power_of_two() {
            // SAFETY: the client is alive, and copies the string.
            unsafe { c::rd_kafka_brokers_add(client, self.brokers.as_ptr()) };
        }
    }
}
