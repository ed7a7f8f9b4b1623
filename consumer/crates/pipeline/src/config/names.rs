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

    /// What the database may call it, best first. CQL lowers a name that was created without quotes.
    pub fn spellings(&self) -> Vec<String> {
        let mut spellings = vec![self.text.clone()];
        spellings.extend(Some(self.canonical()).filter(|lowered| *lowered != self.text));
        spellings
    }

    /// What CQL would call it on creating it.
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
    /// The pipeline's, if absent.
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
