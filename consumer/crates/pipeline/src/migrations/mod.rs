//! Loads a pipeline's numbered `.cql` files, with the checksums that show whether one was edited after it ran.

mod statement;
#[cfg(test)]
mod tests;

use std::io;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};
pub use statement::{Statement, StatementError, split};
use strait_shared::text::{self, TextError};

use crate::config::Migrations;

/// One migration file.
#[derive(Debug, Clone)]
pub struct Migration {
    /// The number that its name starts with.
    pub version: i64,
    /// The file's name.
    pub name: String,
    /// Its statements, in order.
    pub statements: Vec<Statement>,
    /// The checksum of its text. It does not depend on the kind of line ends.
    pub checksum: String,
}

/// Why a pipeline's migrations cannot be loaded.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// The directory cannot be listed.
    #[error("cannot list {}: {source}; `migrations` counts from the pipeline file", directory.display())]
    Unlistable { directory: PathBuf, source: io::Error },
    /// The directory holds a `.sql` file, which was probably meant as a migration.
    #[error("{} would never run; end its name in .cql, or move it away", .0.display())]
    SqlFile(PathBuf),
    /// The file `name` cannot be read as text.
    #[error("{name}: {source}")]
    Unreadable { name: String, source: TextError },
    /// The file `name` is not a valid migration.
    #[error("{name}: {source}")]
    Invalid { name: String, source: ParseError },
    /// Two files have the same number, so their order is unknown.
    #[error("{0} and {1} have the same number; renumber one")]
    SameNumber(String, String),
}

/// Why one file is not a valid migration.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    /// Its name does not start with a number.
    #[error("a migration's name starts with its number, as in 001_orders.cql")]
    Unnumbered,
    /// One of its statements cannot be used.
    #[error(transparent)]
    Statement(#[from] StatementError),
}

impl Migration {
    /// The files of `migrations`, in the order of their numbers.
    pub fn load(migrations: &Migrations) -> Result<Vec<Self>, LoadError> {
        let mut all = Vec::new();
        match migrations {
            Migrations::BuiltIn(directory) => {
                for file in directory.files() {
                    all.push(Self::from_file(file.path(), text::decode(file.contents()))?);
                }
            }
            Migrations::Directory(directory) => {
                for path in list(directory)? {
                    all.push(Self::from_file(&path, text::read_to_string(&path))?);
                }
            }
        }
        all.sort_by(|a, b| (a.version, &a.name).cmp(&(b.version, &b.name)));
        if let Some(pair) = all.windows(2).find(|pair| pair[0].version == pair[1].version) {
            return Err(LoadError::SameNumber(pair[0].name.clone(), pair[1].name.clone()));
        }
        Ok(all)
    }

    fn from_file(path: &Path, text: Result<String, TextError>) -> Result<Self, LoadError> {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        match text {
            Ok(text) => Self::parse(&name, &text).map_err(|source| LoadError::Invalid { name, source }),
            Err(source) => Err(LoadError::Unreadable { name, source }),
        }
    }

    /// Parses the file `name`, which holds `text`.
    pub fn parse(name: &str, text: &str) -> Result<Self, ParseError> {
        let digits = name.split(|c: char| !c.is_ascii_digit()).next().unwrap_or_default();
        let version = digits.parse().map_err(|_| ParseError::Unnumbered)?;
        let statements = split(text)?;
        for statement in &statements {
            statement.refuse_quoted_type()?;
        }
        Ok(Self {
            version,
            name: name.to_owned(),
            statements,
            checksum: checksum([normalize_line_ends(text).trim_end()]),
        })
    }

    /// The checksum of its first `count` statements. If a file failed halfway, the statements that ran must stay as
    /// they are, and the rest may be fixed.
    pub fn checksum_of_first(&self, count: usize) -> String {
        checksum(self.statements.iter().take(count).flat_map(|statement| [statement.cql.as_str(), ";"]))
    }
}

/// The paths of the migration files in `directory`, in no particular order.
fn list(directory: &Path) -> Result<Vec<PathBuf>, LoadError> {
    let unlistable = |source| LoadError::Unlistable { directory: directory.to_owned(), source };
    let mut paths = Vec::new();
    for entry in std::fs::read_dir(directory).map_err(unlistable)? {
        let path = entry.map_err(unlistable)?.path();
        if has_extension(&path, "sql") {
            return Err(LoadError::SqlFile(path));
        }
        // Editors and Kubernetes leave hidden files beside the real ones.
        let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        if has_extension(&path, "cql") && !is_hidden {
            paths.push(path);
        }
    }
    Ok(paths)
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

fn normalize_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn checksum<'a>(parts: impl IntoIterator<Item = &'a str>) -> String {
    hex::encode(parts.into_iter().fold(Sha256::new(), Sha256::chain_update).finalize())
}
