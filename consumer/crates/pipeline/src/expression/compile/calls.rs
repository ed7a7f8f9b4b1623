//! Compiles operators, macros and functions. A function can be called as `f(x, y)` or as `x.f(y)`.

use std::cmp::Ordering;
use std::ops::RangeInclusive;

use bumpalo::Bump;
use cel::common::ast::{CallExpr, Expr, IdedExpr, operators as cel_operators};
use strait_codec::decode::Arena;

use super::members::Place;
use super::{Compiled, Compiler, Local};
use crate::config::nearest;
use crate::expression::context::Context;
use crate::expression::datum::Datum;
use crate::expression::error::CompileError;
use crate::expression::functions::{self, Function, Prepared};
use crate::expression::number::Rounding;
use crate::expression::operators::{Arithmetic, Operator};
use crate::expression::tree::{Call, Constant, Macro, Node};

const NAMESPACES: [&str; 5] = ["base64", "cel", "math", "optional", "strings"];
const SECRET_USE: &str = "a secret can only be the key of `hmac`, as in hmac(value.email, secret(\"name\"))";

/// The calls that do not simply take the values of their arguments.
#[derive(Clone, Copy)]
enum Form {
    Has,
    Fallback { skips_null: bool },
    Same,
    Absent,
    Round(Rounding),
    Hmac,
    Secret,
    Quantifier { decisive: bool },
    ExistsOne,
    Filter,
    Map,
    Bind,
    MapOptional,
}

/// Each with its name and the number of its arguments, which includes the one before the dot.
const FORMS: &[(&str, RangeInclusive<usize>, Form)] = &[
    ("has", 1..=1, Form::Has),
    ("hasValue", 1..=1, Form::Has),
    ("or", 2..=2, Form::Fallback { skips_null: false }),
    ("orValue", 2..=2, Form::Fallback { skips_null: false }),
    ("coalesce", 2..=16, Form::Fallback { skips_null: true }),
    ("dyn", 1..=1, Form::Same),
    ("value", 1..=1, Form::Same),
    ("optional.of", 1..=1, Form::Same),
    ("optional.none", 0..=0, Form::Absent),
    ("round", 1..=2, Form::Round(Rounding::HalfAwayFromZero)),
    ("roundEven", 1..=2, Form::Round(Rounding::HalfEven)),
    ("floor", 1..=2, Form::Round(Rounding::Floor)),
    ("ceil", 1..=2, Form::Round(Rounding::Ceiling)),
    ("trunc", 1..=2, Form::Round(Rounding::TowardZero)),
    ("hmac", 2..=2, Form::Hmac),
    ("secret", 1..=1, Form::Secret),
    ("all", 3..=3, Form::Quantifier { decisive: false }),
    ("exists", 3..=3, Form::Quantifier { decisive: true }),
    ("exists_one", 3..=3, Form::ExistsOne),
    ("filter", 3..=3, Form::Filter),
    ("map", 3..=4, Form::Map),
    ("cel.bind", 3..=3, Form::Bind),
    ("optMap", 3..=3, Form::MapOptional),
    ("optFlatMap", 3..=3, Form::MapOptional),
];

impl<'t> Compiler<'t> {
    pub(super) fn call(&mut self, node: &'t IdedExpr, call: &'t CallExpr) -> Compiled {
        if let Some(compiled) = self.operator(node, call)? {
            return Ok(compiled);
        }
        let target = call.target.as_deref();
        let namespace =
            target.and_then(|target| self.global_name(target)).filter(|name| NAMESPACES.contains(name));
        let target = target.filter(|_| namespace.is_none());
        let name = match namespace {
            // CEL's math extension has the same functions under its own prefix.
            None | Some("math") => call.func_name.trim_start_matches('.').to_owned(),
            Some(namespace) => format!("{namespace}.{}", call.func_name),
        };
        let arguments: Vec<_> = target.into_iter().chain(&call.args).collect();
        let check_count = |counts: &RangeInclusive<usize>| {
            if counts.contains(&arguments.len()) {
                return Ok(());
            }
            Err(self.error(node, wrong_count(&name, counts, usize::from(target.is_some()), call.args.len())))
        };
        if let Some((_, counts, form)) = FORMS.iter().find(|(known, ..)| *known == name) {
            check_count(counts)?;
            return self.form(node, *form, &arguments);
        }
        let Some(function) = functions::all().find(|function| function.name == name) else {
            let known = FORMS.iter().map(|form| form.0).chain(functions::all().map(|function| function.name));
            return Err(self.error(node, format!("unknown function `{name}`; {}", nearest(&name, known))));
        };
        if function.is_variadic && arguments.len() > 1 {
            let elements = arguments.iter().map(|argument| self.element(argument, false));
            let arguments = vec![Node::List(elements.collect::<Result<_, _>>()?)];
            return Ok(Node::Call(Box::new(Call { function, arguments, prepared: Prepared::default() })));
        }
        check_count(&function.argument_counts())?;
        self.function(node, function, &arguments)
    }

    fn operator(&mut self, node: &'t IdedExpr, call: &'t CallExpr) -> Result<Option<Node>, CompileError> {
        use cel_operators::*;
        Ok(Some(match (call.func_name.as_str(), call.args.as_slice()) {
            (LOGICAL_NOT, [operand]) => Node::Not(self.boxed(operand)?),
            (NEGATE, [operand]) => Node::Negate(self.boxed(operand)?),
            (CONDITIONAL, [condition, then, otherwise]) => {
                Node::Conditional(Box::new([self.node(condition)?, self.node(then)?, self.node(otherwise)?]))
            }
            (name @ (LOGICAL_AND | LOGICAL_OR), [left, right]) => Node::Logic {
                decisive: name == LOGICAL_OR,
                operands: Box::new([self.node(left)?, self.node(right)?]),
            },
            (INDEX, [within, key]) => {
                let key = self.node(key)?;
                self.step(node, within, key)?
            }
            (OPT_INDEX | OPT_SELECT, [within, key]) => {
                let key = self.node(key)?;
                self.optional(|this| this.step(node, within, key))?
            }
            (name, [left, right]) => match binary_operator(name) {
                Some(operator) => Node::Binary(operator, Box::new([self.node(left)?, self.node(right)?])),
                None => return Ok(None),
            },
            _ => return Ok(None),
        }))
    }

    fn form(&mut self, node: &IdedExpr, form: Form, arguments: &[&'t IdedExpr]) -> Compiled {
        Ok(match form {
            Form::Has => Node::Has(Box::new(self.tested(arguments[0])?)),
            Form::Fallback { skips_null } => {
                let (tested, last) = arguments.split_at(arguments.len() - 1);
                let mut options =
                    tested.iter().map(|option| self.tested(option)).collect::<Result<Vec<_>, _>>()?;
                options.push(self.node(last[0])?);
                Node::Fallback { options, skips_null }
            }
            Form::Same => self.node(arguments[0])?,
            Form::Absent => Node::plain(Datum::Absent),
            Form::Round(rounding) => {
                let operand = self.node(arguments[0])?;
                rounded(operand, rounding, arguments.get(1).map(|places| self.node(places)).transpose()?)
            }
            Form::Hmac => self.hmac(arguments[0], arguments[1])?,
            Form::Secret => return Err(self.error(node, SECRET_USE)),
            Form::Quantifier { decisive } => self.run_over(arguments, |this| {
                Ok(Macro::Quantifier { decisive, condition: this.node(arguments[2])? })
            })?,
            Form::ExistsOne => {
                self.run_over(arguments, |this| this.node(arguments[2]).map(Macro::ExistsOne))?
            }
            Form::Filter => self.run_over(arguments, |this| {
                Ok(Macro::Collect {
                    condition: Some(this.node(arguments[2])?),
                    result: this.node(arguments[1])?,
                })
            })?,
            Form::Map => self.run_over(arguments, |this| {
                let condition = (arguments.len() == 4).then(|| this.node(arguments[2])).transpose()?;
                Ok(Macro::Collect { condition, result: this.node(arguments[arguments.len() - 1])? })
            })?,
            Form::Bind => Node::Bind {
                value: self.boxed(arguments[1])?,
                body: self.with_local(arguments[0], None, |this| this.boxed(arguments[2]))?,
                needs_value: false,
            },
            Form::MapOptional => Node::Bind {
                value: Box::new(self.tested(arguments[0])?),
                body: self.with_local(arguments[1], None, |this| this.boxed(arguments[2]))?,
                needs_value: true,
            },
        })
    }

    /// A macro over the first argument, whose members the second argument names.
    fn run_over(
        &mut self,
        arguments: &[&'t IdedExpr],
        action: impl FnOnce(&mut Self) -> Result<Macro, CompileError>,
    ) -> Compiled {
        let range = self.boxed(arguments[0])?;
        let place = self.place_of_members(&range);
        Ok(Node::Macro(range, Box::new(self.with_local(arguments[1], place, action)?)))
    }

    fn with_local<T>(
        &mut self,
        name: &'t IdedExpr,
        place: Option<Place>,
        compile: impl FnOnce(&mut Self) -> Result<T, CompileError>,
    ) -> Result<T, CompileError> {
        let Expr::Ident(local) = &name.expr else {
            return Err(self.error(name, "expected a name for the variable, such as x in list.all(x, x > 0)"));
        };
        self.locals.push(Local { name: local, place });
        let compiled = compile(self);
        self.locals.pop();
        compiled
    }

    fn hmac(&mut self, data: &'t IdedExpr, key: &'t IdedExpr) -> Compiled {
        let data = self.boxed(data)?;
        if let Expr::Call(CallExpr { func_name, target: None, args }) = &key.expr
            && let ("secret", [name]) = (func_name.as_str(), args.as_slice())
            && let Some(text) = self.node(name)?.constant_text()
        {
            let key = self.secrets.key(text).map_err(|message| self.error(name, message))?;
            return Ok(Node::Hmac(data, Box::new(key)));
        }
        Err(self.error(key, "the key of `hmac` must be secret(\"name\"), with a name from [secrets]"))
    }

    fn function(
        &mut self,
        node: &IdedExpr,
        function: &'static Function,
        written: &[&'t IdedExpr],
    ) -> Compiled {
        let mut arguments = Vec::new();
        let mut prepared = Prepared::default();
        for (argument, parameter) in written.iter().zip(function.parameters) {
            let mut compiled = self.node(argument)?;
            if let Some(text) = compiled.constant_text() {
                let checked = prepared.add(*parameter, text, &self.budget);
                checked.map_err(|failure| self.error(argument, failure.message()))?;
            }
            // `int` drops the fraction, so it rounds a division as `trunc` does.
            if function.name == "int" && divides(&compiled) {
                compiled = rounded(compiled, Rounding::TowardZero, None);
            }
            arguments.push(compiled);
        }
        if let Some(constants) = arguments.iter().map(Node::constant).collect::<Option<Vec<_>>>() {
            let memory = Bump::new();
            let arena = Arena::new(&memory);
            let result = function.call(&constants, &prepared, &Context::new(&arena, &self.budget));
            if let Some(constant) =
                Constant::of(result.map_err(|failure| self.error(node, failure.message()))?)
            {
                return Ok(Node::Constant(constant));
            }
        }
        Ok(Node::Call(Box::new(Call { function, arguments, prepared })))
    }
}

fn binary_operator(name: &str) -> Option<Operator> {
    use cel_operators::*;
    Some(match name {
        ADD => Operator::Arithmetic(Arithmetic::Add),
        SUBSTRACT => Operator::Arithmetic(Arithmetic::Subtract),
        MULTIPLY => Operator::Arithmetic(Arithmetic::Multiply),
        DIVIDE => Operator::Arithmetic(Arithmetic::Divide),
        MODULO => Operator::Arithmetic(Arithmetic::Remainder),
        EQUALS => Operator::Equal,
        NOT_EQUALS => Operator::NotEqual,
        LESS => Operator::Order(Ordering::Less, true),
        GREATER_EQUALS => Operator::Order(Ordering::Less, false),
        GREATER => Operator::Order(Ordering::Greater, true),
        LESS_EQUALS => Operator::Order(Ordering::Greater, false),
        IN => Operator::In,
        _ => return None,
    })
}

fn rounded(operand: Node, rounding: Rounding, places: Option<Node>) -> Node {
    let places = places.unwrap_or(Node::plain(Datum::integer(0)));
    Node::Round { rounding, operand: Box::new(operand), places: Box::new(places) }
}

/// Whether `node` is arithmetic with a division in it.
fn divides(node: &Node) -> bool {
    match node {
        Node::Binary(Operator::Arithmetic(Arithmetic::Divide), _) => true,
        Node::Binary(Operator::Arithmetic(_), operands) => operands.iter().any(divides),
        Node::Negate(operand) => divides(operand),
        _ => false,
    }
}

fn wrong_count(name: &str, counts: &RangeInclusive<usize>, before_dot: usize, given: usize) -> String {
    let [fewest, most] = [counts.start(), counts.end()].map(|count| count.saturating_sub(before_dot));
    let wanted = match (fewest, most) {
        (1, 1) => "1 argument".to_owned(),
        _ if fewest == most => format!("{most} arguments"),
        _ => format!("{fewest} to {most} arguments"),
    };
    format!("`{name}` takes {wanted} here, not {given}")
}
