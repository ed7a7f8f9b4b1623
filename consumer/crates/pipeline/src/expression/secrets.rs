//! The keys of `hmac`. A key is no value of the language, so it cannot become a result or a part of an error.

use std::collections::BTreeMap;
use std::fmt;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use super::error::Failure;
use crate::config::nearest;

/// The secrets of a pipeline, by name.
#[derive(Clone, Default)]
pub struct Secrets(BTreeMap<String, Option<Hmac<Sha256>>>);

impl Secrets {
    /// Adds a secret.
    pub fn insert(&mut self, name: &str, secret: &[u8]) {
        let keyed = Hmac::new_from_slice(secret).expect("HMAC takes a key of any length");
        self.0.insert(name.to_owned(), Some(keyed));
    }

    /// Adds only a name. An expression that uses it compiles, but fails when it is evaluated.
    pub fn declare(&mut self, name: &str) {
        self.0.entry(name.to_owned()).or_default();
    }

    pub(super) fn key(&self, name: &str) -> Result<Key, String> {
        match self.0.get(name) {
            Some(keyed) => Ok(Key { name: name.to_owned(), keyed: keyed.clone() }),
            None => {
                let hint = nearest(name, self.0.keys().map(String::as_str));
                Err(format!("[secrets] has no {name:?}; {hint}"))
            }
        }
    }
}

/// Shows the names only.
impl fmt::Debug for Secrets {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_set().entries(self.0.keys()).finish()
    }
}

/// One secret, ready to sign with.
pub(super) struct Key {
    name: String,
    keyed: Option<Hmac<Sha256>>,
}

impl Key {
    pub fn sign(&self, data: &[u8]) -> Result<[u8; 32], Failure> {
        let Some(keyed) = &self.keyed else {
            return Err(
                format!("the secret {:?} was not read. Set its variable or its file", self.name).into()
            );
        };
        Ok(keyed.clone().chain_update(data).finalize().into_bytes().into())
    }
}
