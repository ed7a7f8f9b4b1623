//! Makes one request to the registry, and classifies each way in which it can fail.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::Agent;
use ureq::http::HeaderValue;

use super::{MAX_SCHEMA_BYTES, RegistryError, RegistrySettings, SettingsError};

// The registry's error codes for what it does not have.
pub(super) const NO_SUBJECT: u32 = 40401;
pub(super) const NO_VERSION: u32 = 40402;
pub(super) const NO_SCHEMA: u32 = 40403;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// Escaping a schema as a JSON string can double it.
const MAX_REPLY_BYTES: u64 = 2 * MAX_SCHEMA_BYTES as u64;
/// OpenSSL's phrases for errors that waiting cannot fix. A handshake that is merely cut off has none of them.
const TLS_ERROR_PHRASES: [&str; 7] = [
    "certificate",
    "unknown ca",
    "handshake failure",
    "protocol version",
    "wrong version number",
    "packet length too long",
    "record layer failure",
];

#[derive(Debug)]
pub(super) struct Client {
    agent: Agent,
    address: String,
    authorization: Option<HeaderValue>,
    /// Whether a registry has ever answered here.
    has_answered: AtomicBool,
}

#[derive(Deserialize)]
struct ErrorBody {
    error_code: u32,
}

impl Client {
    pub fn new(settings: &RegistrySettings) -> Result<Self, SettingsError> {
        let address = settings.address()?;
        let authorization = settings.authorization()?;
        let config = Agent::config_builder()
            .tls_config(settings.tls()?)
            .timeout_global(Some(REQUEST_TIMEOUT))
            .http_status_as_error(false)
            // Requests go to the address given and nowhere else, like those to Kafka and the database.
            .max_redirects(0)
            .proxy(None)
            .user_agent(concat!("strait/", env!("CARGO_PKG_VERSION")))
            .accept("application/vnd.schemaregistry.v1+json, application/json")
            .build();
        Ok(Self { agent: config.into(), address, authorization, has_answered: AtomicBool::new(false) })
    }

    /// The URL, without credentials.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// What is at `path`, or `None` if the registry answers with one of the error codes in `not_found`.
    pub fn get<T: DeserializeOwned>(
        &self,
        path: &str,
        not_found: &[u32],
    ) -> Result<Option<T>, RegistryError> {
        let (status, body) = self.send(path).map_err(|error| self.no_reply(error))?;
        let is_not_found = |error: ErrorBody| not_found.contains(&error.error_code);
        let answer = match status {
            200 => Some(serde_json::from_slice(&body).map_err(|_| self.wrong_reply(status, path))?),
            404 if serde_json::from_slice(&body).is_ok_and(is_not_found) => None,
            _ => return Err(self.wrong_reply(status, path)),
        };
        self.has_answered.store(true, Ordering::Relaxed);
        Ok(answer)
    }

    fn send(&self, path: &str) -> Result<(u16, Vec<u8>), ureq::Error> {
        let mut request = self.agent.get(format!("{}{path}", self.address));
        if let Some(authorization) = &self.authorization {
            request = request.header("Authorization", authorization);
        }
        let mut reply = request.call()?;
        let body = reply.body_mut().with_config().limit(MAX_REPLY_BYTES).read_to_vec()?;
        Ok((reply.status().as_u16(), body))
    }

    fn no_reply(&self, error: ureq::Error) -> RegistryError {
        let address = &self.address;
        let cause = error.to_string();
        if TLS_ERROR_PHRASES.iter().any(|phrase| cause.contains(phrase)) {
            let message = format!(
                "TLS with the schema registry at {address} failed; check url, ca_file, cert_file and key_file \
                 under [registry] ({cause})"
            );
            RegistryError::Misconfigured { message, source: Some(error) }
        } else if matches!(error, ureq::Error::Protocol(_) | ureq::Error::BodyExceedsLimit(_)) {
            self.not_a_registry(&cause, Some(error))
        } else {
            let message = format!("cannot reach the schema registry at {address}: {cause}");
            RegistryError::Unavailable { message, source: Some(error) }
        }
    }

    /// The body is never quoted, because a proxy's error page may repeat the request's headers.
    fn wrong_reply(&self, status: u16, path: &str) -> RegistryError {
        let answered = format!("the schema registry at {} answered HTTP {status} for {path}", self.address);
        let denied = |hint| RegistryError::Denied { message: format!("{answered}; {hint}") };
        match status {
            401 => denied("check username and password under [registry]"),
            403 => denied("give the user permission to read schemas"),
            408 | 429 | 500.. => RegistryError::Unavailable { message: answered, source: None },
            _ => self.not_a_registry(&format!("HTTP {status} for {path}"), None),
        }
    }

    /// At first, a reply that no registry would give means that the URL is wrong. Once a registry has answered at that
    /// URL, it means that a proxy has lost its registry, which is an outage.
    fn not_a_registry(&self, reply: &str, source: Option<ureq::Error>) -> RegistryError {
        let message = format!("{} does not answer as a schema registry does ({reply})", self.address);
        if self.has_answered.load(Ordering::Relaxed) {
            RegistryError::Unavailable { message, source }
        } else {
            RegistryError::Misconfigured { message: format!("{message}; check url under [registry]"), source }
        }
    }
}
