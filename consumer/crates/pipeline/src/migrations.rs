//! Numbered `.cql` files, and the statements in them.

use std::path::Path;

use sha2::{Digest, Sha256};
use strait_shared::text;

use crate::config::Migrations;

/// One file.
#[derive(Debug, Clone)]
pub struct Migration {
    /// The number that its name starts with.
    pub version: i64,
    /// Its name.
    pub name: String,
    /// Its statements, in order.
    pub statements: Vec<Statement>,
    /// Of its text, with line ends made alike.
    pub checksum: String,
}

/// One statement of a file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Statement {
    /// The line that it starts on.
    pub line: usize,
    /// Its text, without comments and the semicolon.
    pub cql: String,
}

impl Statement {
    /// Whether it chooses the keyspace of the statements after it.
    pub fn is_use(&self) -> bool {
        self.cql.get(..3).is_some_and(|operation| operation.eq_ignore_ascii_case("USE"))
    }

    /// The driver cannot read the schema of a keyspace that uses such a type, so no later migration could undo it.
    pub fn refuse_quoted_type(&self) -> Result<(), String> {
        let tokens = strait_codec::cql::tokens(&self.cql);
        let creates_type =
            matches!(&tokens[..], [operation, noun, ..] if operation.is("create") && noun.is("type"));
        let name = tokens.iter().take_while(|token| !token.is("(")).last();
        match creates_type && name.is_some_and(|name| name.text.starts_with('"')) {
            true => Err(format!(
                "line {}: the driver cannot read a type whose name is in quotes; choose one that needs none",
                self.line
            )),
            false => Ok(()),
        }
    }
}

impl Migration {
    /// The files of `migrations`, by number.
    pub fn load(migrations: &Migrations) -> Result<Vec<Self>, String> {
        let mut files = Vec::new();
        match migrations {
            Migrations::BuiltIn(directory) => {
                files.extend(
                    directory.files().map(|file| (file.path().to_owned(), text::decode(file.contents()))),
                );
            }
            Migrations::Directory(directory) => {
                let unreadable = |error| {
                    format!(
                        "cannot list {}: {error}; `migrations` counts from the pipeline file",
                        directory.display()
                    )
                };
                for entry in std::fs::read_dir(directory).map_err(unreadable)? {
                    let path = entry.map_err(unreadable)?.path();
                    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("sql")) {
                        return Err(format!(
                            "{} would never run; end its name in .cql, or move it away",
                            path.display()
                        ));
                    }
                    files.extend(is_migration(&path).then(|| (path.clone(), text::read_to_string(&path))));
                }
            }
        }
        let parse = |(path, text): (std::path::PathBuf, Result<String, text::TextError>)| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            text.map_err(|error| error.to_string())
                .and_then(|text| Self::parse(&name, &text))
                .map_err(|cause| format!("{name}: {cause}"))
        };
        let mut all = files.into_iter().map(parse).collect::<Result<Vec<_>, _>>()?;
        all.sort_by(|a, b| (a.version, &a.name).cmp(&(b.version, &b.name)));
        match all.windows(2).find(|pair| pair[0].version == pair[1].version) {
            Some(pair) => {
                Err(format!("{} and {} have the same number; renumber one", pair[0].name, pair[1].name))
            }
            None => Ok(all),
        }
    }

    /// The file `name`, which holds `text`.
    pub fn parse(name: &str, text: &str) -> Result<Self, String> {
        let digits = name.split(|c: char| !c.is_ascii_digit()).next().unwrap_or_default();
        let version =
            digits.parse().map_err(|_| "a migration's name starts with its number, as in 001_orders.cql")?;
        let statements = split(text)?;
        statements.iter().try_for_each(Statement::refuse_quoted_type)?;
        Ok(Self {
            version,
            name: name.to_owned(),
            statements,
            checksum: checksum([with_plain_line_ends(text).trim_end()]),
        })
    }

    /// The checksum of its first `count` statements. A file that failed halfway may be mended behind them.
    pub fn checksum_of_first(&self, count: usize) -> String {
        checksum(self.statements.iter().take(count).flat_map(|statement| [statement.cql.as_str(), ";"]))
    }
}

/// Editors and Kubernetes leave hidden files beside the real ones.
fn is_migration(path: &Path) -> bool {
    let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    !is_hidden && path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("cql"))
}

fn with_plain_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}

fn checksum<'a>(parts: impl IntoIterator<Item = &'a str>) -> String {
    hex::encode(parts.into_iter().fold(Sha256::new(), Sha256::chain_update).finalize())
}

/// Splits at the semicolons that stand outside strings, names, comments and batches. The last is optional.
pub fn split(text: &str) -> Result<Vec<Statement>, String> {
    // A doubled quote reads as one string that ends and another that begins, which comes to the same.
    const BRACKETS: [(&str, &str, bool); 6] = [
        ("'", "'", true),
        ("\"", "\"", true),
        ("$$", "$$", true),
        ("--", "\n", false),
        ("//", "\n", false),
        ("/*", "*/", false),
    ];
    let text = with_plain_line_ends(text);
    let (mut statements, mut rest, mut line) = (Vec::new(), &*text, 1);
    let mut current = Statement { line, cql: String::new() };
    while let Some(next) = rest.chars().next() {
        let (mut length, mut is_kept) = (next.len_utf8(), true);
        if let Some((open, close, kept)) = BRACKETS.iter().find(|(open, ..)| rest.starts_with(open)) {
            let inner = rest[open.len()..].find(close).map(|inner| open.len() + inner + close.len());
            let unclosed = || format!("the {open} on line {line} is never closed");
            (length, is_kept) =
                (inner.or((*close == "\n").then_some(rest.len())).ok_or_else(unclosed)?, *kept);
        }
        let (token, after) = rest.split_at(length);
        if current.cql.trim_start().is_empty() {
            current.line = line;
        }
        if token == ";" && !is_open_batch(&current.cql) {
            statements.push(std::mem::replace(&mut current, Statement { line, cql: String::new() }));
        } else {
            current.cql.push_str(if is_kept { token } else { " " });
        }
        (rest, line) = (after, line + token.matches('\n').count());
    }
    statements.push(current);
    let trimmed = statements
        .into_iter()
        .map(|statement| Statement { cql: statement.cql.trim().to_owned(), ..statement });
    Ok(trimmed.filter(|statement| !statement.cql.is_empty()).collect())
}

fn is_open_batch(cql: &str) -> bool {
    let is = |word: Option<&str>, keyword| word.is_some_and(|word| word.eq_ignore_ascii_case(keyword));
    let mut words = cql.split(|c: char| c.is_whitespace() || c == ';').filter(|word| !word.is_empty());
    is(words.next(), "BEGIN") && !(is(words.next_back(), "BATCH") && is(words.next_back(), "APPLY"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn statements(text: &str) -> Vec<(usize, String)> {
        Migration::parse("1.cql", text)
            .unwrap()
            .statements
            .into_iter()
            .map(|Statement { line, cql }| (line, cql))
            .collect()
    }

    #[test]
    fn semicolons_in_strings_names_comments_and_batches_end_nothing() {
        let text = "-- a; b\nA 'x;''y' \"p;q\";\n/* ;\n */ B $$;$$ // ;\n;;\nBEGIN BATCH C; D; APPLY BATCH;\nE -- last";
        let expected =
            [(2, "A 'x;''y' \"p;q\""), (4, "B $$;$$"), (6, "BEGIN BATCH C; D; APPLY BATCH"), (7, "E")];
        assert_eq!(statements(text), expected.map(|(line, cql)| (line, cql.to_owned())));
    }

    #[test]
    fn changed_line_ends_alone_are_no_edit() {
        let sum = |text| Migration::parse("1.cql", text).unwrap().checksum;
        assert_eq!(sum("A;\nB;\n"), sum("A;\r\nB;"));
        assert_ne!(sum("A;\nB;\n"), sum("A;\nC;\n"));
    }

    #[test]
    fn a_file_that_cannot_be_split_or_numbered_is_refused() {
        assert_eq!(Migration::parse("1.cql", "A;\nB 'x;").unwrap_err(), "the ' on line 2 is never closed");
        assert!(Migration::parse("init.cql", "A").unwrap_err().contains("001_orders.cql"));
    }

    #[test]
    fn a_type_is_refused_if_its_own_name_is_in_quotes() {
        for (name, is_refused) in [
            (r#""Address""#, true),
            (r#"IF NOT EXISTS "Shop" . "a b""#, true),
            (r#""Shop".address"#, false),
            ("address", false),
        ] {
            let parsed = Migration::parse("1.cql", &format!(r#"create type {name} ("Zip" int)"#));
            assert_eq!(parsed.is_err(), is_refused, "{name}");
        }
    }
}
