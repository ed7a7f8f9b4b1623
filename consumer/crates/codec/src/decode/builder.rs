//! Writes a new value, as JSON text with its index. Its parts keep their logical types.

use bumpalo::Bump;

use super::draft::Draft;
use super::error::{DecodeError, MAX_BYTES, MAX_DEPTH, MAX_NODES};
use super::logical::LogicalType;
use super::value::{Node, Shape, Value};

type Step = Result<(), DecodeError>;

/// Builds one value. Within an object, names and values alternate.
#[derive(Debug, Default)]
pub struct Builder {
    text: String,
    nodes: Vec<Node>,
    /// The containers that are not closed yet, each with its first node and the number of its children.
    open: Vec<(usize, usize)>,
}

impl Builder {
    /// Adds a string, or the name of a field.
    pub fn text(&mut self, text: &str, logical_type: LogicalType) -> Step {
        self.node(&serde_json::Value::from(text).to_string(), logical_type)
    }

    /// Adds `value` with all its parts.
    pub fn copy(&mut self, value: Value<'_>) -> Step {
        match value.shape {
            Shape::Array(array) => {
                self.begin(b'[', value.logical_type)?;
                array.elements().try_for_each(|element| self.copy(element))?;
                self.end();
                Ok(())
            }
            Shape::Object(_) => self.copy_fields(value, |builder, _, field| builder.copy(field)),
            _ => self.node(&value.json(), value.logical_type),
        }
    }

    /// Adds an object with the names of `object`, and lets `write` add the value of each.
    pub(super) fn copy_fields<'v>(
        &mut self,
        object: Value<'v>,
        mut write: impl FnMut(&mut Self, &'v str, Value<'v>) -> Step,
    ) -> Step {
        self.begin(b'{', object.logical_type)?;
        for (name, field) in object.fields() {
            self.copy(Value::plain(Shape::Text(name)))?;
            write(self, name.escaped(), field)?;
        }
        self.end();
        Ok(())
    }

    /// Begins an array, which [`Self::end`] closes.
    pub fn begin_array(&mut self) -> Step {
        self.begin(b'[', LogicalType::Plain)
    }

    /// Begins an object, which [`Self::end`] closes.
    pub fn begin_object(&mut self) -> Step {
        self.begin(b'{', LogicalType::Plain)
    }

    /// Closes the container that was begun last.
    pub fn end(&mut self) {
        let (first, _) = self.open.pop().expect("a container was begun");
        self.text.push(if self.is_object(first) { '}' } else { ']' });
        self.nodes[first].end = self.text.len() as u32;
        self.nodes[first].span = (self.nodes.len() - first) as u32;
    }

    /// The value, which must be complete.
    pub fn finish(self, memory: &Bump) -> Value<'_> {
        self.into_draft(memory).finish()
    }

    pub(super) fn into_draft(self, memory: &Bump) -> Draft<'_> {
        assert!(self.open.is_empty() && !self.nodes.is_empty(), "the value is complete");
        Draft::new(memory.alloc_str(&self.text), memory.alloc_slice_copy(&self.nodes))
    }

    fn begin(&mut self, bracket: u8, logical_type: LogicalType) -> Step {
        if self.open.len() == MAX_DEPTH {
            return Err(DecodeError::too_deep());
        }
        self.node(if bracket == b'{' { "{" } else { "[" }, logical_type)?;
        self.open.push((self.nodes.len() - 1, 0));
        Ok(())
    }

    fn node(&mut self, json: &str, logical_type: LogicalType) -> Step {
        if self.nodes.len() == MAX_NODES {
            return Err(DecodeError::too_many_nodes());
        }
        if self.text.len() + json.len() > MAX_BYTES {
            return Err(DecodeError::too_many_bytes());
        }
        if let Some((first, children)) = self.open.pop() {
            if children > 0 {
                self.text.push(if self.is_object(first) && children % 2 == 1 { ':' } else { ',' });
            }
            self.open.push((first, children + 1));
        }
        let start = self.text.len() as u32;
        self.text.push_str(json);
        self.nodes.push(Node { start, end: self.text.len() as u32, span: 1, logical_type });
        Ok(())
    }

    fn is_object(&self, node: usize) -> bool {
        self.text.as_bytes()[self.nodes[node].start as usize] == b'{'
    }
}
