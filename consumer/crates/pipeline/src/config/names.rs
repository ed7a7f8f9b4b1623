//! The names of keyspaces and tables, as a pipeline file spells them.

use std::fmt;

/// A keyspace's or a table's name.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Name {
    text: String,
    quoted: bool,
}

impl Name {
    /// Reads `orders`, or `"Orders"` in CQL's double quotes.
    pub fn parse(written: &str) -> Result<Self, String> {
        let inner = written.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let text = inner.unwrap_or(written);
        // Quoted or not, the servers allow nothing else in these names.
        if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
            return Err(format!(
                "{written:?} cannot name a keyspace or a table; use letters, digits and `_`"
            ));
        }
        Ok(Self { text: text.to_owned(), quoted: inner.is_some() })
    }

    /// The names that it may have in the database, the exact one first. CQL lowercases a name that was created
    /// without quotes.
    pub fn spellings(&self) -> Vec<String> {
        let mut spellings = vec![self.text.clone()];
        let canonical = self.canonical();
        if canonical != self.text {
            spellings.push(canonical);
        }
        spellings
    }

    /// The name that a `CREATE` statement would store.
    pub fn canonical(&self) -> String {
        if self.quoted { self.text.clone() } else { self.text.to_ascii_lowercase() }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.text)
    }
}

/// `table`, or `keyspace.table`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TableName {
    /// The keyspace, or `None` for the pipeline's own.
    pub keyspace: Option<Name>,
    /// The table.
    pub table: Name,
}

impl TableName {
    pub(super) fn parse(written: &str) -> Result<Self, String> {
        Ok(match written.split_once('.') {
            Some((keyspace, table)) => {
                Self { keyspace: Some(Name::parse(keyspace)?), table: Name::parse(table)? }
            }
            None => Self { keyspace: None, table: Name::parse(written)? },
        })
    }
}
