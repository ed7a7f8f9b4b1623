//! Evaluates the most common expressions on plain strings and numbers, at half the cost of [`super::evaluate`].
//!
//! Each method knows the type that it wants, so nothing is wrapped in a datum. Anything else gives `None`: another
//! type, an absent field, an error. The whole expression is then left to the general evaluator.

use strait_codec::decode::{LogicalType, Shape, Value};

use super::Scope;
use super::context::Context;
use super::datum::Datum;
use super::functions::{Shortcut, sha256_of};
use super::number::Number;
use super::operators::{Arithmetic, Operator};
use super::tree::{Call, Constant, Node, Program};

pub(super) struct FastPath<'s, 'a, S> {
    program: &'a Program,
    scope: &'s S,
    context: Context<'s, 'a>,
}

impl<'s, 'a, S: Scope<'a>> FastPath<'s, 'a, S> {
    #[inline]
    pub fn new(program: &'a Program, scope: &'s S) -> Self {
        Self { program, scope, context: Context::new(scope.arena(), scope.budget()) }
    }

    #[inline(always)]
    pub fn result(&self) -> Option<Value<'a>> {
        let root = &self.program.root;
        let Context { arena, budget, .. } = self.context;
        match root {
            Node::Binary(Operator::Arithmetic(_), _) => {
                Some(Value::plain(Shape::Number(self.number(root)?.to_text(&self.context).ok()?)))
            }
            Node::Call(call) => match call.function.shortcut? {
                Shortcut::Hex => {
                    let bytes = self.octets(&call.arguments[0])?;
                    budget.reserve(2 * bytes.len()).ok().map(|()| arena.hex(bytes))
                }
                // A field is copied only once, with its quotes.
                Shortcut::InPlace(change) if let Node::Lookup(index) = call.arguments[0] => {
                    let Shape::Text(text) = self.look_up(index)? else { return None };
                    let length = text.without_escapes()?.len();
                    budget.scan(length).and_then(|()| budget.reserve(length)).ok()?;
                    Some(arena.edited(text, change))
                }
                Shortcut::Part(_) | Shortcut::InPlace(_) => {
                    let text = self.text(root)?;
                    budget.reserve(text.len()).ok().map(|()| arena.text(text))
                }
                Shortcut::Test(_) | Shortcut::Sha256 => None,
            },
            _ => None,
        }
    }

    pub fn truth(&self, node: &'a Node) -> Option<bool> {
        self.context.budget.spend(1).ok()?;
        match node {
            Node::Lookup(index) => match self.look_up(*index)? {
                Shape::Bool(flag) => Some(flag),
                _ => None,
            },
            Node::Not(operand) => self.truth(operand).map(|flag| !flag),
            Node::Logic { decisive, operands } => match self.truth(&operands[0])? {
                first if first == *decisive => Some(first),
                _ => self.truth(&operands[1]),
            },
            Node::Binary(operator, operands) => {
                let [left, right] = &**operands;
                let ordering = match right.constant_text() {
                    Some(text) => self.text(left)?.cmp(text),
                    None => self.number(left)?.compare(self.number(right)?, &self.context).ok()?,
                };
                match *operator {
                    Operator::Equal => Some(ordering.is_eq()),
                    Operator::NotEqual => Some(ordering.is_ne()),
                    Operator::Order(order, wanted) => Some((ordering == order) == wanted),
                    Operator::Arithmetic(_) | Operator::In => None,
                }
            }
            Node::Call(call) => match call.function.shortcut? {
                Shortcut::Test(test) => {
                    Some(test(self.text(&call.arguments[0])?, self.text(&call.arguments[1])?))
                }
                _ => None,
            },
            _ => None,
        }
    }

    #[inline(always)]
    fn number(&self, node: &'a Node) -> Option<Number<'a>> {
        self.context.budget.spend(1).ok()?;
        match node {
            Node::Constant(Constant::Plain(Datum::Number(number))) => Some(*number),
            Node::Lookup(index) => match self.look_up(*index)? {
                Shape::Number(digits) => Number::parse_short(digits),
                _ => None,
            },
            Node::Binary(Operator::Arithmetic(arithmetic), operands) => self.calculate(*arithmetic, operands),
            _ => None,
        }
    }

    fn calculate(&self, arithmetic: Arithmetic, [left, right]: &'a [Node; 2]) -> Option<Number<'a>> {
        arithmetic.on_numbers(self.number(left)?, self.number(right)?, &self.context).ok()
    }

    /// A string, with one pass over it paid for.
    fn text(&self, node: &'a Node) -> Option<&'a str> {
        let text = match node {
            Node::Constant(Constant::Text(text)) => text,
            Node::Lookup(index) => match self.look_up(*index)? {
                Shape::Text(text) => text.without_escapes()?,
                _ => return None,
            },
            Node::Call(call) => self.changed_text(call)?,
            _ => return None,
        };
        self.context.budget.spend(1).and_then(|()| self.context.budget.scan(text.len())).ok().map(|()| text)
    }

    #[inline]
    fn changed_text(&self, call: &'a Call) -> Option<&'a str> {
        match call.function.shortcut? {
            Shortcut::Part(part) => self.text(&call.arguments[0]).map(part),
            Shortcut::InPlace(change) => {
                let copy = self.context.keep(self.text(&call.arguments[0])?).ok()?;
                change(copy);
                Some(copy)
            }
            _ => None,
        }
    }

    fn octets(&self, node: &'a Node) -> Option<&'a [u8]> {
        match node {
            Node::Call(call) if matches!(call.function.shortcut, Some(Shortcut::Sha256)) => {
                sha256_of(self.octets(&call.arguments[0])?, &self.context).ok()
            }
            _ => self.text(node).map(str::as_bytes),
        }
    }

    #[inline(always)]
    fn look_up(&self, index: usize) -> Option<Shape<'a>> {
        let value = self.scope.get_if_there(&self.program.lookups[index].source)?;
        matches!(value.logical_type, LogicalType::Plain).then_some(value.shape)
    }
}
