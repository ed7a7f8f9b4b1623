//! Arithmetic, comparison and `in`, on all types.

use std::cmp::Ordering;

use strait_codec::decode::{Shape, Value};

use super::collection::{Collection, List};
use super::context::{Context, UNDECLARED_TEXT};
use super::datum::{Datum, Outcome};
use super::error::Failure;
use super::number::Number;

const UNAVAILABLE: &str = "Debezium left a part of it out because that did not change. Set REPLICA IDENTITY \
    FULL on the source table";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Operator {
    Arithmetic(Arithmetic),
    Equal,
    NotEqual,
    /// True if the operands are, or are not, in this order.
    Order(Ordering, bool),
    In,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl Operator {
    #[inline]
    pub fn apply<'a>(self, left: Datum<'a>, right: Datum<'a>, context: &Context<'_, 'a>) -> Outcome<'a> {
        match (self, left, right) {
            (_, Datum::Absent, _) | (_, _, Datum::Absent) => Ok(Datum::Absent),
            (Self::Equal, ..) => equal(left, right, context).map(Datum::Bool),
            (Self::NotEqual, ..) => equal(left, right, context).map(|is_equal| Datum::Bool(!is_equal)),
            (_, _, Datum::Null) => Ok(Datum::Null),
            (Self::In, ..) => is_in(left, right, context).map(Datum::Bool),
            (_, Datum::Null, _) => Ok(Datum::Null),
            (Self::Order(ordering, wanted), ..) => {
                Ok(Datum::Bool((order(left, right, context)? == ordering) == wanted))
            }
            (Self::Arithmetic(arithmetic), ..) => arithmetic.apply(left, right, context),
        }
    }
}

impl Arithmetic {
    fn apply<'a>(self, left: Datum<'a>, right: Datum<'a>, context: &Context<'_, 'a>) -> Outcome<'a> {
        use Datum::{Bytes, Duration, Text, Timestamp};
        refuse_two_undeclared(&left, &right)?;
        match (self, read_pair(left, right, context)?) {
            (_, (Datum::Number(left), Datum::Number(right))) => {
                self.on_numbers(left, right, context).map(Datum::Number)
            }
            (Self::Add, (Text(left), Text(right))) => {
                let mut joined = context.buffer(left.len() + right.len())?;
                joined.extend([left, right]);
                Ok(Text(joined.into_bump_str()))
            }
            (Self::Add, (Bytes(left), Bytes(right))) => {
                let joined = context.zeros(left.len() + right.len())?;
                joined[..left.len()].copy_from_slice(left);
                joined[left.len()..].copy_from_slice(right);
                Ok(Bytes(joined))
            }
            (Self::Add, (Timestamp(at), Duration(length)) | (Duration(length), Timestamp(at))) => {
                Datum::timestamp(at + length)
            }
            (Self::Subtract, (Timestamp(at), Duration(length))) => Datum::timestamp(at - length),
            (Self::Add, (Duration(left), Duration(right))) => Datum::duration(left + right),
            (Self::Subtract, (Timestamp(left), Timestamp(right)) | (Duration(left), Duration(right))) => {
                Datum::duration(left - right)
            }
            (_, (left, right)) => match (self, Collection::of(left), Collection::of(right)) {
                (Self::Add, Some(Collection::List(left)), Some(Collection::List(right))) => {
                    context.collect(left.elements(context).chain(right.elements(context))).map(Datum::List)
                }
                _ => Err(mismatch(self.symbol(), left, right)),
            },
        }
    }

    #[inline]
    pub fn on_numbers<'a>(
        self,
        left: Number<'a>,
        right: Number<'a>,
        context: &Context<'_, 'a>,
    ) -> Result<Number<'a>, Failure> {
        match self {
            Self::Add => left.add(right, context),
            Self::Subtract => left.subtract(right, context),
            Self::Multiply => left.multiply(right, context),
            Self::Divide => left.divide(right, context),
            Self::Remainder => left.remainder(right, context),
        }
    }

    fn symbol(self) -> &'static str {
        match self {
            Self::Add => "`+`",
            Self::Subtract => "`-`",
            Self::Multiply => "`*`",
            Self::Divide => "`/`",
            Self::Remainder => "`%`",
        }
    }
}

pub(super) fn negate<'a>(operand: Datum<'a>, context: &Context<'_, 'a>) -> Outcome<'a> {
    match context.read(operand)? {
        Datum::Absent | Datum::Null => Ok(operand),
        Datum::Duration(nanos) => Datum::duration(-nanos),
        _ => context.number(operand)?.negate(context).map(Datum::Number),
    }
}

/// Reads two operands, where the type of one can tell what the other is meant to be.
#[inline]
fn read_pair<'a>(
    left: Datum<'a>,
    right: Datum<'a>,
    context: &Context<'_, 'a>,
) -> Result<(Datum<'a>, Datum<'a>), Failure> {
    let beside = |sent: Datum<'a>, read: Datum<'a>, other: Datum<'a>| match (sent, other) {
        (Datum::Sent(Value { shape: Shape::Raw(bytes), .. }), Datum::Bytes(_)) => Ok(Datum::Bytes(bytes)),
        (_, Datum::Number(_)) if sent.is_undeclared_text() => Err(Failure::from(UNDECLARED_TEXT)),
        _ => Ok(read),
    };
    match (context.read(left)?, context.read(right)?) {
        numbers @ (Datum::Number(_), Datum::Number(_)) => Ok(numbers),
        (read_left, read_right) => {
            Ok((beside(left, read_left, read_right)?, beside(right, read_right, read_left)?))
        }
    }
}

/// Two packed decimals would otherwise be joined, or ordered, as strings.
#[inline]
fn refuse_two_undeclared(left: &Datum, right: &Datum) -> Result<(), Failure> {
    if left.is_undeclared_text() && right.is_undeclared_text() { Err(UNDECLARED_TEXT.into()) } else { Ok(()) }
}

#[cold]
fn mismatch(operation: &str, left: Datum, right: Datum) -> Failure {
    let (left, right) = (left.describe(), right.describe());
    format!("{operation} cannot take {left} and {right}. Convert with decimal(), string() or timestamp()")
        .into()
}

pub(super) fn order<'a>(
    left: Datum<'a>,
    right: Datum<'a>,
    context: &Context<'_, 'a>,
) -> Result<Ordering, Failure> {
    refuse_two_undeclared(&left, &right)?;
    let (left, right) = read_pair(left, right, context)?;
    order_scalars(left, right, context)?.ok_or_else(|| mismatch("a comparison", left, right))
}

/// `None` unless both are of one type that has an order.
#[inline]
fn order_scalars(left: Datum, right: Datum, context: &Context) -> Result<Option<Ordering>, Failure> {
    let bytes = |left: &[u8], right: &[u8]| {
        context.budget.scan(left.len().min(right.len())).map(|()| left.cmp(right))
    };
    Ok(Some(match (left, right) {
        (Datum::Number(left), Datum::Number(right)) => Number::compare(left, right, context)?,
        (Datum::Text(left), Datum::Text(right)) => bytes(left.as_bytes(), right.as_bytes())?,
        (Datum::Bytes(left), Datum::Bytes(right)) => bytes(left, right)?,
        (Datum::Bool(left), Datum::Bool(right)) => left.cmp(&right),
        (Datum::Timestamp(left), Datum::Timestamp(right))
        | (Datum::Duration(left), Datum::Duration(right)) => left.cmp(&right),
        _ => return Ok(None),
    }))
}

/// Values of different types are not equal.
pub(super) fn equal<'a>(
    left: Datum<'a>,
    right: Datum<'a>,
    context: &Context<'_, 'a>,
) -> Result<bool, Failure> {
    context.budget.spend(1)?;
    match (left, right) {
        (Datum::Absent, _) | (_, Datum::Absent) => return Err(UNAVAILABLE.into()),
        (Datum::Null, other) | (other, Datum::Null) => return Ok(matches!(other, Datum::Null)),
        _ => {}
    }
    let (left, right) = read_pair(left, right, context)?;
    if let Some(ordering) = order_scalars(left, right, context)? {
        return Ok(ordering.is_eq());
    }
    match (Collection::of(left), Collection::of(right)) {
        (Some(Collection::List(left)), Some(Collection::List(right))) => equal_lists(left, right, context),
        (Some(Collection::Map(left)), Some(Collection::Map(right))) => {
            let entries = left.entries(context)?;
            if entries.len() != right.entries(context)?.len() {
                return Ok(false);
            }
            for &(key, value) in entries {
                match right.get(key, context)? {
                    Datum::Absent => return Ok(false),
                    other if !equal(value, other, context)? => return Ok(false),
                    _ => {}
                }
            }
            Ok(true)
        }
        _ => Ok(false),
    }
}

fn equal_lists<'a>(left: List<'a>, right: List<'a>, context: &Context<'_, 'a>) -> Result<bool, Failure> {
    let (mut left, mut right) = (left.iter(), right.iter());
    loop {
        match (left.next(), right.next()) {
            (None, None) => return Ok(true),
            (Some(left), Some(right)) if equal(left, right, context)? => {}
            _ => return Ok(false),
        }
    }
}

fn is_in<'a>(member: Datum<'a>, within: Datum<'a>, context: &Context<'_, 'a>) -> Result<bool, Failure> {
    match Collection::expect(within, context)? {
        Collection::Map(map) => Ok(!matches!(map.get(member, context)?, Datum::Absent)),
        Collection::List(list) => {
            for element in list.iter() {
                if equal(member, element, context)? {
                    return Ok(true);
                }
            }
            Ok(false)
        }
    }
}
