//! Tracks the records that are not yet settled in the database, so that every checkpoint can be checked against them.
//!
//! A step of a record is settled by its own write, or by a later write that may have superseded it before it was sent.

use std::collections::BTreeSet;
use std::sync::Arc;

use strait_codec::mutation::Operation;

use super::log::Entry;
use super::storage::Statement;
use crate::workload::event::{Form, VALUES_PER_EVENT};

#[derive(Default)]
pub struct PendingRecords {
    /// The serial numbers of the records that no consumer has been given.
    undelivered: BTreeSet<usize>,
    /// What is left to do for the records that have been delivered.
    steps: Vec<PendingStep>,
}

struct PendingStep {
    entry: Arc<Entry>,
    /// The index among the record's steps. A malformed record has none, because only a dead letter settles it.
    index: Option<usize>,
}

impl PendingRecords {
    pub fn add(&mut self, entry: &Entry) {
        self.undelivered.insert(entry.serial);
    }

    /// Notes that a consumer has been given `entry`. Only the first delivery counts.
    pub fn deliver(&mut self, entry: &Arc<Entry>) {
        if !self.undelivered.remove(&entry.serial) {
            return;
        }
        let step = |index| PendingStep { entry: Arc::clone(entry), index };
        if entry.event.form == Form::Malformed {
            self.steps.push(step(None));
        } else {
            self.steps.extend((0..entry.event.steps.len()).map(|index| step(Some(index))));
        }
    }

    /// Forgets a record that has become a dead letter, or has been compacted away.
    pub fn remove(&mut self, serial: usize) {
        self.undelivered.remove(&serial);
        self.steps.retain(|step| step.entry.serial != serial);
    }

    /// Settles the steps that `statement` writes, or may have superseded.
    pub fn settle(&mut self, statement: &Statement) {
        // A value tells which record it came from. A statement without one may have come from any record.
        let source_serial = statement.scalars().next().map(|value| (value / VALUES_PER_EVENT) as usize);
        let is_settled = |pending: &PendingStep| {
            let Some(index) = pending.index else {
                return false;
            };
            let step = &pending.entry.event.steps[index];
            let matches_key = match statement.operation {
                Operation::Delete => step.key.starts_with(&statement.key),
                _ => !step.route.deletes() && statement.key.starts_with(&step.key),
            };
            let is_from_earlier_record = source_serial.is_some_and(|serial| serial < pending.entry.serial);
            step.route.table() == statement.table && matches_key && !is_from_earlier_record
        };
        self.steps.retain(|pending| !is_settled(pending));
    }

    /// The records that are not settled.
    pub fn unsettled<'a>(&'a self, history: &'a [Arc<Entry>]) -> impl Iterator<Item = &'a Arc<Entry>> {
        let undelivered = self.undelivered.iter().map(|serial| &history[*serial]);
        undelivered.chain(self.steps.iter().map(|step| &step.entry))
    }
}
