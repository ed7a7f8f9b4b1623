//! Reads the primitives of Protobuf's binary encoding. No length is trusted before it is checked against the input.

use std::fmt::Display;

use crate::decode::error::{DecodeError, MAX_DEPTH};

/// How a field's value is laid out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum WireType {
    Varint,
    Fixed64,
    Delimited,
    Group,
    GroupEnd,
    Fixed32,
}

/// A value on the wire: the bits of a number, or where the bytes of anything else start and end in the record.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Raw(pub u64);

impl Raw {
    /// A record has at most 64 MiB, so each position fits 32 bits.
    #[inline]
    pub fn span(start: usize, end: usize) -> Self {
        Self((start as u64) << 32 | end as u64)
    }

    #[inline]
    pub fn bytes(self, record: &[u8]) -> &[u8] {
        &record[self.start()..self.end()]
    }

    #[inline]
    pub fn zigzag(self) -> i64 {
        (self.0 >> 1).cast_signed() ^ -(self.0 & 1).cast_signed()
    }

    #[inline]
    fn start(self) -> usize {
        (self.0 >> 32) as usize
    }

    #[inline]
    fn end(self) -> usize {
        self.0 as u32 as usize
    }
}

/// Reads one span of a record.
pub(super) struct Reader<'r> {
    /// The record, up to the end of the span.
    bytes: &'r [u8],
    at: usize,
}

impl<'r> Reader<'r> {
    #[inline]
    pub fn new(record: &'r [u8], span: Raw) -> Self {
        Self { bytes: &record[..span.end()], at: span.start() }
    }

    #[cold]
    pub fn error(&self, what: impl Display) -> DecodeError {
        DecodeError::Malformed(format!(
            "not Protobuf of its schema: {what}, {} bytes into the message",
            self.at
        ))
    }

    #[inline]
    pub fn is_done(&self) -> bool {
        self.at == self.bytes.len()
    }

    pub fn rest(&self) -> &'r [u8] {
        &self.bytes[self.at..]
    }

    /// A field's number and wire type.
    #[inline(always)]
    pub fn tag(&mut self) -> Result<(u32, WireType), DecodeError> {
        let tag = self.varint()?.0;
        let wire_type = match tag & 7 {
            0 => WireType::Varint,
            1 => WireType::Fixed64,
            2 => WireType::Delimited,
            3 => WireType::Group,
            4 => WireType::GroupEnd,
            5 => WireType::Fixed32,
            _ => return Err(self.error("a field has no valid wire type")),
        };
        match u32::try_from(tag) {
            Ok(tag @ 8..) => Ok((tag >> 3, wire_type)),
            _ => Err(self.error("a field has no valid number")),
        }
    }

    /// The value that follows the tag of field `number`.
    #[inline(always)]
    pub fn value(&mut self, number: u32, wire_type: WireType) -> Result<Raw, DecodeError> {
        match wire_type {
            WireType::Varint => self.varint(),
            WireType::Fixed64 => self.array().map(|bytes| Raw(u64::from_le_bytes(bytes))),
            WireType::Fixed32 => self.array().map(|bytes| Raw(u32::from_le_bytes(bytes).into())),
            WireType::Delimited => self.delimited(),
            WireType::Group => self.group(number, 0),
            WireType::GroupEnd => Err(self.error("a group ends that did not begin")),
        }
    }

    /// Seven bits a byte, the least significant first.
    #[inline(always)]
    pub fn varint(&mut self) -> Result<Raw, DecodeError> {
        let [first] = self.array()?;
        let mut bits = u64::from(first & 0x7f);
        if first < 0x80 {
            return Ok(Raw(bits));
        }
        for place in 1..10 {
            let [byte] = self.array()?;
            if place == 9 && byte > 1 {
                break;
            }
            bits |= u64::from(byte & 0x7f) << (7 * place);
            if byte < 0x80 {
                return Ok(Raw(bits));
            }
        }
        Err(self.error("a number has more than 64 bits"))
    }

    #[inline(always)]
    fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        let array =
            self.bytes.get(self.at..).and_then(<[u8]>::first_chunk).ok_or_else(|| self.cut_short())?;
        self.at += N;
        Ok(*array)
    }

    #[inline(always)]
    fn delimited(&mut self) -> Result<Raw, DecodeError> {
        let length = self.varint()?.0;
        let start = self.at;
        if length > (self.bytes.len() - start) as u64 {
            return Err(self.cut_short());
        }
        self.at += length as usize;
        Ok(Raw::span(start, self.at))
    }

    /// A group has no length, so its fields are skipped to find its end.
    #[inline(never)]
    fn group(&mut self, number: u32, depth: usize) -> Result<Raw, DecodeError> {
        if depth == MAX_DEPTH {
            return Err(DecodeError::too_deep());
        }
        let start = self.at;
        loop {
            let end = self.at;
            match self.tag()? {
                (inner, WireType::GroupEnd) if inner == number => return Ok(Raw::span(start, end)),
                (inner, WireType::Group) => self.group(inner, depth + 1)?,
                (inner, wire_type) => self.value(inner, wire_type)?,
            };
        }
    }

    #[cold]
    fn cut_short(&self) -> DecodeError {
        self.error("a field is cut short")
    }
}
