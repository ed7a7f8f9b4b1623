//! Compiles and caches the schemas that the registry serves.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use strait_codec::decode::{AvroSchema, SchemaAnswer, Schemas};
use strait_shared::registry::{self, Document, Lookup, SchemaId, SchemaKind};
pub use strait_shared::registry::{RegistryError, RegistrySettings, SettingsError};

/// A schema registry. Clones share connections and the cache.
#[derive(Debug, Clone)]
pub struct Registry {
    client: registry::Registry,
    cache: Arc<Mutex<Schemas>>,
}

impl Registry {
    /// Checks the settings and reads the files that they name. It does not connect.
    pub fn new(settings: &RegistrySettings) -> Result<Self, SettingsError> {
        Ok(Self { client: registry::Registry::new(settings)?, cache: Arc::default() })
    }

    /// The schema with this id. It makes one attempt and blocks meanwhile, with a time limit on each request.
    pub fn fetch(&self, id: u32) -> Result<SchemaAnswer, RegistryError> {
        if let Some(answer) = self.cache().get(id) {
            return Ok(answer.clone());
        }
        let answer = match self.client.schema(SchemaId::Number(id), "")? {
            Lookup::Found(document) => compile(document),
            // A missing schema may yet be registered, so that answer is not cached.
            Lookup::Missing(reason) => return Ok(SchemaAnswer::Missing(reason)),
            Lookup::Unusable(reason) => SchemaAnswer::Unusable(reason),
        };
        self.cache().learn(id, answer.clone());
        Ok(answer)
    }

    /// Checks that a registry answers.
    pub fn ping(&self) -> Result<(), RegistryError> {
        self.client.ping()
    }

    fn cache(&self) -> MutexGuard<'_, Schemas> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn compile(Document { kind, text, references }: Document) -> SchemaAnswer {
    let references: Vec<_> = references.into_iter().map(|(_, text)| text).collect();
    match kind {
        SchemaKind::Avro => match AvroSchema::compile(&text, &references) {
            Ok(schema) => SchemaAnswer::Avro(Arc::new(schema)),
            Err(error) => SchemaAnswer::Unusable(format!("is not valid Avro: {error}")),
        },
        SchemaKind::Json => SchemaAnswer::Json,
        SchemaKind::Protobuf => SchemaAnswer::Unusable("is PROTOBUF; only Avro and JSON can be read".into()),
    }
}
