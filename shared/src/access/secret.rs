//! Keeps passwords and other secrets out of logs and messages.

use std::env::VarError;
use std::fmt;
use std::path::Path;

/// A password or another secret. It has no `Display`, and its `Debug` hides the text.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    /// The value of a variable. An error does not quote `name`, which may be the secret given by mistake.
    pub fn from_variable(name: &str) -> Result<Self, &'static str> {
        std::env::var(name).map(Self).map_err(|error| match error {
            VarError::NotPresent => "that variable is not set; export it",
            VarError::NotUnicode(_) => "that variable is not UTF-8",
        })
    }

    /// The text of a file, without trailing newlines. For the same reason, an error does not quote `path`.
    pub fn from_file(path: &Path) -> Result<Self, String> {
        let text = crate::text::read_to_string(path).map_err(|error| error.to_string())?;
        Ok(Self(text.trim_end_matches(['\r', '\n']).to_owned()))
    }

    /// The text, for the client that sends it.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("<secret>")
    }
}
