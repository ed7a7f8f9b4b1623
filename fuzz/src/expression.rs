//! The target for expressions: compiling one, and evaluating it on a record.

use bumpalo::Bump;
use strait_codec::decode::{Arena, Value};
use strait_pipeline::config::{Root, Source, Step};
use strait_pipeline::expression::{Budget, Expression, Scope, Secrets};
use strait_pipeline::route::Rejection;

use crate::{columns, decoders, split_first_line};

/// The first line is an expression, and the rest is a record's value. Evaluating twice gives the same.
pub fn on_record(input: &[u8]) {
    let Some((text, record)) = split_first_line(input) else { return };
    let mut secrets = Secrets::default();
    secrets.insert("pepper", b"not a secret");
    let Ok(expression) = Expression::compile(text, &secrets) else { return };
    expression.check(true).ok();
    decoders::row(record, |value| assert_eq!(result(&expression, value), result(&expression, value)));
}

fn result(expression: &Expression, value: Value<'_>) -> Result<Option<String>, String> {
    let memory = Bump::new();
    let record = Record { value, arena: Arena::new(&memory), budget: Budget::default() };
    let result = expression.evaluate(&record).map_err(|rejection| rejection.reason)?;
    Ok(result.inspect(|value| columns::check(*value)).map(|value| value.json().into_owned()))
}

/// A record that has a value, and the same bytes in its key and in every header.
struct Record<'a> {
    value: Value<'a>,
    arena: Arena<'a>,
    budget: Budget,
}

impl<'a> Scope<'a> for Record<'a> {
    fn get(&self, source: &Source) -> Result<Option<Value<'a>>, Rejection> {
        let start = match source.root {
            Root::Value => Some(self.value),
            Root::Key | Root::Header(_) => Some(Value::raw(b"17")),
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
