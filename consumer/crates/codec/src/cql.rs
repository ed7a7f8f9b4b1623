//! Quotes names and strings for CQL, and splits a statement into tokens.

use std::collections::BTreeMap;

/// The words that ScyllaDB or Cassandra will not take as a name.
const RESERVED: &str = "add allow alter and ann apply as asc authorize batch begin by cast columnfamily \
    concurrency create default delete desc describe distinct drop entries execute false from full grant if in \
    index infinity insert into is keyspace limit materialized mbean mbeans modify nan norecursive not null of on \
    or order primary rename replace revoke schema scylla_clustering_bound scylla_counter_shard_list \
    scylla_timeuuid_list_index select set similarity_cosine similarity_dot_product similarity_euclidean table \
    text_search_indexing to token true truncate unlogged unset update use using vector_search_indexing view where \
    with";
/// The words that may name anything but a user type.
const RESERVED_FOR_TYPES: &str = "ascii bigint bitstring blob boolean byte complex count counter date decimal \
    double duration empty enum float inet int interval json macaddr maxwritetime smallint text time timestamp \
    timeuuid tinyint ttl uuid varchar varint writetime";
/// Enough for `CREATE MATERIALIZED VIEW IF NOT EXISTS name`.
const SUMMARY_WORDS: usize = 7;

/// As [`identifier`], for a user type.
pub fn type_identifier(name: &str) -> String {
    if RESERVED_FOR_TYPES.split(' ').any(|word| word == name) {
        format!("\"{name}\"")
    } else {
        identifier(name)
    }
}

/// `name`, in quotes if either server needs them.
pub fn identifier(name: &str) -> String {
    let is_plain = name.starts_with(|first: char| first.is_ascii_lowercase())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_'));
    // `p1d` and `pt5m` would be read as lengths of time.
    let is_duration = name.strip_prefix('p').is_some_and(|rest| {
        rest.bytes().all(|byte| b"0123456789ymwdths".contains(&byte))
            && (matches!(rest, "" | "t") || rest.contains(|c: char| c.is_ascii_digit()))
    });
    let is_reserved = RESERVED.split(' ').any(|word| word == name);
    if is_plain && !is_duration && !is_reserved {
        name.to_owned()
    } else {
        format!("\"{}\"", name.replace('"', "\"\""))
    }
}

/// `text` as a string literal.
pub fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// `entries` as a map literal of strings.
pub fn map(entries: &BTreeMap<String, String>) -> String {
    let entries: Vec<_> =
        entries.iter().map(|(key, value)| format!("{}: {}", literal(key), literal(value))).collect();
    format!("{{{}}}", entries.join(", "))
}

/// `text` as one line of comment, whatever it holds.
pub fn comment(text: &str) -> String {
    format!("-- {}", text.replace(char::is_control, " "))
}

/// The first words of `cql`, for a log. They end before any literal, which might be a password.
pub fn summary(cql: &str) -> String {
    let start = cql.split(['(', '{', '\'', '$', '=']).next().unwrap_or_default();
    start.split_whitespace().take(SUMMARY_WORDS).collect::<Vec<_>>().join(" ")
}

/// A word, a quoted name, a string, or one other character.
#[derive(Debug, Clone, Copy)]
pub struct Token<'a> {
    /// Its text, with any quotes.
    pub text: &'a str,
    /// Its byte offset in the statement.
    pub start: usize,
}

impl Token<'_> {
    /// Whether it is `word`, in any case.
    pub fn is(&self, word: &str) -> bool {
        self.text.eq_ignore_ascii_case(word)
    }

    /// The byte offset just after it.
    pub fn end(&self) -> usize {
        self.start + self.text.len()
    }

    /// The name that it spells.
    pub fn name(&self) -> String {
        match self.text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(inner) => inner.replace("\"\"", "\""),
            None => self.text.to_ascii_lowercase(),
        }
    }
}

/// The tokens of `cql`, which has no comments.
pub fn tokens(cql: &str) -> Vec<Token<'_>> {
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let mut tokens = Vec::new();
    let mut rest = cql.trim_start();
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '\'' | '"' => quoted_length(rest, first),
            '$' if rest.starts_with("$$") => rest[2..].find("$$").map_or(rest.len(), |inner| inner + 4),
            _ if is_word(first) => rest.find(|c| !is_word(c)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        tokens.push(Token { text: &rest[..length], start: cql.len() - rest.len() });
        rest = rest[length..].trim_start();
    }
    tokens
}

/// The length of the quoted token that `text` starts with. A doubled quote does not end the token.
fn quoted_length(text: &str, quote: char) -> usize {
    let mut length = 0;
    while text[length..].starts_with(quote) {
        length = text[length + 1..].find(quote).map_or(text.len(), |inner| length + inner + 2);
    }
    length
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_that_any_release_reserves_is_quoted() {
        for word in ["concurrency", "similarity_cosine", "text_search_indexing", "with"] {
            assert_eq!(identifier(word), format!("\"{word}\""));
        }
        assert_eq!(identifier("empty"), "empty");
        assert_eq!(type_identifier("empty"), "\"empty\"");
    }

    #[test]
    fn a_summary_has_no_literal() {
        assert_eq!(summary("CREATE TABLE\n  t(id int PRIMARY KEY)"), "CREATE TABLE t");
        assert_eq!(summary("ALTER USER u WITH PASSWORD 'hunter2'"), "ALTER USER u WITH PASSWORD");
        assert_eq!(summary("ALTER USER u WITH PASSWORD $$hunter2$$"), "ALTER USER u WITH PASSWORD");
    }
}
