//! Turns a record into writes, or says why it cannot be written. It does no I/O.
//!
//! A [`Plan`] is built once from the pipeline and the live tables, and a [`Router`] applies it to each record:
//!
//! 1. The record's value is decoded, and its key once something reads it (`inputs`).
//! 2. The routes whose `when` holds are chosen (`index`, `condition`).
//! 3. Each of them finds a value for each column (`gather`, `fields`), and encodes its rows (`rows`, `key`, `views`,
//!    `times`). An update that changes a row's key also deletes the old row (`changes`).
//! 4. Writes that touch the same cells are edited so that the last one wins (`overlap`).
//!
//! A record that fails on one route is written by none. What may have been misread on the way is noted (`warnings`).

mod catalog;
mod changes;
mod column_plan;
mod computed;
mod condition;
mod fields;
mod gather;
mod index;
mod inputs;
mod key;
mod overlap;
mod plan;
mod rejection;
mod removals;
mod route_plan;
mod row;
mod rows;
mod sums;
mod times;
mod views;
mod warnings;
mod write_time;

use std::sync::Arc;

pub use catalog::{FindTableError, find_table};
use fields::{FieldIndex, WantedNames};
use index::RouteIndex;
use inputs::{Buffers, Inputs};
pub use plan::Plan;
pub use rejection::{Code, Rejection};
use route_plan::RoutePlan;
use rows::Rows;
use smallvec::SmallVec;
use strait_codec::decode::{Format, KeyFormat, Payload, SchemaAnswer, SchemaRef, Schemas};
use strait_codec::mutation::Write;
use strait_codec::record::Record;
use warnings::Findings;
pub use warnings::{Coverage, ENOUGH_RECORDS, Sightings, Warning, WarningKind};

use crate::registry::SchemaRequest;

/// The buffer of cells shrinks back to this size, so that one huge record does not hold on to its memory.
const KEPT_BUFFER_BYTES: usize = 1 << 20;
/// After a topic's first records, one in this many is sampled. It is prime, so that it falls in with no cycle of theirs.
const SAMPLE_PERIOD: u64 = 61;

/// The times that go with a record.
#[derive(Debug, Clone, Copy)]
pub struct Stamp {
    /// The timestamp of its writes, except on a route that has a `version`.
    pub timestamp_us: i64,
    /// The record's time, or the current time if it has none.
    pub record_time_ms: i64,
    /// The current time.
    pub now_ms: i64,
}

/// Why a record gave no writes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RouteError {
    /// It is a dead letter.
    Rejected(Rejection),
    /// It needs this schema. Fetch that, pass it to [`Router::learn`], and try again.
    NeedsSchema(SchemaRequest),
}

impl From<Rejection> for RouteError {
    fn from(rejection: Rejection) -> Self {
        Self::Rejected(rejection)
    }
}

/// Two routes whose patterns both match a topic read it in different formats.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "the routes at lines {first_line} and {second_line} read topic {topic} in different formats; narrow one's `topic`"
)]
pub struct FormatConflict {
    /// The topic.
    pub topic: String,
    /// The line on which the first route starts.
    pub first_line: usize,
    /// The line on which the second route starts.
    pub second_line: usize,
}

/// The fields of a record that no column took.
#[derive(Debug, Default)]
pub struct UnusedFields {
    /// How many there are.
    pub count: u64,
    /// The names of those that this router had not seen before.
    pub new_names: Vec<String>,
    /// Whether one of them says that the record is a delete.
    marks_a_delete: bool,
}

/// Identifies a topic to the [`Router`] that opened it.
#[derive(Debug, Clone, Copy)]
pub struct TopicHandle(usize);

/// Applies a [`Plan`] to records. It keeps buffers and caches, so each thread has its own.
pub struct Router {
    plan: Arc<Plan>,
    topics: Vec<TopicRoutes>,
    buffers: Buffers,
    cells: Vec<u8>,
    findings: Findings,
}

/// The routes that read one topic.
struct TopicRoutes {
    topic: String,
    formats: (Format, KeyFormat),
    schemas: Schemas,
    /// How many records with a value it has had.
    records: u64,
    /// Each route's index in the plan, and its cache of field names.
    routes: Vec<(usize, FieldIndex)>,
    route_index: RouteIndex,
}

impl Router {
    /// A router that has seen no topic and no schema yet.
    pub fn new(plan: Arc<Plan>) -> Self {
        Self {
            plan,
            topics: Vec::new(),
            buffers: Buffers::default(),
            findings: Findings::default(),
            cells: Vec::new(),
        }
    }

    /// The plan that it applies.
    pub fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// Finds the routes of `topic`. Fails if two patterns read it in different formats.
    pub fn open(&mut self, topic: &str) -> Result<TopicHandle, FormatConflict> {
        if let Some(known) = self.topics.iter().position(|routes| routes.topic == topic) {
            return Ok(TopicHandle(known));
        }
        let reading =
            || self.plan.routes.iter().enumerate().filter(|(_, plan)| plan.route.topics.matches(topic));
        let siblings: Vec<&RoutePlan> = reading().map(|(_, plan)| plan).collect();
        if let Some(pair) = siblings.windows(2).find(|pair| pair[0].route.decodes_unlike(&pair[1].route)) {
            return Err(FormatConflict {
                topic: topic.to_owned(),
                first_line: pair[0].route.line,
                second_line: pair[1].route.line,
            });
        }
        let wanted = WantedNames::of(&siblings, &self.plan);
        let conditions: Vec<_> = siblings
            .iter()
            .map(|plan| plan.route.when.first().filter(|first| first.source.expression().is_none()))
            .collect();
        self.topics.push(TopicRoutes {
            topic: topic.to_owned(),
            formats: siblings
                .first()
                .map(|plan| (plan.route.format, plan.route.key_format))
                .unwrap_or_default(),
            schemas: siblings
                .first()
                .map(|plan| plan.route.schemas(self.plan.has_registry))
                .unwrap_or_default(),
            records: 0,
            routes: reading()
                .map(|(index, plan)| (index, FieldIndex::new(plan, &siblings, wanted.clone(), &self.plan)))
                .collect(),
            route_index: RouteIndex::new(&conditions),
        });
        Ok(TopicHandle(self.topics.len() - 1))
    }

    /// Takes the registry's answer to a [`RouteError::NeedsSchema`].
    pub fn learn(&mut self, request: &SchemaRequest, answer: SchemaAnswer, now_ms: i64) {
        if let Some(routes) = self.topics.iter_mut().find(|routes| routes.topic == request.topic) {
            routes.schemas.set_time(now_ms);
            routes.schemas.learn(request.schema, answer);
        }
    }

    /// Fills `writes` with those of `record`: none if no route wants it, and none on an error.
    pub fn route(
        &mut self,
        topic: TopicHandle,
        record: &Record<'_>,
        stamp: Stamp,
        writes: &mut Vec<Write>,
    ) -> Result<UnusedFields, RouteError> {
        self.route_by(|_| true, topic, record, stamp, writes)
    }

    /// Like [`route`](Self::route), but uses only the routes into tables of sums.
    pub fn route_sums(
        &mut self,
        topic: TopicHandle,
        record: &Record<'_>,
        stamp: Stamp,
        writes: &mut Vec<Write>,
    ) -> Result<UnusedFields, RouteError> {
        self.route_by(RoutePlan::is_exact_sum, topic, record, stamp, writes)
    }

    fn route_by(
        &mut self,
        is_wanted: impl Fn(&RoutePlan) -> bool,
        topic: TopicHandle,
        record: &Record<'_>,
        stamp: Stamp,
        writes: &mut Vec<Write>,
    ) -> Result<UnusedFields, RouteError> {
        writes.clear();
        // The new names of a record that gives no writes wait for the next, since each comes only once.
        self.findings.unused.count = 0;
        self.findings.unused.marks_a_delete = false;
        let routed = self.try_route(is_wanted, topic, record, stamp, writes);
        match routed {
            Ok(()) => overlap::resolve(writes, &self.plan.tables),
            Err(_) => writes.clear(),
        }
        self.cells.clear();
        self.cells.shrink_to(KEPT_BUFFER_BYTES);
        routed.map(|()| std::mem::take(&mut self.findings.unused))
    }

    fn try_route(
        &mut self,
        is_wanted: impl Fn(&RoutePlan) -> bool,
        topic: TopicHandle,
        record: &Record<'_>,
        stamp: Stamp,
        writes: &mut Vec<Write>,
    ) -> Result<(), RouteError> {
        let size = record.body_size();
        let limit = self.plan.record_bytes;
        if size > limit {
            let reason = format!(
                "the record's key and value have {size} bytes, and `record_bytes` in [limits] allows {limit}"
            );
            return Err(Rejection::new(Code::TooLarge, reason).into());
        }
        let Self { plan, topics, buffers, cells, findings } = self;
        let TopicRoutes { topic, formats, schemas, routes, route_index, records } = &mut topics[topic.0];
        let needs =
            |schema: SchemaRef| RouteError::NeedsSchema(SchemaRequest { topic: topic.clone(), schema });
        schemas.set_time(stamp.now_ms);
        let inputs = Inputs::new(record, *formats, schemas, buffers).map_err(needs)?;
        let has_value = matches!(inputs.payload(), Ok(Payload::Plain(_) | Payload::Change(_)));
        let is_evidence = has_value && *records < ENOUGH_RECORDS;
        findings.is_sampled = is_evidence || records.is_multiple_of(SAMPLE_PERIOD);

        let mut rows = Rows::new(&inputs, stamp, limit, cells, writes, findings);
        let mut taken = SmallVec::<[usize; 8]>::new();
        let mut is_skipped = true;
        let mut last_lookup = None;
        let mut outcome = Ok(());
        for position in route_index.routes_for(&inputs, &mut last_lookup) {
            let (index, fields) = &mut routes[*position];
            let route = &plan.routes[*index];
            if !is_wanted(route) || matches!(inputs.payload(), Ok(Payload::Housekeeping)) {
                continue;
            }
            let met = inputs.meets(&route.route.when, &mut last_lookup);
            is_skipped &= met == Ok(false);
            if met == Ok(false) && has_value && inputs.is_delete() {
                rows.warn_of_skipped_delete(route);
            }
            if has_value && met == Ok(true) && route.evidence.is_open() {
                taken.push(*index);
            }
            // After a rejection, the other routes only count the record.
            if outcome.is_ok() && met != Ok(false) {
                outcome = met
                    .and(inputs.payload().map(drop))
                    .and_then(|()| rows.add_route(route, plan.table_of(route), fields));
            }
        }
        drop(rows);
        if let Some(schema) = inputs.needed_schema() {
            return Err(needs(schema));
        }

        *records += u64::from(has_value);
        for route in taken.iter().map(|index| &plan.routes[*index]) {
            route.evidence.note_taken(&route.route, &inputs);
            findings.examine_format(&inputs, route, plan.table_of(route));
        }
        if is_evidence {
            for route in routes.iter().map(|(index, _)| &plan.routes[*index]).filter(|route| is_wanted(route))
            {
                route.evidence.note_offered(&route.route, &inputs, is_skipped);
            }
        }
        Ok(outcome?)
    }

    /// Takes the warnings that records have earned since the last call. [`Plan::conclusions`] has those that only many
    /// records can support.
    #[inline]
    pub fn take_sightings(&mut self) -> Option<Sightings> {
        self.findings.sightings.take()
    }

    /// Says for each route of `topic` why it makes no row of `record`, which [`route`](Self::route) has just skipped.
    pub fn explain_skip(&mut self, topic: TopicHandle, record: &Record<'_>) -> Vec<String> {
        let TopicRoutes { formats, schemas, routes, .. } = &self.topics[topic.0];
        let Ok(inputs) = Inputs::new(record, *formats, schemas, &mut self.buffers) else {
            return Vec::new();
        };
        let routes = routes.iter().map(|(index, _)| &self.plan.routes[*index].route);
        routes
            .map(|route| format!("the route at line {}: {}", route.line, inputs.why_skipped(route)))
            .collect()
    }
}

#[cfg(test)]
mod tests;
