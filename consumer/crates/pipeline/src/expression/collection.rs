//! Gives one view of lists and maps, whether they are computed, sent as JSON, or sent as JSON within a string.

use std::collections::HashSet;

use strait_codec::decode::{Container, Shape, Value};
use strait_codec::encode::typed::{self, Meaning};

use super::context::Context;
use super::datum::{Datum, Outcome};
use super::error::Failure;
use super::operators::equal;

/// The most memory that the JSON in a string takes for each of its bytes, with its index.
const OPENED_BYTES_PER_BYTE: usize = 9;

pub(super) type Entries<'a> = &'a [(Datum<'a>, Datum<'a>)];

#[derive(Clone, Copy)]
pub(super) enum Collection<'a> {
    List(List<'a>),
    Map(Map<'a>),
}

#[derive(Clone, Copy)]
pub(super) enum List<'a> {
    Computed(&'a [Datum<'a>]),
    Sent(Container<'a>),
}

#[derive(Clone, Copy)]
pub(super) enum Map<'a> {
    Computed(Entries<'a>),
    Sent(Container<'a>),
}

impl<'a> Collection<'a> {
    /// The list or the map that `datum` is.
    pub fn of(datum: Datum<'a>) -> Option<Self> {
        match datum {
            Datum::List(elements) => Some(Self::List(List::Computed(elements))),
            Datum::Map(entries) => Some(Self::Map(Map::Computed(entries))),
            Datum::Sent(Value { shape: Shape::Array(array), .. }) => Some(Self::List(List::Sent(array))),
            Datum::Sent(Value { shape: Shape::Object(object), .. }) => Some(Self::Map(Map::Sent(object))),
            _ => None,
        }
    }

    /// As [`Self::of`], but a string stands for the JSON that it holds.
    pub fn open(datum: Datum<'a>, context: &Context<'_, 'a>) -> Result<Option<Self>, Failure> {
        let value = match datum {
            // The arena opens each string of the record only once.
            Datum::Sent(value) if typed::meaning(value) == Meaning::AsSent => value,
            Datum::Text(text) => {
                context.budget.reserve((text.len() + 8).saturating_mul(OPENED_BYTES_PER_BYTE))?;
                Value::raw(text.as_bytes())
            }
            _ => return Ok(Self::of(datum)),
        };
        Ok(Self::of(Datum::Sent(context.arena.open(value))))
    }

    /// As [`Self::open`], where nothing else will do.
    pub fn expect(datum: Datum<'a>, context: &Context<'_, 'a>) -> Result<Self, Failure> {
        match Self::open(datum, context)? {
            Some(collection) => Ok(collection),
            None => Err(context.read(datum)?.is_not("a list or a map")),
        }
    }

    pub fn size(self, context: &Context<'_, 'a>) -> Result<usize, Failure> {
        match self {
            Self::List(List::Computed(elements)) => Ok(elements.len()),
            Self::List(list) => list.elements(context).try_fold(0, |size, element| element.map(|_| size + 1)),
            Self::Map(map) => Ok(map.entries(context)?.len()),
        }
    }

    /// A list's elements, or a map's keys.
    pub fn members(self, context: &Context<'_, 'a>) -> Result<List<'a>, Failure> {
        match self {
            Self::List(list) => Ok(list),
            Self::Map(map) => {
                context.collect(map.entries(context)?.iter().map(|entry| Ok(entry.0))).map(List::Computed)
            }
        }
    }

    /// The element at an index, or the value of a key. It is absent if there is none.
    pub fn get(self, key: Datum<'a>, context: &Context<'_, 'a>) -> Outcome<'a> {
        let list = match (self, context.read(key)?) {
            (Self::List(list), _) => list,
            (Self::Map(map @ Map::Computed(_)), _) | (Self::Map(map), Datum::Text(_)) => {
                return map.get(key, context);
            }
            (Self::Map(Map::Sent(_)), other) => {
                return Err(other.is_not("a field's name, which string(x) gives"));
            }
        };
        let index = context.integer(key)?;
        let index =
            usize::try_from(index).map_err(|_| Datum::integer(index).is_not("an index of 0 or more"))?;
        match list {
            List::Computed(elements) => Ok(elements.get(index).copied().unwrap_or(Datum::Absent)),
            List::Sent(_) => {
                let mut elements = list.elements(context);
                elements.by_ref().take(index).try_for_each(|element| element.map(drop))?;
                elements.next().unwrap_or(Ok(Datum::Absent))
            }
        }
    }
}

impl<'a> List<'a> {
    pub fn expect(datum: Datum<'a>, context: &Context<'_, 'a>) -> Result<Self, Failure> {
        match Collection::open(datum, context)? {
            Some(Collection::List(list)) => Ok(list),
            _ => Err(context.read(datum)?.is_not("a list")),
        }
    }

    /// Its elements, at no cost. The caller pays for each.
    pub fn iter(self) -> impl Iterator<Item = Datum<'a>> + use<'a> {
        let (computed, sent) = match self {
            Self::Computed(elements) => (elements, None),
            Self::Sent(array) => (&[][..], Some(array.elements())),
        };
        computed.iter().copied().chain(sent.into_iter().flatten().map(Datum::sent))
    }

    /// Its elements, at a step each.
    pub fn elements(self, context: &Context<'_, 'a>) -> impl Iterator<Item = Outcome<'a>> {
        let budget = context.budget;
        self.iter().map(move |element| budget.spend(1).map(|()| element))
    }
}

impl<'a> Map<'a> {
    /// Its keys and values. If an object has a name twice, the last counts.
    pub fn entries(self, context: &Context<'_, 'a>) -> Result<Entries<'a>, Failure> {
        let object = match self {
            Self::Computed(entries) => return Ok(entries),
            Self::Sent(object) => object,
        };
        let fields = object.fields().map(|(name, field)| Ok((context.unescape(name)?, Datum::sent(field))));
        let fields = context.collect(fields)?;
        let mut seen = HashSet::new();
        let last: Vec<_> = fields.iter().rev().filter(|(name, _)| seen.insert(*name)).collect();
        context.collect(last.into_iter().rev().map(|&(name, field)| Ok((Datum::Text(name), field))))
    }

    pub fn get(self, key: Datum<'a>, context: &Context<'_, 'a>) -> Outcome<'a> {
        let mut found = Datum::Absent;
        match (self, context.read(key)?) {
            (Self::Computed(entries), _) => {
                for &(own, value) in entries {
                    if equal(own, key, context)? {
                        return Ok(value);
                    }
                }
            }
            (Self::Sent(object), Datum::Text(name)) => {
                for entry in object.entries() {
                    context.budget.spend(1)?;
                    context.budget.scan(entry.name.escaped().len())?;
                    if entry.name.is(name) {
                        found = Datum::sent(entry.value());
                    }
                }
            }
            (Self::Sent(_), _) => {}
        }
        Ok(found)
    }
}
