//! Registers the schemas that a producer writes with.

use serde::{Deserialize, Serialize};

use super::http::{Refusal, Reply, escape};
use super::{Reference, Registry, RegistryError, SchemaKind};

#[derive(Serialize)]
struct Request<'a> {
    schema: &'a str,
    #[serde(rename = "schemaType")]
    kind: SchemaKind,
    references: &'a [Reference],
}

#[derive(Deserialize)]
struct Created {
    id: u32,
}

#[derive(Deserialize)]
struct Existing {
    id: u32,
    version: i32,
    references: Option<Vec<Reference>>,
}

impl Registry {
    /// Registers a schema under `subject`, and returns its id. If it is there already, permission to read is enough.
    pub fn register(
        &self,
        subject: &str,
        kind: SchemaKind,
        text: &str,
        references: &[Reference],
    ) -> Result<u32, RegistryError> {
        let request = Request { schema: text, kind, references };
        let subject = self.qualified(subject);
        if let Ok(existing) = self.find(&subject, &request)? {
            return self.check_references(&existing, references).map(|()| existing.id);
        }
        let path = format!("/subjects/{}/versions", escape(&subject));
        let created = self.client.post::<Created>(&path, &request)?;
        let created = created.map_err(|refusal| self.may_not("write", &subject, &refusal))?;
        if !references.is_empty()
            && let Ok(existing) = self.find(&subject, &request)?
        {
            self.check_references(&existing, references)?;
        }
        Ok(created.id)
    }

    /// Registers a schema that others will refer to by `name`. Its subject is that name, as with Confluent's
    /// serializers.
    pub fn register_reference(
        &self,
        name: &str,
        kind: SchemaKind,
        text: &str,
        references: &[Reference],
    ) -> Result<Reference, RegistryError> {
        self.register(name, kind, text, references)?;
        let subject = self.qualified(name);
        let existing = self.find(&subject, &Request { schema: text, kind, references })?;
        let existing = existing.map_err(|refusal| self.may_not("read", &subject, &refusal))?;
        Ok(Reference { name: name.to_owned(), subject: name.to_owned(), version: existing.version })
    }

    fn find(&self, subject: &str, request: &Request) -> Result<Reply<Existing>, RegistryError> {
        self.client.post(&format!("/subjects/{}", escape(subject)), request)
    }

    /// Apicurio 2.3 knows a schema by its text alone, and keeps the references that the text first came with.
    /// Readers would then drop the fields that a newer import has.
    fn check_references(&self, existing: &Existing, wanted: &[Reference]) -> Result<(), RegistryError> {
        let is_stale = |kept: &&Reference| {
            wanted.iter().any(|wanted| wanted.name == kept.name && wanted.version != kept.version)
        };
        let Some(Reference { name, version, .. }) = existing.references.iter().flatten().find(is_stale)
        else {
            return Ok(());
        };
        let message = format!(
            "the schema registry at {} has this schema with version {version} of `{name}`, and does not update that; \
             change the schema that refers to it too, such as by adding a field",
            self.client.address()
        );
        Err(RegistryError::Misconfigured { message, source: None })
    }

    /// Karapace says "not found" where a permission is missing.
    fn may_not(&self, action: &str, subject: &str, refusal: &Refusal) -> RegistryError {
        match refusal {
            Refusal::NoSuchPath => self.client.unexpected(refusal, "/subjects"),
            Refusal::Forbidden | Refusal::NotFound { .. } => RegistryError::Denied {
                message: format!(
                    "the schema registry at {} refuses the subject `{subject}`; give the user permission to {action} it",
                    self.client.address()
                ),
            },
        }
    }
}
