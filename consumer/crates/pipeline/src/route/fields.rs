//! Matches fields to columns by name: the same name, or else the only one that is nearly the same.

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;
use strait_codec::decode::{Container, Text, Value};
use strait_codec::encode::loose_name;

use super::UnusedFields;
use super::plan::{Feed, Plan, RoutePlan};
use crate::config::Step;

/// Names come from outside, so only so many, and only so long, are remembered.
const MAX_REMEMBERED: usize = 1_024;
const LONGEST_REMEMBERED: usize = 256;

/// For each column of a table, what has been found for it.
pub(super) type Slots<'a> = SmallVec<[Slot<'a>; 12]>;

/// What has been found for a column.
#[derive(Debug, Clone, Copy)]
pub(super) enum Slot<'a> {
    Empty,
    /// By a source, or by the column's very name.
    Exact(Value<'a>),
    /// By a name that is nearly the column's, as it stands in the record.
    Near(Value<'a>, &'a str),
    /// Several names are nearly the column's, so none counts.
    Ambiguous,
}

impl<'a> Slot<'a> {
    #[inline]
    pub fn value(&self) -> Option<&Value<'a>> {
        match self {
            Self::Exact(value) | Self::Near(value, _) => Some(value),
            Self::Empty | Self::Ambiguous => None,
        }
    }

    /// Offers a field's value: of the column's very name, or of `near_name`. Returns how many fields lose out.
    fn offer(&mut self, value: Value<'a>, near_name: Option<&'a str>) -> u64 {
        let (slot, lost) = match (*self, near_name) {
            (Self::Near(..), None) => (Self::Exact(value), 1),
            (_, None) => (Self::Exact(value), 0),
            (Self::Near(_, earlier), Some(name)) if earlier != name => (Self::Ambiguous, 2),
            (Self::Empty | Self::Near(..), Some(name)) => (Self::Near(value, name), 0),
            (kept @ (Self::Exact(_) | Self::Ambiguous), Some(_)) => (kept, 1),
        };
        *self = slot;
        lost
    }
}

/// What a field's name means to one route.
#[derive(Debug, Clone, Copy)]
enum Match {
    Exact(usize),
    Near(usize),
    /// No column here takes it, but some route of the topic uses it.
    Elsewhere,
    Unused,
}

/// The names that one route has met on one topic.
pub(super) struct FieldIndex {
    known: HashMap<Box<str>, Match>,
    /// The names of the last object, as written. The next mostly has the same, in the same order.
    last: Vec<(String, Match)>,
    /// The columns that take a field by name, under their loose names.
    by_loose_name: Vec<(String, usize)>,
    wanted: WantedNames,
    /// Some route takes a whole object of `fields`, so no field of it is lost.
    all_wanted: bool,
}

/// The loose names that any route of a topic has a use for.
#[derive(Clone)]
pub(super) struct WantedNames(Arc<HashSet<String>>);

impl WantedNames {
    pub fn of(routes: &[&RoutePlan], plan: &Plan) -> Self {
        let columns = routes.iter().flat_map(|route| by_name(route, plan)).map(|(name, _)| name);
        let steps = routes.iter().flat_map(|route| route.route.sources()).flat_map(|source| &source.steps);
        let paths = steps.filter_map(|step| if let Step::Field(name) = step { Some(&**name) } else { None });
        Self(Arc::new(columns.chain(paths).map(loose_name).collect()))
    }
}

/// The columns that take a field by name, each with its place.
fn by_name<'p>(route: &'p RoutePlan, plan: &'p Plan) -> impl Iterator<Item = (&'p str, usize)> {
    let columns = plan.tables[usize::from(route.table)].columns.iter().zip(&route.columns).enumerate();
    let by_name = columns.filter(|(_, (_, column))| matches!(column.feed, Feed::SameName));
    by_name.map(|(index, (column, _))| (&*column.name, index))
}

impl FieldIndex {
    pub fn new(route: &RoutePlan, siblings: &[&RoutePlan], wanted: WantedNames, plan: &Plan) -> Self {
        let mut taken_whole = siblings.iter().flat_map(|sibling| sibling.route.column_sources());
        Self {
            known: by_name(route, plan).map(|(name, index)| (name.into(), Match::Exact(index))).collect(),
            last: Vec::new(),
            by_loose_name: by_name(route, plan).map(|(name, index)| (loose_name(name), index)).collect(),
            wanted,
            all_wanted: taken_whole.any(|source| route.route.fields.contains(source)),
        }
    }

    /// Puts the fields of `object` into the slots of their columns, and notes in `unused` those that have none.
    pub fn fill<'a>(
        &mut self,
        object: Container<'a>,
        slots: &mut [Slot<'a>],
        mut unused: Option<&mut UnusedFields>,
    ) {
        for (place, entry) in object.entries().enumerate() {
            let written = entry.name;
            let known = self.last.get(place).filter(|(name, _)| written.is_written_as(name));
            match known.map(|(_, found)| *found) {
                // Nearly every field is one of these two.
                Some(Match::Exact(column)) if matches!(slots[column], Slot::Empty) => {
                    slots[column] = Slot::Exact(entry.value());
                }
                Some(Match::Elsewhere) => {}
                known => {
                    let found = known.map_or_else(|| self.look_up_at(place, written), |found| (found, false));
                    settle(found, (written, entry.value()), slots, unused.as_deref_mut());
                }
            }
        }
    }

    #[inline(never)]
    fn look_up_at(&mut self, place: usize, written: Text<'_>) -> (Match, bool) {
        let (found, is_new) = self.look_up(&name_of(written));
        if place < MAX_REMEMBERED && written.escaped().len() <= LONGEST_REMEMBERED {
            if let Some((name, logical_type)) = self.last.get_mut(place) {
                written.escaped().clone_into(name);
                *logical_type = found;
            } else {
                self.last.push((written.escaped().to_owned(), found));
            }
        }
        (found, is_new)
    }

    /// What `name` means, and whether it was remembered just now.
    fn look_up(&mut self, name: &str) -> (Match, bool) {
        if let Some(found) = self.known.get(name) {
            return (*found, false);
        }
        let loose = loose_name(name);
        let mut near = self.by_loose_name.iter().filter(|(column, _)| *column == loose);
        let found = match (near.next(), near.next()) {
            (Some((_, column)), None) => Match::Near(*column),
            (None, _) if self.all_wanted || self.wanted.0.contains(&loose) => Match::Elsewhere,
            _ => Match::Unused,
        };
        let has_room =
            self.known.len() < self.by_loose_name.len() + MAX_REMEMBERED && name.len() <= LONGEST_REMEMBERED;
        if has_room {
            self.known.insert(name.into(), found);
        }
        (found, has_room)
    }
}

/// Offers a field to its column, if it has one, and counts what goes nowhere.
#[inline(never)]
fn settle<'a>(
    (found, is_new): (Match, bool),
    (written, value): (Text<'a>, Value<'a>),
    slots: &mut [Slot<'a>],
    unused: Option<&mut UnusedFields>,
) {
    let lost = match found {
        Match::Exact(column) => slots[column].offer(value, None),
        Match::Near(column) => slots[column].offer(value, Some(written.escaped())),
        Match::Elsewhere => 0,
        Match::Unused => 1,
    };
    if let Some(unused) = unused.filter(|_| lost > 0) {
        unused.count += lost;
        if is_new {
            unused.new_names.push(name_of(written).into_owned());
        }
    }
}

fn name_of(written: Text<'_>) -> Cow<'_, str> {
    written.unescaped().unwrap_or(written.escaped().into())
}

/// The field of a record's key that is named as `column`, or else the only one that nearly is.
pub(super) fn key_field<'a>(key: Container<'a>, column: &str) -> Option<Value<'a>> {
    if let Some((_, value)) = key.fields().filter(|(name, _)| name.is(column)).last() {
        return Some(value);
    }
    let loose = loose_name(column);
    let mut near =
        key.fields().filter(|(name, _)| name.unescaped().is_some_and(|name| loose_name(&name) == loose));
    near.next().filter(|_| near.next().is_none()).map(|(_, value)| value)
}
