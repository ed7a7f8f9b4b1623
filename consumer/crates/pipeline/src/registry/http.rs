//! One request to the registry, and what each way of failing means.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::Agent;
use ureq::http::HeaderValue;

use super::{MAX_SCHEMA_BYTES, RegistryError, RegistrySettings};

pub(super) const NO_SUBJECT: u32 = 40401;
pub(super) const NO_VERSION: u32 = 40402;
pub(super) const NO_SCHEMA: u32 = 40403;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// Escaping a schema as a JSON string can double it.
const MAX_REPLY_BYTES: u64 = 2 * MAX_SCHEMA_BYTES as u64;
/// OpenSSL's words for errors that waiting cannot mend. A handshake that is merely cut off has none of them.
const TLS_FAULTS: [&str; 7] = [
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
    proven: AtomicBool,
}

#[derive(Deserialize)]
struct Failure {
    error_code: u32,
}

impl Client {
    pub fn new(settings: &RegistrySettings) -> Result<Self, String> {
        let (address, authorization) = (settings.address()?, settings.authorization()?);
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
        Ok(Self { agent: config.into(), address, authorization, proven: AtomicBool::new(false) })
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
        let (status, body) = self.send(path).map_err(|error| self.no_reply(&error))?;
        let is_not_found = |failure: Failure| not_found.contains(&failure.error_code);
        let answer = match status {
            200 => serde_json::from_slice(&body).ok().map(Some),
            404 => serde_json::from_slice(&body).is_ok_and(is_not_found).then_some(None),
            _ => None,
        };
        self.proven.fetch_or(answer.is_some(), Ordering::Relaxed);
        answer.ok_or_else(|| self.wrong_reply(status, path))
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

    fn no_reply(&self, error: &ureq::Error) -> RegistryError {
        let (address, cause) = (&self.address, error.to_string());
        if TLS_FAULTS.iter().any(|error| cause.contains(error)) {
            RegistryError::Refused(format!(
                "TLS with the schema registry at {address} failed; check url, ca_file, cert_file and key_file \
                 under [registry] ({cause})"
            ))
        } else if matches!(error, ureq::Error::Protocol(_) | ureq::Error::BodyExceedsLimit(_)) {
            self.not_a_registry(&cause)
        } else {
            RegistryError::Unavailable(format!("cannot reach the schema registry at {address}: {cause}"))
        }
    }

    /// The body is never quoted: a proxy's error page may repeat the request's headers.
    fn wrong_reply(&self, status: u16, path: &str) -> RegistryError {
        let answered = format!("the schema registry at {} answered HTTP {status} for {path}", self.address);
        match status {
            401 => {
                RegistryError::Refused(format!("{answered}; check username and password under [registry]"))
            }
            403 => RegistryError::Refused(format!("{answered}; give the user the right to read schemas")),
            408 | 429 | 500.. => RegistryError::Unavailable(answered),
            _ => self.not_a_registry(&format!("HTTP {status} for {path}")),
        }
    }

    /// Once a registry has answered here the URL is right, and this is a proxy that lost its registry.
    fn not_a_registry(&self, reply: &str) -> RegistryError {
        let error = format!("{} does not answer as a schema registry does ({reply})", self.address);
        if self.proven.load(Ordering::Relaxed) {
            RegistryError::Unavailable(error)
        } else {
            RegistryError::Refused(format!("{error}; check url under [registry]"))
        }
    }
}
