//! Tells a schema that does not exist from one that the login may not read.
//!
//! The first makes a dead letter, and the second must not. Two registries answer alike on purpose: Redpanda says
//! "forbidden" to both, and Karapace "not found". Permissions are given by subject, so the test is whether the login
//! can read the subject under which the schema would be.

use super::http::Refusal;
use super::{Lookup, Reference, Registry, RegistryError, SchemaId};

impl Registry {
    /// What it means that the registry did not serve the schema with this id.
    pub(super) fn refused_id(
        &self,
        id: SchemaId,
        subject: &str,
        refusal: &Refusal,
    ) -> Result<Lookup, RegistryError> {
        let address = self.client.address();
        match (refusal, id) {
            (Refusal::NoSuchPath, _) => return Err(self.client.unexpected(refusal, "/schemas/ids")),
            _ if self.proves_absent(id, refusal) => return Ok(self.not_registered()),
            // Redpanda answers this other request truthfully, if at all.
            (Refusal::Forbidden, SchemaId::Number(_)) => match self.owners(id, subject)?.as_deref() {
                Ok([owner, ..]) => return Err(self.may_not_read(&owner.subject)),
                Err(refusal) if self.proves_absent(id, refusal) => return Ok(self.not_registered()),
                _ if self.admits_unknown_ids(subject)? => {
                    let message = format!(
                        "the schema registry at {address} forbids schema {id}; give the user permission to read the \
                         subject that it is registered under"
                    );
                    return Err(RegistryError::Denied { message });
                }
                _ => {}
            },
            _ => {}
        }
        let subject = self.qualified(subject);
        if self.can_read(&subject)? {
            return Ok(Lookup::Missing(format!(
                "is not in the registry at {address}, or only under a subject that the user may not read, unlike \
                 `{subject}`; check that the producer uses the same registry"
            )));
        }
        Err(RegistryError::Denied {
            message: format!(
                "the schema registry at {address} refuses schema {id} and the subject `{subject}`, so either the \
                 user lacks a permission or the schema does not exist; give the user permission to read the \
                 topic's subjects. A record with an unknown id becomes a dead letter once the user can read \
                 `{subject}`: if there is no such subject, register any schema under it"
            ),
        })
    }

    /// What it means that the registry did not serve a schema that another refers to.
    pub(super) fn refused_reference(
        &self,
        Reference { subject, version, .. }: &Reference,
        refusal: &Refusal,
    ) -> Result<Lookup, RegistryError> {
        let wanted = format!("version {version} of the subject `{}`", shown(subject));
        match refusal {
            Refusal::NoSuchPath => Err(self.client.unexpected(refusal, "/subjects")),
            Refusal::Forbidden => Err(self.may_not_read(subject)),
            Refusal::NotFound { .. }
                if !self.client.has_login()
                    || self.can_read(subject)?
                    || self.admits_unknown_ids(subject)? =>
            {
                Ok(Lookup::Missing(format!("refers to {wanted}, which is not in the registry")))
            }
            Refusal::NotFound { .. } => Err(RegistryError::Denied {
                message: format!(
                    "a schema refers to {wanted}, which the schema registry at {} refuses, so either the user lacks \
                     a permission or the subject was deleted; give the user permission to read it, or register it \
                     again",
                    self.client.address()
                ),
            }),
        }
    }

    pub(super) fn not_registered(&self) -> Lookup {
        Lookup::Missing(format!(
            "is not in the registry at {}; check that the producer uses the same one",
            self.client.address()
        ))
    }

    /// Whether "not found" can be believed. Karapace hides schemas only from users who have logged in, and behind
    /// a fixed phrase. The other registries hide none in this way, and name the id that they looked for.
    fn proves_absent(&self, id: SchemaId, refusal: &Refusal) -> bool {
        let Refusal::NotFound { message } = refusal else { return false };
        !self.client.has_login() || message.contains(&id.to_string())
    }

    /// Whether the registry says plainly that an id does not exist. Its other refusals then mean what they say.
    fn admits_unknown_ids(&self, subject: &str) -> Result<bool, RegistryError> {
        let never_given = SchemaId::Number(i32::MAX.cast_unsigned());
        Ok(self
            .by_number(never_given, subject)?
            .is_err_and(|refusal| self.proves_absent(never_given, &refusal)))
    }

    fn can_read(&self, subject: &str) -> Result<bool, RegistryError> {
        match self.version(subject, "latest")? {
            Ok(_) => Ok(true),
            Err(Refusal::Forbidden | Refusal::NotFound { .. }) => Ok(false),
            Err(refusal @ Refusal::NoSuchPath) => Err(self.client.unexpected(&refusal, "/subjects")),
        }
    }

    fn may_not_read(&self, subject: &str) -> RegistryError {
        let message = format!(
            "the schema registry at {} refuses a schema that a record needs; give the user permission to read the \
             subject `{}`",
            self.client.address(),
            shown(subject)
        );
        RegistryError::Denied { message }
    }
}

/// A subject that the registry named, made fit for a message.
fn shown(subject: &str) -> String {
    subject.escape_debug().take(200).collect()
}
