//! A mutable view of a decoded value, through which a schema sets the logical types of its parts.

use super::logical::LogicalType;
use super::value::{Node, Shape, Text, Value};

/// A value whose logical types are still being set.
pub(super) struct Draft<'a> {
    text: &'a str,
    nodes: &'a mut [Node],
}

impl<'a> Draft<'a> {
    /// The value whose index is `nodes`.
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

    pub fn set_logical_type(&mut self, logical_type: LogicalType) {
        self.nodes[0].logical_type = logical_type;
    }

    /// An array's elements, or an object's alternating names and values. A scalar has none.
    pub fn children(self) -> impl Iterator<Item = Draft<'a>> {
        let text = self.text;
        let mut rest = &mut self.nodes[1..];
        std::iter::from_fn(move || {
            let span = rest.first()?.span as usize;
            Some(Draft { text, nodes: rest.split_off_mut(..span)? })
        })
    }

    /// An object's last field of this name.
    pub fn into_field(self, name: &str) -> Option<Draft<'a>> {
        self.fields().filter(|(own, _)| own.is(name)).last().map(|(_, field)| field)
    }

    /// An object's fields. Any other value has none.
    pub fn fields(self) -> impl Iterator<Item = (Text<'a>, Draft<'a>)> {
        let is_object = self.text.as_bytes()[self.nodes[0].start as usize] == b'{';
        let mut children = self.children();
        std::iter::from_fn(move || {
            if !is_object {
                return None;
            }
            let Shape::Text(name) = children.next()?.finish().shape else { return None };
            Some((name, children.next()?))
        })
    }
}
