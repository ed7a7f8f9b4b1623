//! `format`, of CEL's strings extension: `"%s costs %.2f".format([name, price])`.

use super::{Arguments, to_string};
use crate::expression::collection::{Collection, List};
use crate::expression::context::Context;
use crate::expression::datum::{Datum, Outcome};
use crate::expression::error::Failure;
use crate::expression::number::{Number, Rounding};

const DEFAULT_PRECISION: u8 = 6;
const MAX_PRECISION: u8 = 40;
/// What one clause costs, beyond its bytes.
const CLAUSE_STEPS: usize = 20;
const CLAUSES: &str = "a clause is one of %s, %d, %f, %e, %b, %o, %x, %X and %%, with a precision as in %.2f";

/// A text that is paid for as it grows.
struct Writer<'c, 'a> {
    text: String,
    context: &'c Context<'c, 'a>,
}

pub(super) fn format<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let mut rest = call.string(0)?;
    let mut values = List::expect(call.values[1], call.context)?.iter();
    let mut writer = Writer { text: String::new(), context: call.context };
    while let Some((before, clause)) = rest.split_once('%') {
        call.context.budget.spend(CLAUSE_STEPS)?;
        writer.push(before)?;
        let (precision, verb, after) = split_clause(clause)?;
        match verb {
            '%' => writer.push("%")?,
            _ => writer.clause(
                verb,
                precision,
                values.next().ok_or("the list has fewer values than there are clauses")?,
            )?,
        }
        rest = after;
    }
    writer.push(rest)?;
    call.context.text(&writer.text)
}

/// Reads what follows a `%`, and returns the text after it too.
fn split_clause(clause: &str) -> Result<(u8, char, &str), Failure> {
    let (precision, rest) = match clause.strip_prefix('.') {
        None => (DEFAULT_PRECISION, clause),
        Some(digits) => {
            let (digits, rest) = digits.split_at(digits.bytes().take_while(u8::is_ascii_digit).count());
            let precision = digits.parse().ok().filter(|precision| *precision <= MAX_PRECISION);
            (precision.ok_or_else(|| format!("a precision is a number from 0 to {MAX_PRECISION}"))?, rest)
        }
    };
    let mut characters = rest.chars();
    Ok((precision, characters.next().ok_or(CLAUSES)?, characters.as_str()))
}

impl<'a> Writer<'_, 'a> {
    fn push(&mut self, text: &str) -> Result<(), Failure> {
        self.context.budget.reserve(text.len())?;
        self.text.push_str(text);
        Ok(())
    }

    fn clause(&mut self, verb: char, precision: u8, value: Datum<'a>) -> Result<(), Failure> {
        let context = self.context;
        let written = match (verb, context.read(value)?) {
            ('s', read) => return self.value(read),
            ('d', _) => return self.push(context.number(value)?.to_text(context)?),
            ('f', _) => {
                let rounded = context.number(value)?.round(precision.into(), Rounding::HalfEven, context)?;
                return self.push(rounded.to_text(context)?);
            }
            ('e', _) => scientific(context.number(value)?, precision, context)?,
            ('b', Datum::Bool(flag)) => u8::from(flag).to_string(),
            ('b', _) => in_radix(context.integer(value)?, 2),
            ('o', _) => in_radix(context.integer(value)?, 8),
            ('x' | 'X', Datum::Text(_) | Datum::Bytes(_)) => hex::encode(context.octets(value)?),
            ('x' | 'X', _) => in_radix(context.integer(value)?, 16),
            _ => return Err(CLAUSES.into()),
        };
        self.push(&if verb == 'X' { written.to_ascii_uppercase() } else { written })
    }

    fn value(&mut self, value: Datum<'a>) -> Result<(), Failure> {
        let context = self.context;
        context.budget.spend(1)?;
        let value = context.read(value)?;
        match (value, Collection::of(value)) {
            (Datum::Null, _) => self.push("null"),
            (scalar, None) => self.push(to_string(scalar, context)?),
            (_, Some(Collection::List(list))) => {
                self.push("[")?;
                for (index, element) in list.iter().enumerate() {
                    self.push(if index > 0 { ", " } else { "" })?;
                    self.value(element)?;
                }
                self.push("]")
            }
            (_, Some(Collection::Map(map))) => {
                let named =
                    map.entries(context)?.iter().map(|&(key, value)| Ok((to_string(key, context)?, value)));
                let mut entries = context.collect(named)?.to_vec();
                entries.sort_by_key(|entry| entry.0);
                self.push("{")?;
                for (index, (name, value)) in entries.into_iter().enumerate() {
                    [if index > 0 { ", " } else { "" }, name, ": "]
                        .into_iter()
                        .try_for_each(|part| self.push(part))?;
                    self.value(value)?;
                }
                self.push("}")
            }
        }
    }
}

fn in_radix(integer: i64, radix: u32) -> String {
    num_bigint::BigInt::from(integer).to_str_radix(radix)
}

/// One digit, `precision` more after the point, and an exponent of at least two digits.
fn scientific<'a>(number: Number<'a>, precision: u8, context: &Context<'_, 'a>) -> Result<String, Failure> {
    let digits = |number: Number| number.unscaled().magnitude().to_string();
    let exponent = |number: Number| {
        if number.signum() == 0 { 0 } else { digits(number).len() as i64 - 1 - number.scale() }
    };
    let rounded = number.round(i64::from(precision) - exponent(number), Rounding::HalfEven, context)?;
    // Rounding up can add a digit, and zero has only one.
    let length = usize::from(precision) + 1;
    let mantissa = format!("{:0<length$.length$}", digits(rounded));
    let (first, others) = mantissa.split_at(1);
    let sign = if number.signum() < 0 { "-" } else { "" };
    let point = if others.is_empty() { "" } else { "." };
    Ok(format!("{sign}{first}{point}{others}e{:+03}", exponent(rounded)))
}
