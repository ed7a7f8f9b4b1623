//! Makes one request to the registry, and classifies each way in which it can fail.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, PercentEncode, utf8_percent_encode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use ureq::http::{HeaderMap, Response, header};
use ureq::{Agent, Body, RequestBuilder};

use super::settings::secret_header;
use super::{MAX_SCHEMA_BYTES, RegistryError, RegistrySettings, SettingsError, Token};

/// The registry's error codes for a subject, a version and a schema that it does not have.
const NOT_FOUND_CODES: [u32; 3] = [40401, 40402, 40403];
const CONTENT_TYPE: &str = "application/vnd.schemaregistry.v1+json";
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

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

/// What was asked for, or the registry's reason not to give it.
pub(super) type Reply<T> = Result<T, Refusal>;

/// A reply whose meaning depends on what was asked, and on which registry this is.
pub(super) enum Refusal {
    Forbidden,
    /// The registry says that it has no such subject, version or schema.
    NotFound {
        message: String,
    },
    /// The registry does not know this kind of request, or is not a registry.
    NoSuchPath,
}

#[derive(Debug)]
pub(super) struct Client {
    agent: Agent,
    address: String,
    /// They are marked as sensitive, which hides them from `Debug`.
    headers: HeaderMap,
    token: Option<Token>,
    /// Whether a registry has ever answered here.
    has_answered: AtomicBool,
}

#[derive(Deserialize)]
struct ErrorBody {
    error_code: u32,
    message: Option<String>,
}

/// `text` as one segment of a path, or as a value in a query.
pub(super) fn escape(text: &str) -> PercentEncode<'_> {
    utf8_percent_encode(text, RESERVED)
}

impl Client {
    pub fn new(settings: &RegistrySettings) -> Result<Self, SettingsError> {
        let address = settings.address()?;
        let headers = settings.fixed_headers()?;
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
        Ok(Self {
            agent: config.into(),
            address,
            headers,
            token: settings.token.clone(),
            has_answered: AtomicBool::new(false),
        })
    }

    /// The URL, without credentials.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// Whether requests carry anything that could identify a user.
    pub fn has_login(&self) -> bool {
        self.token.is_some() || !self.headers.is_empty()
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<Reply<T>, RegistryError> {
        let request = self.with_headers(self.agent.get(format!("{}{path}", self.address)))?;
        let (status, body) = self.receive(request.call())?;
        self.classify(status, &body, path)
    }

    /// Sends a schema, which the registry may find invalid or incompatible.
    pub fn post<T: DeserializeOwned>(
        &self,
        path: &str,
        schema: &impl Serialize,
    ) -> Result<Reply<T>, RegistryError> {
        let request = self.with_headers(self.agent.post(format!("{}{path}", self.address)))?;
        let schema = serde_json::json!(schema).to_string();
        let (status, body) = self.receive(request.content_type(CONTENT_TYPE).send(schema))?;
        if let (409 | 422, Ok(ErrorBody { message, .. })) = (status, serde_json::from_slice(&body)) {
            let problem =
                if status == 409 { "incompatible with the subject's earlier ones" } else { "invalid" };
            let reason: String =
                message.unwrap_or_default().chars().filter(|c| !c.is_control()).take(1000).collect();
            let message =
                format!("the schema registry at {} finds the schema {problem}: {reason}", self.address);
            return Err(RegistryError::Misconfigured { message, source: None });
        }
        self.classify(status, &body, path)
    }

    /// The error for a refusal that has no meaning of its own.
    pub fn unexpected(&self, refusal: &Refusal, path: &str) -> RegistryError {
        self.wrong_reply(if matches!(refusal, Refusal::Forbidden) { 403 } else { 404 }, path)
    }

    fn with_headers<B>(&self, mut request: RequestBuilder<B>) -> Result<RequestBuilder<B>, RegistryError> {
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let Some(token) = &self.token else { return Ok(request) };
        let bearer = secret_header(&format!("Bearer {}", token.current()?.expose().trim()))
            .map_err(|error| RegistryError::Misconfigured { message: error.to_string(), source: None })?;
        Ok(request.header(header::AUTHORIZATION, bearer))
    }

    fn receive(&self, reply: Result<Response<Body>, ureq::Error>) -> Result<(u16, Vec<u8>), RegistryError> {
        let whole = reply.and_then(|mut reply| {
            let body = reply.body_mut().with_config().limit(MAX_REPLY_BYTES).read_to_vec()?;
            Ok((reply.status().as_u16(), body))
        });
        whole.map_err(|error| self.no_reply(error))
    }

    fn classify<T: DeserializeOwned>(
        &self,
        status: u16,
        body: &[u8],
        path: &str,
    ) -> Result<Reply<T>, RegistryError> {
        let reply = match status {
            200 => Ok(serde_json::from_slice(body).map_err(|_| self.wrong_reply(status, path))?),
            403 => return Ok(Err(Refusal::Forbidden)),
            404 => match serde_json::from_slice(body) {
                Ok(ErrorBody { error_code, message }) if NOT_FOUND_CODES.contains(&error_code) => {
                    Err(Refusal::NotFound { message: message.unwrap_or_default() })
                }
                _ => return Ok(Err(Refusal::NoSuchPath)),
            },
            _ => return Err(self.wrong_reply(status, path)),
        };
        self.has_answered.store(true, Ordering::Relaxed);
        Ok(reply)
    }

    fn no_reply(&self, error: ureq::Error) -> RegistryError {
        let address = &self.address;
        let cause = error.to_string();
        if TLS_ERROR_PHRASES.iter().any(|phrase| cause.contains(phrase)) {
            let message = format!(
                "TLS with the schema registry at {address} failed; check its url, ca_file, cert_file and \
                 key_file ({cause})"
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
            401 if self.token.is_some() => denied("check the token, which may have expired"),
            401 => denied("check username and password"),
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
            RegistryError::Misconfigured { message: format!("{message}; check the registry's url"), source }
        }
    }
}
