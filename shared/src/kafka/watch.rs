//! Records librdkafka's connection errors. A call that times out does not say why, but these errors do.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use super::{KafkaSettings, refusal_in};
use crate::access::Refusal;
use crate::throttle::Throttle;

const REPORT_PERIOD: Duration = Duration::from_secs(10);

/// A client context that logs librdkafka's errors without flooding, and keeps the last. Clones share their state.
#[derive(Debug, Clone)]
pub struct BrokerWatch(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    settings: KafkaSettings,
    errors: Mutex<Errors>,
    throttle: Throttle,
}

#[derive(Debug, Default, Clone)]
struct Errors {
    last_error: Option<String>,
    /// The last refusal since a call was answered.
    refusal: Option<Refusal>,
}

impl BrokerWatch {
    /// A watch for clients that are made from `settings`.
    pub fn new(settings: &KafkaSettings) -> Self {
        Self(Arc::new(Shared {
            settings: settings.clone(),
            errors: Mutex::default(),
            throttle: Throttle::new(REPORT_PERIOD),
        }))
    }

    /// The last error's text. It names the broker's address, which a timed-out call does not.
    pub fn last_error(&self) -> Option<String> {
        self.errors().last_error.clone()
    }

    /// Records that a call was answered, so that an earlier refusal is not blamed for a later failure.
    pub fn answered(&self) {
        self.errors().refusal = None;
    }

    /// The cause of a failed call and its fix, if the brokers are up and the settings are to blame.
    /// This may probe the brokers, and blocks meanwhile.
    pub fn diagnose(&self) -> Option<String> {
        let settings = &self.0.settings;
        let Errors { last_error, refusal } = self.errors().clone();
        // If the broker is silent, a probe would only time out too.
        let is_silent = last_error.is_none_or(|error| error.to_lowercase().contains("timed out"));
        let refusal = match refusal {
            None if is_silent => None,
            None => settings.examine(),
            // librdkafka does not say what is wrong with a certificate.
            Some(Refusal::Untrusted(None)) => settings.examine().or(refusal),
            Some(_) => refusal,
        }?;
        Some(format!("cannot connect to Kafka at {}: {}", settings.brokers, refusal.explain(settings.side())))
    }

    fn errors(&self) -> MutexGuard<'_, Errors> {
        self.0.errors.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ClientContext for BrokerWatch {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, line: &str) {
        tracing::debug!(?level, facility, line, "librdkafka");
        // A broker that hangs up is reported only here. The line starts with a thread's name in brackets.
        if facility == "FAIL" && matches!(level, RDKafkaLogLevel::Warning | RDKafkaLogLevel::Info) {
            self.errors().last_error = Some(line.split_once("]: ").map_or(line, |(_, rest)| rest).to_owned());
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        // This only sums up errors that were each reported with their address.
        if error.rdkafka_error_code() == Some(RDKafkaErrorCode::AllBrokersDown) {
            return;
        }
        let mut errors = self.errors();
        errors.last_error = Some(reason.to_owned());
        if let Some(refusal) = refusal_in(reason) {
            errors.refusal = Some(refusal);
        } else if self.0.throttle.admits(Instant::now()) {
            tracing::warn!(
                reason,
                "trouble with Kafka; check that the broker runs and that --brokers names it"
            );
        }
    }
}
