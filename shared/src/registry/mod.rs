//! A client of Confluent's schema registry API, which Redpanda, Karapace and Apicurio also serve.
//!
//! Only what the registry itself says about a schema becomes a [`Lookup`], and so can make a dead letter.
//! Everything else is a [`RegistryError`], which never causes a record to be skipped.

mod context;
mod http;
mod lookup;
mod refusal;
mod register;
mod settings;
#[cfg(test)]
mod stand_in;
#[cfg(test)]
mod tests;
mod token;

use std::fmt;
use std::sync::Arc;

use context::Context;
use http::Client;
use serde::{Deserialize, Serialize};
pub use settings::{RegistrySettings, SettingsError};
pub use token::Token;

/// The most text in a schema and those that it refers to.
const MAX_SCHEMA_BYTES: usize = 16 << 20;

/// Why the registry gave no answer.
///
/// `message` gives the cause and any known fix. `source` is the HTTP client's error, if no reply could be read.
#[derive(Debug, thiserror::Error)]
pub enum RegistryError {
    /// It is down or overloaded. Asking again may work.
    #[error("{message}")]
    Unavailable { message: String, source: Option<ureq::Error> },
    /// It refused the login, or the user may lack a permission.
    #[error("{message}")]
    Denied { message: String },
    /// A setting is wrong: TLS cannot be established, the URL does not lead to a registry, or the registry does not
    /// accept the schema that was to be registered.
    #[error("{message}")]
    Misconfigured { message: String, source: Option<ureq::Error> },
}

/// How a record names its schema.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum SchemaId {
    /// Each context counts these on its own, so a number names a schema only together with a subject.
    Number(u32),
    Guid([u8; 16]),
}

impl fmt::Display for SchemaId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(out),
            Self::Guid(bytes) => uuid::Uuid::from_bytes(*bytes).fmt(out),
        }
    }
}

/// The language of a schema.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum SchemaKind {
    Avro,
    Protobuf,
    Json,
}

/// A schema, with all that is needed to compile it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Document {
    pub kind: SchemaKind,
    /// For Protobuf this is `.proto` text, or a file descriptor in base64: Confluent's Python serializer registers
    /// that, and Apicurio serves what was registered. The same holds for each reference.
    pub text: String,
    /// The name and the text of each schema that it refers to, after those that this one needs in turn. Those of a
    /// JSON schema are not fetched, because JSON can be read without its schema.
    pub references: Vec<(String, String)>,
}

/// What the registry says about an id. A reason reads well after "schema 9 ".
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Lookup {
    Found(Document),
    /// The schema may yet be registered.
    Missing(String),
    /// Asking again would give the same answer.
    Unusable(String),
}

/// A version of a subject, under the name by which another schema knows it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Reference {
    /// A type's full name in Avro, and an import's path in Protobuf.
    pub name: String,
    pub subject: String,
    pub version: i32,
}

/// A schema registry. Clones share connections.
///
/// Each method makes one attempt and blocks meanwhile, with a time limit on each request. Nothing is cached.
#[derive(Debug, Clone)]
pub struct Registry {
    client: Arc<Client>,
    /// The only context to use. Without one, the registry searches them all.
    context: Option<Context>,
}

impl Registry {
    /// Checks the settings and reads the files that they name. It does not connect.
    pub fn new(settings: &RegistrySettings) -> Result<Self, SettingsError> {
        Ok(Self { client: Arc::new(Client::new(settings)?), context: settings.context()? })
    }

    /// Checks that a registry answers. Redpanda and Karapace answer this request whatever the login.
    pub fn ping(&self) -> Result<(), RegistryError> {
        const PATH: &str = "/schemas/types";
        let types = self.client.get::<Vec<String>>(PATH)?;
        types.map(drop).map_err(|refusal| self.client.unexpected(&refusal, PATH))
    }

    /// `subject` as the registry knows it, in the context of the settings.
    fn qualified(&self, subject: &str) -> String {
        self.context.clone().unwrap_or_default().qualify(subject)
    }
}
