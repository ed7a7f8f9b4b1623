//! Fetches the schema that a record names, and those that it refers to.

use std::collections::{HashSet, VecDeque};

use serde::Deserialize;

use super::http::{Refusal, Reply, escape};
use super::{
    Context, Document, Lookup, MAX_SCHEMA_BYTES, Reference, Registry, RegistryError, SchemaId, SchemaKind,
};

/// The most schemas that one may refer to, directly or through others.
pub(super) const MAX_REFERENCES: usize = 500;

/// A schema as the registry serves it.
#[derive(PartialEq, Deserialize)]
pub(super) struct Served {
    schema: String,
    /// The registry leaves this out for Avro.
    #[serde(rename = "schemaType")]
    kind: Option<String>,
    references: Option<VecDeque<Reference>>,
    /// With its context. Only Confluent's registry adds it to the schema of an id.
    subject: Option<String>,
}

/// A subject that has a schema among its versions.
#[derive(Deserialize)]
pub(super) struct Owner {
    pub subject: String,
}

/// A schema whose references are being fetched.
struct Pending {
    name: String,
    context: Context,
    served: Served,
}

impl Registry {
    /// The schema with this id, in a record whose subject would be `subject`: `TOPIC-value` or `TOPIC-key`. The
    /// subject need not exist.
    pub fn schema(&self, id: SchemaId, subject: &str) -> Result<Lookup, RegistryError> {
        let reply = match id {
            // A registry's ids are signed, and it would answer this one as it does a wrong URL.
            SchemaId::Number(number) if i32::try_from(number).is_err() => return Ok(self.not_registered()),
            SchemaId::Number(_) => self.by_number(id, subject)?,
            SchemaId::Guid(_) => match self.by_guid(id)? {
                Err(Refusal::NoSuchPath) => return Ok(self.has_no_guids()),
                reply => reply,
            },
        };
        let served = match reply {
            Ok(served) => served,
            Err(refusal) => return self.refused_id(id, subject, &refusal),
        };
        let kind = match served.kind.as_deref() {
            None | Some("AVRO") => SchemaKind::Avro,
            Some("PROTOBUF") => SchemaKind::Protobuf,
            Some("JSON") => SchemaKind::Json,
            Some(kind) => {
                let kind = kind.escape_debug().to_string();
                return Ok(Lookup::Unusable(format!(
                    "is {kind:.40}; only Avro, Protobuf and JSON can be read"
                )));
            }
        };
        if kind == SchemaKind::Json || served.references.as_ref().is_none_or(VecDeque::is_empty) {
            return Ok(Lookup::Found(Document { kind, text: served.schema, references: Vec::new() }));
        }
        let context = self.context_of(id, subject, &served)?;
        self.with_references(kind, Pending { name: String::new(), context, served })
    }

    /// The query that says where to look for an id.
    ///
    /// Given a subject without a context, Confluent's registry and Redpanda try that subject in each context, and
    /// then the whole default context. Given one with a context, they try only that subject, which would fail a
    /// topic whose subjects are named after its records. So a context is given alone. Karapace and Apicurio have no
    /// contexts, and ignore the query.
    fn scope(&self, subject: &str) -> String {
        let scope = self.context.as_ref().map_or_else(|| subject.to_owned(), |context| context.qualify(""));
        if scope.is_empty() { scope } else { format!("?subject={}", escape(&scope)) }
    }

    pub(super) fn by_number(&self, id: SchemaId, subject: &str) -> Result<Reply<Served>, RegistryError> {
        self.client.get(&format!("/schemas/ids/{id}{}", self.scope(subject)))
    }

    /// A proxy that has lost its registry answers as a registry without GUIDs does. So that answer counts only if it
    /// comes both before and after a sign of the registry.
    fn by_guid(&self, guid: SchemaId) -> Result<Reply<Served>, RegistryError> {
        let path = format!("/schemas/guids/{guid}");
        match self.client.get(&path)? {
            Err(Refusal::NoSuchPath) => self.ping().and_then(|()| self.client.get(&path)),
            reply => Ok(reply),
        }
    }

    /// The subjects that have the schema with this number.
    pub(super) fn owners(&self, id: SchemaId, subject: &str) -> Result<Reply<Vec<Owner>>, RegistryError> {
        self.client.get(&format!("/schemas/ids/{id}/versions{}", self.scope(subject)))
    }

    /// A version of a subject. Old records still need one that was soft-deleted.
    pub(super) fn version(&self, subject: &str, version: &str) -> Result<Reply<Served>, RegistryError> {
        self.client.get(&format!("/subjects/{}/versions/{version}?deleted=true", escape(subject)))
    }

    /// The context in which the registry found a schema. Another context may have other types under the subjects
    /// that the schema refers to, so a guess could misread records.
    fn context_of(&self, id: SchemaId, subject: &str, served: &Served) -> Result<Context, RegistryError> {
        if let Some(context) = self.context.clone().or_else(|| served.subject.as_deref().map(Context::of)) {
            return Ok(context);
        }
        if matches!(id, SchemaId::Guid(_)) {
            // A GUID is the same in every context. Only Confluent's registry has GUIDs, and it searches the
            // contexts for a subject.
            let found = self.version(subject, "latest")?.ok().and_then(|latest| latest.subject);
            return Ok(found.as_deref().map(Context::of).unwrap_or_default());
        }
        if let Some(owner) = self.owners(id, subject)?.unwrap_or_default().first() {
            return Ok(Context::of(&owner.subject));
        }
        // That list takes a permission of its own, and leaves out deleted subjects.
        match self.client.get::<Served>(&format!("/schemas/ids/{id}"))? {
            Ok(in_default) if in_default == *served => Ok(Context::default()),
            Err(Refusal::NoSuchPath) => Err(self.client.unexpected(&Refusal::NoSuchPath, "/schemas/ids")),
            _ => Err(RegistryError::Denied {
                message: format!(
                    "the schema registry at {} does not say which context has schema {id} of `{subject}`, so its \
                     references cannot be found; set the registry's `context`, or give the user permission to \
                     describe the registry",
                    self.client.address()
                ),
            }),
        }
    }

    /// Fetches the references depth first, so that each type is defined before it is used.
    fn with_references(&self, kind: SchemaKind, root: Pending) -> Result<Lookup, RegistryError> {
        let mut seen = HashSet::new();
        let mut references = Vec::new();
        let mut bytes = root.served.schema.len();
        let mut stack = vec![root];
        while let Some(mut current) = stack.pop() {
            let Some(reference) = current.served.references.as_mut().and_then(VecDeque::pop_front) else {
                references.push((current.name, current.served.schema));
                continue;
            };
            let reference = Reference { subject: current.context.qualify(&reference.subject), ..reference };
            stack.push(current);
            // A file is imported once, whichever versions its importers name. An Avro schema may define several
            // types, and so be known by several names.
            let identity = match kind {
                SchemaKind::Protobuf => (reference.name.clone(), 0),
                SchemaKind::Avro | SchemaKind::Json => (reference.subject.clone(), reference.version),
            };
            if !seen.insert(identity) {
                continue;
            }
            let served = match self.version(&reference.subject, &reference.version.to_string())? {
                Ok(served) => served,
                Err(refusal) => return self.refused_reference(&reference, &refusal),
            };
            bytes += served.schema.len();
            if seen.len() > MAX_REFERENCES || bytes > MAX_SCHEMA_BYTES {
                return Ok(Lookup::Unusable(format!(
                    "refers to more than {MAX_REFERENCES} schemas, or {} MiB of them",
                    MAX_SCHEMA_BYTES >> 20
                )));
            }
            let context = Context::of(served.subject.as_deref().unwrap_or(&reference.subject));
            stack.push(Pending { name: reference.name, context, served });
        }
        let (_, text) = references.pop().unwrap_or_default();
        Ok(Lookup::Found(Document { kind, text, references }))
    }

    fn has_no_guids(&self) -> Lookup {
        Lookup::Missing(format!(
            "is a GUID, and the registry at {} has none; check that the producer uses the same one",
            self.client.address()
        ))
    }
}
