//! Works out which fields of a record a macro reads through its variable, so that a misspelt one can earn a warning.

use super::Compiler;
use crate::config::{Root, Source, Step};
use crate::expression::tree::{Macro, Node};
use crate::expression::{MemberUse, SourceUse};

/// A place in a record, which may lie within the members of lists.
#[derive(Clone)]
pub(super) struct Place {
    lists: Vec<Source>,
    source: Source,
}

impl Compiler<'_> {
    /// Where the value of `node` lies.
    pub(super) fn place(&self, node: &Node) -> Option<Place> {
        match node {
            Node::Lookup(index) => {
                Some(Place { lists: Vec::new(), source: self.lookups[*index].source.clone() })
            }
            Node::Local(index) => self.locals[*index].place.clone(),
            Node::Step { within, key, .. } => {
                let mut place = self.place(within)?;
                place.source.steps.push(Step::Field(key.constant_text()?.to_owned()));
                Some(place)
            }
            _ => None,
        }
    }

    /// Where the members of `list` lie.
    pub(super) fn place_of_members(&self, list: &Node) -> Option<Place> {
        // What `filter` keeps are members of its own list.
        if let Node::Macro(filtered, action) = list
            && matches!(**action, Macro::Collect { result: Node::Local(own), .. } if own == self.locals.len())
        {
            return self.place_of_members(filtered);
        }
        let Place { mut lists, source } = self.place(list)?;
        lists.push(source);
        Some(Place { lists, source: Source::whole(Root::Item) })
    }

    /// Notes that the expression takes `step`, if that leads to a field of a member.
    pub(super) fn note_member(&mut self, step: &Node) {
        let Some(Place { lists, source }) = self.place(step).filter(|place| !place.lists.is_empty()) else {
            return;
        };
        // Only the end of a path counts, and the step before it was noted last.
        let is_longer = matches!(step, Node::Step { within, .. } if matches!(**within, Node::Step { .. }));
        let is_optional = is_longer && self.members.pop().is_some_and(|shorter| shorter.field.is_optional);
        self.members.push(MemberUse { lists, field: SourceUse { source, is_optional } });
    }
}

/// Each field once. It is optional if the expression anywhere expects it, or an object around it, to be absent.
pub(super) fn distinct(members: &[MemberUse]) -> Vec<MemberUse> {
    let mut distinct = Vec::new();
    for mut member in members.iter().cloned() {
        member.field.is_optional = members.iter().any(|other| {
            other.field.is_optional
                && other.lists == member.lists
                && member.field.source.steps.starts_with(&other.field.source.steps)
        });
        if !distinct.contains(&member) {
            distinct.push(member);
        }
    }
    distinct
}
