//! The values that an expression computes with. Each borrows from the record, the expression or the arena.

use strait_codec::decode::{LogicalType, Shape, Value};
use strait_codec::encode::typed::excerpt;

use super::error::Failure;
use super::number::Number;

pub(super) const NANOS_PER_SECOND: i128 = 1_000_000_000;
/// The first second of the year 1, and of the year 10000.
const TIMESTAMP_SECONDS: std::ops::Range<i128> = -62_135_596_800..253_402_300_800;

pub(super) type Outcome<'a> = Result<Datum<'a>, Failure>;

#[derive(Debug, Clone, Copy)]
pub(super) enum Datum<'a> {
    Absent,
    Null,
    Bool(bool),
    Number(Number<'a>),
    Text(&'a str),
    Bytes(&'a [u8]),
    /// Nanoseconds since 1970.
    Timestamp(i128),
    /// Nanoseconds.
    Duration(i128),
    List(&'a [Datum<'a>]),
    Map(&'a [(Datum<'a>, Datum<'a>)]),
    /// A part of the record, or a result with a logical type. It is read only when an operation needs it, so that one which is merely passed on
    /// keeps its spelling and its logical type. An array or an object stays in this form when it is read.
    Sent(Value<'a>),
}

impl<'a> Datum<'a> {
    #[inline]
    pub fn sent(value: Value<'a>) -> Self {
        match (value.shape, value.logical_type) {
            (_, LogicalType::Unavailable) => Self::Absent,
            (Shape::Null, _) => Self::Null,
            (Shape::Bool(flag), _) => Self::Bool(flag),
            _ => Self::Sent(value),
        }
    }

    pub fn integer(integer: i64) -> Self {
        Self::Number(Number::Small(integer, 0))
    }

    pub fn timestamp(nanos: i128) -> Outcome<'a> {
        if !TIMESTAMP_SECONDS.contains(&nanos.div_euclid(NANOS_PER_SECOND)) {
            return Err(
                "a timestamp must lie in the years 1 to 9999. If it was a count, give its unit, as in \
                timestamp(x, \"ms\")"
                    .into(),
            );
        }
        Ok(Self::Timestamp(nanos))
    }

    pub fn duration(nanos: i128) -> Outcome<'a> {
        i64::try_from(nanos).map_err(|_| "a duration may be at most 292 years long")?;
        Ok(Self::Duration(nanos))
    }

    /// What an operation gives if one of its operands is absent or null. Absent comes first, since it changes no cell.
    #[inline]
    pub fn missing_among(operands: &[Self]) -> Option<Self> {
        let mut missing = None;
        for operand in operands {
            match operand {
                Self::Absent => return Some(Self::Absent),
                Self::Null => missing = Some(Self::Null),
                _ => {}
            }
        }
        missing
    }

    /// Whether it is a string from Debezium without a schema, which may be a decimal's bytes.
    #[inline]
    pub fn is_undeclared_text(&self) -> bool {
        matches!(self, Self::Sent(Value { shape: Shape::Text(_), logical_type: LogicalType::Undeclared }))
    }

    /// The name of its type, once it is read.
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Absent => "absent",
            Self::Null => "null",
            Self::Bool(_) => "bool",
            Self::Number(_) => "number",
            Self::Text(_) => "string",
            Self::Bytes(_) => "bytes",
            Self::Timestamp(_) => "timestamp",
            Self::Duration(_) => "duration",
            Self::List(_) | Self::Sent(Value { shape: Shape::Array(_), .. }) => "list",
            Self::Map(_) | Self::Sent(_) => "map",
        }
    }

    /// Names it in an error, once it is read.
    #[cold]
    pub fn describe(&self) -> String {
        match self {
            Self::Absent => "an absent value".into(),
            Self::Null | Self::Bytes(_) => self.type_name().into(),
            Self::Bool(flag) => flag.to_string(),
            Self::Number(number) => format!("the number {}", excerpt(&number.to_string())),
            Self::Text(text) => format!("the string \"{}\"", excerpt(text)),
            _ => format!("a {}", self.type_name()),
        }
    }

    /// The error for a datum, already read, that stands where `wanted` is needed.
    #[cold]
    pub fn is_not(&self, wanted: &str) -> Failure {
        format!("expected {wanted}, not {}", self.describe()).into()
    }
}
