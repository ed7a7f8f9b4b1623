//! Rewrites an Avro record as indexed JSON text.
//!
//! Some types take no bytes and names come from the schema, so a few bytes could stand for any amount of
//! text. The text therefore has a budget that is linear in the record's size. Every step writes some text, so
//! the budget bounds the time too.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;

use super::input::Input;
use super::schema::{AvroSchema, Type, TypeId};
use crate::decode::draft::Draft;
use crate::decode::error::{DecodeError, MAX_BYTES, MAX_DEPTH, MAX_NODES};
use crate::decode::logical::{self, LogicalType};
use crate::decode::tape::Buffers;
use crate::decode::value::Node;

/// The budget that every record gets, however small it is.
const BASE_BUDGET_BYTES: usize = 1 << 20;
/// The extra budget for each byte of the record. A null under a long name takes a byte, and gives about 100.
const BUDGET_FACTOR: usize = 256;

/// Reads `bytes`, which follow the registry's prefix, into the empty `buffers`.
pub(in crate::decode) fn transcode<'a>(
    bytes: &[u8],
    schema: &AvroSchema,
    buffers: &'a mut Buffers,
) -> Result<Draft<'a>, DecodeError> {
    let budget_bytes = bytes.len().saturating_mul(BUDGET_FACTOR).saturating_add(BASE_BUDGET_BYTES);
    let mut transcoder = Transcoder {
        types: &schema.types,
        input: Input::new(bytes),
        text: &mut buffers.text,
        nodes: &mut buffers.nodes,
        budget_bytes: budget_bytes.min(MAX_BYTES),
        depth: 0,
    };
    transcoder.value(schema.root)?;
    transcoder.input.end()?;
    let text = std::str::from_utf8(&buffers.text).expect("only UTF-8 was written");
    Ok(Draft::new(text, &mut buffers.nodes))
}

type Step = Result<(), DecodeError>;

struct Transcoder<'t> {
    types: &'t [Type],
    input: Input<'t>,
    text: &'t mut Vec<u8>,
    nodes: &'t mut Vec<Node>,
    budget_bytes: usize,
    depth: usize,
}

impl Transcoder<'_> {
    fn value(&mut self, id: TypeId) -> Step {
        match &self.types[id] {
            Type::Null => self.literal("null"),
            Type::Boolean => self.input.boolean().and_then(|flag| self.json(flag, LogicalType::Plain)),
            Type::Int(logical_type) => self.input.int().and_then(|number| self.json(number, *logical_type)),
            Type::Long(logical_type) => self.input.long().and_then(|number| self.json(number, *logical_type)),
            Type::Float => self.input.array().and_then(|bits| self.float(f32::from_le_bytes(bits))),
            Type::Double => self.input.array().and_then(|bits| self.float(f64::from_le_bytes(bits))),
            Type::String(natural) => self.string(logical::of_text(natural)),
            Type::Bytes(logical_type) => {
                self.input.bytes().and_then(|bytes| self.base64(bytes, *logical_type))
            }
            Type::Fixed(size, logical_type) => {
                self.input.take(*size).and_then(|bytes| self.base64(bytes, *logical_type))
            }
            Type::Uuid => self
                .input
                .array()
                .and_then(|bytes| self.json(uuid::Uuid::from_bytes(bytes), LogicalType::Hex)),
            Type::Duration => self.duration(),
            Type::BigDecimal => self.big_decimal(),
            Type::Enum(symbols) => {
                self.input.one_of(symbols, "an enum").and_then(|symbol| self.literal(symbol))
            }
            Type::Union(branches) => self.input.one_of(branches, "a union").and_then(|&id| self.value(id)),
            Type::Array(item) => {
                self.container(b"[]", LogicalType::Plain, |this| this.blocks(|this| this.value(*item)))
            }
            Type::Map(item) => self.container(b"{}", LogicalType::Plain, |this| {
                this.blocks(|this| {
                    this.string(LogicalType::Plain)?;
                    this.text.push(b':');
                    this.value(*item)
                })
            }),
            Type::Record { fields, logical_type, .. } => self.container(b"{}", *logical_type, |this| {
                fields.iter().try_for_each(|(name, id)| this.field(name, |this| this.value(*id)))
            }),
        }
    }

    /// `contents` ends each item with a comma, and the last comma becomes the closing bracket.
    fn container(
        &mut self,
        brackets: &[u8; 2],
        logical_type: LogicalType,
        contents: impl FnOnce(&mut Self) -> Step,
    ) -> Step {
        if self.depth == MAX_DEPTH {
            return Err(DecodeError::too_deep());
        }
        let index = self.nodes.len();
        self.node(logical_type, |text| text.push(brackets[0]))?;
        self.depth += 1;
        contents(self)?;
        self.depth -= 1;
        self.text.pop_if(|last| *last == b',');
        self.text.push(brackets[1]);
        self.nodes[index].end = self.text.len() as u32;
        self.nodes[index].span = (self.nodes.len() - index) as u32;
        Ok(())
    }

    fn blocks(&mut self, mut item: impl FnMut(&mut Self) -> Step) -> Step {
        loop {
            let count = self.input.block()?;
            if count == 0 {
                return Ok(());
            }
            if count > (MAX_NODES - self.nodes.len()) as u64 {
                return Err(DecodeError::too_many_nodes());
            }
            for _ in 0..count {
                item(self)?;
                self.text.push(b',');
            }
        }
    }

    fn field(&mut self, quoted_name: &str, value: impl FnOnce(&mut Self) -> Step) -> Step {
        self.literal(quoted_name)?;
        self.text.push(b':');
        value(self)?;
        self.text.push(b',');
        Ok(())
    }

    fn string(&mut self, logical_type: LogicalType) -> Step {
        let string = self.input.string()?;
        // An escape takes up to six bytes. Count them only if they could exceed the budget.
        if self.text.len() + string.len().saturating_mul(6) > self.budget_bytes {
            let controls = string.bytes().filter(|byte| *byte < b' ').count();
            self.check_budget(string.len() + 5 * controls)?;
        }
        self.json(string, logical_type)
    }

    /// JSON has no numbers for infinity and NaN, so those become strings.
    fn float(&mut self, number: impl Into<f64> + Serialize + Copy) -> Step {
        match number.into() {
            f64::INFINITY => self.literal("\"Infinity\""),
            f64::NEG_INFINITY => self.literal("\"-Infinity\""),
            wide if wide.is_nan() => self.literal("\"NaN\""),
            _ => self.json(number, LogicalType::Plain),
        }
    }

    fn base64(&mut self, bytes: &[u8], logical_type: LogicalType) -> Step {
        let length = bytes.len().div_ceil(3) * 4;
        self.check_budget(length)?;
        self.node(logical_type, |text| {
            let start = text.len() + 1;
            text.resize(start + length + 1, b'"');
            BASE64_STANDARD.encode_slice(bytes, &mut text[start..]).expect("the buffer was resized for it");
        })
    }

    /// Writes a duration in the form that CQL uses.
    fn duration(&mut self) -> Step {
        let mut part = || self.input.array().map(u32::from_le_bytes);
        let months = part()?;
        let days = part()?;
        let millis = part()?;
        self.node(LogicalType::Plain, |text| {
            write!(text, "\"{months}mo{days}d{millis}ms\"").expect("a vector takes any write");
        })
    }

    /// Writes a decimal that carries its own scale, in the form that Debezium uses.
    fn big_decimal(&mut self) -> Step {
        let (unscaled, scale) = split_big_decimal(self.input.bytes()?)
            .map_err(|_| self.input.error("a big-decimal is not digits and a scale"))?;
        self.container(b"{}", LogicalType::VariableDecimal, |this| {
            this.field("\"scale\"", |this| this.json(scale, LogicalType::Plain))?;
            this.field("\"value\"", |this| this.base64(unscaled, LogicalType::Bytes))
        })
    }

    #[inline]
    fn literal(&mut self, json: &str) -> Step {
        self.node(LogicalType::Plain, |text| text.extend_from_slice(json.as_bytes()))
    }

    #[inline]
    fn json(&mut self, scalar: impl Serialize, logical_type: LogicalType) -> Step {
        self.node(logical_type, |text| {
            serde_json::to_writer(text, &scalar).expect("a vector takes any write")
        })
    }

    #[inline]
    fn node(&mut self, logical_type: LogicalType, write: impl FnOnce(&mut Vec<u8>)) -> Step {
        if self.nodes.len() == MAX_NODES {
            return Err(DecodeError::too_many_nodes());
        }
        let start = self.text.len();
        write(self.text);
        self.check_budget(0)?;
        self.nodes.push(Node { start: start as u32, end: self.text.len() as u32, span: 1, logical_type });
        Ok(())
    }

    #[inline]
    fn check_budget(&self, more_bytes: usize) -> Step {
        if self.text.len() + more_bytes <= self.budget_bytes {
            return Ok(());
        }
        Err(DecodeError::TooLarge(format!(
            "more than {} bytes as JSON; Avro may grow to {} MiB plus {BUDGET_FACTOR} times its size, up to {} MiB",
            self.budget_bytes,
            BASE_BUDGET_BYTES >> 20,
            MAX_BYTES >> 20
        )))
    }
}

/// The unscaled bytes and the scale of a `big-decimal`.
fn split_big_decimal(bytes: &[u8]) -> Result<(&[u8], i32), DecodeError> {
    let mut input = Input::new(bytes);
    let unscaled = input.bytes()?;
    let scale = input.int()?;
    input.end()?;
    Ok((unscaled, scale))
}
