//! Turns a record into writes, or says why it cannot be one. Pure.
//!
//! A record that fails on one route is written by none.

mod condition;
mod fields;
mod index;
mod inputs;
mod key;
mod overlap;
mod plan;
mod rejection;
mod row;
mod sums;
mod times;

use std::sync::Arc;

use fields::{FieldIndex, WantedNames};
use index::RouteIndex;
use inputs::Inputs;
use plan::RoutePlan;
pub use plan::{Plan, find_table};
pub use rejection::{Code, Rejection};
use row::Rows;
use strait_codec::decode::{self, DecodeError, Format, Payload, SchemaAnswer, Schemas, Tape};
use strait_codec::mutation::Write;
use strait_codec::record::Record;

/// The times that go with a record.
#[derive(Debug, Clone, Copy)]
pub struct Stamp {
    /// The timestamp of its writes, but on a `version` route.
    pub timestamp_us: i64,
    /// The record's time, or the present where it has none.
    pub record_time_ms: i64,
    /// The present.
    pub now_ms: i64,
}

/// Why a record gave no writes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RouteError {
    /// It is a dead letter.
    Rejected(Rejection),
    /// Tell the router this schema of the registry's, and try again.
    NeedsSchema(u32),
}

impl From<Rejection> for RouteError {
    fn from(rejection: Rejection) -> Self {
        Self::Rejected(rejection)
    }
}

/// The fields of a record that no column took.
#[derive(Debug, Default)]
pub struct UnusedFields {
    /// How many.
    pub count: u64,
    /// Those that this router had not met before.
    pub new_names: Vec<String>,
}

/// Stands for a topic in the [`Router`] that gave it out.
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
    routes: Vec<(usize, FieldIndex)>,
    route_index: RouteIndex,
}

impl Router {
    /// A router that has met no topic and no schema yet.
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

    /// Finds the routes of `topic`. Fails where two patterns read it in different formats.
    pub fn open(&mut self, topic: &str) -> Result<TopicHandle, String> {
        if let Some(known) = self.topics.iter().position(|routes| routes.topic == topic) {
            return Ok(TopicHandle(known));
        }
        let reading =
            || self.plan.routes.iter().enumerate().filter(|(_, plan)| plan.route.topics.matches(topic));
        let siblings: Vec<&RoutePlan> = reading().map(|(_, plan)| plan).collect();
        if let Some(pair) = siblings.windows(2).find(|pair| pair[0].route.format != pair[1].route.format) {
            let (first, second) = (pair[0].route.line, pair[1].route.line);
            return Err(format!(
                "the routes at lines {first} and {second} read topic {topic} in different formats; narrow one's `topic`"
            ));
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

    /// As [`route`](Self::route), by the routes into tables of sums alone.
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
            Ok(_) => overlap::put_in_order(writes, &self.plan.tables),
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
        let (size, limit) = (record.body_size(), self.plan.record_bytes);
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
        let inputs = Inputs::new(record, explain("key", key.transpose())?, explain("value", payload)?);
        let mut rows = Rows::new(&inputs, stamp, limit, &mut self.cells, writes);
        let mut last_asked = None;
        for place in route_index.of(&inputs, &mut last_asked) {
            let (index, fields) = &mut routes[*place];
            let route = &self.plan.routes[*index];
            if is_wanted(route)
                && inputs.meets(&route.route.when, &mut last_asked)?
                && !matches!(inputs.payload()?, Payload::Housekeeping)
            {
                rows.add_route(route, &self.plan.tables[usize::from(route.table)], fields)?;
            }
        }
        Ok(rows.into_unused())
    }
}

/// One huge record must not leave its buffer behind.
const KEPT_BUFFER_BYTES: usize = 1 << 20;

/// A part that does not decode rejects its record only if a route looks at it, so that is put off.
fn explain<T>(part: &str, decoded: Result<T, DecodeError>) -> Result<Result<T, Rejection>, RouteError> {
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
