//! A source names a place in a record: `value.author.id`, `key`, `header.trace-id`, `meta.offset`.

use std::fmt;

use strait_shared::path::{Step, parse_steps};

use super::nearest;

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
}

const META: &[(&str, Root)] = &[
    ("topic", Root::Topic),
    ("partition", Root::Partition),
    ("offset", Root::Offset),
    ("timestamp", Root::Timestamp),
];

impl Source {
    /// The whole of one part.
    pub fn whole(root: Root) -> Self {
        Self { root, steps: Vec::new() }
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
                    "{written:?} is not a source; start with value, key, item, header or meta, as in \"value.{}\"",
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
        }
        self.steps.iter().try_for_each(|step| write!(out, "{step}"))
    }
}
