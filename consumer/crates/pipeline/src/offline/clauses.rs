//! Reads the clauses that several kinds of statement share.

use std::collections::BTreeSet;

use strait_codec::cql::Token;

use super::cursor::{Cursor, Outcome};

/// The names of the columns in a primary key.
#[derive(Debug, Clone)]
pub(super) struct PrimaryKey {
    pub partition: Vec<String>,
    pub clustering: Vec<String>,
}

impl PrimaryKey {
    /// Reads what follows `PRIMARY KEY`.
    pub fn read(cursor: &mut Cursor) -> Outcome<Self> {
        cursor.expect("(")?;
        let partition = cursor.one_or_more(Cursor::name)?;
        let clustering = if cursor.take(",") { cursor.list(",", Cursor::name)? } else { Vec::new() };
        cursor.expect(")")?;
        let key = Self { partition, clustering };
        if let Some(name) = repeated(key.columns()) {
            return Err(format!("the primary key has column `{name}` twice; remove one"));
        }
        Ok(key)
    }

    pub fn columns(&self) -> impl Iterator<Item = &String> {
        self.partition.iter().chain(&self.clustering)
    }

    pub fn contains(&self, name: &str) -> bool {
        self.columns().any(|column| column == name)
    }
}

/// What matters of the options after `WITH`.
#[derive(Default)]
pub(super) struct Options {
    /// Whether ScyllaDB's CDC is turned on or off, if either.
    pub has_cdc: Option<bool>,
    /// The columns of `CLUSTERING ORDER BY`.
    pub ordered: Vec<String>,
}

impl Options {
    /// Reads the rest of the statement, which is `WITH` and its options, or nothing.
    pub fn read_to_end(cursor: &mut Cursor) -> Outcome<Self> {
        let mut options = Self::default();
        if cursor.take("WITH") {
            cursor.list("AND", |cursor| options.read_one(cursor))?;
        }
        cursor.expect_end()?;
        Ok(options)
    }

    fn read_one(&mut self, cursor: &mut Cursor) -> Outcome {
        if cursor.take("COMPACT STORAGE") {
            return Ok(());
        }
        if cursor.take("CLUSTERING ORDER BY") {
            self.ordered = cursor.parenthesized(|cursor| {
                let name = cursor.name()?;
                if cursor.take_any(&["ASC", "DESC"]) {
                    Ok(name)
                } else {
                    Err(cursor.expected("`ASC` or `DESC`"))
                }
            })?;
            return Ok(());
        }
        let option = cursor.name()?;
        cursor.expect("=")?;
        // Cassandra's `cdc = true` is no map. It is another feature, which puts no limit on a write.
        if !cursor.take("{") {
            return constant(cursor).map(drop);
        }
        let entries = map_entries(cursor)?;
        if option == "cdc" {
            let is_on = |value: &str| value.eq_ignore_ascii_case("true") || value == "1";
            self.has_cdc =
                Some(entries.iter().any(|(key, value)| key.eq_ignore_ascii_case("enabled") && is_on(value)));
        }
        Ok(())
    }
}

/// Reads a map from after its `{`. A list of racks, which ScyllaDB takes as a value, is joined by commas.
fn map_entries(cursor: &mut Cursor) -> Outcome<Vec<(String, String)>> {
    if cursor.take("}") {
        return Ok(Vec::new());
    }
    let entries = cursor.list(",", |cursor| {
        let key = constant(cursor)?;
        cursor.expect(":")?;
        if !cursor.take("[") {
            return Ok((key, constant(cursor)?));
        }
        let racks = if cursor.is_at("]") { Vec::new() } else { cursor.list(",", constant)? };
        cursor.expect("]")?;
        Ok((key, racks.join(",")))
    })?;
    cursor.expect("}")?;
    Ok(entries)
}

/// Reads a string, a word, a number or a uuid. The last two can be several tokens with no space between them.
pub(super) fn constant(cursor: &mut Cursor) -> Outcome<String> {
    if let Some(text) = cursor.string() {
        return Ok(text);
    }
    let is_part =
        |token: &Token| token.text.starts_with(|c: char| c.is_ascii_alphanumeric() || "+-.".contains(c));
    let mut last = cursor.take_if(is_part).ok_or_else(|| cursor.expected("a value"))?;
    let mut text = last.text.to_owned();
    while let Some(next) = cursor.take_if(|next| next.start == last.end() && is_part(next)) {
        text.push_str(next.text);
        last = next;
    }
    Ok(text)
}

/// Passes over Cassandra's `MASKED WITH` clause, if one comes next. A mask changes only what is read.
pub(super) fn skip_mask(cursor: &mut Cursor) -> Outcome {
    if !cursor.take("MASKED WITH") || cursor.take("DEFAULT") {
        return Ok(());
    }
    cursor.qualified_name()?;
    cursor.expect("(")?;
    cursor.skip_to(")")?;
    cursor.expect(")")
}

/// Reads what follows `RENAME`, as pairs of an old and a new name.
pub(super) fn renames(cursor: &mut Cursor) -> Outcome<Vec<(String, String)>> {
    cursor.list("AND", |cursor| {
        let old = cursor.name()?;
        cursor.expect("TO")?;
        Ok((old, cursor.name()?))
    })
}

/// The first name that comes a second time.
pub(super) fn repeated<'a>(names: impl IntoIterator<Item = &'a String>) -> Option<&'a String> {
    let mut seen = BTreeSet::new();
    names.into_iter().find(|name| !seen.insert(*name))
}
