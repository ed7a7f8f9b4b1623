//! Works out from the routes which of a table's columns are time buckets or spreads, and what they are computed from.

use std::time::Duration;

use strait_codec::decode::Format;
use strait_codec::encode::{Bucket, Conversion, Period, loose_name};
use strait_codec::table::{Catalog, ColumnType, NativeType, Table};
use strait_pipeline::config::{Action, ColumnRule, Input, Lifetime, Name, Route, Source, Step, nearest};
use strait_pipeline::route::find_table;

use super::time::DAY;
use super::{QueryError, Routing};

/// A table, with the routes that put rows into it.
pub(super) struct Layout<'a> {
    pub table: Table,
    /// For each column, whether the rows descend by it.
    pub descending: Vec<bool>,
    pub default_ttl: Option<Duration>,
    routes: Vec<&'a Route>,
}

impl<'a> Layout<'a> {
    /// Finds the table that a query calls `written`. A catalog knows neither the clustering order nor the default
    /// TTL, so the layout starts with ascending order and no TTL.
    pub fn find(routing: Routing<'a>, catalog: &dyn Catalog, written: &str) -> Result<Self, QueryError> {
        let parse = |name| Name::parse(name).map_err(QueryError::InvalidName);
        let (keyspace, name) = match written.split_once('.') {
            Some((keyspace, name)) => (parse(keyspace)?, parse(name)?),
            None => (routing.keyspace.clone(), parse(written)?),
        };
        let existing = keyspace
            .spellings()
            .into_iter()
            .find_map(|spelling| Some((catalog.table_names(&spelling)?, spelling)));
        let (tables, keyspace) = existing.ok_or(QueryError::UnknownKeyspace(keyspace))?;
        let Some(table) = name.spellings().iter().find_map(|name| catalog.table(&keyspace, name)) else {
            let others = tables.iter().map(String::as_str).filter(|table| !table.starts_with("strait_"));
            let hint = nearest(&name.to_string(), others);
            return Err(QueryError::UnknownTable { table: format!("{keyspace}.{name}"), hint });
        };
        let fills = |route: &&Route| {
            route.action != Action::Delete
                && find_table(routing.keyspace, route, catalog).as_ref() == Ok(&table)
        };
        let routes = routing.routes.iter().filter(fills).collect();
        Ok(Self { descending: vec![false; table.columns.len()], default_ttl: None, routes, table })
    }

    /// How each route that makes `column` a time bucket does so.
    pub fn buckets(&self, column: usize) -> Vec<&'a Conversion> {
        self.conversions(column).filter(|conversion| conversion.bucket.is_some()).collect()
    }

    /// How many shards `column` has, if it is a spread.
    pub fn spread(&self, column: usize) -> Option<u32> {
        self.conversions(column).filter_map(|conversion| conversion.spread).max()
    }

    /// The options that the routes give `column`.
    pub fn conversions(&self, column: usize) -> impl Iterator<Item = &'a Conversion> {
        self.routes.iter().filter_map(move |route| self.rule(route, column)).map(|rule| &rule.conversion)
    }

    /// Whether `column` holds the time that `bucket` is computed from, precisely enough to determine the bucket.
    pub fn holds_time_of(&self, bucket: usize, column: usize) -> bool {
        self.routes.iter().all(|route| {
            let conversion = |column| self.rule(route, column).map(|rule| &rule.conversion);
            let Some(outer) = conversion(bucket).filter(|outer| outer.bucket.is_some()) else { return true };
            let own = conversion(column).cloned().unwrap_or_default();
            let is_time = match self.native(column) {
                Some(NativeType::Timestamp) => true,
                Some(NativeType::Date) => own.zone == outer.zone,
                Some(NativeType::Int | NativeType::BigInt | NativeType::Varint) => match own.bucket {
                    Some(_) => own.unit == outer.unit,
                    // A number is stored as it was sent, and a format's schema may give it any unit.
                    None => {
                        own.spread.is_none()
                            && outer.patterns.is_empty()
                            && (outer.unit.is_some() || matches!(route.format, Format::Json | Format::Text))
                    }
                },
                _ => false,
            };
            is_time && nests(&own, outer) && self.share_source(route, bucket, column)
        })
    }

    /// Whether a value of `column` determines the shard in `spread`. The shard is a hash of the text that was sent,
    /// which most types do not keep: one time has many spellings, and a schema may send a uuid as bytes.
    pub fn determines_shard(&self, spread: usize, column: usize) -> bool {
        use NativeType::{Ascii, BigInt, Int, SmallInt, Text, Timeuuid, TinyInt, Uuid};
        let has_options = |rule: &ColumnRule| {
            let Conversion { scale, bucket, spread, .. } = &rule.conversion;
            scale.is_some() || bucket.is_some() || spread.is_some()
        };
        self.routes.iter().all(|route| {
            let keeps_text = match self.native(column) {
                Some(Text | Ascii | TinyInt | SmallInt | Int | BigInt) => true,
                Some(Uuid | Timeuuid) => matches!(route.format, Format::Json | Format::Text),
                _ => false,
            };
            keeps_text
                && !self.rule(route, column).is_some_and(has_options)
                && self.rule(route, spread).and_then(|rule| rule.conversion.spread) == self.spread(spread)
                && self.share_source(route, spread, column)
        })
    }

    /// How long the rows live at most, if that is known.
    pub fn lifetime(&self) -> Option<Duration> {
        let of_route = |route: &&Route| match &route.lifetime {
            None => self.default_ttl,
            Some(Lifetime::Fixed(ttl)) => Some(*ttl).filter(|ttl| !ttl.is_zero()),
            Some(Lifetime::Seconds(_) | Lifetime::Until(_)) => None,
        };
        self.routes.iter().map(of_route).collect::<Option<Vec<_>>>()?.into_iter().max()
    }

    /// The type of `column`, if it is a native one.
    pub fn native(&self, column: usize) -> Option<&NativeType> {
        if let ColumnType::Native(native) = &self.table.columns[column].column_type {
            Some(native)
        } else {
            None
        }
    }

    fn rule(&self, route: &'a Route, column: usize) -> Option<&'a ColumnRule> {
        route.columns.iter().find(|rule| self.table.place_of(&rule.column) == Some(column))
    }

    /// Whether `route` fills both columns from the same field of the record.
    fn share_source(&self, route: &'a Route, one: usize, other: usize) -> bool {
        let input = |column| self.rule(route, column).map_or(&Input::SameName, |rule| &rule.input);
        let is_field_of = |column: usize, source: &Source| {
            let Some((Step::Field(name), parents)) = source.steps.split_last() else { return false };
            loose_name(name) == loose_name(&self.table.columns[column].name)
                && route.fields.iter().any(|fields| fields.root == source.root && fields.steps == parents)
        };
        match (input(one), input(other)) {
            (Input::From(own), Input::From(others)) => one != other && own == others,
            (Input::From(source), Input::SameName) => is_field_of(other, source),
            (Input::SameName, Input::From(source)) => is_field_of(one, source),
            _ => false,
        }
    }
}

/// Whether each bucket of `inner` lies within one bucket of `outer`. That also holds if either has no buckets.
fn nests(inner: &Conversion, outer: &Conversion) -> bool {
    let (small, large) = match (inner.bucket, outer.bucket) {
        (None, _) | (_, None) => return true,
        (Some(Bucket::Fixed(small)), Some(Bucket::Fixed(large))) => (small, large),
        // A period of the calendar can start on any day.
        (Some(Bucket::Fixed(small)), Some(Bucket::Calendar(_))) => (small, DAY),
        (Some(Bucket::Calendar(_)), Some(Bucket::Fixed(_))) => return false,
        (Some(Bucket::Calendar(small)), Some(Bucket::Calendar(large))) => {
            return (small == large || (small, large) == (Period::Month, Period::Year))
                && inner.zone == outer.zone;
        }
    };
    let divides = |length: Duration| length.as_nanos().is_multiple_of(small.as_nanos());
    // Only whole days follow a zone. Shorter buckets go by UTC, from which zones differ by quarters of an hour.
    let is_aligned = if small.as_nanos().is_multiple_of(DAY.as_nanos()) {
        inner.zone == outer.zone
    } else {
        outer.zone.is_none() || divides(Duration::from_secs(15 * 60))
    };
    divides(large) && is_aligned
}
