mod compiling;
mod evaluating;
mod limits;
mod manual;
mod properties;
mod schemas;

use bumpalo::Bump;
use strait_codec::decode::{
    self, Arena, Format, LogicalType, Payload, Schemas, Shape, Tape, TimeUnit, Value,
};

use super::{Budget, CompileError, Expression, Scope, Secrets};
use crate::config::{Root, Source, Step};
use crate::route::{Code, Rejection};

/// The key of the second test case in RFC 4231.
const PEPPER: &str = "Jefe";

/// A record with a fixed position and fixed headers, whose key does not decode.
struct Record<'a> {
    value: Value<'a>,
    arena: Arena<'a>,
    budget: Budget,
}

impl<'a> Scope<'a> for Record<'a> {
    fn get(&self, source: &Source) -> Result<Option<Value<'a>>, Rejection> {
        let start = match &source.root {
            Root::Value => Some(self.value),
            Root::Key => return Err(Rejection::new(Code::Malformed, "the key is not JSON")),
            Root::Header(name) if name == "trace-id" => Some(Value::raw(b"17")),
            Root::Header(name) if name == "binary" => Some(Value::raw(b"\xff\x00")),
            Root::Offset => Some(Value::plain(Shape::Integer(7))),
            Root::Timestamp => Some(Value {
                shape: Shape::Integer(1_500),
                logical_type: LogicalType::Instant(TimeUnit::Millis),
            }),
            _ => None,
        };
        let follow = |value: Value<'a>, step: &Step| match step {
            _ if value.is_null() => Some(value),
            Step::Field(name) => self.arena.open(value).field(name),
            Step::Index(index) => self.arena.open(value).element(*index),
        };
        Ok(start.and_then(|start| source.steps.iter().try_fold(start, follow)))
    }

    fn arena(&self) -> &Arena<'a> {
        &self.arena
    }

    fn budget(&self) -> &Budget {
        &self.budget
    }
}

fn compile(text: &str) -> Result<Expression, CompileError> {
    let mut secrets = Secrets::default();
    secrets.insert("pepper", PEPPER.as_bytes());
    secrets.declare("unread");
    Expression::compile(text, &secrets)
}

/// Lets `inspect` use an expression on a record.
fn on_record<T>(
    expression: &Expression,
    format: Format,
    json: &str,
    inspect: impl for<'a> FnOnce(&'a Expression, &Record<'a>) -> T,
) -> T {
    let (mut tape, memory) = (Tape::default(), Bump::new());
    let value = match decode::payload(
        Some(json.as_bytes()),
        &Default::default(),
        format,
        &Schemas::default(),
        &mut tape,
    )
    .unwrap()
    {
        Payload::Plain(value) | Payload::Change(decode::Change { row: value, .. }) => value,
        Payload::Tombstone | Payload::Housekeeping => panic!("{json} has no value"),
    };
    inspect(expression, &Record { value, arena: Arena::new(&memory), budget: Budget::default() })
}

/// The result as JSON, or the word `absent`.
fn evaluate(expression: &Expression, format: Format, json: &str) -> Result<String, Rejection> {
    on_record(expression, format, json, |expression, record| {
        Ok(expression.evaluate(record)?.map_or("absent".into(), |value| value.json().into_owned()))
    })
}

fn result(text: &str, format: Format, json: &str) -> Result<String, Rejection> {
    evaluate(&compile(text).unwrap_or_else(|error| panic!("{error}")), format, json)
}

/// Checks each expression's result, or, where `!` comes first, a part of its error. Reports all that differ.
fn check(format: Format, json: &str, cases: &[(&str, &str)]) {
    let mut wrong = Vec::new();
    for &(text, expected) in cases {
        match (result(text, format, json), expected.strip_prefix('!')) {
            (Ok(found), None) if found == expected => {}
            (Err(rejection), Some(part)) if rejection.reason.contains(part) => {}
            (found, _) => wrong.push(format!("{text}: expected {expected}, found {found:?}")),
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
