//! Which records the database has yet to hear of, to hold each checkpoint against.
//!
//! A step is settled by a write of its own, or by a later one that may have covered it in the window.

use std::collections::BTreeSet;
use std::sync::Arc;

use strait_codec::mutation::Operation;

use super::log::Entry;
use super::storage::Statement;
use crate::workload::event::{Form, Step, VALUES_PER_EVENT};

#[derive(Default)]
pub struct Ledger {
    /// The records that no consumer has been given, by their serial numbers.
    undelivered: BTreeSet<usize>,
    /// The unsettled steps of the rest. `None` is settled only by a dead letter.
    open: Vec<(Arc<Entry>, Option<usize>)>,
}

impl Ledger {
    pub fn expect(&mut self, entry: &Entry) {
        self.undelivered.insert(entry.serial);
    }

    pub fn deliver(&mut self, entry: &Arc<Entry>) {
        if !self.undelivered.remove(&entry.serial) {
            return;
        }
        match entry.event.form {
            Form::Malformed => self.open.push((Arc::clone(entry), None)),
            _ => self.open.extend((0..entry.event.steps.len()).map(|step| (Arc::clone(entry), Some(step)))),
        }
    }

    /// For a record that is a dead letter, or has been compacted away.
    pub fn close(&mut self, serial: usize) {
        self.undelivered.remove(&serial);
        self.open.retain(|(entry, _)| entry.serial != serial);
    }

    pub fn settle(&mut self, statement: &Statement) {
        let writer = statement.scalars().next().map(|value| (value / VALUES_PER_EVENT) as usize);
        let settles = |entry: &Entry, step: &Step| {
            let reaches = match statement.operation {
                Operation::Delete => step.key.starts_with(&statement.key),
                _ => !step.route.deletes() && statement.key.starts_with(&step.key),
            };
            step.route.table() == statement.table
                && reaches
                && writer.is_none_or(|writer| writer >= entry.serial)
        };
        self.open.retain(|(entry, step)| !step.is_some_and(|step| settles(entry, &entry.event.steps[step])));
    }

    /// The records that are not settled.
    pub fn unsettled<'a>(&'a self, history: &'a [Arc<Entry>]) -> impl Iterator<Item = &'a Arc<Entry>> {
        self.undelivered
            .iter()
            .map(|serial| &history[*serial])
            .chain(self.open.iter().map(|(entry, _)| entry))
    }
}
