//! Expressions in CEL, with exact numbers. The same record always gives the same result, within a fixed budget.
//!
//! An expression is compiled once, and evaluated on a decoded record without copying it. Each module imports only
//! from the rows below its own:
//!
//! ```text
//! compile, evaluate           from CEL's syntax tree to ours; walks ours for one record
//! fast_path                   walks the most common trees at less cost
//! parse, tree, output         the text's syntax; the compiled form; a result as a column takes it
//! functions                   everything that is called by name
//! operators                   arithmetic and comparison on all types
//! collection                  lists and maps, whether sent or computed
//! context, datum, number      reads and allocates for one evaluation; the values; exact decimals
//! budget, error, secrets      the limits; why compiling or evaluating failed; the keys of `hmac`
//! ```

mod budget;
mod collection;
mod compile;
mod context;
mod datum;
mod error;
mod evaluate;
mod fast_path;
mod functions;
mod number;
mod operators;
mod output;
mod parse;
mod secrets;
#[cfg(test)]
mod tests;
mod tree;

use std::fmt;
use std::sync::Arc;

pub use budget::Budget;
pub use error::CompileError;
use evaluate::Evaluation;
use fast_path::FastPath;
pub use secrets::Secrets;
use strait_codec::decode::{Arena, Value};
use tree::{Node, Program};

use crate::config::Source;
use crate::route::Rejection;

/// The record that an expression reads.
pub trait Scope<'a> {
    /// The value at `source`, or `None` if it is absent. `source` is a part of the expression, so its address
    /// identifies it.
    fn get(&self, source: &Source) -> Result<Option<Value<'a>>, Rejection>;

    /// The same, for a caller that gives up on anything but a value.
    fn get_if_there(&self, source: &Source) -> Option<Value<'a>> {
        self.get(source).ok()?
    }

    /// Whether a null field is one that is not set, as in Protobuf. `has` and `orValue` then take it for absent.
    fn nulls_are_unset(&self) -> bool {
        false
    }

    /// Where computed values are kept.
    fn arena(&self) -> &Arena<'a>;

    /// What the record's expressions may still spend. They share it, as they share the arena.
    fn budget(&self) -> &Budget;
}

/// A source that an expression reads.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SourceUse {
    /// The place in the record.
    pub source: Source,
    /// Whether the expression expects that it may be absent.
    pub is_optional: bool,
}

/// A field that a macro reads of the members of a list, as in `value.items.map(i, i.price)`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MemberUse {
    /// The list. With nested macros there are more, each as a source in an `item` of the one before.
    pub lists: Vec<Source>,
    /// The field, as a source in an `item` of the last list.
    pub field: SourceUse,
}

/// The scope of an expression that reads no source.
struct NoRecord<'a>(Arena<'a>, Budget);

impl<'a> Scope<'a> for NoRecord<'a> {
    fn get(&self, _: &Source) -> Result<Option<Value<'a>>, Rejection> {
        Ok(None)
    }

    fn arena(&self) -> &Arena<'a> {
        &self.0
    }

    fn budget(&self) -> &Budget {
        &self.1
    }
}

/// A compiled expression. Two are equal if their texts are.
#[derive(Clone)]
pub struct Expression(Arc<Program>);

impl Expression {
    /// Compiles `text`. `secrets` needs only the names, unless the expression is to be evaluated.
    pub fn compile(text: &str, secrets: &Secrets) -> Result<Self, CompileError> {
        compile::program(text, secrets).map(|program| Self(Arc::new(program)))
    }

    /// The text that it was compiled from.
    pub fn text(&self) -> &str {
        &self.0.text
    }

    /// The start of its text, on one line and safe to print.
    pub fn excerpt(&self) -> String {
        error::excerpt(self.text())
    }

    /// The sources that it reads, each once.
    pub fn sources(&self) -> &[SourceUse] {
        &self.0.sources
    }

    /// The fields that its macros read of the members of lists.
    pub fn member_sources(&self) -> &[MemberUse] {
        &self.0.members
    }

    /// Finds what would fail on every record: an error that no source has a part in, or a condition that is none.
    pub fn check(&self, is_condition: bool) -> Result<(), String> {
        if is_condition && self.0.root.is_never_a_truth() {
            return Err(format!("`{}` is neither true nor false; compare it with something", self.excerpt()));
        }
        if !self.0.lookups.is_empty() {
            return Ok(());
        }
        let memory = bumpalo::Bump::new();
        let scope = NoRecord(Arena::new(&memory), Budget::default());
        let outcome =
            if is_condition { self.holds(&scope).map(drop) } else { self.evaluate(&scope).map(drop) };
        outcome.map_err(|rejection| rejection.reason)
    }

    /// Its result for one record, or `None` if that is absent.
    #[inline(always)]
    pub fn evaluate<'a>(&'a self, scope: &impl Scope<'a>) -> Result<Option<Value<'a>>, Rejection> {
        match FastPath::new(&self.0, scope).result() {
            Some(value) => Ok(Some(value)),
            None => self.evaluate_in_general(scope),
        }
    }

    #[inline(never)]
    fn evaluate_in_general<'a>(&'a self, scope: &impl Scope<'a>) -> Result<Option<Value<'a>>, Rejection> {
        Evaluation::new(&self.0, scope).result().map_err(|failure| failure.into_rejection(self.text()))
    }

    /// Whether it is true for one record. Absent and null count as false, and any other type is an error.
    #[inline]
    pub fn holds<'a>(&'a self, scope: &impl Scope<'a>) -> Result<bool, Rejection> {
        let root = &self.0.root;
        FastPath::new(&self.0, scope).truth(root).map_or_else(|| self.part_holds(root, scope), Ok)
    }

    /// Whether it might be true, where the record leaves some sources unknown. An operand of `&&` or `||` that reads
    /// one counts as true. `met_unknown` tells whether the scope was asked for one since the last call.
    pub fn could_hold<'a>(
        &'a self,
        scope: &impl Scope<'a>,
        met_unknown: &dyn Fn() -> bool,
    ) -> Result<bool, Rejection> {
        self.part_could_hold(&self.0.root, scope, met_unknown)
    }

    #[inline(never)]
    fn part_holds<'a>(&'a self, part: &'a Node, scope: &impl Scope<'a>) -> Result<bool, Rejection> {
        Evaluation::new(&self.0, scope).holds(part).map_err(|failure| failure.into_rejection(self.text()))
    }

    fn part_could_hold<'a>(
        &'a self,
        part: &'a Node,
        scope: &impl Scope<'a>,
        met_unknown: &dyn Fn() -> bool,
    ) -> Result<bool, Rejection> {
        let Node::Logic { decisive, operands } = part else {
            let holds = self.part_holds(part, scope);
            return if met_unknown() { Ok(true) } else { holds };
        };
        match operands.each_ref().map(|operand| self.part_could_hold(operand, scope, met_unknown)) {
            [Ok(truth), _] | [_, Ok(truth)] if truth == *decisive => Ok(truth),
            [left, right] => left.and(right),
        }
    }
}

impl PartialEq for Expression {
    fn eq(&self, other: &Self) -> bool {
        self.text() == other.text()
    }
}

impl Eq for Expression {}

impl fmt::Display for Expression {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(self.text())
    }
}

impl fmt::Debug for Expression {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_tuple("Expression").field(&self.text()).finish()
    }
}
