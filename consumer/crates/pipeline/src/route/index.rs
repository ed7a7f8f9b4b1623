//! Finds the routes that may take a record with one look-up, so that a record pays nothing for the routes of other
//! kinds of record.
//!
//! The routes of a topic often test one source first, such as `value.type`. The index maps each text that they compare
//! it with to the routes that are then worth trying. Only first conditions are used: to skip a route for a later one
//! could hide that an earlier one reads a part of the record that does not decode.

use foldhash::HashMap;
use strait_codec::decode::Shape;

use super::condition::LastLookup;
use super::inputs::Inputs;
use crate::config::{Condition, Source};

/// The routes of one topic, by the text that their first condition expects. Each list holds positions among that
/// topic's routes, in order.
pub(super) struct RouteIndex {
    /// The source that most first conditions test, if at least two share one.
    source: Option<Source>,
    /// For each text, the routes that expect it and those in `unindexed`.
    by_text: HashMap<Box<[u8]>, Vec<usize>>,
    /// The routes that do not start by testing `source`. Only these can take a text that no route names.
    unindexed: Vec<usize>,
    all: Vec<usize>,
}

impl RouteIndex {
    /// Builds the index from the first condition of each route.
    pub fn new(conditions: &[Option<&Condition>]) -> Self {
        let sources = || conditions.iter().flatten().map(|condition| &condition.source);
        let uses = |source: &&Source| sources().filter(|other| other == source).count();
        let source = sources().max_by_key(uses).filter(|source| uses(source) > 1);
        let mut by_text = HashMap::<_, Vec<_>>::default();
        let mut unindexed = Vec::new();
        for (position, condition) in conditions.iter().enumerate() {
            let Some(condition) = condition.filter(|condition| Some(&condition.source) == source) else {
                for routes in by_text.values_mut() {
                    routes.push(position);
                }
                unindexed.push(position);
                continue;
            };
            for literal in &condition.any_of {
                let routes =
                    by_text.entry(literal.text.as_bytes().into()).or_insert_with(|| unindexed.clone());
                // A condition may list one text twice.
                if routes.last() != Some(&position) {
                    routes.push(position);
                }
            }
        }
        Self { source: source.cloned(), by_text, unindexed, all: (0..conditions.len()).collect() }
    }

    /// The routes to try on a record. Only routes whose first condition would fail are left out.
    #[inline]
    pub fn routes_for<'a>(&'a self, inputs: &Inputs<'a>, last: &mut LastLookup<'a>) -> &'a [usize] {
        let Some(source) = &self.source else { return &self.all };
        let Ok(value) = inputs.get(source, None) else { return &self.all };
        *last = Some((source, value));
        let for_text = |text: &[u8]| self.by_text.get(text).unwrap_or(&self.unindexed);
        match value.map(|value| value.shape) {
            Some(Shape::Text(text)) => {
                text.unescaped().map_or(&self.unindexed, |text| for_text(text.as_bytes()))
            }
            Some(Shape::Raw(bytes)) => for_text(bytes),
            // A number has many spellings, and a tombstone passes conditions on its value.
            _ => &self.all,
        }
    }
}
