//! A view of one decoded value. It owns nothing, and a number stays the text that was sent.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::logical::LogicalType;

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

/// A value in a record.
#[derive(Debug, Clone, Copy)]
pub struct Value<'a> {
    /// What was sent.
    pub shape: Shape<'a>,
    /// What the record's schema says about it.
    pub logical_type: LogicalType,
}

/// The kinds of value.
#[derive(Debug, Clone, Copy)]
// With a one-byte tag, a copy would not line up with the words just stored, and the CPU would wait for those stores.
#[repr(u64)]
pub enum Shape<'a> {
    /// JSON's `null`.
    Null,
    /// `true` or `false`.
    Bool(bool),
    /// A JSON number as written, or a bare `NaN`, `Infinity` or `-Infinity`.
    Number(&'a str),
    /// A number that came from no text: a record's partition, offset or time, or a binary key.
    Integer(i64),
    /// A JSON string.
    Text(Text<'a>),
    /// A header or a plain key. A blob takes the bytes as they are; other types read them as UTF-8 text.
    Raw(&'a [u8]),
    /// A JSON array.
    Array(Container<'a>),
    /// A JSON object.
    Object(Container<'a>),
}

impl<'a> Value<'a> {
    /// A value that no schema describes.
    pub fn plain(shape: Shape<'a>) -> Self {
        Self { shape, logical_type: LogicalType::Plain }
    }

    /// The bytes of a header or a plain key.
    pub fn raw(bytes: &'a [u8]) -> Self {
        Self::plain(Shape::Raw(bytes))
    }

    /// A valid JSON string, with its quotes.
    pub(super) fn string(quoted: &'a str, logical_type: LogicalType) -> Self {
        Self { shape: Shape::Text(Text { quoted }), logical_type }
    }

    /// The value that `nodes` starts with.
    #[inline(always)]
    pub(super) fn at(text: &'a str, nodes: &'a [Node]) -> Self {
        let node = nodes[0];
        let json = &text[node.start as usize..node.end as usize];
        let container = || Container { text, nodes: &nodes[..node.span as usize] };
        let shape = match json.as_bytes()[0] {
            b'"' => Shape::Text(Text { quoted: json }),
            b'{' => Shape::Object(container()),
            b'[' => Shape::Array(container()),
            b'n' => Shape::Null,
            b't' => Shape::Bool(true),
            b'f' => Shape::Bool(false),
            _ => Shape::Number(json),
        };
        Self { shape, logical_type: node.logical_type }
    }

    /// Whether this is `null`.
    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self.shape, Shape::Null)
    }

    /// An object's field. If two fields have the same name, the last counts, as in most JSON readers.
    pub fn field(&self, name: &str) -> Option<Self> {
        let Shape::Object(object) = self.shape else { return None };
        object.field(name)
    }

    /// The name and the value of an object's only field.
    pub fn only_field(&self) -> Option<(&'a str, Self)> {
        let mut fields = self.fields();
        fields.next().filter(|_| fields.next().is_none()).map(|(name, value)| (name.escaped(), value))
    }

    /// A string's text as it is written, with its escapes.
    pub fn escaped_text(&self) -> Option<&'a str> {
        if let Shape::Text(text) = self.shape { Some(text.escaped()) } else { None }
    }

    /// An object's names and values, in the order sent. Any other value has none.
    pub fn fields(&self) -> impl Iterator<Item = (Text<'a>, Self)> + Clone + use<'a> {
        let object = if let Shape::Object(object) = self.shape { Some(object) } else { None };
        object.into_iter().flat_map(|object| object.fields())
    }

    /// An array's element.
    pub fn element(&self, index: usize) -> Option<Self> {
        let Shape::Array(array) = self.shape else { return None };
        array.elements().nth(index)
    }

    /// The value as JSON, as it was sent.
    pub fn json(&self) -> Cow<'a, str> {
        match self.shape {
            Shape::Null => "null".into(),
            Shape::Bool(true) => "true".into(),
            Shape::Bool(false) => "false".into(),
            Shape::Number(json) | Shape::Text(Text { quoted: json }) => json.into(),
            Shape::Integer(number) => number.to_string().into(),
            Shape::Raw(bytes) => serde_json::Value::from(String::from_utf8_lossy(bytes)).to_string().into(),
            Shape::Array(container) | Shape::Object(container) => container.json().into(),
        }
    }
}

impl LogicalType {
    /// Whether a value of this type is sent in `shape`. Connect can also write a decimal as a number, which needs no
    /// logical type.
    pub fn describes(self, shape: Shape<'_>) -> bool {
        match self {
            Self::Bytes | Self::Hex | Self::Bits | Self::Decimal { .. } | Self::Enum(_) => {
                matches!(shape, Shape::Text(_))
            }
            Self::Instant(_) | Self::TimeOfDay(_) | Self::Duration(_) | Self::Year => {
                matches!(shape, Shape::Number(_) | Shape::Integer(_))
            }
            Self::VariableDecimal => matches!(shape, Shape::Object(_)),
            Self::Plain | Self::Undeclared | Self::Unavailable | Self::BinaryKey => true,
        }
    }
}

/// A JSON string, with its escapes still in it.
#[derive(Debug, Clone, Copy)]
pub struct Text<'a> {
    quoted: &'a str,
}

impl<'a> Text<'a> {
    pub(super) fn quoted(&self) -> &'a str {
        self.quoted
    }

    /// What stands between the quotes.
    #[inline]
    pub fn escaped(&self) -> &'a str {
        &self.quoted[1..self.quoted.len() - 1]
    }

    /// The string itself, or `None` if it escapes half a surrogate pair, which is no character.
    #[inline]
    pub fn unescaped(&self) -> Option<Cow<'a, str>> {
        match self.without_escapes() {
            Some(inner) => Some(Cow::Borrowed(inner)),
            None => serde_json::from_str(self.quoted).ok().map(Cow::Owned),
        }
    }

    /// The string itself, if it is written without an escape.
    #[inline]
    pub fn without_escapes(&self) -> Option<&'a str> {
        let inner = self.escaped();
        memchr::memchr(b'\\', inner.as_bytes()).is_none().then_some(inner)
    }

    /// Whether [`Self::escaped`] is `escaped`. Comparing bytes avoids the checks for character boundaries.
    #[inline]
    pub fn is_written_as(&self, escaped: &str) -> bool {
        self.quoted.as_bytes()[1..self.quoted.len() - 1] == *escaped.as_bytes()
    }

    /// Whether the string equals `other`.
    #[inline(always)]
    pub fn is(&self, other: &str) -> bool {
        spells(&self.quoted.as_bytes()[1..self.quoted.len() - 1], other)
    }
}

/// Whether the inside of a JSON string stands for `text`.
#[inline(always)]
fn spells(escaped: &[u8], text: &str) -> bool {
    // An escape is longer than its character.
    match escaped.len().cmp(&text.len()) {
        Ordering::Less => false,
        Ordering::Equal => {
            escaped.iter().zip(text.bytes()).all(|(own, other)| *own == other && other != b'\\')
        }
        Ordering::Greater => escaped.contains(&b'\\') && unescapes_to(escaped, text),
    }
}

#[cold]
fn unescapes_to(escaped: &[u8], text: &str) -> bool {
    serde_json::from_slice::<String>(&[b"\"", escaped, b"\""].concat()).is_ok_and(|own| own == text)
}

/// An array or an object.
#[derive(Debug, Clone, Copy)]
pub struct Container<'a> {
    text: &'a str,
    nodes: &'a [Node],
}

impl<'a> Container<'a> {
    /// Its JSON text.
    pub fn json(&self) -> &'a str {
        &self.text[self.nodes[0].start as usize..self.nodes[0].end as usize]
    }

    /// An object's last field of this name.
    #[inline(always)]
    pub fn field(&self, name: &str) -> Option<Value<'a>> {
        Some(Value::at(self.text, self.nodes_from(name)?))
    }

    /// The nodes from the value of the last field of this name on.
    fn nodes_from(&self, name: &str) -> Option<&'a [Node]> {
        let text = self.text.as_bytes();
        let first = name.bytes().next().unwrap_or(b'"');
        let mut found = None;
        let mut rest = &self.nodes[1..];
        while let [written, value, after @ ..] = rest {
            let start = written.start as usize + 1;
            let own_first = text[start];
            // Nearly every other name differs in its first byte.
            if (own_first == first || own_first == b'\\')
                && spells(&text[start..written.end as usize - 1], name)
            {
                found = Some(&rest[1..]);
            }
            // The branch lets the CPU go on to the next name before it has the span.
            rest = if value.span == 1 { after } else { &after[value.span as usize - 1..] };
        }
        found
    }

    /// An array's elements.
    #[inline]
    pub fn elements(&self) -> impl Iterator<Item = Value<'a>> + Clone + use<'a> {
        let text = self.text;
        let mut rest = &self.nodes[1..];
        std::iter::from_fn(move || {
            let (own, others) = rest.split_at(rest.first()?.span as usize);
            rest = others;
            Some(Value::at(text, own))
        })
    }

    /// An object's names and values, in the order sent.
    #[inline]
    pub fn fields(&self) -> impl Iterator<Item = (Text<'a>, Value<'a>)> + Clone + use<'a> {
        self.entries().map(|entry| (entry.name, entry.value()))
    }

    /// As [`Self::fields`], for a reader that wants only some of the values.
    #[inline]
    pub fn entries(&self) -> impl Iterator<Item = Entry<'a>> + Clone + use<'a> {
        let text = self.text;
        let mut rest = &self.nodes[1..];
        std::iter::from_fn(move || {
            let (name, after) = rest.split_first()?;
            let (nodes, others) = after.split_at(after.first()?.span as usize);
            rest = others;
            Some(Entry { name: Text { quoted: &text[name.start as usize..name.end as usize] }, text, nodes })
        })
    }
}

/// A field of an object.
#[derive(Debug, Clone, Copy)]
pub struct Entry<'a> {
    /// Its name.
    pub name: Text<'a>,
    text: &'a str,
    nodes: &'a [Node],
}

impl<'a> Entry<'a> {
    /// Its value.
    #[inline(always)]
    pub fn value(&self) -> Value<'a> {
        Value::at(self.text, self.nodes)
    }
}
