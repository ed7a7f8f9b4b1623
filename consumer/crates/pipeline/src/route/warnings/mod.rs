//! Notices where records may not become the rows that their sender meant. None of this changes a write.
//!
//! Some signs show in a single record (`keys`, `values`). Others show only in many, such as a source that is never
//! there (`evidence`, `conclusions`).

mod conclusions;
mod evidence;
mod keys;
#[cfg(test)]
mod tests;
mod values;

use std::fmt;
use std::hash::{BuildHasher, Hash};

pub use conclusions::Coverage;
pub use evidence::ENOUGH_RECORDS;
pub(super) use evidence::Evidence;
use foldhash::HashSet;
use foldhash::fast::FixedState;
pub(super) use values::watched_columns;

use super::UnusedFields;
use super::route_plan::RoutePlan;

/// A warning's subject can be a name from a record, so their number is bounded.
const MAX_WARNINGS: usize = 1_000;

/// The kinds of warning. The set is closed, so that it can label a metric.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum WarningKind {
    /// No record has a source that the route names.
    AbsentSource,
    /// A source's path goes on where the record has a single value.
    ScalarInPath,
    /// A source's path holds an operator.
    OperatorInPath,
    /// A route takes no record.
    IdleRoute,
    /// A record and its element of `each` both have a column's field.
    ShadowedField,
    /// A user type lacks a field of the record.
    DroppedField,
    /// An object was stored as text, and the route does not ask for that.
    ObjectAsText,
    /// A number without a unit gave a time in January 1970.
    EpochUnit,
    /// A record's key, as a tombstone, would not name that record's row.
    TombstoneKey,
    /// A change lacks the earlier values that a table with another key needs.
    MissingBefore,
    /// A change event is read as a plain record.
    UnreadChange,
    /// Debezium may send null for a value that did not change.
    UnchangedAsNull,
}

impl WarningKind {
    /// Every kind.
    pub const ALL: [Self; 12] = [
        Self::AbsentSource,
        Self::ScalarInPath,
        Self::OperatorInPath,
        Self::IdleRoute,
        Self::ShadowedField,
        Self::DroppedField,
        Self::ObjectAsText,
        Self::EpochUnit,
        Self::TombstoneKey,
        Self::MissingBefore,
        Self::UnreadChange,
        Self::UnchangedAsNull,
    ];

    /// The kind as it is shown.
    pub fn name(self) -> &'static str {
        match self {
            Self::AbsentSource => "absent_source",
            Self::ScalarInPath => "scalar_in_path",
            Self::OperatorInPath => "operator_in_path",
            Self::IdleRoute => "idle_route",
            Self::ShadowedField => "shadowed_field",
            Self::DroppedField => "dropped_field",
            Self::ObjectAsText => "object_as_text",
            Self::EpochUnit => "epoch_unit",
            Self::TombstoneKey => "tombstone_key",
            Self::MissingBefore => "missing_before",
            Self::UnreadChange => "unread_change",
            Self::UnchangedAsNull => "unchanged_as_null",
        }
    }
}

/// A way in which a route may be misreading its records.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Warning {
    /// Its kind.
    pub kind: WarningKind,
    /// The same for each sighting of one problem, whichever router made it and whatever example its message has.
    pub id: u64,
    /// The line on which the route starts.
    pub line: usize,
    /// What was seen, and the setting that fixes it. Text from records is escaped.
    pub message: String,
}

impl Warning {
    fn new(kind: WarningKind, plan: &RoutePlan, subject: impl Hash, message: String) -> Self {
        Self { kind, id: id_of(kind, plan, subject), line: plan.route.line, message }
    }

    /// Writes it to the log.
    pub fn log(&self) {
        tracing::warn!(kind = self.kind.name(), "{self}");
    }
}

fn id_of(kind: WarningKind, plan: &RoutePlan, subject: impl Hash) -> u64 {
    FixedState::default().hash_one((kind, plan.index, subject))
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "the route at line {}: {}", self.line, self.message)
    }
}

/// The warnings that single records have earned since they were last taken.
#[derive(Debug, Default)]
pub struct Sightings {
    /// How often each kind was seen, in the order of [`WarningKind::ALL`].
    pub counts: [u64; WarningKind::ALL.len()],
    /// The warnings that this router had not given before.
    pub new: Vec<Warning>,
}

/// What a router has noticed.
#[derive(Default)]
pub(super) struct Findings {
    pub unused: UnusedFields,
    pub sightings: Option<Sightings>,
    /// Whether the record in hand gets the checks that cost too much for every record.
    pub is_sampled: bool,
    known: HashSet<u64>,
    has_asked_for_key_schema: bool,
    /// The key that a tombstone would have.
    tombstone_key: Vec<u8>,
}

impl Findings {
    /// Counts a sighting. `subject` tells it from others of its kind and route, and only the first gets a message.
    #[cold]
    pub fn note(
        &mut self,
        kind: WarningKind,
        plan: &RoutePlan,
        subject: impl Hash,
        message: impl FnOnce() -> String,
    ) {
        let sightings = self.sightings.get_or_insert_default();
        sightings.counts[kind as usize] += 1;
        if self.known.len() < MAX_WARNINGS && self.known.insert(id_of(kind, plan, &subject)) {
            sightings.new.push(Warning::new(kind, plan, subject, message()));
        }
    }
}
