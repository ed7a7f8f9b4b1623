//! Compiles CEL's syntax tree into ours. Every mistake that does not depend on a record is found here.

mod calls;
mod members;
mod paths;

use std::collections::HashSet;

use bumpalo::Bump;
use cel::common::ast::{EntryExpr, Expr, IdedExpr, ListExpr, LiteralValue, MapExpr};
use num_bigint::BigInt;
use strait_codec::decode::{Arena, Shape, Value};

use self::members::Place;
use super::MemberUse;
use super::budget::Budget;
use super::context::Context;
use super::datum::Datum;
use super::error::{CompileError, Failure};
use super::number::Number;
use super::parse::{self, MAX_DEPTH, Syntax};
use super::secrets::Secrets;
use super::tree::{Constant, Element, Lookup, Node, Program};

type Compiled = Result<Node, CompileError>;

struct Local<'t> {
    name: &'t str,
    /// Where in the record its value lies, if that is known.
    place: Option<Place>,
}

struct Compiler<'t> {
    text: &'t str,
    syntax: &'t Syntax,
    secrets: &'t Secrets,
    /// Bounds the work on the parts that are constant.
    budget: Budget,
    lookups: Vec<Lookup>,
    members: Vec<MemberUse>,
    /// The variables of the enclosing macros.
    locals: Vec<Local<'t>>,
    depth: usize,
}

pub(super) fn program(text: &str, secrets: &Secrets) -> Result<Program, CompileError> {
    let syntax = parse::parse(text)?;
    let mut compiler = Compiler {
        text,
        syntax: &syntax,
        secrets,
        budget: Budget::default(),
        lookups: Vec::new(),
        members: Vec::new(),
        locals: Vec::new(),
        depth: 0,
    };
    let root = compiler.node(&syntax.root)?;
    let sources = paths::sources(&compiler.lookups);
    let members = members::distinct(&compiler.members);
    Ok(Program { text: text.to_owned(), root, lookups: compiler.lookups, sources, members })
}

impl<'t> Compiler<'t> {
    fn node(&mut self, node: &'t IdedExpr) -> Compiled {
        if self.depth == MAX_DEPTH {
            return Err(self.error(node, parse::too_deep()));
        }
        self.depth += 1;
        let compiled = match &node.expr {
            Expr::Literal(literal) => self.literal(node, literal),
            Expr::Ident(name) => self.variable(node, name),
            Expr::Select(select) => {
                self.step(node, &select.operand, Node::Constant(Constant::Text(select.field.as_str().into())))
            }
            Expr::Call(call) => self.call(node, call),
            Expr::List(list) => self.list(list),
            Expr::Map(map) => self.map(node, map),
            Expr::Struct(_) | Expr::Comprehension(_) | Expr::Unspecified => Err(self.no_messages(node)),
        };
        self.depth -= 1;
        compiled
    }

    fn boxed(&mut self, node: &'t IdedExpr) -> Result<Box<Node>, CompileError> {
        self.node(node).map(Box::new)
    }

    /// An error at `node`. For a call, the caret stands under the function's name.
    fn error(&self, node: &IdedExpr, message: impl AsRef<str>) -> CompileError {
        let mut offset = self.syntax.number(node).map_or(self.syntax.offset(node), |number| number.start);
        if let Expr::Call(call) = &node.expr {
            let before = self.text.get(..offset).unwrap_or_default().trim_end();
            offset = before.strip_suffix(call.func_name.as_str()).map_or(offset, str::len);
        }
        CompileError::new(self.text, offset, message)
    }

    fn no_messages(&self, node: &IdedExpr) -> CompileError {
        self.error(node, "messages cannot be built; write a map, such as {\"name\": 1}")
    }

    fn literal(&self, node: &IdedExpr, literal: &LiteralValue) -> Compiled {
        Ok(Node::Constant(match literal {
            LiteralValue::Null => Constant::Plain(Datum::Null),
            LiteralValue::Boolean(flag) => Constant::Plain(Datum::Bool(**flag)),
            LiteralValue::String(text) => Constant::Text(text.inner().into()),
            LiteralValue::Bytes(bytes) => Constant::Bytes(bytes.inner().into()),
            LiteralValue::Int(_) | LiteralValue::UInt(_) | LiteralValue::Double(_) => {
                let written = self.syntax.number(node).map_or("", |number| &self.text[number]);
                let is_negative = matches!(literal, LiteralValue::Int(sign) if **sign < 0);
                self.number(written, is_negative).map_err(|failure| self.error(node, failure.message()))?
            }
        }))
    }

    fn number(&self, written: &str, is_negative: bool) -> Result<Constant, Failure> {
        let memory = Bump::new();
        let arena = Arena::new(&memory);
        let context = Context::new(&arena, &self.budget);
        let written = written.trim_end_matches(['u', 'U']);
        let hex = written.strip_prefix("0x").or(written.strip_prefix("0X"));
        let number = match hex.and_then(|digits| BigInt::parse_bytes(digits.as_bytes(), 16)) {
            Some(whole) => Number::from_big(whole, 0, &context)?,
            None => context.parse_number(Value::plain(Shape::Number(written)), None)?,
        };
        Ok(if is_negative { number.negate(&context)? } else { number }.into())
    }

    fn element(&mut self, node: &'t IdedExpr, is_optional: bool) -> Result<Element, CompileError> {
        Ok(Element { value: if is_optional { self.tested(node)? } else { self.node(node)? }, is_optional })
    }

    fn list(&mut self, list: &'t ListExpr) -> Compiled {
        let elements = list.elements.iter().enumerate();
        let elements =
            elements.map(|(index, node)| self.element(node, list.optional_indices.contains(&index)));
        elements.collect::<Result<_, _>>().map(Node::List)
    }

    fn map(&mut self, node: &IdedExpr, map: &'t MapExpr) -> Compiled {
        let mut entries = Vec::new();
        let mut names = HashSet::new();
        for entry in &map.entries {
            let EntryExpr::MapEntry(entry) = &entry.expr else { return Err(self.no_messages(node)) };
            let key = self.node(&entry.key)?;
            if let Some(name) = key.constant_text()
                && !names.insert(name.to_owned())
            {
                return Err(self.error(&entry.key, "the map has this key twice; remove one"));
            }
            entries.push((key, self.element(&entry.value, entry.optional)?));
        }
        Ok(Node::Map { has_distinct_keys: names.len() == entries.len(), entries })
    }
}
