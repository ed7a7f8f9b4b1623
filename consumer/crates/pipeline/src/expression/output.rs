//! Turns a result into a value such as a record holds, so that a column takes it by its usual rules.

use std::collections::HashSet;

use strait_codec::decode::{Builder, LogicalType, Shape, Value};

use super::context::Context;
use super::datum::Datum;
use super::error::Failure;
use super::functions::{base64, to_string};

/// The memory that indexes one part of a list or a map.
const NODE_BYTES: usize = 16;

/// `None` if the result is absent.
pub(super) fn value<'a>(datum: Datum<'a>, context: &Context<'_, 'a>) -> Result<Option<Value<'a>>, Failure> {
    let string = |text: &str, logical_type| {
        context.budget.reserve(text.len())?;
        let value = context.arena.text(text);
        if let Shape::Text(written) = value.shape {
            // Escapes make it longer.
            context.budget.reserve(written.escaped().len() - text.len())?;
        }
        Ok::<_, Failure>(Value { logical_type, ..value })
    };
    Ok(Some(match datum {
        Datum::Absent => return Ok(None),
        Datum::Sent(value) => value,
        Datum::Null => Value::plain(Shape::Null),
        Datum::Bool(flag) => Value::plain(Shape::Bool(flag)),
        Datum::Number(number) => Value {
            shape: Shape::Number(number.to_text(context)?),
            logical_type: if context.read_undeclared_number.get() {
                LogicalType::Undeclared
            } else {
                LogicalType::Plain
            },
        },
        Datum::Text(text) => string(text, LogicalType::Plain)?,
        Datum::Bytes(bytes) => string(base64(bytes, context)?, LogicalType::Bytes)?,
        // As a count, a time would also go into a number column, in a unit that nobody chose.
        Datum::Timestamp(_) | Datum::Duration(_) => string(to_string(datum, context)?, LogicalType::Plain)?,
        Datum::List(_) | Datum::Map(_) => {
            let mut builder = Builder::default();
            build(datum, &mut builder, context)?;
            builder.finish(context.arena.memory())
        }
    }))
}

fn build<'a>(datum: Datum<'a>, builder: &mut Builder, context: &Context<'_, 'a>) -> Result<(), Failure> {
    context.budget.spend(1)?;
    context.budget.reserve(NODE_BYTES)?;
    match datum {
        Datum::List(elements) => {
            builder.begin_array()?;
            elements.iter().try_for_each(|&element| build(element, builder, context))?;
            builder.end();
        }
        Datum::Map(entries) => {
            let mut names = HashSet::new();
            builder.begin_object()?;
            for &(key, value) in entries {
                let name = to_string(key, context)?;
                if !names.insert(name) {
                    return Err(format!("two keys of a map are both {}", Datum::Text(name).describe()).into());
                }
                build(Datum::Text(name), builder, context)?;
                build(value, builder, context)?;
            }
            builder.end();
        }
        // JSON cannot hold a header's bytes as they are.
        Datum::Sent(Value { shape: Shape::Raw(_), .. }) => build(context.read(datum)?, builder, context)?,
        _ => {
            // Only an unchanged part of a Debezium row is absent within a list, and its column refuses it.
            let unavailable = || Value { logical_type: LogicalType::Unavailable, ..context.arena.text("") };
            let part = value(datum, context)?.unwrap_or_else(unavailable);
            let json = part.json();
            let nodes = match part.shape {
                Shape::Array(_) | Shape::Object(_) => {
                    json.bytes().filter(|byte| b",:[{".contains(byte)).count()
                }
                _ => 0,
            };
            context.budget.reserve(json.len() + nodes * NODE_BYTES)?;
            builder.copy(part)?;
        }
    }
    Ok(())
}
