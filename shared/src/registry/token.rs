//! The source of a bearer token.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use super::{RegistryError, SettingsError};
use crate::access::Secret;

/// Gives the bearer token. It is asked before each request, because tokens expire.
#[derive(Clone)]
pub struct Token(Arc<dyn Fn() -> Result<Secret, RegistryError> + Send + Sync>);

impl Token {
    /// `source` may block. Its error becomes that of the request, and so says whether asking again may work.
    pub fn new(source: impl Fn() -> Result<Secret, RegistryError> + Send + Sync + 'static) -> Self {
        Self(Arc::new(source))
    }

    /// A token that never changes.
    pub fn fixed(token: Secret) -> Self {
        Self::new(move || Ok(token.clone()))
    }

    /// The token in a file, which must be readable now. If it later is not, it is probably being replaced, and
    /// that counts as an outage.
    pub fn file(path: PathBuf) -> Result<Self, SettingsError> {
        let read = move || {
            let token = Secret::from_file(&path).and_then(|token| match token.expose().trim() {
                "" => Err("it is empty".to_owned()),
                _ => Ok(token),
            });
            token.map_err(SettingsError::UnreadableToken)
        };
        read()?;
        Ok(Self::new(move || {
            read().map_err(|error| RegistryError::Unavailable { message: error.to_string(), source: None })
        }))
    }

    pub(super) fn current(&self) -> Result<Secret, RegistryError> {
        self.0()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("<token>")
    }
}
