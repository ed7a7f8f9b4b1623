//! The index of a JSON text: a flat list of where each value lies, reused from record to record.

use super::{DecodeError, LogicalType, Shape, Text, Value, connect};

/// The deepest that arrays and objects may nest.
pub const MAX_DEPTH: usize = 100;
/// The most values and field names in one record.
pub const MAX_NODES: usize = 2_000_000;
/// The most bytes in a record's value or key, and in the JSON text that an Avro record becomes.
pub const MAX_BYTES: usize = 64 << 20;
/// Room that a tape keeps in each buffer, however small the records are.
const KEPT_BYTES: usize = 1 << 20;
/// Beyond that, how many times a record's size it keeps. A run of large records thus reuses its room.
const KEPT_FACTOR: usize = 16;

/// Room for one decoded value. Keep it, and decoding allocates nothing.
#[derive(Debug, Default)]
pub struct Tape {
    pub(super) nodes: Vec<Node>,
    /// The JSON text of a record that came in another form.
    pub(super) text: Vec<u8>,
    pub(super) connect_schemas: connect::Cache,
}

impl Tape {
    /// Gets ready for a record, and gives back what a much larger one took.
    #[inline]
    pub(super) fn reset(&mut self, record: &[u8]) -> Result<(), DecodeError> {
        if record.len() > MAX_BYTES {
            return Err(DecodeError::TooLarge(format!("larger than {} MiB", MAX_BYTES >> 20)));
        }
        let kept_bytes = KEPT_BYTES.max(record.len() * KEPT_FACTOR);
        empty(&mut self.nodes, kept_bytes);
        empty(&mut self.text, kept_bytes);
        self.connect_schemas.trim();
        Ok(())
    }
}

#[inline]
fn empty<T>(buffer: &mut Vec<T>, kept_bytes: usize) {
    if buffer.capacity() * size_of::<T>() > kept_bytes {
        *buffer = Vec::new();
    }
    buffer.clear();
}

#[cold]
pub(super) fn too_deep() -> DecodeError {
    DecodeError::TooLarge(format!("nested more than {MAX_DEPTH} deep"))
}

#[cold]
pub(super) fn too_many_nodes() -> DecodeError {
    DecodeError::TooLarge(format!("more than {MAX_NODES} values and field names"))
}

/// One value or field name. A container is followed by its contents, and a field's name by its value.
#[derive(Debug, Clone, Copy)]
pub(super) struct Node {
    /// The node's text is `start..end`. Its first byte tells its kind.
    pub start: u32,
    pub end: u32,
    /// How many nodes it spans, itself included.
    pub span: u32,
    pub logical_type: LogicalType,
}

/// A value whose logical types are still being set.
pub(super) struct Draft<'a> {
    text: &'a str,
    nodes: &'a mut [Node],
}

impl<'a> Draft<'a> {
    /// The value that is all of `nodes`.
    pub fn new(text: &'a str, nodes: &'a mut [Node]) -> Self {
        Self { text, nodes }
    }

    /// Whether it is an object of exactly two fields.
    #[inline]
    pub fn is_pair(&self) -> bool {
        let after_field = |name: usize| Some(name + 1 + self.nodes.get(name + 1)?.span as usize);
        self.text.as_bytes()[self.nodes[0].start as usize] == b'{'
            && after_field(1).and_then(after_field) == Some(self.nodes[0].span as usize)
    }

    #[inline]
    pub fn finish(self) -> Value<'a> {
        Value::at(self.text, self.nodes)
    }

    pub fn view(&self) -> Value<'_> {
        Value::at(self.text, self.nodes)
    }

    pub fn reborrow(&mut self) -> Draft<'_> {
        Draft { text: self.text, nodes: self.nodes }
    }

    pub fn mean(&mut self, logical_type: LogicalType) {
        self.nodes[0].logical_type = logical_type;
    }

    /// An array's elements, or an object's names and values in turn. A scalar has none.
    pub fn children(self) -> impl Iterator<Item = Draft<'a>> {
        let (text, mut rest) = (self.text, &mut self.nodes[1..]);
        std::iter::from_fn(move || {
            let span = rest.first()?.span as usize;
            Some(Draft { text, nodes: rest.split_off_mut(..span)? })
        })
    }

    /// An object's fields. Any other value has none.
    pub fn fields(self) -> impl Iterator<Item = (Text<'a>, Draft<'a>)> {
        let is_object = self.text.as_bytes()[self.nodes[0].start as usize] == b'{';
        let mut children = self.children().take_while(move |_| is_object);
        std::iter::from_fn(move || {
            let Shape::Text(name) = children.next()?.finish().shape else { return None };
            Some((name, children.next()?))
        })
    }
}
