//! Gathers what only many records can show, such as that a source is never there.
//!
//! Each worker sees only some partitions, so the evidence belongs to the plan, which they share. It is gathered from
//! the first [`ENOUGH_RECORDS`] of a route, and costs nothing after those.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use strait_codec::decode::{ChangeKind, Connector, Shape, Value};
use strait_codec::table::Table;

use super::values::{dead_end, is_dead_end};
use crate::config::{Condition, Route, Source, Step};
use crate::expression::{Expression, MemberUse};
use crate::route::inputs::{Inputs, Side};

/// After this many records, what none of them showed is reported.
pub const ENOUGH_RECORDS: u64 = 10_000;
/// How many elements of `each`, or of a macro's list, are searched for a source, in one record.
const MAX_ELEMENTS: usize = 100;
/// How many records are searched for the reason why a source is absent.
const MAX_EXPLAINED: u64 = 20;
const MAX_COMPARED_BYTES: usize = 100;

/// What the records of one route have shown.
#[derive(Debug)]
pub(in crate::route) struct Evidence {
    /// The records with a value that its topics had.
    pub(super) offered: AtomicU64,
    /// Those that met its conditions.
    pub(super) taken: AtomicU64,
    /// Whether one of them met the conditions of no route.
    pub(super) has_skipped: AtomicBool,
    /// The furthest that a record got among its conditions.
    pub(super) unmet_condition: AtomicUsize,
    /// A value that a condition just missed.
    pub(super) near_miss: OnceLock<String>,
    /// One entry for each place that the route reads.
    pub(super) sources: Vec<SourceEvidence>,
    has_whole_rows: AtomicBool,
    /// For each column, whether it was given one of Debezium's geometries.
    pub(super) geometries: Vec<AtomicBool>,
}

#[derive(Debug)]
pub(super) struct SourceEvidence {
    /// The lists in whose members a macro reads it, as in [`MemberUse`]. Most sources have none.
    lists: Vec<Source>,
    pub source: Source,
    /// Whether every use of it is in an expression that expects it to be absent at times.
    pub is_optional: bool,
    pub is_seen: AtomicBool,
    /// How many records lacked it.
    pub misses: AtomicU64,
    /// Why, if one of them told.
    pub reason: OnceLock<Absence>,
}

/// Why a source is absent.
#[derive(Debug)]
pub(super) enum Absence {
    /// Its path meets a single value, as this text says.
    DeadEnd(String),
    /// The record has this source, which is nearly the same.
    Typo(Source),
}

impl Evidence {
    pub fn new(route: &Route, table: &Table) -> Self {
        let is_required = |path: &Source| {
            route.sources().any(|source| match source.expression() {
                Some(expression) => {
                    expression.sources().iter().any(|used| used.source == *path && !used.is_optional)
                }
                None => source == path,
            })
        };
        let paths = route.paths().map(|path| (&[][..], path, !is_required(path)));
        let members = route.sources().filter_map(Source::expression).flat_map(Expression::member_sources);
        let members =
            members.map(|MemberUse { lists, field }| (&lists[..], &field.source, field.is_optional));
        let mut sources = Vec::<SourceEvidence>::new();
        for (lists, path, is_optional) in paths.chain(members) {
            if sources.iter().all(|known| known.source != *path || known.lists != lists) {
                sources.push(SourceEvidence {
                    lists: lists.to_vec(),
                    source: path.clone(),
                    is_optional,
                    is_seen: AtomicBool::new(false),
                    misses: AtomicU64::new(0),
                    reason: OnceLock::new(),
                });
            }
        }
        Self {
            offered: AtomicU64::new(0),
            taken: AtomicU64::new(0),
            has_skipped: AtomicBool::new(false),
            unmet_condition: AtomicUsize::new(0),
            near_miss: OnceLock::new(),
            sources,
            has_whole_rows: AtomicBool::new(false),
            geometries: table.columns.iter().map(|_| AtomicBool::new(false)).collect(),
        }
    }

    /// The evidence on each place that `condition` reads.
    pub(super) fn of_condition<'e>(
        &'e self,
        condition: &'e Condition,
    ) -> impl Iterator<Item = &'e SourceEvidence> {
        self.sources
            .iter()
            .filter(|evidence| condition.source.paths().any(|path| path == evidence.outermost()))
    }

    /// Whether its changes are known to hold whole rows.
    pub fn has_whole_rows(&self) -> bool {
        self.has_whole_rows.load(Relaxed)
    }

    /// Whether records that the route takes can still add anything.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.taken.load(Relaxed) < ENOUGH_RECORDS
    }

    /// Notes a record of one of the route's topics. `is_skipped` says that no route took it.
    pub fn note_offered<'a>(&self, route: &'a Route, inputs: &Inputs<'a>, is_skipped: bool) {
        self.offered.fetch_add(1, Relaxed);
        self.has_skipped.fetch_or(is_skipped, Relaxed);
        // An expression can hold although one of its sources is never there. That source may only be in the records
        // that it turns down.
        let has_expression = route.when.iter().any(|condition| condition.source.expression().is_some());
        if self.taken.load(Relaxed) > 0
            && (!has_expression || self.sources.iter().all(|evidence| evidence.is_seen.load(Relaxed)))
        {
            return;
        }
        let Ok(Some(position)) = inputs.first_unmet(&route.when, &mut None) else { return };
        self.unmet_condition.fetch_max(position, Relaxed);
        let condition = &route.when[position];
        for evidence in self.of_condition(condition) {
            if let Some(value) =
                evidence.look_for(route, inputs).filter(|value| just_misses(*value, condition))
            {
                self.near_miss.get_or_init(|| value.json().into_owned());
            }
        }
    }

    /// Notes a record that met the route's conditions.
    pub fn note_taken<'a>(&self, route: &'a Route, inputs: &Inputs<'a>) {
        self.taken.fetch_add(1, Relaxed);
        if let Some(change) = inputs.change() {
            let has_before = change.envelope.field("before").is_some_and(|row| !row.is_null());
            let is_whole = change.kind == ChangeKind::Update && has_before;
            let is_postgres = matches!(change.connector, Connector::PostgreSql | Connector::Unnamed);
            self.has_whole_rows.fetch_or(is_whole || !is_postgres, Relaxed);
            if change.kind == ChangeKind::Delete {
                return;
            }
        }
        for evidence in self.sources.iter().filter(|evidence| !evidence.is_seen.load(Relaxed)) {
            evidence.look_for(route, inputs);
        }
    }

    /// Notes an object that text column `column` was given.
    pub fn note_column(&self, column: usize, value: Value<'_>) {
        if self.is_open() && value.field("wkb").is_some() {
            self.geometries[column].store(true, Relaxed);
        }
    }
}

/// The first elements of those of `lists` that are arrays.
fn elements<'a>(inputs: &Inputs<'a>, lists: impl Iterator<Item = Value<'a>>) -> Vec<Option<Value<'a>>> {
    let arrays = lists.filter_map(|list| match inputs.arena.open(list).shape {
        Shape::Array(array) => Some(array),
        _ => None,
    });
    arrays.flat_map(|array| array.elements()).take(MAX_ELEMENTS).map(Some).collect()
}

impl SourceEvidence {
    /// Whether it is needed, and no record has had it.
    pub fn is_never_there(&self) -> bool {
        !self.is_optional && !self.is_seen.load(Relaxed)
    }

    /// The source, or the list that it lies in.
    pub fn outermost(&self) -> &Source {
        self.lists.first().unwrap_or(&self.source)
    }

    /// How a message calls its source, or another in the same lists: `value.items[].price`.
    pub fn name(&self, source: &Source) -> String {
        let mut parts = self.lists.iter().chain([source]).map(Source::to_string);
        let outermost = parts.next().unwrap_or_default();
        parts.fold(outermost, |name, part| name + &part.replacen("item", "[]", 1))
    }

    /// Each value that `item` can stand for in its source.
    fn items<'a>(&self, route: &'a Route, inputs: &Inputs<'a>) -> Vec<Option<Value<'a>>> {
        let mut items = match &route.each {
            Some(each) if self.outermost().reads_item() => {
                elements(inputs, inputs.get(each, None).into_iter().flatten())
            }
            _ => vec![None],
        };
        for list in &self.lists {
            let found = items.iter().filter_map(|item| inputs.get_path(Side::Current, list, *item).ok()?);
            items = elements(inputs, found);
        }
        items
    }

    /// Looks for its source in a record, and returns the first value that is found.
    fn look_for<'a>(&self, route: &'a Route, inputs: &Inputs<'a>) -> Option<Value<'a>> {
        let source = &self.source;
        let mut lacking = None;
        for item in &self.items(route, inputs) {
            let is_in_null =
                || inputs.nearest_parent(source, *item).is_some_and(|(_, parent)| parent.is_null());
            match inputs.find(Side::Current, &source.root, &source.steps, *item).ok()? {
                // Any path into a null is null, even a misspelt one.
                Some(value) if value.is_null() && is_in_null() => {}
                Some(value) => {
                    self.is_seen.store(true, Relaxed);
                    return Some(value);
                }
                None => lacking = Some(*item),
            }
        }
        let item = lacking?;
        if self.misses.fetch_add(1, Relaxed) < MAX_EXPLAINED
            && let Some(reason) = explain(source, inputs, item)
        {
            self.reason.get_or_init(|| reason);
        }
        None
    }
}

fn explain<'a>(source: &Source, inputs: &Inputs<'a>, item: Option<Value<'a>>) -> Option<Absence> {
    let (depth, parent) = inputs.nearest_parent(source, item)?;
    if is_dead_end(parent, &source.steps[depth]) {
        return Some(Absence::DeadEnd(dead_end(source, depth, parent)));
    }
    let Step::Field(wanted) = &source.steps[depth] else { return None };
    let mut names = parent.fields().filter_map(|(name, _)| name.unescaped());
    let mut near = source.clone();
    near.steps[depth] = Step::Field(names.find(|name| is_nearly(name, wanted))?.into_owned());
    Some(Absence::Typo(near))
}

fn just_misses(value: Value<'_>, condition: &Condition) -> bool {
    let json = value.json();
    let text = json.trim_matches('"');
    // Kinds such as `order.v1` and `order.v2` differ on purpose.
    let letters = |text: &str| text.replace(|character: char| character.is_ascii_digit(), "");
    condition
        .any_of
        .iter()
        .any(|literal| is_nearly(text, &literal.text) && letters(text) != letters(&literal.text))
}

/// Whether two texts differ only in case and separators, or by one slip of the hand. Short ones always differ by little.
fn is_nearly(seen: &str, wanted: &str) -> bool {
    if seen.len() > MAX_COMPARED_BYTES || seen == wanted {
        return false;
    }
    let [seen, wanted] = [seen, wanted].map(strait_codec::encode::loose_name);
    strsim::osa_distance(&seen, &wanted) <= usize::from(wanted.len() >= 4)
}
