//! Selects the topics that a route reads: by name, by glob or by regular expression.

use regex::Regex;
use strait_shared::record_line::parse_topic;

use super::section::Item;

/// A route's `topic`.
#[derive(Debug, Clone)]
pub struct Topics {
    prefix: String,
    selectors: Vec<Selector>,
}

/// One name or pattern.
#[derive(Debug, Clone)]
struct Selector {
    written: String,
    /// It is `None` for a plain name.
    pattern: Option<Regex>,
}

impl Selector {
    /// Neither `^` nor `*` is legal in a topic's name, so a pattern is never mistaken for a name.
    fn parse(written: &str) -> Result<Self, String> {
        let expression = if written.starts_with('^') {
            written.to_owned()
        } else if parse_topic(&written.replace('*', "_")).is_err() {
            return Err(format!(
                "{written:?} cannot name a topic; use letters, digits, `.`, `_` and `-`, with `*` for any run of \
                 them, or start a regular expression with `^`. Several topics go in a list"
            ));
        } else if written.contains('*') {
            format!("^{}$", regex::escape(written).replace(r"\*", ".*"))
        } else {
            return Ok(Self { written: written.to_owned(), pattern: None });
        };
        let pattern = Regex::new(&expression).map_err(|error| {
            let cause = error.to_string();
            format!("{written:?} is not a regular expression ({})", cause.lines().last().unwrap_or_default())
        })?;
        Ok(Self { written: written.to_owned(), pattern: Some(pattern) })
    }

    fn matches(&self, topic: &str) -> bool {
        match &self.pattern {
            // The broker's own topics are read only when named.
            Some(pattern) => !topic.starts_with("__") && pattern.is_match(topic),
            None => self.written == topic,
        }
    }
}

impl Topics {
    pub(super) fn read(item: Item<'_>) -> Option<Self> {
        let selectors: Vec<_> =
            item.one_or_more().iter().filter_map(|item| item.parsed(Selector::parse)).collect();
        (!selectors.is_empty()).then(|| Self { prefix: String::new(), selectors })
    }

    /// Puts `prefix` before every name and pattern.
    pub fn set_prefix(&mut self, prefix: &str) {
        prefix.clone_into(&mut self.prefix);
    }

    /// Whether `topic` is one of them.
    pub fn matches(&self, topic: &str) -> bool {
        let rest = topic.strip_prefix(&self.prefix);
        rest.is_some_and(|rest| self.selectors.iter().any(|selector| selector.matches(rest)))
    }

    /// The topics that are given by name.
    pub fn names(&self) -> impl Iterator<Item = String> {
        let named = self.selectors.iter().filter(|selector| selector.pattern.is_none());
        named.map(|selector| format!("{}{}", self.prefix, selector.written))
    }

    /// Whether any is given by a pattern.
    pub fn has_pattern(&self) -> bool {
        self.selectors.iter().any(|selector| selector.pattern.is_some())
    }

    /// Whether the two are known to share a topic. Two different patterns may share one without this noticing.
    pub(super) fn overlap(&self, other: &Self) -> bool {
        let overlaps = |a: &Selector, b: &Selector| {
            a.written == b.written || a.matches(&b.written) || b.matches(&a.written)
        };
        self.selectors.iter().any(|a| other.selectors.iter().any(|b| overlaps(a, b)))
    }

    /// The names and patterns that match nothing in `existing`.
    pub(super) fn missing(&self, existing: &[&str]) -> Vec<String> {
        let unprefixed = || existing.iter().filter_map(|topic| topic.strip_prefix(&self.prefix));
        let unmatched =
            self.selectors.iter().filter(|selector| !unprefixed().any(|topic| selector.matches(topic)));
        unmatched.map(|selector| format!("{}{}", self.prefix, selector.written)).collect()
    }
}
