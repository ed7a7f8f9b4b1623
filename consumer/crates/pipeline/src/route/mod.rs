//! Turns a record into writes, or says why it cannot be written. It does no I/O.
//!
//! A [`Plan`] is built once from the pipeline and the live tables, and a [`Router`] applies it to each record:
//!
//! 1. The record's key and value are decoded (`inputs`).
//! 2. The routes whose `when` holds are chosen (`index`, `condition`).
//! 3. Each of them finds a value for each column (`fields`), and encodes its rows (`rows`, `key`, `views`, `times`).
//! 4. Writes that touch the same cells are edited so that the last one wins (`overlap`).
//!
//! A record that fails on one route is written by none.

mod catalog;
mod column_plan;
mod condition;
mod fields;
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
mod write_time;

use std::sync::Arc;

pub use catalog::{FindTableError, find_table};
use fields::{FieldIndex, WantedNames};
use index::RouteIndex;
use inputs::Inputs;
pub use plan::Plan;
pub use rejection::{Code, Rejection};
use route_plan::RoutePlan;
use rows::Rows;
use strait_codec::decode::{self, DecodeError, Format, Payload, SchemaAnswer, Schemas, Tape};
use strait_codec::mutation::Write;
use strait_codec::record::Record;

/// The buffer of cells shrinks back to this size, so that one huge record does not hold on to its memory.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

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
    /// It needs the schema with this id. Fetch that, pass it to [`Router::learn`], and try again.
    NeedsSchema(u32),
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
}

/// Identifies a topic to the [`Router`] that opened it.
#[derive(Debug, Clone, Copy)]
pub struct TopicHandle(usize);

/// Applies a [`Plan`] to records. It keeps buffers and caches, so each thread has its own.
pub struct Router {
    plan: Arc<Plan>,
    topics: Vec<TopicRoutes>,
    schemas: Schemas,
    value_tape: Tape,
    key_tape: Tape,
    cells: Vec<u8>,
}

/// The routes that read one topic.
struct TopicRoutes {
    topic: String,
    format: Format,
    /// Each route's index in the plan, and its cache of field names.
    routes: Vec<(usize, FieldIndex)>,
    route_index: RouteIndex,
}

impl Router {
    /// A router that has seen no topic and no schema yet.
    pub fn new(plan: Arc<Plan>) -> Self {
        Self {
            schemas: Schemas::new(plan.has_registry),
            plan,
            topics: Vec::new(),
            value_tape: Tape::default(),
            key_tape: Tape::default(),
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
        if let Some(pair) = siblings.windows(2).find(|pair| pair[0].route.format != pair[1].route.format) {
            return Err(FormatConflict {
                topic: topic.to_owned(),
                first_line: pair[0].route.line,
                second_line: pair[1].route.line,
            });
        }
        let wanted = WantedNames::of(&siblings, &self.plan);
        let conditions: Vec<_> = siblings.iter().map(|plan| plan.route.when.first()).collect();
        self.topics.push(TopicRoutes {
            topic: topic.to_owned(),
            format: siblings.first().map(|plan| plan.route.format).unwrap_or_default(),
            routes: reading()
                .map(|(index, plan)| (index, FieldIndex::new(plan, &siblings, wanted.clone(), &self.plan)))
                .collect(),
            route_index: RouteIndex::new(&conditions),
        });
        Ok(TopicHandle(self.topics.len() - 1))
    }

    /// Takes the registry's answer to a [`RouteError::NeedsSchema`].
    pub fn learn(&mut self, id: u32, answer: SchemaAnswer) {
        self.schemas.learn(id, answer);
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
        let routed = self.try_route(is_wanted, topic, record, stamp, writes);
        match routed {
            Ok(_) => overlap::resolve(writes, &self.plan.tables),
            Err(_) => writes.clear(),
        }
        self.cells.clear();
        self.cells.shrink_to(KEPT_BUFFER_BYTES);
        routed
    }

    fn try_route(
        &mut self,
        is_wanted: impl Fn(&RoutePlan) -> bool,
        topic: TopicHandle,
        record: &Record<'_>,
        stamp: Stamp,
        writes: &mut Vec<Write>,
    ) -> Result<UnusedFields, RouteError> {
        let size = record.body_size();
        let limit = self.plan.record_bytes;
        if size > limit {
            let reason = format!(
                "the record's key and value have {size} bytes, and `record_bytes` in [limits] allows {limit}"
            );
            return Err(Rejection::new(Code::TooLarge, reason).into());
        }
        let TopicRoutes { format, routes, route_index, .. } = &mut self.topics[topic.0];
        let key =
            record.key.as_deref().map(|key| decode::key(key, *format, &self.schemas, &mut self.key_tape));
        let payload = decode::payload(record.value.as_deref(), *format, &self.schemas, &mut self.value_tape);
        let key = defer_rejection("key", key.transpose())?;
        let payload = defer_rejection("value", payload)?;
        let inputs = Inputs::new(record, key, payload);
        let mut rows = Rows::new(&inputs, stamp, limit, &mut self.cells, writes);
        let mut last_lookup = None;
        for position in route_index.routes_for(&inputs, &mut last_lookup) {
            let (index, fields) = &mut routes[*position];
            let route = &self.plan.routes[*index];
            if is_wanted(route)
                && inputs.meets(&route.route.when, &mut last_lookup)?
                && !matches!(inputs.payload()?, Payload::Housekeeping)
            {
                rows.add_route(route, self.plan.table_of(route), fields)?;
            }
        }
        Ok(rows.into_unused())
    }
}

/// A key or a value that does not decode rejects its record only if a route looks at it. So its rejection goes into
/// the inner result, for later. Only a missing schema ends the routing at once.
fn defer_rejection<T>(
    part: &str,
    decoded: Result<T, DecodeError>,
) -> Result<Result<T, Rejection>, RouteError> {
    match decoded {
        Ok(decoded) => Ok(Ok(decoded)),
        Err(DecodeError::NeedsSchema(id)) => Err(RouteError::NeedsSchema(id)),
        Err(DecodeError::Malformed(why)) => {
            Ok(Err(Rejection::new(Code::Malformed, format!("{part}: {why}"))))
        }
        Err(DecodeError::TooLarge(why)) => Ok(Err(Rejection::new(Code::TooLarge, format!("{part}: {why}")))),
    }
}

#[cfg(test)]
mod tests;
