//! The functions that take the values of their arguments. If one of those is absent or null, so is the result.

mod convert;
mod digest;
mod format;
mod lists;
mod regex;
mod strings;
mod time;

use std::ops::RangeInclusive;

pub(super) use convert::to_string;
pub(super) use digest::{base64, sha256_of};
use jiff::tz::TimeZone;

use super::budget::Budget;
use super::context::Context;
use super::datum::{Datum, Outcome};
use super::error::Failure;

/// The most arguments of any function, with the one before the dot.
pub(super) const MAX_ARGUMENTS: usize = 4;

type Body = for<'a> fn(&Arguments<'_, 'a>) -> Outcome<'a>;

pub(super) struct Function {
    pub name: &'static str,
    pub parameters: &'static [Parameter],
    /// How many of the last parameters may be left out.
    optional: usize,
    takes_null: bool,
    /// Whether several arguments stand for one list of them.
    pub is_variadic: bool,
    body: Body,
    pub shortcut: Option<Shortcut>,
}

/// What a function does, in the terms of the fast path.
#[derive(Clone, Copy)]
pub(super) enum Shortcut {
    /// It tests one string against another.
    Test(fn(&str, &str) -> bool),
    /// It gives a part of a string.
    Part(fn(&str) -> &str),
    /// It changes a copy of a string, and keeps its length.
    InPlace(fn(&mut str)),
    Sha256,
    Hex,
}

impl Shortcut {
    /// The same for arguments of any kind.
    fn apply<'a>(self, call: &Arguments<'_, 'a>) -> Outcome<'a> {
        Ok(match self {
            Self::Test(test) => Datum::Bool(test(call.string(0)?, call.string(1)?)),
            Self::Part(part) => Datum::Text(part(call.string(0)?)),
            Self::InPlace(change) => {
                let copy = call.context.keep(call.string(0)?)?;
                change(copy);
                Datum::Text(copy)
            }
            Self::Sha256 => Datum::Bytes(sha256_of(call.octets(0)?, call.context)?),
            Self::Hex => digest::hex(call)?,
        })
    }
}

/// What can be checked about an argument that is a constant string.
#[derive(Clone, Copy)]
pub(super) enum Parameter {
    Any,
    Regex,
    Zone,
    Unit,
    TimePattern,
    TimeFormat,
    UuidNamespace,
}

pub(super) fn all() -> impl Iterator<Item = &'static Function> {
    [convert::FUNCTIONS, digest::FUNCTIONS, lists::FUNCTIONS, strings::FUNCTIONS, time::FUNCTIONS]
        .into_iter()
        .flatten()
}

impl Function {
    const fn new(name: &'static str, parameters: &'static [Parameter], body: Body) -> Self {
        assert!(parameters.len() <= MAX_ARGUMENTS);
        Self { name, parameters, optional: 0, takes_null: false, is_variadic: false, body, shortcut: None }
    }

    const fn of_shortcut(name: &'static str, shortcut: Shortcut) -> Self {
        let parameters: &[_] =
            if let Shortcut::Test(_) = shortcut { &[Parameter::Any; 2] } else { &[Parameter::Any] };
        let body: Body = |call| call.function.shortcut.expect("it was made of one").apply(call);
        Self { shortcut: Some(shortcut), ..Self::new(name, parameters, body) }
    }

    const fn optional(self, optional: usize) -> Self {
        Self { optional, ..self }
    }

    const fn taking_null(self) -> Self {
        Self { takes_null: true, ..self }
    }

    const fn variadic(self) -> Self {
        Self { is_variadic: true, ..self }
    }

    pub fn argument_counts(&self) -> RangeInclusive<usize> {
        self.parameters.len() - self.optional..=self.parameters.len()
    }

    #[inline]
    pub fn call<'a>(
        &self,
        values: &[Datum<'a>],
        prepared: &Prepared,
        context: &Context<'_, 'a>,
    ) -> Outcome<'a> {
        match Datum::missing_among(values) {
            Some(Datum::Null) if self.takes_null => {}
            Some(missing) => return Ok(missing),
            None => {}
        }
        (self.body)(&Arguments { function: self, values, prepared, context })
            .map_err(|failure| self.named_in(failure))
    }

    #[cold]
    fn named_in(&self, failure: Failure) -> Failure {
        if failure.can_be_ignored() {
            format!("{}(): {}", self.name, failure.message()).into()
        } else {
            failure
        }
    }
}

/// The constant arguments of one call that are costly to read, and so are read only once.
#[derive(Default)]
pub(super) struct Prepared {
    regex: Option<regex::Pattern>,
    zone: Option<TimeZone>,
    has_checked_pattern: bool,
}

impl Prepared {
    /// Checks a constant argument, and keeps what is worth keeping.
    pub fn add(&mut self, parameter: Parameter, text: &str, budget: &Budget) -> Result<(), Failure> {
        match parameter {
            Parameter::Any => {}
            Parameter::Regex => self.regex = Some(regex::Pattern::compile(text, budget)?),
            Parameter::Zone => self.zone = Some(time::zone(text)?),
            Parameter::Unit => _ = time::unit(text)?,
            Parameter::TimePattern => {
                time::check_pattern(text, budget)?;
                self.has_checked_pattern = true;
            }
            Parameter::TimeFormat => _ = time::write(0, text, &TimeZone::UTC, budget)?,
            Parameter::UuidNamespace => _ = digest::namespace(text)?,
        }
        Ok(())
    }
}

/// What a function's body is given. The compiler has checked the number of values.
struct Arguments<'c, 'a> {
    function: &'c Function,
    values: &'c [Datum<'a>],
    prepared: &'c Prepared,
    context: &'c Context<'c, 'a>,
}

impl<'a> Arguments<'_, 'a> {
    #[inline]
    fn read(&self, index: usize) -> Outcome<'a> {
        self.context.read(self.values[index])
    }

    #[inline]
    fn string(&self, index: usize) -> Result<&'a str, Failure> {
        self.context.string(self.values[index])
    }

    #[inline]
    fn octets(&self, index: usize) -> Result<&'a [u8], Failure> {
        self.context.octets(self.values[index])
    }

    fn optional_string(&self, index: usize) -> Result<Option<&'a str>, Failure> {
        self.values.get(index).map(|&value| self.context.string(value)).transpose()
    }

    fn optional_integer(&self, index: usize) -> Result<Option<i64>, Failure> {
        self.values.get(index).map(|&value| self.context.integer(value)).transpose()
    }
}
