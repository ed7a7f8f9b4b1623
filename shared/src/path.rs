//! Paths into a JSON value, as the pipeline file and `producer send --key` write them.

use std::fmt;

/// A step into a value.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Step {
    /// To an object's field.
    Field(String),
    /// To an array's element.
    Index(usize),
}

/// Reads the steps of `.author.id`, `.tags[0]` or `["$type"]`.
pub fn parse_steps(mut rest: &str) -> Result<Vec<Step>, &'static str> {
    let mut steps = Vec::new();
    while !rest.is_empty() {
        let (step, after) = match rest.strip_prefix('.') {
            Some(after_dot) => parse_name(after_dot).ok_or("a name must follow each dot")?,
            None => parse_brackets(rest)
                .ok_or("brackets hold an index or a quoted name, as in [0] or [\"$type\"]")?,
        };
        steps.push(step);
        rest = after;
    }
    Ok(steps)
}

/// Reads an unquoted field name, and returns the text after it too.
fn parse_name(text: &str) -> Option<(Step, &str)> {
    let (name, after) = text.split_at(text.find(['.', '[', ']']).unwrap_or(text.len()));
    (!name.is_empty()).then(|| (Step::Field(name.to_owned()), after))
}

/// Reads `[0]`, `["name"]` or `['name']`, and returns the text after it too.
fn parse_brackets(text: &str) -> Option<(Step, &str)> {
    let inside = text.strip_prefix('[')?;
    if inside.starts_with('"') {
        // The name is a JSON string, so it may hold escapes and brackets.
        let mut strings = serde_json::Deserializer::from_str(inside).into_iter::<String>();
        let name = strings.next()?.ok()?;
        Some((Step::Field(name), inside[strings.byte_offset()..].strip_prefix(']')?))
    } else if let Some(quoted) = inside.strip_prefix('\'') {
        let (name, after) = quoted.split_once("']")?;
        Some((Step::Field(name.to_owned()), after))
    } else {
        let (index, after) = inside.split_once(']')?;
        Some((Step::Index(index.parse().ok()?), after))
    }
}

impl fmt::Display for Step {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let is_plain =
            |name: &str| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-".contains(c));
        match self {
            Self::Field(name) if is_plain(name) => write!(out, ".{name}"),
            Self::Field(name) => write!(out, "[{name:?}]"),
            Self::Index(index) => write!(out, "[{index}]"),
        }
    }
}
