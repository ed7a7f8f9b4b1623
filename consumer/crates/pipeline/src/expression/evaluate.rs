//! Evaluates a compiled expression for one record.

use strait_codec::decode::Value;

use super::Scope;
use super::collection::{Collection, List};
use super::context::Context;
use super::datum::{Datum, Outcome};
use super::error::Failure;
use super::functions::MAX_ARGUMENTS;
use super::number::{Number, Rounding};
use super::operators::{Arithmetic, Operator, equal, negate};
use super::output;
use super::secrets::Key;
use super::tree::{Call, Element, Macro, Node, Program};

/// What it costs to word an error that is then ignored.
const IGNORED_FAILURE_STEPS: usize = 100;
/// What starting a hash costs.
const HMAC_STEPS: usize = 40;

pub(super) struct Evaluation<'s, 'a> {
    program: &'a Program,
    scope: &'s dyn Scope<'a>,
    context: Context<'s, 'a>,
    /// The variables of the macros that are running.
    locals: Vec<Datum<'a>>,
    /// What the lookups within macros found. The scope's search is not in the budget, so it must not be repeated.
    found: Vec<Option<Datum<'a>>>,
}

/// A quotient that is not worked out yet, or what stands in its place if an operand is absent or null.
enum Fraction<'a> {
    Of(Number<'a>, Number<'a>),
    Missing(Datum<'a>),
}

impl<'s, 'a> Evaluation<'s, 'a> {
    #[inline]
    pub fn new(program: &'a Program, scope: &'s dyn Scope<'a>) -> Self {
        let context = Context::new(scope.arena(), scope.budget());
        Self { program, scope, context, locals: Vec::new(), found: Vec::new() }
    }

    pub fn result(&mut self) -> Result<Option<Value<'a>>, Failure> {
        let datum = self.evaluate(&self.program.root)?;
        output::value(datum, &self.context)
    }

    /// Whether a condition is true. One that is absent or null is not.
    pub fn holds(&mut self, condition: &'a Node) -> Result<bool, Failure> {
        Ok(matches!(self.truth(condition)?, Datum::Bool(true)))
    }

    /// True, false, absent or null.
    fn truth(&mut self, node: &'a Node) -> Outcome<'a> {
        match self.evaluate(node)? {
            truth @ (Datum::Bool(_) | Datum::Absent | Datum::Null) => Ok(truth),
            other => Err(self.context.read(other)?.is_not("true or false")),
        }
    }

    /// Most nodes are leaves, and those skip the large frame of [`Self::evaluate_branch`].
    #[inline]
    fn evaluate(&mut self, node: &'a Node) -> Outcome<'a> {
        self.context.budget.spend(1)?;
        match node {
            Node::Constant(constant) => Ok(constant.datum()),
            Node::Lookup(index) if self.locals.is_empty() => self.look_up(*index),
            _ => self.evaluate_branch(node),
        }
    }

    fn evaluate_branch(&mut self, node: &'a Node) -> Outcome<'a> {
        match node {
            Node::Constant(constant) => Ok(constant.datum()),
            Node::Lookup(index) => self.look_up_once(*index),
            Node::Local(index) => Ok(self.locals[*index]),
            Node::Step { within, key, is_tested } => self.step(within, key, *is_tested),
            Node::List(elements) => self.list(elements),
            Node::Map { entries, has_distinct_keys } => self.map(entries, *has_distinct_keys),
            Node::Not(operand) => Ok(match self.truth(operand)? {
                Datum::Bool(flag) => Datum::Bool(!flag),
                missing => missing,
            }),
            Node::Negate(operand) => negate(self.evaluate(operand)?, &self.context),
            Node::Binary(operator, operands) => {
                operator.apply(self.evaluate(&operands[0])?, self.evaluate(&operands[1])?, &self.context)
            }
            Node::Logic { decisive, operands } => self.decide(*decisive, operands.iter(), Self::truth),
            Node::Conditional(parts) => match self.truth(&parts[0])? {
                Datum::Bool(true) => self.evaluate(&parts[1]),
                Datum::Bool(false) => self.evaluate(&parts[2]),
                missing => Ok(missing),
            },
            Node::Has(operand) => Ok(Datum::Bool(!matches!(self.evaluate(operand)?, Datum::Absent))),
            Node::Fallback { options, skips_null } => self.fall_back(options, *skips_null),
            Node::Round { rounding, operand, places } => self.round(*rounding, operand, places),
            Node::Call(call) => self.call(call),
            Node::Hmac(data, key) => self.hmac(data, key),
            Node::Macro(range, action) => self.run_macro(range, action),
            Node::Bind { value, body, needs_value } => match self.evaluate(value)? {
                Datum::Absent if *needs_value => Ok(Datum::Absent),
                value => self.with_local(value, |this| this.evaluate(body)),
            },
        }
    }

    fn look_up(&self, index: usize) -> Outcome<'a> {
        let lookup = &self.program.lookups[index];
        let found = self.scope.get(&lookup.source)?.map_or(Datum::Absent, Datum::sent);
        if let (Datum::Null, Some(parent)) = (found, &lookup.parent)
            && (self.scope.nulls_are_unset()
                || self.scope.get(parent)?.is_some_and(|parent| parent.is_null()))
        {
            return Ok(Datum::Absent);
        }
        Ok(found)
    }

    fn look_up_once(&mut self, index: usize) -> Outcome<'a> {
        self.found.resize(self.program.lookups.len(), None);
        let found = self.found[index].map_or_else(|| self.look_up(index), Ok)?;
        self.found[index] = Some(found);
        Ok(found)
    }

    fn step(&mut self, within: &'a Node, key: &'a Node, is_tested: bool) -> Outcome<'a> {
        let (within, key) = (self.evaluate(within)?, self.evaluate(key)?);
        if let Some(missing) = Datum::missing_among(&[within, key]) {
            return Ok(if is_tested { Datum::Absent } else { missing });
        }
        match Collection::open(within, &self.context)? {
            Some(collection) => match collection.get(key, &self.context)? {
                Datum::Null if is_tested && self.scope.nulls_are_unset() => Ok(Datum::Absent),
                found => Ok(found),
            },
            None => Ok(Datum::Absent),
        }
    }

    fn list(&mut self, elements: &'a [Element]) -> Outcome<'a> {
        self.context.budget.reserve(elements.len() * size_of::<Datum>())?;
        let mut list =
            bumpalo::collections::Vec::with_capacity_in(elements.len(), self.context.arena.memory());
        for element in elements {
            match self.evaluate(&element.value)? {
                Datum::Absent if element.is_optional => {}
                Datum::Absent => return Ok(Datum::Absent),
                value => list.push(value),
            }
        }
        Ok(Datum::List(list.into_bump_slice()))
    }

    fn map(&mut self, entries: &'a [(Node, Element)], has_distinct_keys: bool) -> Outcome<'a> {
        self.context.budget.reserve(entries.len() * size_of::<(Datum, Datum)>())?;
        let map =
            self.context.arena.memory().alloc_slice_fill_copy(entries.len(), (Datum::Null, Datum::Null));
        let mut size = 0;
        for (key, element) in entries {
            let (key, value) = match (self.evaluate(key)?, self.evaluate(&element.value)?) {
                (Datum::Absent, _) | (_, Datum::Absent) if element.is_optional => continue,
                (Datum::Absent, _) | (_, Datum::Absent) => return Ok(Datum::Absent),
                (key, value) => (self.context.read(key)?, value),
            };
            if !matches!(key, Datum::Text(_) | Datum::Number(_) | Datum::Bool(_)) {
                return Err(key.is_not("a string, a number or a bool as a map's key"));
            }
            if !has_distinct_keys {
                for &(earlier, _) in &map[..size] {
                    if equal(earlier, key, &self.context)? {
                        return Err(format!("a map has {} as a key twice", key.describe()).into());
                    }
                }
            }
            map[size] = (key, value);
            size += 1;
        }
        let map: &'a [_] = map;
        Ok(Datum::Map(&map[..size]))
    }

    /// `&&`, `||`, `all` and `exists`. As in CEL, one decisive operand settles it, even if another fails.
    #[inline]
    fn decide<T>(
        &mut self,
        decisive: bool,
        operands: impl Iterator<Item = T>,
        mut truth: impl FnMut(&mut Self, T) -> Outcome<'a>,
    ) -> Outcome<'a> {
        let mut undecided = Datum::Bool(!decisive);
        let mut first_failure = None;
        for operand in operands {
            match truth(self, operand) {
                Ok(Datum::Bool(flag)) if flag == decisive => return Ok(Datum::Bool(decisive)),
                Ok(Datum::Bool(_)) => {}
                Ok(missing) => undecided = Datum::missing_among(&[undecided, missing]).unwrap_or(missing),
                Err(failure) if failure.can_be_ignored() => {
                    self.context.budget.spend(IGNORED_FAILURE_STEPS)?;
                    first_failure.get_or_insert(failure);
                }
                Err(failure) => return Err(failure),
            }
        }
        first_failure.map_or(Ok(undecided), Err)
    }

    fn fall_back(&mut self, options: &'a [Node], skips_null: bool) -> Outcome<'a> {
        let mut result = Datum::Absent;
        for option in options {
            match self.evaluate(option)? {
                Datum::Absent => {}
                Datum::Null if skips_null => result = Datum::Null,
                value => return Ok(value),
            }
        }
        Ok(result)
    }

    fn round(&mut self, rounding: Rounding, operand: &'a Node, places: &'a Node) -> Outcome<'a> {
        match (self.fraction(operand)?, self.evaluate(places)?) {
            (Fraction::Missing(Datum::Absent), _) | (_, Datum::Absent) => Ok(Datum::Absent),
            (Fraction::Missing(_), _) | (_, Datum::Null) => Ok(Datum::Null),
            (Fraction::Of(dividend, divisor), places) => {
                let places = self.context.integer(places)?;
                dividend.divide_rounded(divisor, places, rounding, &self.context).map(Datum::Number)
            }
        }
    }

    /// Evaluates arithmetic as one fraction, so that `a / b * 100` is divided and rounded only once.
    fn fraction(&mut self, node: &'a Node) -> Result<Fraction<'a>, Failure> {
        let (arithmetic, left, right) = match node {
            Node::Binary(Operator::Arithmetic(arithmetic), operands)
                if *arithmetic != Arithmetic::Remainder =>
            {
                (*arithmetic, self.fraction(&operands[0])?, self.fraction(&operands[1])?)
            }
            Node::Negate(operand) => {
                (Arithmetic::Subtract, Fraction::Of(Number::ZERO, Number::ONE), self.fraction(operand)?)
            }
            _ => {
                return Ok(match self.evaluate(node)? {
                    missing @ (Datum::Absent | Datum::Null) => Fraction::Missing(missing),
                    operand => Fraction::Of(self.context.number(operand)?, Number::ONE),
                });
            }
        };
        let ((left, left_divisor), (right, right_divisor)) = match (left, right) {
            (Fraction::Of(left, left_divisor), Fraction::Of(right, right_divisor)) => {
                ((left, left_divisor), (right, right_divisor))
            }
            (absent @ Fraction::Missing(Datum::Absent), _) => return Ok(absent),
            (_, missing @ Fraction::Missing(_)) | (missing, _) => return Ok(missing),
        };
        let context = &self.context;
        context.budget.spend(1)?;
        let times = |left: Number<'a>, right| left.multiply(right, context);
        if arithmetic == Arithmetic::Divide {
            right.check_divisor()?;
            return Ok(Fraction::Of(times(left, right_divisor)?, times(left_divisor, right)?));
        }
        let dividend = match arithmetic {
            Arithmetic::Add => times(left, right_divisor)?.add(times(right, left_divisor)?, context)?,
            Arithmetic::Subtract => {
                times(left, right_divisor)?.subtract(times(right, left_divisor)?, context)?
            }
            _ => times(left, right)?,
        };
        Ok(Fraction::Of(dividend, times(left_divisor, right_divisor)?))
    }

    fn call(&mut self, call: &'a Call) -> Outcome<'a> {
        let mut values = [Datum::Absent; MAX_ARGUMENTS];
        for (value, argument) in values.iter_mut().zip(&call.arguments) {
            *value = self.evaluate(argument)?;
        }
        call.function.call(&values[..call.arguments.len()], &call.prepared, &self.context)
    }

    fn hmac(&mut self, data: &'a Node, key: &Key) -> Outcome<'a> {
        match self.evaluate(data)? {
            missing @ (Datum::Absent | Datum::Null) => Ok(missing),
            data => {
                self.context.budget.spend(HMAC_STEPS)?;
                self.context.bytes(&key.sign(self.context.octets(data)?)?)
            }
        }
    }

    fn run_macro(&mut self, range: &'a Node, action: &'a Macro) -> Outcome<'a> {
        let members = match self.evaluate(range)? {
            missing @ (Datum::Absent | Datum::Null) => return Ok(missing),
            range => Collection::expect(range, &self.context)?.members(&self.context)?,
        };
        match action {
            Macro::Quantifier { decisive, condition } => {
                self.decide(*decisive, members.iter(), |this, member| {
                    this.with_local(member, |this| this.holds(condition)).map(Datum::Bool)
                })
            }
            Macro::ExistsOne(condition) => {
                let mut count = 0;
                for member in members.iter() {
                    count += usize::from(self.with_local(member, |this| this.holds(condition))?);
                }
                Ok(Datum::Bool(count == 1))
            }
            Macro::Collect { condition, result } => self.collect(members, condition.as_ref(), result),
        }
    }

    fn collect(&mut self, members: List<'a>, condition: Option<&'a Node>, result: &'a Node) -> Outcome<'a> {
        let mut results = Vec::new();
        for member in members.iter() {
            if let Some(condition) = condition
                && !self.with_local(member, |this| this.holds(condition))?
            {
                continue;
            }
            self.context.budget.reserve(size_of::<Datum>())?;
            match self.with_local(member, |this| this.evaluate(result))? {
                Datum::Absent => return Ok(Datum::Absent),
                result => results.push(result),
            }
        }
        Ok(Datum::List(self.context.arena.memory().alloc_slice_copy(&results)))
    }

    fn with_local<T>(&mut self, value: Datum<'a>, run: impl FnOnce(&mut Self) -> T) -> T {
        self.locals.push(value);
        let result = run(self);
        self.locals.pop();
        result
    }
}
