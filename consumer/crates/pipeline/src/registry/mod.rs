//! A client of the schema registry API that Confluent and Redpanda serve.
//!
//! Only what the registry itself says about a schema becomes a [`SchemaAnswer`], and so can make a dead letter.
//! Everything else is a [`RegistryError`], which never causes a record to be skipped.

mod http;
mod settings;
#[cfg(test)]
mod stand_in;
#[cfg(test)]
mod tests;

use std::collections::{HashSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use http::Client;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
pub use settings::{RegistrySettings, SettingsError};
use strait_codec::decode::{AvroSchema, SchemaAnswer, Schemas};

/// The most schemas that one may refer to, directly or through others.
const MAX_REFERENCES: usize = 500;
/// The most text in a schema and those that it refers to.
const MAX_SCHEMA_BYTES: usize = 16 << 20;
const PATH_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Why the registry gave no answer.
///
/// `message` gives the cause and any known fix. `source` is the HTTP client's error, if no reply could be read.
#[derive(Debug, thiserror::Error)]
pub enum RegistryError {
    /// It is down or overloaded. Asking again may work.
    #[error("{message}")]
    Unavailable { message: String, source: Option<ureq::Error> },
    /// It refused the login, or the user lacks the permission to read schemas.
    #[error("{message}")]
    Denied { message: String },
    /// A setting is wrong: TLS cannot be established, or the URL does not lead to a registry.
    #[error("{message}")]
    Misconfigured { message: String, source: Option<ureq::Error> },
}

/// A schema registry. Clones share connections and the cache.
#[derive(Debug, Clone)]
pub struct Registry {
    client: Arc<Client>,
    cache: Arc<Mutex<Schemas>>,
}

/// A schema as the registry serves it.
#[derive(Deserialize)]
struct Registered {
    schema: String,
    /// The registry leaves this out for Avro.
    #[serde(rename = "schemaType")]
    kind: Option<String>,
    references: Option<VecDeque<Reference>>,
}

#[derive(Clone, PartialEq, Eq, Hash, Deserialize)]
struct Reference {
    subject: String,
    version: i32,
}

impl Registry {
    /// Checks the settings and reads the files that they name. It does not connect.
    pub fn new(settings: &RegistrySettings) -> Result<Self, SettingsError> {
        Ok(Self { client: Arc::new(Client::new(settings)?), cache: Arc::default() })
    }

    /// The schema with this id. It makes one attempt and blocks meanwhile, with a time limit on each request.
    pub fn fetch(&self, id: u32) -> Result<SchemaAnswer, RegistryError> {
        if let Some(answer) = self.cache().get(id) {
            return Ok(answer.clone());
        }
        let answer = self.download(id)?;
        // A missing schema may yet be registered, so that answer is not cached.
        if !matches!(answer, SchemaAnswer::Missing(_)) {
            self.cache().learn(id, answer.clone());
        }
        Ok(answer)
    }

    /// Checks that a registry answers, and accepts the credentials.
    pub fn ping(&self) -> Result<(), RegistryError> {
        self.client.get::<Vec<String>>("/schemas/types", &[]).map(drop)
    }

    fn cache(&self) -> MutexGuard<'_, Schemas> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn download(&self, id: u32) -> Result<SchemaAnswer, RegistryError> {
        let found = match i32::try_from(id) {
            Ok(id) => self.client.get::<Registered>(&format!("/schemas/ids/{id}"), &[http::NO_SCHEMA])?,
            // A registry's ids are signed, and it would answer this one as it does a wrong URL.
            Err(_) => None,
        };
        let Some(found) = found else {
            return Ok(SchemaAnswer::Missing(format!(
                "is not in the registry at {}; check that the producer uses the same one",
                self.client.address()
            )));
        };
        match found.kind.as_deref() {
            None | Some("AVRO") => self.compile(found),
            Some("JSON") => Ok(SchemaAnswer::Json),
            Some(kind) => {
                Ok(SchemaAnswer::Unusable(format!("is {kind:.40}; only Avro and JSON can be read")))
            }
        }
    }

    /// Fetches the references depth first, so that each type is defined before it is used.
    fn compile(&self, root: Registered) -> Result<SchemaAnswer, RegistryError> {
        let mut seen = HashSet::new();
        let mut texts = Vec::new();
        let mut bytes = root.schema.len();
        let mut stack = vec![root];
        while let Some(mut current) = stack.pop() {
            let Some(reference) = current.references.as_mut().and_then(VecDeque::pop_front) else {
                texts.push(current.schema);
                continue;
            };
            stack.push(current);
            if !seen.insert(reference.clone()) {
                continue;
            }
            let Some(found) = self.referenced(&reference)? else {
                let Reference { subject, version } = reference;
                return Ok(SchemaAnswer::Missing(format!(
                    "refers to version {version} of the subject `{subject:.200}`, which is not in the registry"
                )));
            };
            bytes += found.schema.len();
            if seen.len() > MAX_REFERENCES || bytes > MAX_SCHEMA_BYTES {
                return Ok(SchemaAnswer::Unusable(format!(
                    "refers to more than {MAX_REFERENCES} schemas, or {} MiB of them",
                    MAX_SCHEMA_BYTES >> 20
                )));
            }
            stack.push(found);
        }
        let schema = texts.pop().unwrap_or_default();
        Ok(match AvroSchema::compile(&schema, &texts) {
            Ok(schema) => SchemaAnswer::Avro(Arc::new(schema)),
            Err(error) => SchemaAnswer::Unusable(format!("is not valid Avro: {error}")),
        })
    }

    fn referenced(
        &self,
        Reference { subject, version }: &Reference,
    ) -> Result<Option<Registered>, RegistryError> {
        // Old records still need a version that was soft-deleted.
        let path = format!(
            "/subjects/{}/versions/{version}?deleted=true",
            utf8_percent_encode(subject, PATH_SEGMENT)
        );
        self.client.get(&path, &[http::NO_SUBJECT, http::NO_VERSION, http::NO_SCHEMA])
    }
}
