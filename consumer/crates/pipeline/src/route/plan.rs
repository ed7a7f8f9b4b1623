//! Fits a pipeline to the live tables, and reports every error that needs the tables to be found.

use sha2::{Digest, Sha256};
use strait_codec::decode::Format;
use strait_codec::mutation::Operation;
use strait_codec::table::{Catalog, Column, Table};

use super::column_plan::Binding;
use super::route_plan::RoutePlan;
use super::{find_table, sums, write_time};
use crate::config::{Action, ColumnRule, ConfigError, Input, Pipeline, Route, WriteTime};

/// How every route's records become writes.
#[derive(Debug)]
pub struct Plan {
    /// The tables that are written. A write names its table by its index here.
    pub tables: Vec<Table>,
    pub(super) routes: Vec<RoutePlan>,
    /// One entry for each table. See [`Self::write_time`].
    pub(super) write_times: Vec<Option<WriteTime>>,
    pub(super) has_registry: bool,
    pub(super) record_bytes: usize,
}

impl Plan {
    /// Fits `pipeline` to the tables of `catalog`.
    pub fn new(pipeline: &Pipeline, catalog: &dyn Catalog) -> Result<Self, Vec<ConfigError>> {
        let mut tables = Vec::new();
        let mut routes = Vec::new();
        let mut errors = Vec::new();
        for (position, route) in pipeline.routes.iter().enumerate() {
            let table = match find_table(&pipeline.keyspace, route, catalog) {
                Ok(table) => table,
                Err(error) => {
                    errors.push(ConfigError::at(route.table_line, error.to_string()));
                    continue;
                }
            };
            let index = tables.iter().position(|known| *known == table).unwrap_or(tables.len());
            if let Some(plan) = RoutePlan::new(route, position, &table, index as u16, &mut errors) {
                routes.push(plan);
            }
            if index == tables.len() {
                tables.push(table);
            }
        }
        if !errors.is_empty() {
            return Err(errors);
        }
        for plan in &routes {
            errors.extend(sums::plan_error(plan, &tables[usize::from(plan.table)], &routes));
        }
        let mut write_times = Vec::new();
        for (index, table) in tables.iter().enumerate() {
            match write_time::choose(table, index, &routes) {
                Ok(write_time) => write_times.push(write_time),
                Err(error) => errors.push(error),
            }
        }
        if !errors.is_empty() {
            return Err(errors);
        }
        for index in 0..routes.len() {
            routes[index].has_uniform_ttl = routes[index].shares_ttl_with(&routes);
        }
        Ok(Self {
            tables,
            routes,
            write_times,
            has_registry: pipeline.registry.is_some(),
            record_bytes: pipeline.limits.record_bytes,
        })
    }

    /// Whether the tables of `catalog` are still those that it was fitted to.
    pub fn is_current(&self, catalog: &dyn Catalog) -> bool {
        self.tables.iter().all(|table| catalog.table(&table.keyspace, &table.name).as_ref() == Some(table))
    }

    /// An id for each route of `topic`: its table, `#`, and a digest of which records it takes and what it does with
    /// them. Checkpoints store these ids, so the digest must never change.
    pub fn route_ids(&self, topic: &str) -> Vec<String> {
        let id = |plan: &RoutePlan| format!("{}#{}", self.table_of(plan), digest(&plan.route));
        self.plans_of(topic).map(id).collect()
    }

    /// What an operator should know about this plan before it runs.
    pub fn warnings(&self) -> Vec<String> {
        [self.tombstone_warnings(), self.write_time_warnings()].concat()
    }

    /// A warning for each computed key column that a tombstone may be unable to give.
    fn tombstone_warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for plan in &self.routes {
            let table = self.table_of(plan);
            // Debezium's deletes have a value.
            if plan.route.takes_tombstones() && plan.route.format != Format::Debezium {
                let outcome = if plan.route.is_selective() { "skipped" } else { "a dead letter" };
                warnings.extend(plan.key_columns_from_value().filter_map(|column| {
                    let Binding::From(source) = &plan.columns[column].binding else { return None };
                    source.expression()?;
                    Some(format!(
                        "the route at line {} computes key column {} from the value, which a tombstone lacks. It is \
                         {outcome} unless its key has the fields that {source} reads; compute the column from `key`, \
                         or set tombstones = \"ignore\"",
                        plan.route.line, table.columns[column]
                    ))
                }));
            }
        }
        warnings
    }

    /// Whether `topic` is written to any table that has a non-frozen list.
    pub fn has_non_frozen_list(&self, topic: &str) -> bool {
        self.plans_of(topic).any(|plan| self.table_of(plan).columns.iter().any(Column::is_non_frozen_list))
    }

    /// Whether `topic` is written to a table of counters.
    pub fn has_counters(&self, topic: &str) -> bool {
        self.plans_of(topic).any(|plan| self.table_of(plan).has_counters())
    }

    /// Whether `topic` is written to a table of sums.
    pub fn has_sums(&self, topic: &str) -> bool {
        self.routes.iter().any(|plan| plan.is_exact_sum() && plan.route.topics.matches(topic))
    }

    /// The routes that read `topic`, each with its table's index, in the order of [`Self::route_ids`].
    pub fn routes_of<'a>(&'a self, topic: &'a str) -> impl Iterator<Item = (&'a Route, u16)> {
        self.plans_of(topic).map(|plan| (&plan.route, plan.table))
    }

    /// The routes that write table `index`.
    pub fn routes_into(&self, index: usize) -> impl Iterator<Item = &Route> {
        self.routes.iter().filter(move |plan| usize::from(plan.table) == index).map(|plan| &plan.route)
    }

    /// Every statement that its writes can need, as a table's index, an operation and a number of key columns.
    pub fn statements(&self) -> Vec<(u16, Operation, usize)> {
        let mut statements = Vec::new();
        for plan in &self.routes {
            for (operation, key_columns) in plan.statements(self.table_of(plan)) {
                let statement = (plan.table, operation, key_columns);
                if !statements.contains(&statement) {
                    statements.push(statement);
                }
            }
        }
        statements
    }

    #[inline]
    pub(super) fn table_of(&self, plan: &RoutePlan) -> &Table {
        &self.tables[usize::from(plan.table)]
    }

    fn plans_of<'a>(&'a self, topic: &'a str) -> impl Iterator<Item = &'a RoutePlan> {
        self.routes.iter().filter(|plan| plan.route.topics.matches(topic))
    }
}

/// A short digest of a route's `when`, `each` and `action`, and of its expressions. It does not depend on the order of the conditions.
fn digest(route: &Route) -> String {
    let mut terms = Vec::new();
    for condition in &route.when {
        for literal in &condition.any_of {
            terms.push(format!("when {}={}", condition.source, literal.text));
        }
    }
    if let Some(each) = route.each.as_ref().filter(|each| each.expression().is_none()) {
        terms.push(format!("each {each}"));
    }
    for source in route.sources() {
        let Some(expression) = source.expression() else { continue };
        let feeds = |rule: &&ColumnRule| matches!(&rule.input, Input::From(own) if std::ptr::eq(own, source));
        let column = route.columns.iter().find(feeds).map_or("", |rule| &rule.column);
        terms.push(format!("expr {column}={}", expression.text()));
    }
    match route.action {
        Action::Upsert => {}
        Action::Delete => terms.push("delete".to_owned()),
        Action::Sum => terms.push("sum".to_owned()),
    }
    terms.sort();
    hex::encode(&Sha256::digest(terms.join("\n"))[..4])
}
