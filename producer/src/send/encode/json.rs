//! Reads JSON one level at a time, so that a number is still the text that was written.

use std::collections::HashSet;
use std::fmt::{self, Display};

use serde_json::value::RawValue;
use strait_shared::non_finite::StrictJson;
use strait_shared::record_line;

/// Readers of Protobuf stop at this depth, and it keeps the encoders within their stack.
const MAX_DEPTH: usize = 100;
const MAX_SHOWN_CHARACTERS: usize = 60;

/// A valid JSON value, with no space around it.
#[derive(Clone, Copy)]
pub(super) struct Json<'a> {
    pub written: &'a str,
    depth: usize,
}

/// Why a value does not fit its schema, and where.
#[derive(Debug)]
pub(super) struct Mismatch {
    /// As in `.items[2].price`. It grows as the error returns through each level.
    pub path: String,
    problem: String,
}

impl Mismatch {
    /// `problem` follows the path, as "is missing" does.
    pub fn new(problem: impl Into<String>) -> Self {
        Self { path: String::new(), problem: problem.into() }
    }

    pub fn in_field(mut self, name: &str) -> Self {
        let is_plain =
            !name.is_empty() && name.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
        self.path.insert_str(0, &if is_plain { format!(".{name}") } else { format!("[{name:?}]") });
        self
    }

    pub fn in_element(mut self, index: usize) -> Self {
        self.path.insert_str(0, &format!("[{index}]"));
        self
    }

    /// The error for a field that the record or message `owner` does not have.
    pub fn unknown_field(name: &str, owner: &str, fields: impl Iterator<Item = impl Display>) -> Self {
        Self::new(format!("is not a field of {owner}, whose fields are {}", list(fields))).in_field(name)
    }

    /// The message, in which the path starts at `root`.
    pub fn describe(&self, root: impl Display) -> String {
        format!("`{root}{}` {}", self.path, self.problem)
    }
}

pub(super) fn list(names: impl Iterator<Item = impl Display>) -> String {
    names.map(|name| name.to_string()).collect::<Vec<_>>().join(", ")
}

impl<'a> Json<'a> {
    pub fn new(written: &'a str) -> Self {
        Self { written, depth: 0 }
    }

    /// A value that lies within this one, or that stands for a field that this one lacks.
    pub fn child<'b>(self, written: &'b str) -> Result<Json<'b>, Mismatch> {
        if self.depth == MAX_DEPTH {
            return Err(Mismatch::new(format!("is nested more than {MAX_DEPTH} levels deep")));
        }
        Ok(Json { written, depth: self.depth + 1 })
    }

    pub fn is_null(self) -> bool {
        self.written == "null"
    }

    pub fn is_string(self) -> bool {
        self.written.starts_with('"')
    }

    pub fn is_object(self) -> bool {
        self.written.starts_with('{')
    }

    /// The error for a value that is not `wanted`.
    pub fn is_not(self, wanted: impl Display) -> Mismatch {
        Mismatch::new(format!("is {self}, but the schema wants {wanted}"))
    }

    pub fn string(self) -> Option<String> {
        serde_json::from_str(self.written).ok()
    }

    /// The fields in the order written.
    pub fn fields(self) -> Result<Vec<(String, Self)>, Mismatch> {
        let entries = record_line::entries(self.written).ok_or_else(|| self.is_not("an object"))?;
        let mut names = HashSet::new();
        if let Some((name, _)) = entries.iter().find(|(name, _)| !names.insert(name)) {
            return Err(Mismatch::new("is given twice; keep one").in_field(name));
        }
        entries.into_iter().map(|(name, written)| Ok((name, self.child(written)?))).collect()
    }

    pub fn elements(self) -> Result<Vec<Self>, Mismatch> {
        // A bare NaN would pass for an array in its strict form.
        let strict = StrictJson::new(self.written);
        match serde_json::from_str::<Vec<&RawValue>>(strict.text()) {
            Ok(elements) if self.written.starts_with('[') => {
                elements.into_iter().map(|element| self.child(strict.original_of(element))).collect()
            }
            _ => Err(self.is_not("an array")),
        }
    }
}

impl Display for Json<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.written.as_bytes().first() {
            Some(b'{') => out.write_str("an object"),
            Some(b'[') => out.write_str("an array"),
            _ => {
                let shown: String = self.written.chars().take(MAX_SHOWN_CHARACTERS).collect();
                let rest = if shown.len() < self.written.len() { "..." } else { "" };
                write!(out, "{}{rest}", shown.replace(strait_shared::text::steers_terminal, " "))
            }
        }
    }
}
