//! Reads the record's values by their logical types, and allocates computed ones within the budget.

use std::borrow::Cow;
use std::cell::Cell;

use bumpalo::collections::String as ArenaString;
use strait_codec::decode::{Arena, LogicalType, Shape, Text, Value};
use strait_codec::encode::Conversion;
use strait_codec::encode::typed::{self, Meaning};

use super::budget::Budget;
use super::datum::{Datum, Outcome};
use super::error::Failure;
use super::number::Number;

pub(super) const UNDECLARED_TEXT: &str = "without its schema, Debezium's text may be a decimal's bytes. Write \
    decimal(x, 2) with the digits after the point, or string(x) if it is text";
/// What one of the column's readers costs, beyond its pass over the text.
const READER_STEPS: usize = 10;

/// What every operation of one evaluation needs.
pub(super) struct Context<'s, 'a> {
    pub arena: &'s Arena<'a>,
    pub budget: &'s Budget,
    /// Whether a number from Debezium without a schema was read. It may count any unit of time, and so may whatever
    /// is computed from it.
    pub read_undeclared_number: Cell<bool>,
}

impl<'s, 'a> Context<'s, 'a> {
    #[inline]
    pub fn new(arena: &'s Arena<'a>, budget: &'s Budget) -> Self {
        Self { arena, budget, read_undeclared_number: Cell::new(false) }
    }

    /// A sent value as what it stands for. Any other datum is returned as it is.
    #[inline]
    pub fn read(&self, datum: Datum<'a>) -> Outcome<'a> {
        match datum {
            Datum::Sent(value) => self.read_sent(value),
            _ => Ok(datum),
        }
    }

    fn read_sent(&self, value: Value<'a>) -> Outcome<'a> {
        match typed::meaning(value) {
            Meaning::AsSent => {}
            Meaning::Number => return self.parse_number(value, None).map(Datum::Number),
            Meaning::Instant => {
                self.pay_reader(value)?;
                return Ok(Datum::Timestamp(typed::instant_nanos(value, &Conversion::default())?));
            }
            Meaning::Duration => {
                self.pay_reader(value)?;
                return Ok(Datum::Duration(typed::duration_nanos(value, None)?));
            }
            Meaning::Bytes => {
                self.pay_reader(value)?;
                return self.bytes(&typed::declared_bytes(value)?);
            }
        }
        Ok(match value.shape {
            Shape::Null => Datum::Null,
            Shape::Bool(flag) => Datum::Bool(flag),
            Shape::Integer(integer) => Datum::integer(integer),
            Shape::Number(text) => {
                if value.logical_type == LogicalType::Undeclared {
                    self.read_undeclared_number.set(true);
                }
                Datum::Number(Number::parse_short(text).map_or_else(|| self.parse_number(value, None), Ok)?)
            }
            Shape::Text(text) => Datum::Text(self.unescape(text)?),
            Shape::Raw(bytes) if value.logical_type == LogicalType::BinaryKey => Datum::Bytes(bytes),
            Shape::Raw(bytes) => {
                self.budget.scan(bytes.len())?;
                str::from_utf8(bytes).map_or(Datum::Bytes(bytes), Datum::Text)
            }
            Shape::Array(_) | Shape::Object(_) => Datum::Sent(value),
        })
    }

    /// The number that a column with this `scale` would find in `value`.
    pub fn parse_number(&self, value: Value<'_>, scale: Option<i16>) -> Result<Number<'a>, Failure> {
        self.pay_reader(value)?;
        Number::from_exact(typed::number(value, scale)?, self)
    }

    /// Pays for passing `value` to one of the column's readers.
    pub fn pay_reader(&self, value: Value<'_>) -> Result<(), Failure> {
        let bytes = match value.shape {
            Shape::Raw(bytes) => bytes.len(),
            Shape::Integer(_) => 0,
            _ => value.json().len(),
        };
        self.budget.spend(READER_STEPS + bytes / 4)
    }

    #[inline]
    pub fn unescape(&self, text: Text<'a>) -> Result<&'a str, Failure> {
        self.budget.scan(text.escaped().len())?;
        match text.unescaped().ok_or("a string escapes half a surrogate pair, which is no character")? {
            Cow::Borrowed(text) => Ok(text),
            Cow::Owned(text) => self.keep(&text).map(|kept| &*kept),
        }
    }

    #[inline]
    pub fn number(&self, datum: Datum<'a>) -> Result<Number<'a>, Failure> {
        match self.read(datum)? {
            Datum::Number(number) => Ok(number),
            _ if datum.is_undeclared_text() => Err(UNDECLARED_TEXT.into()),
            other => Err(other.is_not("a number")),
        }
    }

    pub fn integer(&self, datum: Datum<'a>) -> Result<i64, Failure> {
        let number = self.number(datum)?;
        let whole = number.to_whole(self)?.and_then(|whole| i64::try_from(whole).ok());
        whole.ok_or_else(|| Datum::Number(number).is_not("a whole number of 64 bits"))
    }

    /// A string, with one pass over it paid for.
    #[inline]
    pub fn string(&self, datum: Datum<'a>) -> Result<&'a str, Failure> {
        match self.read(datum)? {
            Datum::Text(text) => self.budget.scan(text.len()).map(|()| text),
            other => Err(other.is_not("a string")),
        }
    }

    /// Bytes, or the UTF-8 of a string, with one pass over them paid for.
    #[inline]
    pub fn octets(&self, datum: Datum<'a>) -> Result<&'a [u8], Failure> {
        let bytes = match self.read(datum)? {
            Datum::Text(text) => text.as_bytes(),
            Datum::Bytes(bytes) => bytes,
            other => return Err(other.is_not("a string or bytes, which string(x) gives")),
        };
        self.budget.scan(bytes.len()).map(|()| bytes)
    }

    /// A copy of `text` in the arena.
    #[inline]
    pub fn keep(&self, text: &str) -> Result<&'a mut str, Failure> {
        self.budget.reserve(text.len())?;
        Ok(self.arena.memory().alloc_str(text))
    }

    #[inline]
    pub fn keep_slice<T: Copy>(&self, items: &[T]) -> Result<&'a [T], Failure> {
        self.budget.reserve(size_of_val(items))?;
        Ok(self.arena.memory().alloc_slice_copy(items))
    }

    pub fn text(&self, text: &str) -> Outcome<'a> {
        Ok(Datum::Text(self.keep(text)?))
    }

    #[inline]
    pub fn bytes(&self, bytes: &[u8]) -> Outcome<'a> {
        self.keep_slice(bytes).map(Datum::Bytes)
    }

    /// An empty string in the arena, for a text of at most `capacity` bytes.
    #[inline]
    pub fn buffer(&self, capacity: usize) -> Result<ArenaString<'a>, Failure> {
        self.budget.reserve(capacity)?;
        Ok(ArenaString::with_capacity_in(capacity, self.arena.memory()))
    }

    /// `length` zeros in the arena.
    #[inline]
    pub fn zeros(&self, length: usize) -> Result<&'a mut [u8], Failure> {
        self.budget.reserve(length)?;
        Ok(self.arena.memory().alloc_slice_fill_copy(length, 0))
    }

    /// The items as a slice in the arena. Each is paid for as it comes, so that too many are never collected.
    pub fn collect<T: Copy>(
        &self,
        items: impl Iterator<Item = Result<T, Failure>>,
    ) -> Result<&'a [T], Failure> {
        let paid = items.map(|item| self.budget.reserve(size_of::<T>()).and(item));
        Ok(self.arena.memory().alloc_slice_copy(&paid.collect::<Result<Vec<T>, _>>()?))
    }
}
