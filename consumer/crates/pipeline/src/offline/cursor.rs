//! Steps through the tokens of one statement, and words the errors that all kinds of statement share.

use strait_codec::cql::{Token, tokens};

use crate::config::nearest;

/// The words that neither server takes as a name. The codec quotes more, namely those that either one reserves.
const RESERVED_BY_BOTH: &str = "add allow alter and apply asc authorize batch begin by columnfamily create delete \
    drop entries from full grant if in index infinity insert into is keyspace limit materialized modify nan \
    norecursive not null of on or order primary rename revoke schema select set table to token truncate unlogged \
    update use using view where with";

/// A value, or the cause and the fix of what is wrong with a statement.
pub(super) type Outcome<T = ()> = Result<T, String>;

/// `name`, or `keyspace.name`.
pub(super) struct Qualified {
    pub keyspace: Option<String>,
    pub name: String,
}

/// Whether a statement has `IF EXISTS` or `IF NOT EXISTS`.
#[derive(Clone, Copy)]
pub(super) struct Condition(pub bool);

impl Condition {
    /// The outcome of a statement that finds `obstacle`, which the condition would have passed over.
    pub fn pass_over(self, obstacle: String) -> Outcome {
        if self.0 { Ok(()) } else { Err(obstacle) }
    }
}

/// The error for a `kind` of thing called `name`, which is not among those that are `known`.
pub(super) fn missing<'a>(kind: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let hint = nearest(name, known);
    format!("{kind} `{name}` does not exist; create it before this statement, or correct the name ({hint})")
}

/// The error for a `kind` of thing called `name`, which is created a second time.
pub(super) fn taken(kind: &str, name: &str) -> String {
    format!("{kind} `{name}` already exists; remove one definition, or choose another name")
}

pub(super) struct Cursor<'a> {
    tokens: Vec<Token<'a>>,
    position: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(cql: &'a str) -> Self {
        Self { tokens: tokens(cql), position: 0 }
    }

    pub fn peek(&self) -> Option<Token<'a>> {
        self.tokens.get(self.position).copied()
    }

    /// Takes the next token if it passes `test`.
    pub fn take_if(&mut self, test: impl FnOnce(&Token<'a>) -> bool) -> Option<Token<'a>> {
        self.peek().filter(test).inspect(|_| self.position += 1)
    }

    /// Whether `phrase` comes next. It has a space between its tokens.
    pub fn is_at(&self, phrase: &str) -> bool {
        let mut rest = self.tokens[self.position..].iter();
        phrase.split(' ').all(|word| rest.next().is_some_and(|token| token.is(word)))
    }

    /// Takes `phrase` if all of it comes next.
    pub fn take(&mut self, phrase: &str) -> bool {
        let is_next = self.is_at(phrase);
        if is_next {
            self.position += phrase.split(' ').count();
        }
        is_next
    }

    pub fn take_any(&mut self, phrases: &[&str]) -> bool {
        phrases.iter().any(|phrase| self.take(phrase))
    }

    pub fn expect(&mut self, phrase: &str) -> Outcome {
        if self.take(phrase) { Ok(()) } else { Err(self.expected(&format!("`{phrase}`"))) }
    }

    pub fn expect_end(&self) -> Outcome {
        self.peek().map_or(Ok(()), |_| Err(self.expected("`;`")))
    }

    pub fn if_exists(&mut self) -> Condition {
        Condition(self.take("IF EXISTS"))
    }

    pub fn if_not_exists(&mut self) -> Condition {
        Condition(self.take("IF NOT EXISTS"))
    }

    pub fn name(&mut self) -> Outcome<String> {
        let is_name = |token: &Token| {
            token.text.starts_with(|first: char| first.is_ascii_alphabetic())
                || (token.text.starts_with('"') && token.text != "\"\"")
        };
        if let Some(word) = self.peek().filter(|token| RESERVED_BY_BOTH.split(' ').any(|word| token.is(word)))
        {
            return Err(format!(
                "expected a name{}, and found the reserved word `{}`; as a name it needs double quotes",
                self.place(),
                word.text
            ));
        }
        self.take_if(is_name).map(|token| token.name()).ok_or_else(|| self.expected("a name"))
    }

    pub fn qualified_name(&mut self) -> Outcome<Qualified> {
        let first = self.name()?;
        if self.take(".") {
            return Ok(Qualified { keyspace: Some(first), name: self.name()? });
        }
        Ok(Qualified { keyspace: None, name: first })
    }

    /// Takes a string if one comes next, and returns what it holds.
    pub fn string(&mut self) -> Option<String> {
        let text = self.take_if(is_string)?.text;
        let inside = |quote| text.strip_prefix(quote)?.strip_suffix(quote);
        inside("$$").map(str::to_owned).or_else(|| inside("'").map(|inner| inner.replace("''", "'")))
    }

    /// One or more items with `separator` between them.
    pub fn list<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Outcome<T>,
    ) -> Outcome<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.take(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// One or more items in parentheses, with commas between them.
    pub fn parenthesized<T>(&mut self, item: impl FnMut(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        self.expect("(")?;
        let items = self.list(",", item)?;
        if self.take(")") { Ok(items) } else { Err(self.expected("`,` or `)`")) }
    }

    /// The body of a table or a type, in which the servers allow spare commas after each item.
    pub fn definitions<T>(&mut self, mut item: impl FnMut(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        self.parenthesized(|cursor| {
            let found = item(cursor)?;
            while cursor.is_at(", ,") || cursor.is_at(", )") {
                cursor.position += 1;
            }
            Ok(found)
        })
    }

    /// One item, or several in parentheses.
    pub fn one_or_more<T>(&mut self, mut item: impl FnMut(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        if self.is_at("(") { self.parenthesized(item) } else { Ok(vec![item(self)?]) }
    }

    /// Passes over everything up to `phrase`, apart from where that stands within parentheses.
    pub fn skip_to(&mut self, phrase: &str) -> Outcome {
        let mut depth = 0_usize;
        while depth > 0 || !self.is_at(phrase) {
            match self.take_if(|_| true).ok_or_else(|| self.expected(&format!("`{phrase}`")))?.text {
                "(" => depth += 1,
                ")" => depth = depth.saturating_sub(1),
                _ => {}
            }
        }
        Ok(())
    }

    /// The error for a statement in which `what` does not come next.
    pub fn expected(&self, what: &str) -> String {
        let found = self.peek().map_or_else(|| "the end of the statement".to_owned(), show);
        format!("expected {what}{}, and found {found}; correct the statement", self.place())
    }

    /// An error has only the line that its statement starts on, so the tokens before it say where it is.
    fn place(&self) -> String {
        const SHOWN_TOKENS: usize = 3;
        let before = self.tokens[..self.position].iter().rev().take(SHOWN_TOKENS);
        let mut words: Vec<_> =
            before.map(|token| if is_string(token) { "'...'" } else { token.text }).collect();
        words.reverse();
        if words.is_empty() { String::new() } else { format!(" after `{}`", words.join(" ")) }
    }
}

fn is_string(token: &Token) -> bool {
    token.text.starts_with('\'') || token.text.starts_with("$$")
}

/// A string is never shown, because it might be a password.
fn show(token: Token) -> String {
    if is_string(&token) { "a string".to_owned() } else { format!("`{}`", token.text) }
}
