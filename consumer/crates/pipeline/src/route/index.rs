//! Finds the routes that may want a record by one look-up, so that those of other kinds of record cost it nothing.

use foldhash::HashMap;
use strait_codec::decode::Shape;

use super::condition::LastAsked;
use super::inputs::Inputs;
use crate::config::{Condition, Source};

/// The routes of one topic, by what their first condition asks for. Each list holds places, in order.
pub(super) struct RouteIndex {
    /// What most of those conditions look at, if several do. Skipping a route for a later condition could hide that
    /// an earlier one meets a part which does not decode.
    source: Option<Source>,
    by_text: HashMap<Box<[u8]>, Vec<usize>>,
    /// For a text that no route names.
    others: Vec<usize>,
    all: Vec<usize>,
}

impl RouteIndex {
    /// From the first condition of each route.
    pub fn new(conditions: &[Option<&Condition>]) -> Self {
        let sources = || conditions.iter().flatten().map(|condition| &condition.source);
        let askers = |source: &&Source| sources().filter(|other| other == source).count();
        let source = sources().max_by_key(askers).filter(|source| askers(source) > 1);
        let (mut by_text, mut others) = (HashMap::<_, Vec<_>>::default(), Vec::new());
        for (place, condition) in conditions.iter().enumerate() {
            let Some(condition) = condition.filter(|condition| Some(&condition.source) == source) else {
                by_text.values_mut().chain([&mut others]).for_each(|places| places.push(place));
                continue;
            };
            for literal in &condition.any_of {
                let places = by_text.entry(literal.text.as_bytes().into()).or_insert_with(|| others.clone());
                places.extend((places.last() != Some(&place)).then_some(place));
            }
        }
        Self { source: source.cloned(), by_text, others, all: (0..conditions.len()).collect() }
    }

    /// Leaves out only routes whose first condition fails.
    #[inline]
    pub fn of<'c, 'a>(&'c self, inputs: &Inputs<'a>, last: &mut LastAsked<'c, 'a>) -> &'c [usize] {
        let Some(source) = &self.source else { return &self.all };
        let Ok(value) = inputs.get(source, None) else { return &self.all };
        *last = Some((source, value));
        let named = |text: &[u8]| self.by_text.get(text).unwrap_or(&self.others);
        match value.map(|value| value.shape) {
            Some(Shape::Text(text)) => text.unescaped().map_or(&self.others, |text| named(text.as_bytes())),
            Some(Shape::Raw(bytes)) => named(bytes),
            // A number has many spellings, and a tombstone passes conditions on its value.
            _ => &self.all,
        }
    }
}
