//! Matches a record's fields to columns by name.
//!
//! A column takes the field of exactly its name. Failing that, it takes the only field whose name is nearly the same,
//! as `userName` is to `user_name`. Two names are nearly the same if they have the same [`loose_name`].

use std::borrow::Cow;
use std::collections::HashSet;
use std::sync::Arc;

use foldhash::HashMap;
use smallvec::SmallVec;
use strait_codec::decode::{Container, Text, Value};
use strait_codec::encode::loose_name;

use super::UnusedFields;
use super::column_plan::Binding;
use super::plan::Plan;
use super::route_plan::RoutePlan;
use crate::config::{Source, Step};

/// Field names come from outside, so the cache bounds both their number and their length.
const MAX_CACHED_NAMES: usize = 1_024;
const MAX_CACHED_NAME_BYTES: usize = 256;

/// For each column of a table, what has been found for it.
pub(super) type Slots<'a> = SmallVec<[Slot<'a>; 12]>;

/// What has been found for a column.
#[derive(Debug, Clone, Copy)]
pub(super) enum Slot<'a> {
    /// Nothing so far.
    Empty,
    /// A value from the column's source, or from a field of exactly its name.
    Exact(Value<'a>),
    /// A value from a field whose name is nearly the column's, and that name as the record spells it.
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

    /// Offers the value of a field that is called `near_name`, or else has exactly the column's name. Returns how many
    /// fields go unused as a result.
    fn offer(&mut self, value: Value<'a>, near_name: Option<&'a str>) -> u64 {
        let (slot, unused) = match (*self, near_name) {
            (Self::Near(..), None) => (Self::Exact(value), 1),
            (_, None) => (Self::Exact(value), 0),
            (Self::Near(_, earlier), Some(name)) if earlier != name => (Self::Ambiguous, 2),
            (Self::Empty | Self::Near(..), Some(name)) => (Self::Near(value, name), 0),
            (kept @ (Self::Exact(_) | Self::Ambiguous), Some(_)) => (kept, 1),
        };
        *self = slot;
        unused
    }
}

/// What a field's name means to one route.
#[derive(Debug, Clone, Copy)]
enum Match {
    /// It is exactly the name of this column.
    Exact(usize),
    /// It is nearly the name of this column, and of no other.
    Near(usize),
    /// No column here takes it, but some route of the topic uses it.
    Elsewhere,
    /// It goes into no column, and is counted as unused.
    Unused,
}

/// Matches field names to the columns of one route, and caches the names that it has seen on one topic.
pub(super) struct FieldIndex {
    known: HashMap<Box<str>, Match>,
    /// The names of the last object, as written. The next object mostly has the same names in the same order.
    last: Vec<(String, Match)>,
    /// The columns that take a field by name, under their loose names.
    by_loose_name: Vec<(String, usize)>,
    wanted: WantedNames,
    /// Whether some route stores a whole object of `fields` in a column, so that none of its fields is unused.
    all_wanted: bool,
}

/// The loose names that any route of a topic has a use for.
#[derive(Clone)]
pub(super) struct WantedNames(Arc<HashSet<String>>);

impl WantedNames {
    pub fn of(routes: &[&RoutePlan], plan: &Plan) -> Self {
        let columns = routes.iter().flat_map(|route| by_name(route, plan)).map(|(name, _)| name);
        let steps = routes.iter().flat_map(|route| route.route.paths()).flat_map(|source| &source.steps);
        let paths = steps.filter_map(|step| if let Step::Field(name) = step { Some(&**name) } else { None });
        Self(Arc::new(columns.chain(paths).map(loose_name).collect()))
    }
}

/// The columns that take a field by name, each with its index.
fn by_name<'p>(route: &'p RoutePlan, plan: &'p Plan) -> impl Iterator<Item = (&'p str, usize)> {
    let columns = plan.table_of(route).columns.iter().zip(&route.columns).enumerate();
    let by_name = columns.filter(|(_, (_, column))| matches!(column.binding, Binding::SameName));
    by_name.map(|(index, (column, _))| (&*column.name, index))
}

impl FieldIndex {
    pub fn new(route: &RoutePlan, siblings: &[&RoutePlan], wanted: WantedNames, plan: &Plan) -> Self {
        let mut taken_whole =
            siblings.iter().flat_map(|sibling| sibling.route.column_sources()).flat_map(Source::paths);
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
        for (position, entry) in object.entries().enumerate() {
            let written = entry.name;
            let known = self.last.get(position).filter(|(name, _)| written.is_written_as(name));
            match known.map(|(_, found)| *found) {
                // Nearly every field takes one of these two fast paths.
                Some(Match::Exact(column)) if matches!(slots[column], Slot::Empty) => {
                    slots[column] = Slot::Exact(entry.value());
                }
                Some(Match::Elsewhere) => {}
                known => {
                    let (found, is_new) = match known {
                        Some(found) => (found, false),
                        None => self.look_up_at(position, written),
                    };
                    assign(found, is_new, written, entry.value(), slots, unused.as_deref_mut());
                }
            }
        }
    }

    /// Like [`Self::look_up`], and expects the same name at `position` in the next object.
    #[inline(never)]
    fn look_up_at(&mut self, position: usize, written: Text<'_>) -> (Match, bool) {
        let (found, is_new) = self.look_up(&name_of(written));
        if position < MAX_CACHED_NAMES && written.escaped().len() <= MAX_CACHED_NAME_BYTES {
            if let Some((name, last_match)) = self.last.get_mut(position) {
                written.escaped().clone_into(name);
                *last_match = found;
            } else {
                self.last.push((written.escaped().to_owned(), found));
            }
        }
        (found, is_new)
    }

    /// What `name` means, and whether it has just been added to the cache.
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
        let has_room = self.known.len() < self.by_loose_name.len() + MAX_CACHED_NAMES
            && name.len() <= MAX_CACHED_NAME_BYTES;
        if has_room {
            self.known.insert(name.into(), found);
        }
        (found, has_room)
    }
}

/// Offers a field to its column, if it has one, and counts the fields that go unused.
#[inline(never)]
fn assign<'a>(
    found: Match,
    is_new: bool,
    written: Text<'a>,
    value: Value<'a>,
    slots: &mut [Slot<'a>],
    unused: Option<&mut UnusedFields>,
) {
    let unused_count = match found {
        Match::Exact(column) => slots[column].offer(value, None),
        Match::Near(column) => slots[column].offer(value, Some(written.escaped())),
        Match::Elsewhere => 0,
        Match::Unused => 1,
    };
    if let Some(unused) = unused
        && unused_count > 0
    {
        unused.count += unused_count;
        unused.marks_a_delete |= marks_a_delete(written, value);
        if is_new {
            unused.new_names.push(name_of(written).into_owned());
        }
    }
}

/// Whether a field says that its record is a delete, as Debezium's flattened events do.
fn marks_a_delete(name: Text<'_>, value: Value<'_>) -> bool {
    match name.escaped() {
        "__deleted" => value.json().trim_matches('"') == "true",
        "__op" => value.escaped_text() == Some("d"),
        _ => false,
    }
}

fn name_of(written: Text<'_>) -> Cow<'_, str> {
    written.unescaped().unwrap_or(written.escaped().into())
}

/// The field of a record's key that has the name `column`, or else the only one that nearly has.
pub(super) fn key_field<'a>(key: Container<'a>, column: &str) -> Option<(Text<'a>, Value<'a>)> {
    if let Some(field) = key.fields().filter(|(name, _)| name.is(column)).last() {
        return Some(field);
    }
    let loose = loose_name(column);
    let mut near =
        key.fields().filter(|(name, _)| name.unescaped().is_some_and(|name| loose_name(&name) == loose));
    match (near.next(), near.next()) {
        (Some(field), None) => Some(field),
        _ => None,
    }
}
