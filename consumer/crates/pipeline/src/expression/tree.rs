//! The compiled form of an expression, in which every name and every literal is resolved.

use super::datum::Datum;
use super::functions::{Function, Prepared};
use super::number::{Number, Rounding};
use super::operators::Operator;
use super::secrets::Key;
use super::{MemberUse, SourceUse};
use crate::config::Source;

pub(super) struct Program {
    pub text: String,
    pub root: Node,
    pub lookups: Vec<Lookup>,
    pub sources: Vec<SourceUse>,
    pub members: Vec<MemberUse>,
}

/// One place where the expression reads the record.
pub(super) struct Lookup {
    pub source: Source,
    /// The source without its last step, where the expression asks whether the source is there. A field of a null
    /// reads as null, but is not there.
    pub parent: Option<Source>,
    pub is_optional: bool,
}

pub(super) enum Node {
    Constant(Constant),
    /// An index into the program's lookups.
    Lookup(usize),
    /// The variable of a macro, counted from the outermost.
    Local(usize),
    /// A field or an element. If it `is_tested` for being there, a step into a null is absent.
    Step {
        within: Box<Node>,
        key: Box<Node>,
        is_tested: bool,
    },
    List(Vec<Element>),
    Map {
        entries: Vec<(Node, Element)>,
        has_distinct_keys: bool,
    },
    Not(Box<Node>),
    Negate(Box<Node>),
    Binary(Operator, Box<[Node; 2]>),
    /// `||` if the `decisive` value is true, and `&&` if it is false.
    Logic {
        decisive: bool,
        operands: Box<[Node; 2]>,
    },
    Conditional(Box<[Node; 3]>),
    Has(Box<Node>),
    /// The first of the options that is there.
    Fallback {
        options: Vec<Node>,
        skips_null: bool,
    },
    Round {
        rounding: Rounding,
        operand: Box<Node>,
        places: Box<Node>,
    },
    Call(Box<Call>),
    Hmac(Box<Node>, Box<Key>),
    Macro(Box<Node>, Box<Macro>),
    /// Gives `value` a name within `body`. If it `needs_value`, an absent one makes the result absent.
    Bind {
        value: Box<Node>,
        body: Box<Node>,
        needs_value: bool,
    },
}

/// An element of a list, or the value of a map's entry. An optional one is left out if it is absent.
pub(super) struct Element {
    pub value: Node,
    pub is_optional: bool,
}

pub(super) struct Call {
    pub function: &'static Function,
    pub arguments: Vec<Node>,
    pub prepared: Prepared,
}

/// What a macro does with each member of a list or a map.
pub(super) enum Macro {
    /// `exists` if the `decisive` value is true, and `all` if it is false.
    Quantifier {
        decisive: bool,
        condition: Node,
    },
    ExistsOne(Node),
    /// `map` and `filter`.
    Collect {
        condition: Option<Node>,
        result: Node,
    },
}

pub(super) enum Constant {
    /// A datum that borrows nothing.
    Plain(Datum<'static>),
    Big(Box<[u8]>, i32),
    Text(Box<str>),
    Bytes(Box<[u8]>),
}

impl Constant {
    /// An owned copy of `datum`, unless it is a list or a map.
    pub fn of(datum: Datum) -> Option<Self> {
        Some(match datum {
            Datum::Absent => Self::Plain(Datum::Absent),
            Datum::Null => Self::Plain(Datum::Null),
            Datum::Bool(flag) => Self::Plain(Datum::Bool(flag)),
            Datum::Timestamp(nanos) => Self::Plain(Datum::Timestamp(nanos)),
            Datum::Duration(nanos) => Self::Plain(Datum::Duration(nanos)),
            Datum::Number(number) => number.into(),
            Datum::Text(text) => Self::Text(text.into()),
            Datum::Bytes(bytes) => Self::Bytes(bytes.into()),
            Datum::List(_) | Datum::Map(_) | Datum::Sent(_) => return None,
        })
    }

    #[inline]
    pub fn datum(&self) -> Datum<'_> {
        match self {
            Self::Plain(datum) => *datum,
            Self::Big(unscaled, scale) => Datum::Number(Number::Big(unscaled, *scale)),
            Self::Text(text) => Datum::Text(text),
            Self::Bytes(bytes) => Datum::Bytes(bytes),
        }
    }
}

impl From<Number<'_>> for Constant {
    fn from(number: Number) -> Self {
        match number {
            Number::Small(unscaled, scale) => Self::Plain(Datum::Number(Number::Small(unscaled, scale))),
            Number::Big(unscaled, scale) => Self::Big(unscaled.into(), scale),
        }
    }
}

impl Node {
    pub fn plain(datum: Datum<'static>) -> Self {
        Self::Constant(Constant::Plain(datum))
    }

    /// Whether its form shows that it gives neither true nor false.
    pub fn is_never_a_truth(&self) -> bool {
        match self {
            Self::Macro(_, action) => matches!(**action, Macro::Collect { .. }),
            _ => matches!(
                self,
                Self::Binary(Operator::Arithmetic(_), _)
                    | Self::Negate(_)
                    | Self::Round { .. }
                    | Self::List(_)
                    | Self::Map { .. }
            ),
        }
    }

    pub fn constant(&self) -> Option<Datum<'_>> {
        if let Self::Constant(constant) = self { Some(constant.datum()) } else { None }
    }

    pub fn constant_text(&self) -> Option<&str> {
        if let Self::Constant(Constant::Text(text)) = self { Some(text) } else { None }
    }
}
