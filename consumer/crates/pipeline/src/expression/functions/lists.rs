//! Sizes, totals and extremes.

use std::cmp::Ordering;

use super::Parameter::Any;
use super::{Arguments, Function};
use crate::expression::collection::{Collection, List};
use crate::expression::datum::{Datum, Outcome};
use crate::expression::number::Number;
use crate::expression::operators::order;

pub(super) const FUNCTIONS: &[Function] = &[
    Function::new("size", &[Any], size),
    Function::new("sum", &[Any], sum),
    Function::new("least", &[Any], |call| extreme(call, Ordering::Less)).variadic(),
    Function::new("greatest", &[Any], |call| extreme(call, Ordering::Greater)).variadic(),
    Function::new("abs", &[Any], |call| match call.context.number(call.values[0])? {
        number if number.signum() < 0 => number.negate(call.context).map(Datum::Number),
        number => Ok(Datum::Number(number)),
    }),
];

fn size<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let size = match call.read(0)? {
        text @ Datum::Text(_) => call.context.string(text)?.chars().count(),
        Datum::Bytes(bytes) => bytes.len(),
        other => Collection::of(other)
            .ok_or_else(|| other.is_not("a string, bytes, a list or a map"))?
            .size(call.context)?,
    };
    Ok(Datum::integer(size as i64))
}

fn sum<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let context = call.context;
    let mut total = Number::ZERO;
    for element in List::expect(call.values[0], context)?.elements(context) {
        match element? {
            missing @ (Datum::Absent | Datum::Null) => return Ok(missing),
            element => total = total.add(context.number(element)?, context)?,
        }
    }
    Ok(Datum::Number(total))
}

/// The least or the greatest element of a list. That of an empty list is absent.
fn extreme<'a>(call: &Arguments<'_, 'a>, wanted: Ordering) -> Outcome<'a> {
    let context = call.context;
    let candidates = match call.read(0)? {
        Datum::Number(_) => return Ok(call.values[0]),
        _ => List::expect(call.values[0], context)?,
    };
    let mut best = Datum::Absent;
    for candidate in candidates.elements(context) {
        match candidate? {
            missing @ (Datum::Absent | Datum::Null) => return Ok(missing),
            candidate if matches!(best, Datum::Absent) || order(candidate, best, context)? == wanted => {
                best = candidate
            }
            _ => {}
        }
    }
    Ok(best)
}
