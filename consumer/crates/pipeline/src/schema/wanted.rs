//! Reads a file that describes the schema that a user wants.
//!
//! The server does the real parsing, when the statements are run in a scratch keyspace. This module only makes sure
//! that no statement can reach another keyspace, and keeps the options as the file spells them.

use std::collections::BTreeMap;

use strait_codec::cql::{Token, tokens};

use super::Options;
use crate::migrations::{Statement, StatementError, split};

/// The statements of a schema file, made safe to run in a scratch keyspace.
#[derive(Debug, Default)]
pub struct Wanted {
    /// The statements, none of which names a keyspace.
    pub statements: Vec<Statement>,
    /// The options of each table or view, as the file spells them. The way ScyllaDB or Cassandra prints an option
    /// often does not work on the other.
    pub(super) options: BTreeMap<String, Options>,
}

/// Why a file cannot be used as a schema.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum WantedError {
    /// A statement could not be used in a migration either.
    #[error(transparent)]
    Statement(#[from] StatementError),
    /// A statement names a keyspace other than the pipeline's.
    #[error("line {line}: it names keyspace {named:?}, and the pipeline's is {expected}; leave the name out")]
    OtherKeyspace { line: usize, named: String, expected: String },
    /// A statement does something other than define the schema.
    #[error("line {line}: a schema holds only tables, types, indexes and views; remove this statement")]
    NotSchema { line: usize },
}

impl Wanted {
    /// Reads a file that is meant for `keyspace`.
    pub fn parse(text: &str, keyspace: &str) -> Result<Self, WantedError> {
        let mut wanted = Self::default();
        for statement in split(text)? {
            statement.refuse_quoted_type()?;
            if let Some(cql) = without_keyspace(&statement, keyspace)? {
                wanted.record_options(&cql);
                wanted.statements.push(Statement { line: statement.line, cql });
            }
        }
        Ok(wanted)
    }

    /// Records the options that `cql` gives a table or a view, or forgets them if it drops one.
    fn record_options(&mut self, cql: &str) {
        let tokens = tokens(cql);
        let rest = match &tokens[1..] {
            [kind, rest @ ..] if kind.is("TABLE") || kind.is("COLUMNFAMILY") => rest,
            [kind, _view, rest @ ..] if kind.is("MATERIALIZED") => rest,
            _ => return,
        };
        let rest = match rest {
            [first, second, _exists, rest @ ..] if first.is("IF") && second.is("NOT") => rest,
            [first, _exists, rest @ ..] if first.is("IF") => rest,
            _ => rest,
        };
        let Some(name) = rest.first().map(Token::name) else { return };
        if tokens[0].is("DROP") {
            self.options.remove(&name);
            return;
        }
        // `WITH` and `AND` are reserved words, so neither can appear within a value.
        let terms = rest.splitn(2, |token| token.is("WITH")).nth(1).unwrap_or_default();
        for term in terms.split(|token| token.is("AND")) {
            if let [option, equals, value @ ..] = term
                && equals.is("=")
                && let (Some(first), Some(last)) = (value.first(), value.last())
            {
                let value = cql[first.start..last.end()].to_owned();
                self.options.entry(name.clone()).or_default().insert(option.name(), value);
            }
        }
    }
}

/// The statement without the keyspace's name, or `None` if it is about the keyspace itself.
fn without_keyspace(statement: &Statement, keyspace: &str) -> Result<Option<String>, WantedError> {
    const OBJECTS: [&str; 6] = ["TABLE", "COLUMNFAMILY", "TYPE", "INDEX", "CUSTOM", "MATERIALIZED"];
    let Statement { line, ref cql } = *statement;
    let is_any = |token: &Token, words: &[&str]| words.iter().any(|word| token.is(word));
    let check_keyspace = |token: &Token| {
        if token.name() == keyspace {
            return Ok(());
        }
        Err(WantedError::OtherKeyspace { line, named: token.name(), expected: keyspace.to_owned() })
    };
    let tokens = tokens(cql);
    match &tokens[..] {
        [operation, name] if operation.is("USE") => {
            check_keyspace(name)?;
            return Ok(None);
        }
        [operation, kind, ..] if is_any(operation, &["CREATE", "ALTER"]) && kind.is("KEYSPACE") => {
            return Ok(None);
        }
        [operation, kind, ..]
            if is_any(operation, &["CREATE", "ALTER", "DROP"]) && is_any(kind, &OBJECTS) => {}
        _ => return Err(WantedError::NotSchema { line }),
    }
    let mut stripped = String::new();
    let mut copied_bytes = 0;
    // Outside a string, a dot is part of a number or follows a keyspace's name.
    for pair in tokens.windows(2).filter(|pair| pair[1].is(".")) {
        let (before, dot) = (&pair[0], &pair[1]);
        if before.text.bytes().all(|byte| byte.is_ascii_digit()) {
            continue;
        }
        check_keyspace(before)?;
        stripped.push_str(&cql[copied_bytes..before.start]);
        // `TABLE"shop".orders` must not become `TABLEorders`.
        if !stripped.ends_with(char::is_whitespace) {
            stripped.push(' ');
        }
        copied_bytes = dot.end();
    }
    Ok(Some(stripped + &cql[copied_bytes..]))
}
