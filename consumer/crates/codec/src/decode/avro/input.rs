//! Reads the primitives of Avro's binary encoding. No length is trusted before it is checked against the input.

use std::fmt::Display;

use crate::decode::error::DecodeError;

/// The part of a record that is not read yet.
pub(super) struct Input<'a> {
    rest: &'a [u8],
    total: usize,
}

impl<'a> Input<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, total: bytes.len() }
    }

    #[cold]
    pub fn error(&self, what: impl Display) -> DecodeError {
        let position = self.total - self.rest.len();
        DecodeError::Malformed(format!("not Avro of its schema: {what}, {position} bytes after the prefix"))
    }

    #[inline]
    pub fn take(&mut self, count: usize) -> Result<&'a [u8], DecodeError> {
        self.rest.split_off(..count).ok_or_else(|| self.error("the record ends too soon"))
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], DecodeError> {
        let mut array = [0; N];
        array.copy_from_slice(self.take(N)?);
        Ok(array)
    }

    /// Reads a zigzag varint: seven bits a byte, the least significant first, with the sign in the lowest bit.
    #[inline]
    pub fn long(&mut self) -> Result<i64, DecodeError> {
        let mut zigzag = 0_u64;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            if shift == 63 && byte > 1 {
                break;
            }
            zigzag |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok((zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed());
            }
        }
        Err(self.error("a number has more than 64 bits"))
    }

    #[inline]
    pub fn int(&mut self) -> Result<i32, DecodeError> {
        i32::try_from(self.long()?).map_err(|_| self.error("an int has more than 32 bits"))
    }

    #[inline]
    pub fn boolean(&mut self) -> Result<bool, DecodeError> {
        match self.array()? {
            [0] => Ok(false),
            [1] => Ok(true),
            [other] => Err(self.error(format_args!("a boolean is {other}"))),
        }
    }

    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8], DecodeError> {
        let length = usize::try_from(self.long()?).map_err(|_| self.error("a length is negative"))?;
        self.take(length)
    }

    /// The symbol of an enum, or the branch of a union.
    #[inline]
    pub fn one_of<'c, T>(&mut self, choices: &'c [T], kind: &str) -> Result<&'c T, DecodeError> {
        let index = self.long()?;
        let choice = usize::try_from(index).ok().and_then(|index| choices.get(index));
        choice.ok_or_else(|| self.error(format_args!("{kind} of {} has no choice {index}", choices.len())))
    }

    /// How many items the next block of an array or a map has. Zero is the end.
    #[inline]
    pub fn block(&mut self) -> Result<u64, DecodeError> {
        let count = self.long()?;
        if count < 0 {
            // A negative count is followed by the block's size in bytes, for readers that skip blocks.
            self.long()?;
        }
        Ok(count.unsigned_abs())
    }

    /// Bytes left over mean that another schema wrote the record, so what was read is wrong.
    pub fn end(&self) -> Result<(), DecodeError> {
        match self.rest.len() {
            0 => Ok(()),
            left => Err(self.error(format_args!("{left} bytes are left over"))),
        }
    }
}
