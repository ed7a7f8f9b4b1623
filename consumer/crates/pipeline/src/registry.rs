//! Compiles and caches the schemas that the registry serves.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use strait_codec::decode::{AvroSchema, MAX_SCHEMAS, ProtobufSchema, SchemaAnswer, SchemaRef};
use strait_shared::registry::{self, Document, Lookup, SchemaKind};
pub use strait_shared::registry::{RegistryError, RegistrySettings, SettingsError};

/// A schema that a record of some topic names.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct SchemaRequest {
    /// The topic.
    pub topic: String,
    /// The schema.
    pub schema: SchemaRef,
}

/// A schema registry. Clones share connections and the cache.
#[derive(Debug, Clone)]
pub struct Registry {
    client: registry::Registry,
    /// Each router has its own cache too. This one serves the other workers, and the router of a new plan.
    cache: Arc<Mutex<HashMap<SchemaRequest, SchemaAnswer>>>,
}

impl Registry {
    /// Checks the settings and reads the files that they name. It does not connect.
    pub fn new(settings: &RegistrySettings) -> Result<Self, SettingsError> {
        Ok(Self { client: registry::Registry::new(settings)?, cache: Arc::default() })
    }

    /// The schema, compiled. It makes one attempt and blocks meanwhile, with a time limit on each request.
    pub fn fetch(&self, request: &SchemaRequest) -> Result<SchemaAnswer, RegistryError> {
        if let Some(answer) = self.cache().get(request) {
            return Ok(answer.clone());
        }
        let SchemaRequest { topic, schema: SchemaRef { id, part } } = request;
        let answer = match self.client.schema(*id, &format!("{topic}-{part}"))? {
            Lookup::Found(document) => compile(document),
            // A missing schema may yet be registered, so that answer is not cached.
            Lookup::Missing(reason) => return Ok(SchemaAnswer::Missing(reason)),
            Lookup::Unusable(reason) => SchemaAnswer::Unusable(reason),
        };
        let mut cache = self.cache();
        if cache.len() == MAX_SCHEMAS {
            cache.clear();
        }
        cache.insert(request.clone(), answer.clone());
        Ok(answer)
    }

    /// Checks that a registry answers.
    pub fn ping(&self) -> Result<(), RegistryError> {
        self.client.ping()
    }

    fn cache(&self) -> MutexGuard<'_, HashMap<SchemaRequest, SchemaAnswer>> {
        self.cache.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn compile(Document { kind, text, references }: Document) -> SchemaAnswer {
    match kind {
        SchemaKind::Avro => {
            let references: Vec<_> = references.into_iter().map(|(_, text)| text).collect();
            match AvroSchema::compile(&text, &references) {
                Ok(schema) => SchemaAnswer::Avro(Arc::new(schema)),
                Err(error) => SchemaAnswer::Unusable(format!("is not valid Avro: {error}")),
            }
        }
        SchemaKind::Protobuf => match ProtobufSchema::compile(&text, &references) {
            Ok(schema) => SchemaAnswer::Protobuf(Arc::new(schema)),
            Err(error) => SchemaAnswer::Unusable(format!("cannot be read as Protobuf: {error}")),
        },
        SchemaKind::Json => SchemaAnswer::Json,
    }
}
