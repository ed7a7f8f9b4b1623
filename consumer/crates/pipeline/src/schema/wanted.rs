//! A file that describes a schema. The server parses it, in a scratch keyspace; this only sees to it that no
//! statement can reach another keyspace, and keeps the options as they were spelled.

use std::collections::BTreeMap;

use strait_codec::cql::{Token, tokens};

use super::Options;
use crate::migrations::{Statement, split};

/// See the module's description.
#[derive(Debug, Default)]
pub struct Wanted {
    /// None of them names a keyspace.
    pub statements: Vec<Statement>,
    /// By table or view. A server's own spelling of an option often does not work on the other.
    pub(super) options: BTreeMap<String, Options>,
}

impl Wanted {
    /// Reads a file that is meant for `keyspace`. An error starts with its line.
    pub fn parse(text: &str, keyspace: &str) -> Result<Self, String> {
        let mut wanted = Self::default();
        for statement in split(text)? {
            statement.refuse_quoted_type()?;
            let Statement { line, cql } = statement;
            let cql = admit(&cql, keyspace).map_err(|cause| format!("line {line}: {cause}"))?;
            if let Some(cql) = cql {
                wanted.note_options(&cql);
                wanted.statements.push(Statement { line, cql });
            }
        }
        Ok(wanted)
    }

    fn note_options(&mut self, cql: &str) {
        let tokens = tokens(cql);
        let rest = match &tokens[1..] {
            [kind, rest @ ..] if kind.is("TABLE") || kind.is("COLUMNFAMILY") => rest,
            [kind, _, rest @ ..] if kind.is("MATERIALIZED") => rest,
            _ => return,
        };
        let rest = match rest {
            [a, b, _, rest @ ..] if a.is("IF") && b.is("NOT") => rest,
            [a, _, rest @ ..] if a.is("IF") => rest,
            _ => rest,
        };
        let Some(name) = rest.first().map(Token::name) else { return };
        if tokens[0].is("DROP") {
            return drop(self.options.remove(&name));
        }
        // Both words are reserved, so neither stands within a value.
        let terms = rest.splitn(2, |token| token.is("WITH")).nth(1).unwrap_or_default();
        for term in terms.split(|token| token.is("AND")) {
            if let [option, equals, value @ ..] = term
                && let (true, Some(first), Some(last)) = (equals.is("="), value.first(), value.last())
            {
                let value = cql[first.start..last.end()].to_owned();
                self.options.entry(name.clone()).or_default().insert(option.name(), value);
            }
        }
    }
}

/// The statement without the keyspace's name, or `None` if it is about the keyspace itself.
fn admit(cql: &str, keyspace: &str) -> Result<Option<String>, String> {
    const OBJECTS: [&str; 6] = ["TABLE", "COLUMNFAMILY", "TYPE", "INDEX", "CUSTOM", "MATERIALIZED"];
    let is_any = |token: &Token, words: &[&str]| words.iter().any(|word| token.is(word));
    let require_ours = |name: &Token| match name.name() == keyspace {
        true => Ok(()),
        false => Err(format!(
            "it names keyspace {:?}, and the pipeline's is {keyspace}; leave the name out, or give --keyspace",
            name.name()
        )),
    };
    let tokens = tokens(cql);
    match &tokens[..] {
        [operation, name] if operation.is("USE") => return require_ours(name).map(|()| None),
        [operation, kind, ..] if is_any(operation, &["CREATE", "ALTER"]) && kind.is("KEYSPACE") => {
            return Ok(None);
        }
        [operation, kind, ..]
            if is_any(operation, &["CREATE", "ALTER", "DROP"]) && is_any(kind, &OBJECTS) => {}
        _ => return Err("a schema holds only tables, types, indexes and views; remove this statement".into()),
    }
    // Outside a string, a dot is part of a number or follows a keyspace's name.
    let (mut bare, mut copied) = (String::new(), 0);
    for pair in tokens.windows(2).filter(|pair| pair[1].is(".")) {
        if !pair[0].text.bytes().all(|byte| byte.is_ascii_digit()) {
            require_ours(&pair[0])?;
            bare.push_str(&cql[copied..pair[0].start]);
            // `TABLE"shop".orders` has no space of its own.
            bare.push_str(if bare.ends_with(char::is_whitespace) { "" } else { " " });
            copied = pair[1].end();
        }
    }
    Ok(Some(bare + &cql[copied..]))
}
