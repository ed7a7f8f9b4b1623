//! What is wrong with a pipeline file, line by line.

use std::fmt;

use strait_shared::exit::Failure;

/// One thing to mend.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConfigError {
    /// The line, counted from 1, unless the error is the whole file's.
    pub line: Option<usize>,
    /// The cause and the fix.
    pub message: String,
}

impl ConfigError {
    /// An error of one line.
    pub fn at(line: usize, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }

    /// An error of no line in particular.
    pub fn general(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into() }
    }
}

/// All the errors of one file, in the order of their lines.
#[derive(Debug, Clone)]
pub struct ConfigErrors {
    /// What messages call the file.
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

    /// Adds more.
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

/// Advice for a name that is not among `known`: the nearest one, or else some of them.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MAX_LISTED: usize = 20;
    let mut known: Vec<_> = known.into_iter().collect();
    known.sort_unstable();
    let likeness = |candidate: &str| strsim::jaro_winkler(&name.to_lowercase(), &candidate.to_lowercase());
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        None => "there are none".to_owned(),
        Some(best) if likeness(best) > 0.8 => format!("did you mean `{best}`?"),
        Some(_) if known.len() > MAX_LISTED => {
            format!("choose from {}, ...", known[..MAX_LISTED].join(", "))
        }
        Some(_) => format!("choose from {}", known.join(", ")),
    }
}
