//! The errors of a pipeline file. Each names its line, its cause and its fix.

use std::fmt;
use std::path::PathBuf;

use strait_shared::exit::Failure;
use strait_shared::text::TextError;

/// A pipeline file that cannot be read as text.
#[derive(Debug, thiserror::Error)]
#[error("{}: {source}", path.display())]
pub struct UnreadableFile {
    /// The file.
    pub path: PathBuf,
    /// Why it cannot be read.
    pub source: TextError,
}

impl From<UnreadableFile> for Failure {
    fn from(error: UnreadableFile) -> Self {
        Self::usage(error)
    }
}

/// A name that a pipeline cannot have.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a pipeline's name is 1 to 249 bytes of printable text, such as \"orders\"")]
pub struct InvalidPipelineName;

/// One error in a pipeline file.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConfigError {
    /// The line, counted from 1, or `None` if the error concerns the whole file.
    pub line: Option<usize>,
    /// The cause and the fix.
    pub message: String,
}

impl ConfigError {
    /// An error on one line.
    pub fn at(line: usize, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }

    /// An error that concerns the whole file.
    pub fn general(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into() }
    }
}

/// All the errors of one file, in the order of their lines.
#[derive(Debug, Clone)]
pub struct ConfigErrors {
    /// The file's name, as messages show it.
    pub origin: String,
    list: Vec<ConfigError>,
}

impl ConfigErrors {
    /// The `errors` of the file `origin`.
    pub fn new(origin: &str, errors: Vec<ConfigError>) -> Self {
        let mut all = Self { origin: origin.to_owned(), list: Vec::new() };
        all.extend(errors);
        all
    }

    /// Adds `errors`, and keeps the list sorted and free of duplicates.
    pub fn extend(&mut self, errors: Vec<ConfigError>) {
        self.list.extend(errors);
        self.list.sort();
        self.list.dedup();
    }

    /// The errors.
    pub fn list(&self) -> &[ConfigError] {
        &self.list
    }

    /// Fails with all of them, if there are any.
    pub fn into_result(self) -> Result<(), Failure> {
        if self.list.is_empty() { Ok(()) } else { Err(Failure::usage(self)) }
    }
}

impl std::error::Error for ConfigErrors {}

impl From<ConfigErrors> for Failure {
    fn from(errors: ConfigErrors) -> Self {
        Self::usage(errors)
    }
}

impl fmt::Display for ConfigErrors {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (index, ConfigError { line, message }) in self.list.iter().enumerate() {
            let separator = if index == 0 { "" } else { "\n" };
            match line {
                Some(line) => write!(out, "{separator}{}:{line}: {message}", self.origin)?,
                None => write!(out, "{separator}{}: {message}", self.origin)?,
            }
        }
        Ok(())
    }
}

/// A hint for a name that is not among `known`. It suggests the most similar one, or else lists some of them.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MAX_LISTED: usize = 20;
    const MIN_SIMILARITY: f64 = 0.8;
    let mut known: Vec<_> = known.into_iter().collect();
    known.sort_unstable();
    let similarity = |candidate: &str| strsim::jaro_winkler(&name.to_lowercase(), &candidate.to_lowercase());
    match known.iter().max_by(|a, b| similarity(a).total_cmp(&similarity(b))) {
        None => "there are none".to_owned(),
        Some(best) if similarity(best) > MIN_SIMILARITY => format!("did you mean `{best}`?"),
        Some(_) if known.len() > MAX_LISTED => {
            format!("choose from {}, ...", known[..MAX_LISTED].join(", "))
        }
        Some(_) => format!("choose from {}", known.join(", ")),
    }
}
