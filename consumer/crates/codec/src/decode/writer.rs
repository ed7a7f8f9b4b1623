//! Writes indexed JSON text, for the decoders of binary formats.
//!
//! Some values take no bytes and names come from the schema, so a few bytes could stand for any amount of
//! text. The text therefore has a budget that is linear in the record's size. Every step writes some text, so
//! the budget bounds the time too.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::draft::Draft;
use super::error::{DecodeError, MAX_BYTES, MAX_DEPTH, MAX_NODES};
use super::json;
use super::logical::LogicalType;
use super::value::Node;

/// The budget that every record gets, however small it is.
const BASE_BUDGET_BYTES: usize = 1 << 20;
/// The extra budget for each byte of the record. A null under a long name takes a byte, and gives about 100.
const BUDGET_FACTOR: usize = 256;
/// A copy of this fixed size takes two instructions, where one of any size takes a call.
const SHORT_NAME_BYTES: usize = 32;

pub(super) type Step = Result<(), DecodeError>;

/// A name from a schema, as a JSON string that is quick to copy.
#[derive(Debug)]
pub(super) struct Name {
    quoted: Box<str>,
    padded: [u8; SHORT_NAME_BYTES],
}

impl Name {
    pub fn new(name: &str) -> Self {
        let quoted = serde_json::Value::from(name).to_string().into_boxed_str();
        let padded = std::array::from_fn(|at| quoted.as_bytes().get(at).copied().unwrap_or_default());
        Self { quoted, padded }
    }

    pub fn text(&self) -> String {
        serde_json::from_str(&self.quoted).expect("it was written as a JSON string")
    }
}

/// An array or an object that is not closed yet.
#[must_use]
pub(super) struct Open {
    node: usize,
    closing_bracket: u8,
}

/// Writes one value. The limits are checked after each item of a container, and before anything that may be long.
pub(super) struct Writer<'a> {
    text: &'a mut Vec<u8>,
    nodes: &'a mut Vec<Node>,
    budget_bytes: usize,
    depth: usize,
}

impl<'a> Writer<'a> {
    /// A writer into empty buffers, for a record of `record_bytes`.
    #[inline]
    pub fn new(text: &'a mut Vec<u8>, nodes: &'a mut Vec<Node>, record_bytes: usize) -> Self {
        let budget_bytes = record_bytes.saturating_mul(BUDGET_FACTOR).saturating_add(BASE_BUDGET_BYTES);
        Self { text, nodes, budget_bytes: budget_bytes.min(MAX_BYTES), depth: 0 }
    }

    /// The value. One pass checks all its strings for UTF-8: each lies between quotes, so none can mend another.
    #[inline]
    pub fn finish(self, format: &str) -> Result<Draft<'a>, DecodeError> {
        self.check_room(0, 0)?;
        match str::from_utf8(self.text) {
            Ok(text) => Ok(Draft::new(text, self.nodes)),
            Err(error) => Err(not_utf8(format, &self.text[..error.valid_up_to()], self.nodes)),
        }
    }

    #[inline]
    pub fn begin_array(&mut self) -> Result<Open, DecodeError> {
        self.begin(*b"[]", LogicalType::Plain)
    }

    #[inline]
    pub fn begin_object(&mut self, logical_type: LogicalType) -> Result<Open, DecodeError> {
        self.begin(*b"{}", logical_type)
    }

    #[inline]
    fn begin(&mut self, brackets: [u8; 2], logical_type: LogicalType) -> Result<Open, DecodeError> {
        if self.depth == MAX_DEPTH {
            return Err(DecodeError::too_deep());
        }
        self.check_room(0, 0)?;
        self.depth += 1;
        let node = self.nodes.len();
        self.node(logical_type, |text| text.push(brackets[0]));
        Ok(Open { node, closing_bracket: brackets[1] })
    }

    /// Follows the name of a field.
    #[inline]
    pub fn end_name(&mut self) {
        self.text.push(b':');
    }

    /// Follows each element of an array, and each value of an object.
    #[inline]
    pub fn end_item(&mut self) -> Step {
        self.text.push(b',');
        self.check_room(0, 0)
    }

    #[inline]
    pub fn end(&mut self, open: Open) {
        self.depth -= 1;
        self.text.pop_if(|last| *last == b',');
        self.text.push(open.closing_bracket);
        let span = self.nodes.len() - open.node;
        let node = &mut self.nodes[open.node];
        node.end = self.text.len() as u32;
        node.span = span as u32;
    }

    /// Begins a field of an object.
    #[inline(always)]
    pub fn field(&mut self, name: &Name) {
        self.name(name, LogicalType::Plain);
        self.end_name();
    }

    /// Writes `name` as a string.
    #[inline(always)]
    pub fn name(&mut self, name: &Name, logical_type: LogicalType) {
        self.node(logical_type, |text| {
            if name.quoted.len() <= SHORT_NAME_BYTES {
                let end = text.len() + name.quoted.len();
                text.extend_from_slice(&name.padded);
                text.truncate(end);
            } else {
                text.extend_from_slice(name.quoted.as_bytes());
            }
        });
    }

    /// Writes a scalar that is JSON already.
    #[inline(always)]
    pub fn literal(&mut self, json: &str, logical_type: LogicalType) {
        self.node(logical_type, |text| text.extend_from_slice(json.as_bytes()));
    }

    #[inline]
    pub fn null(&mut self) {
        self.literal("null", LogicalType::Plain);
    }

    #[inline]
    pub fn boolean(&mut self, flag: bool) {
        self.literal(if flag { "true" } else { "false" }, LogicalType::Plain);
    }

    #[inline]
    pub fn integer(&mut self, integer: impl itoa::Integer, logical_type: LogicalType) {
        self.literal(itoa::Buffer::new().format(integer), logical_type);
    }

    /// Writes the shortest digits that give the same float again. JSON has no numbers for infinity and NaN, so those
    /// become strings.
    #[inline]
    pub fn float(&mut self, float: impl zmij::Float + Into<f64> + Copy) {
        let mut digits = zmij::Buffer::new();
        let json = match float.into() {
            wide if wide.is_finite() => digits.format_finite(float),
            f64::INFINITY => "\"Infinity\"",
            f64::NEG_INFINITY => "\"-Infinity\"",
            _ => "\"NaN\"",
        };
        self.literal(json, LogicalType::Plain);
    }

    /// Writes a string, which [`Self::finish`] checks for UTF-8.
    #[inline]
    pub fn string(&mut self, string: &[u8], logical_type: LogicalType) -> Step {
        if plain_length(string) < string.len() {
            return self.escaped_string(string, logical_type);
        }
        self.check_room(string.len(), 0)?;
        self.node(logical_type, |text| {
            text.push(b'"');
            text.extend_from_slice(string);
            text.push(b'"');
        });
        Ok(())
    }

    #[inline(never)]
    fn escaped_string(&mut self, mut rest: &[u8], logical_type: LogicalType) -> Step {
        // An escape takes up to six bytes. Count them only if they could exceed the budget.
        if self.text.len() + rest.len().saturating_mul(6) > self.budget_bytes {
            let controls = rest.iter().filter(|byte| **byte < b' ').count();
            self.check_room(rest.len() + 5 * controls, 0)?;
        }
        self.node(logical_type, |text| {
            text.push(b'"');
            loop {
                let (plain, after) = rest.split_at(plain_length(rest));
                text.extend_from_slice(plain);
                let Some((&special, after)) = after.split_first() else { break };
                push_escape(special, text);
                rest = after;
            }
            text.push(b'"');
        });
        Ok(())
    }

    pub fn base64(&mut self, bytes: &[u8], logical_type: LogicalType) -> Step {
        let length = bytes.len().div_ceil(3) * 4;
        self.check_room(length, 0)?;
        self.node(logical_type, |text| {
            let start = text.len() + 1;
            text.resize(start + length + 1, b'"');
            BASE64_STANDARD.encode_slice(bytes, &mut text[start..]).expect("the buffer was resized for it");
        });
        Ok(())
    }

    /// Writes a decimal that carries its own scale, in the form that Debezium uses.
    pub fn variable_decimal(&mut self, unscaled: &[u8], scale: i32) -> Step {
        let object = self.begin_object(LogicalType::VariableDecimal)?;
        self.literal("\"scale\"", LogicalType::Plain);
        self.end_name();
        self.integer(scale, LogicalType::Plain);
        self.end_item()?;
        self.literal("\"value\"", LogicalType::Plain);
        self.end_name();
        self.base64(unscaled, LogicalType::Bytes)?;
        self.end(object);
        Ok(())
    }

    /// Fails unless this much more text, and this many more values, stay within the limits.
    #[inline(always)]
    pub fn check_room(&self, more_bytes: usize, more_nodes: usize) -> Step {
        if self.nodes.len().saturating_add(more_nodes) > MAX_NODES {
            return Err(DecodeError::too_many_nodes());
        }
        if self.text.len() + more_bytes > self.budget_bytes {
            return Err(over_budget(self.budget_bytes));
        }
        Ok(())
    }

    #[inline(always)]
    fn node(&mut self, logical_type: LogicalType, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.text.len() as u32;
        write(self.text);
        self.nodes.push(Node { start, end: self.text.len() as u32, span: 1, logical_type });
    }
}

/// How many bytes come before the first that needs an escape.
#[inline(always)]
fn plain_length(string: &[u8]) -> usize {
    // With no early exit inside a chunk, the compiler tests all its bytes at once.
    let is_plain = |chunk: &[u8; 16]| {
        !chunk.iter().fold(false, |found, &byte| found | (byte < b' ') | (byte == b'"') | (byte == b'\\'))
    };
    let (chunks, _) = string.as_chunks();
    let plain_chunks = chunks.iter().take_while(|chunk| is_plain(chunk)).count();
    if plain_chunks == chunks.len() && string.last_chunk().is_some_and(is_plain) {
        return string.len();
    }
    json::plain_text_end(string, 16 * plain_chunks)
}

fn push_escape(special: u8, text: &mut Vec<u8>) {
    let letter = match special {
        b'"' | b'\\' => special,
        0x08 => b'b',
        0x0c => b'f',
        b'\n' => b'n',
        b'\r' => b'r',
        b'\t' => b't',
        _ => {
            let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
            return text.extend([b'\\', b'u', b'0', b'0', digit(special >> 4), digit(special & 0xf)]);
        }
    };
    text.extend([b'\\', letter]);
}

#[cold]
fn over_budget(budget_bytes: usize) -> DecodeError {
    DecodeError::TooLarge(format!(
        "more than {budget_bytes} bytes as JSON; a record may grow to {} MiB plus {BUDGET_FACTOR} times its size, \
         up to {} MiB",
        BASE_BUDGET_BYTES >> 20,
        MAX_BYTES >> 20
    ))
}

/// `valid` is the text before the first bad byte. The last name in it shows where the string is.
#[cold]
fn not_utf8(format: &str, valid: &[u8], nodes: &[Node]) -> DecodeError {
    let name = nodes.iter().rfind(|node| node.span == 1 && valid.get(node.end as usize) == Some(&b':'));
    let place = name.map(|name| {
        let quoted = String::from_utf8_lossy(&valid[name.start as usize..name.end as usize]);
        format!(" at or after {:.60}", quoted.replace(strait_shared::text::steers_terminal, " "))
    });
    DecodeError::Malformed(format!(
        "not {format} of its schema: a string{} is not UTF-8",
        place.unwrap_or_default()
    ))
}
