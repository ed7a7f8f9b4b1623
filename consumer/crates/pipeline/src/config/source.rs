//! A source names a place in a record: `value.author.id`, `key`, `header.trace-id`, `meta.offset`. It can also be an
//! expression over such places.

use std::fmt;

use strait_shared::path::{Step, parse_steps};

use super::nearest;
use super::section::{Item, Section};
use crate::expression::Expression;

/// A place in a record.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Source {
    /// The part of the record.
    pub root: Root,
    /// The path within that part.
    pub steps: Vec<Step>,
}

/// A part of a record.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Root {
    /// Its value.
    Value,
    /// Its key.
    Key,
    /// The element of `each` that the row is for.
    Item,
    /// The last header of this name.
    Header(String),
    /// Its topic.
    Topic,
    /// Its partition.
    Partition,
    /// Its offset.
    Offset,
    /// Its timestamp.
    Timestamp,
    /// A timeuuid made of its timestamp and its position.
    Timeuuid,
    /// The result of an expression, which has no steps after it.
    Computed(Expression),
}

const META: &[(&str, Root)] = &[
    ("topic", Root::Topic),
    ("partition", Root::Partition),
    ("offset", Root::Offset),
    ("timestamp", Root::Timestamp),
    ("timeuuid", Root::Timeuuid),
];

impl Source {
    /// The whole of one part.
    pub fn whole(root: Root) -> Self {
        Self { root, steps: Vec::new() }
    }

    /// Its expression, if it is computed.
    #[inline]
    pub fn expression(&self) -> Option<&Expression> {
        if let Root::Computed(expression) = &self.root { Some(expression) } else { None }
    }

    /// The places that it reads: itself, or those of its expression.
    pub fn paths(&self) -> impl Iterator<Item = &Self> {
        let of_expression =
            self.expression().into_iter().flat_map(Expression::sources).map(|used| &used.source);
        self.expression().is_none().then_some(self).into_iter().chain(of_expression)
    }

    /// Whether it reads the record's value.
    #[inline]
    pub fn reads_value(&self) -> bool {
        self.reads(|root| matches!(root, Root::Value))
    }

    /// Whether it reads the element of `each`, and so differs from row to row.
    #[inline]
    pub fn reads_item(&self) -> bool {
        self.reads(|root| matches!(root, Root::Item))
    }

    #[inline]
    fn reads(&self, is_wanted: impl Fn(&Root) -> bool) -> bool {
        match &self.root {
            Root::Computed(expression) => {
                expression.sources().iter().any(|used| is_wanted(&used.source.root))
            }
            root => is_wanted(root),
        }
    }

    /// Reads a path, or a table with only `from` or `expr`.
    pub(super) fn read(item: Item<'_>) -> Option<Self> {
        if !item.value.is_table() {
            return item.parsed(Self::parse);
        }
        let mut options = item.section()?;
        let source = Self::require(&mut options, "value.tags");
        options.finish();
        source
    }

    /// Reads `from` or `expr`, one of which `options` must have.
    pub(super) fn require(options: &mut Section<'_>, example: &str) -> Option<Self> {
        Self::read_option(options).unwrap_or_else(|| {
            options.refuse(format!("`from` is missing; add from = \"{example}\", or an `expr`"))
        })
    }

    /// Reads `from` or `expr`, if `options` has one. The inner `None` is an error that has been recorded.
    pub(super) fn read_option(options: &mut Section<'_>) -> Option<Option<Self>> {
        match (options.get("from"), options.get("expr")) {
            (None, None) => None,
            (Some(from), None) => Some(from.parsed(Self::parse)),
            (None, Some(text)) => Some(Self::compile(text, false)),
            (Some(_), Some(text)) => Some(text.refuse("keep only one of `from` and `expr`")),
        }
    }

    /// Reads an expression.
    pub(super) fn compile(item: Item<'_>, is_condition: bool) -> Option<Self> {
        let expression = item.parsed(|text| Expression::compile(text, item.secrets()))?;
        item.ok_or_refuse(expression.check(is_condition))?;
        Some(Self::whole(Root::Computed(expression)))
    }

    pub(crate) fn parse(written: &str) -> Result<Self, String> {
        let (head, rest) = written.split_at(written.find(['.', '[']).unwrap_or(written.len()));
        let steps = || parse_steps(rest).map_err(|cause| format!("{written:?} is not a source: {cause}"));
        let root = match head {
            "value" => Root::Value,
            "key" => Root::Key,
            "item" => Root::Item,
            // A header has no fields, so any further dots belong to its name.
            "header" if rest.len() > 1 && rest.starts_with('.') => {
                return Ok(Self::whole(Root::Header(rest[1..].into())));
            }
            "header" => match steps()?.as_slice() {
                [Step::Field(name)] => return Ok(Self::whole(Root::Header(name.clone()))),
                _ => return Err(format!("{written:?} names no header; write header.NAME")),
            },
            "meta" => {
                let name = rest.trim_start_matches('.');
                let Some((_, root)) = META.iter().find(|(known, _)| *known == name) else {
                    let hint = nearest(name, META.iter().map(|(known, _)| *known));
                    return Err(format!("{written:?} is not a source; {hint}"));
                };
                return Ok(Self::whole(root.clone()));
            }
            _ => {
                return Err(format!(
                    "{written:?} is not a source; start with value, key, item, header or meta, as in \"value.{}\", or give an `expr`",
                    written.trim_start_matches(['$', '.']).escape_debug()
                ));
            }
        };
        Ok(Self { root, steps: steps()? })
    }
}

impl fmt::Display for Source {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match &self.root {
            Root::Value => out.write_str("value")?,
            Root::Key => out.write_str("key")?,
            Root::Item => out.write_str("item")?,
            Root::Header(name) => write!(out, "header.{}", name.escape_debug())?,
            Root::Topic => out.write_str("meta.topic")?,
            Root::Partition => out.write_str("meta.partition")?,
            Root::Offset => out.write_str("meta.offset")?,
            Root::Timestamp => out.write_str("meta.timestamp")?,
            Root::Timeuuid => out.write_str("meta.timeuuid")?,
            Root::Computed(expression) => write!(out, "`{}`", expression.excerpt())?,
        }
        self.steps.iter().try_for_each(|step| write!(out, "{step}"))
    }
}
