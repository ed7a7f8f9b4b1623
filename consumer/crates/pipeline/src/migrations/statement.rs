//! Splits a CQL file into its statements.

use super::normalize_line_ends;

/// What opens and closes a string or a quoted name. A doubled quote reads as one string that ends and another that
/// begins, which has the same effect.
const QUOTES: [(&str, &str); 3] = [("'", "'"), ("\"", "\""), ("$$", "$$")];
/// What opens and closes a comment.
const COMMENTS: [(&str, &str); 3] = [("--", "\n"), ("//", "\n"), ("/*", "*/")];

/// One statement of a file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Statement {
    /// The line that it starts on.
    pub line: usize,
    /// Its text, without comments and the semicolon.
    pub cql: String,
}

/// Why a statement cannot be sent to a server.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum StatementError {
    /// A string, a quoted name or a comment starts with `open` and has no end.
    #[error("the {open} on line {line} is never closed")]
    Unclosed { open: &'static str, line: usize },
    /// It creates a type whose name is in quotes.
    #[error("line {line}: the driver cannot read a type whose name is in quotes; choose one that needs none")]
    QuotedType { line: usize },
}

impl Statement {
    /// Whether it chooses the keyspace of the statements after it.
    pub fn is_use(&self) -> bool {
        self.cql.get(..3).is_some_and(|keyword| keyword.eq_ignore_ascii_case("USE"))
    }

    /// Fails if it creates a type whose name is in quotes. The driver cannot read the schema of a keyspace that uses
    /// such a type, so no later migration could undo it.
    pub(crate) fn refuse_quoted_type(&self) -> Result<(), StatementError> {
        let tokens = strait_codec::cql::tokens(&self.cql);
        let creates_type =
            matches!(&tokens[..], [operation, kind, ..] if operation.is("create") && kind.is("type"));
        let name = tokens.iter().take_while(|token| !token.is("(")).last();
        if creates_type && name.is_some_and(|name| name.text.starts_with('"')) {
            return Err(StatementError::QuotedType { line: self.line });
        }
        Ok(())
    }
}

/// Splits `text` at the semicolons that are outside strings, quoted names, comments and batches. The last statement
/// needs no semicolon.
pub fn split(text: &str) -> Result<Vec<Statement>, StatementError> {
    let text = normalize_line_ends(text);
    let mut rest = text.as_str();
    let mut line = 1;
    let mut statements = Vec::new();
    let mut current = Statement { line, cql: String::new() };
    while let Some(next) = rest.chars().next() {
        let comment = enclosed(rest, &COMMENTS, line)?;
        let quoted = enclosed(rest, &QUOTES, line)?;
        let token = comment.or(quoted).unwrap_or(&rest[..next.len_utf8()]);
        if current.cql.trim_start().is_empty() {
            current.line = line;
        }
        if token == ";" && !is_open_batch(&current.cql) {
            statements.push(current);
            current = Statement { line, cql: String::new() };
        } else if comment.is_some() {
            current.cql.push(' ');
        } else {
            current.cql.push_str(token);
        }
        rest = &rest[token.len()..];
        line += token.matches('\n').count();
    }
    statements.push(current);
    for statement in &mut statements {
        statement.cql = statement.cql.trim().to_owned();
    }
    statements.retain(|statement| !statement.cql.is_empty());
    Ok(statements)
}

/// If `text` starts with an opening delimiter, returns all of it up to and including the closing one.
fn enclosed<'t>(
    text: &'t str,
    delimiters: &[(&'static str, &str)],
    line: usize,
) -> Result<Option<&'t str>, StatementError> {
    let Some(&(open, close)) = delimiters.iter().find(|(open, _)| text.starts_with(open)) else {
        return Ok(None);
    };
    match text[open.len()..].find(close) {
        Some(inner) => Ok(Some(&text[..open.len() + inner + close.len()])),
        // The end of the file also ends its last line.
        None if close == "\n" => Ok(Some(text)),
        None => Err(StatementError::Unclosed { open, line }),
    }
}

/// Whether `cql` starts with `BEGIN` and has not yet reached `APPLY BATCH`.
fn is_open_batch(cql: &str) -> bool {
    let is = |word: Option<&str>, keyword| word.is_some_and(|word| word.eq_ignore_ascii_case(keyword));
    let mut words = cql.split(|c: char| c.is_whitespace() || c == ';').filter(|word| !word.is_empty());
    is(words.next(), "BEGIN") && !(is(words.next_back(), "BATCH") && is(words.next_back(), "APPLY"))
}
