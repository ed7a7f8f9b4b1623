//! Holds the values that are made while one record is read, such as the JSON inside one of its strings.

use std::cell::RefCell;
use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use bumpalo::Bump;
use strait_shared::json_stream::needs_escape;

use super::draft::Draft;
use super::error::DecodeError;
use super::json;
use super::logical::LogicalType;
use super::value::{Shape, Text, Value};

const KEPT_BYTES: usize = 1 << 20;

/// Memory for values that live as long as a record's own.
pub struct Arena<'a> {
    memory: &'a Bump,
    /// What each string held, by its address and length. Many columns and rows may step into one string, and it must
    /// cost time and memory only once.
    opened: RefCell<BTreeMap<(usize, usize), Option<Value<'a>>>>,
}

impl<'a> Arena<'a> {
    /// An arena in `memory`, which its owner resets between records.
    #[inline]
    pub fn new(memory: &'a Bump) -> Self {
        Self { memory, opened: RefCell::default() }
    }

    /// Its memory.
    pub fn memory(&self) -> &'a Bump {
        self.memory
    }

    /// The object or the array that a string holds as JSON. Any other value is returned as it is.
    #[inline]
    pub fn open(&self, value: Value<'a>) -> Value<'a> {
        match value.shape {
            Shape::Text(text) => self.open_string(value, text.escaped().as_bytes()),
            Shape::Raw(bytes) => self.open_string(value, bytes),
            _ => value,
        }
    }

    #[inline(never)]
    fn open_string(&self, value: Value<'a>, written: &[u8]) -> Value<'a> {
        let mut opened = self.opened.borrow_mut();
        let inner = opened.entry((written.as_ptr().addr(), written.len())).or_insert_with(|| {
            let inner = embedded(value, self.memory).ok()?.finish();
            matches!(inner.shape, Shape::Array(_) | Shape::Object(_)).then_some(inner)
        });
        inner.unwrap_or(value)
    }

    /// `bytes` as a string of hex digits.
    pub fn hex(&self, bytes: &[u8]) -> Value<'a> {
        let quoted = self.memory.alloc_slice_fill_copy(2 * bytes.len() + 2, b'"');
        for (pair, byte) in quoted[1..].as_chunks_mut().0.iter_mut().zip(bytes) {
            // Without a table, the compiler can vectorise it.
            *pair = [byte >> 4, byte & 15].map(|digit| digit + if digit < 10 { b'0' } else { b'a' - 10 });
        }
        Value::string(str::from_utf8(quoted).expect("hex is ASCII"), LogicalType::Hex)
    }

    /// A copy of `text` that `change` has edited. It must not add what JSON would escape.
    #[inline]
    pub fn edited(&self, text: Text<'_>, change: fn(&mut str)) -> Value<'a> {
        let quoted = self.memory.alloc_str(text.quoted());
        let end = quoted.len() - 1;
        change(&mut quoted[1..end]);
        Value::string(quoted, LogicalType::Plain)
    }

    /// `text` as a string.
    #[inline]
    pub fn text(&self, text: &str) -> Value<'a> {
        string(text, LogicalType::Plain, self.memory)
    }
}

/// Empties `memory` for the next record, and frees what an unusually large one took.
#[inline]
pub fn reset_memory(memory: &mut Bump) {
    match memory.allocated_bytes() {
        0 => {}
        1..=KEPT_BYTES => memory.reset(),
        _ => *memory = Bump::new(),
    }
}

/// `text` as a string in `memory`.
pub(super) fn string<'a>(text: &str, logical_type: LogicalType, memory: &'a Bump) -> Value<'a> {
    let quoted = if needs_escape(text) {
        memory.alloc_str(&serde_json::Value::from(text).to_string())
    } else {
        let mut quoted = bumpalo::collections::String::with_capacity_in(text.len() + 2, memory);
        quoted.push('"');
        quoted.push_str(text);
        quoted.push('"');
        quoted.into_bump_str()
    };
    Value::string(quoted, logical_type)
}

/// `bytes` as a value of that logical type.
pub(super) fn declared_bytes<'a>(bytes: &[u8], memory: &'a Bump) -> Value<'a> {
    string(&BASE64_STANDARD.encode(bytes), LogicalType::Bytes, memory)
}

/// Reads the JSON that a string holds.
pub(super) fn embedded<'a>(value: Value<'_>, memory: &'a Bump) -> Result<Draft<'a>, DecodeError> {
    let text = match value.shape {
        Shape::Text(text) => text.unescaped(),
        Shape::Raw(bytes) => str::from_utf8(bytes).ok().map(Into::into),
        _ => None,
    };
    let text = text.ok_or_else(|| DecodeError::Malformed("not JSON in a string".into()))?;
    let mut nodes = Vec::new();
    let text = json::scan(text.as_bytes(), &mut nodes)?;
    Ok(Draft::new(memory.alloc_str(text), memory.alloc_slice_copy(&nodes)))
}
