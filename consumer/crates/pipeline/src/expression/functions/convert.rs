//! Conversions between the types.

use std::ops::RangeInclusive;

use strait_codec::decode::Value;

use super::Parameter::Any;
use super::{Arguments, Function, time};
use crate::expression::collection::Collection;
use crate::expression::context::{Context, UNDECLARED_TEXT};
use crate::expression::datum::{Datum, NANOS_PER_SECOND, Outcome};
use crate::expression::error::Failure;
use crate::expression::number::{Number, Rounding};

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new("decimal", &[Any, Any], |call| decimal(call).map(Datum::Number)).optional(1),
    Function::new("double", &[Any], |call| decimal(call).map(Datum::Number)),
    Function::new("int", &[Any], |call| integer(call, i64::MIN.into()..=i64::MAX.into())),
    Function::new("uint", &[Any], |call| integer(call, 0..=u64::MAX.into())),
    Function::new("string", &[Any], |call| to_string(call.values[0], call.context).map(Datum::Text)),
    Function::new("bytes", &[Any], |call| call.octets(0).map(Datum::Bytes)),
    Function::new("bool", &[Any], boolean),
    Function::new("type", &[Any], |call| Ok(Datum::Text(call.read(0)?.type_name()))).taking_null(),
    Function::new("optional.ofNonZeroValue", &[Any], unless_zero).taking_null(),
];

fn decimal<'a>(call: &Arguments<'_, 'a>) -> Result<Number<'a>, Failure> {
    let scale = call.optional_integer(1)?.map(i16::try_from).transpose();
    let scale = scale.map_err(|_| format!("a scale is a number from {} to {}", i16::MIN, i16::MAX))?;
    let context = call.context;
    match (call.values[0], call.read(0)?) {
        (_, Datum::Number(number)) => Ok(number),
        (sent, _) if sent.is_undeclared_text() && scale.is_none() => Err(UNDECLARED_TEXT.into()),
        (_, Datum::Bytes(bytes)) if scale.is_some() => {
            context.parse_number(Value::raw(super::base64(bytes, context)?.as_bytes()), scale)
        }
        (Datum::Sent(value), Datum::Text(_) | Datum::Bytes(_) | Datum::Sent(_)) => {
            context.parse_number(value, scale)
        }
        (_, Datum::Text(text)) => context.parse_number(Value::raw(text.as_bytes()), scale),
        (_, other) => Err(other.is_not("a number or a string")),
    }
}

fn integer<'a>(call: &Arguments<'_, 'a>, range: RangeInclusive<i128>) -> Outcome<'a> {
    let context = call.context;
    let read = call.read(0)?;
    let whole = match read {
        Datum::Timestamp(nanos) => Some(nanos.div_euclid(NANOS_PER_SECOND)),
        Datum::Number(number) => number.round(0, Rounding::TowardZero, context)?.to_whole(context)?,
        _ => decimal(call)?.to_whole(context)?,
    };
    match whole.filter(|whole| range.contains(whole)) {
        Some(whole) => Number::from_wide(whole, 0, context).map(Datum::Number),
        None => Err(read.is_not(&format!("a whole number from {} to {}", range.start(), range.end()))),
    }
}

pub(in crate::expression) fn to_string<'a>(
    datum: Datum<'a>,
    context: &Context<'_, 'a>,
) -> Result<&'a str, Failure> {
    Ok(match context.read(datum)? {
        Datum::Text(text) => text,
        Datum::Bool(true) => "true",
        Datum::Bool(false) => "false",
        Datum::Number(number) => number.to_text(context)?,
        bytes @ Datum::Bytes(_) => str::from_utf8(context.octets(bytes)?)
            .map_err(|_| "the bytes are not UTF-8. hex() or base64.encode() makes text of any bytes")?,
        Datum::Timestamp(nanos) => context.keep(&time::timestamp_text(nanos)?)?,
        Datum::Duration(nanos) => context.keep(&time::duration_text(nanos))?,
        other => return Err(other.is_not("a single value")),
    })
}

fn boolean<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    match call.read(0)? {
        flag @ Datum::Bool(_) => Ok(flag),
        Datum::Text("1" | "t" | "true" | "TRUE" | "True") | Datum::Number(Number::Small(1, 0)) => {
            Ok(Datum::Bool(true))
        }
        Datum::Text("0" | "f" | "false" | "FALSE" | "False") | Datum::Number(Number::Small(0, 0)) => {
            Ok(Datum::Bool(false))
        }
        other => Err(other.is_not("true, false, 1 or 0")),
    }
}

fn unless_zero<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let is_zero = match call.read(0)? {
        Datum::Null | Datum::Bool(false) | Datum::Text("") | Datum::Bytes([]) | Datum::Duration(0) => true,
        Datum::Number(number) => number.signum() == 0,
        other => {
            Collection::of(other).map(|collection| collection.size(call.context)).transpose()? == Some(0)
        }
    };
    Ok(if is_zero { Datum::Absent } else { call.values[0] })
}
