//! A pipeline fitted to the live tables. Fitting finds every error that needs the tables to show.

use std::time::Duration;

use sha2::{Digest, Sha256};
use strait_codec::decode::{self, Tape};
use strait_codec::encode::{Conversion, Encoder, type_name};
use strait_codec::mutation::Operation;
use strait_codec::table::{Catalog, CollectionType, Column, ColumnType, NativeType, Table};

use super::sums;
use crate::config::{
    Action, ColumnRule, ConfigError, Input, Lifetime, Name, Op, Pipeline, Root, Route, Source, nearest,
};

/// How every route's records become writes.
#[derive(Debug)]
pub struct Plan {
    /// The tables that are written. A write names its table by its place here.
    pub tables: Vec<Table>,
    pub(super) routes: Vec<RoutePlan>,
    pub(super) has_registry: bool,
    pub(super) record_bytes: usize,
}

#[derive(Debug)]
pub(super) struct RoutePlan {
    pub route: Route,
    pub table: u16,
    /// One for each column of the table.
    pub columns: Vec<ColumnPlan>,
    /// How many leading key columns have a source. A delete reaches exactly that far, so a record that
    /// lacks a field never widens it.
    pub key_columns: usize,
    /// Whether any column has an `op`.
    pub has_ops: bool,
    /// Whether every route that writes its table goes by the log, and has one and the same fixed `ttl`.
    pub has_the_tables_ttl: bool,
}

#[derive(Debug)]
pub(super) struct ColumnPlan {
    pub feed: Feed,
    pub encoder: Encoder,
    pub op: Op,
}

/// Where a column's value comes from.
#[derive(Debug)]
pub(super) enum Feed {
    Nothing,
    SameName,
    From(Source),
    /// A cell, encoded once.
    Const(Vec<u8>),
}

impl Plan {
    /// Fits `pipeline` to the tables of `catalog`.
    pub fn new(pipeline: &Pipeline, catalog: &dyn Catalog) -> Result<Self, Vec<ConfigError>> {
        let (mut tables, mut routes, mut errors) = (Vec::new(), Vec::new(), Vec::new());
        for route in &pipeline.routes {
            let table = match find_table(&pipeline.keyspace, route, catalog) {
                Ok(table) => table,
                Err(message) => {
                    errors.push(ConfigError::at(route.table_line, message));
                    continue;
                }
            };
            let place = tables.iter().position(|known| *known == table).unwrap_or(tables.len());
            routes.extend(RoutePlan::new(route, &table, place as u16, &mut errors));
            if place == tables.len() {
                tables.push(table);
            }
        }
        for index in 0..routes.len() {
            let (table, ttl) = (routes[index].table, routes[index].fixed_ttl());
            let mut upserts =
                routes.iter().filter(|other| other.table == table && other.route.action == Action::Upsert);
            routes[index].has_the_tables_ttl = ttl.is_some() && upserts.all(|other| other.fixed_ttl() == ttl);
        }
        if errors.is_empty() {
            errors.extend(
                routes.iter().filter_map(|plan| sums::error(plan, &tables[usize::from(plan.table)], &routes)),
            );
        }
        let (has_registry, record_bytes) = (pipeline.registry.is_some(), pipeline.limits.record_bytes);
        if errors.is_empty() { Ok(Self { tables, routes, has_registry, record_bytes }) } else { Err(errors) }
    }

    /// Whether the tables of `catalog` are still those that it was fitted to.
    pub fn is_current(&self, catalog: &dyn Catalog) -> bool {
        self.tables.iter().all(|table| catalog.table(&table.keyspace, &table.name).as_ref() == Some(table))
    }

    /// An id for each route of `topic`: its table, `#`, and a digest of which records it takes and as what.
    /// Checkpoints store these.
    pub fn route_ids(&self, topic: &str) -> Vec<String> {
        let id = |RoutePlan { route, table, .. }: &RoutePlan| {
            let mut terms: Vec<_> = (route.when.iter())
                .flat_map(|when| {
                    when.any_of.iter().map(|literal| format!("when {}={}", when.source, literal.text))
                })
                .chain(route.each.iter().map(|each| format!("each {each}")))
                .chain((route.action == Action::Delete).then(|| "delete".to_owned()))
                .chain((route.action == Action::Sum).then(|| "sum".to_owned()))
                .collect();
            terms.sort();
            format!(
                "{}#{}",
                self.tables[usize::from(*table)],
                hex::encode(&Sha256::digest(terms.join("\n"))[..4])
            )
        };
        self.routes.iter().filter(|plan| plan.route.topics.matches(topic)).map(id).collect()
    }

    /// A warning for each route on which a tombstone could delete the wrong row: its key comes from the value,
    /// which hints that the record's key may name something else.
    pub fn tombstone_warnings(&self) -> Vec<String> {
        let warning = |RoutePlan { route, table, columns, .. }: &RoutePlan| {
            let table = &self.tables[usize::from(*table)];
            let (column, Feed::From(source)) = (&table.columns[0], &columns[0].feed) else { return None };
            let is_exposed = route.takes_tombstones() && table.key_columns == 1;
            (is_exposed && source.root == Root::Value).then(|| {
                format!(
                    "the route at line {} takes key column {column} from {source}, and a tombstone takes it from the \
                     record's key; if those can differ, set tombstones = \"ignore\"",
                    route.line
                )
            })
        };
        self.routes.iter().filter_map(warning).collect()
    }

    /// Whether any table that `topic` feeds has a list that is not frozen.
    pub fn has_non_frozen_list(&self, topic: &str) -> bool {
        let mut fed = self.routes.iter().filter(|plan| plan.route.topics.matches(topic));
        fed.any(|plan| self.tables[usize::from(plan.table)].columns.iter().any(Column::is_non_frozen_list))
    }

    /// Whether `topic` feeds a table of sums.
    pub fn has_sums(&self, topic: &str) -> bool {
        self.routes.iter().any(|plan| plan.is_exact_sum() && plan.route.topics.matches(topic))
    }

    /// The routes that read `topic`, each with its table's place, in the order of [`Self::route_ids`].
    pub fn routes_of<'a>(&'a self, topic: &'a str) -> impl Iterator<Item = (&'a Route, u16)> {
        self.routes
            .iter()
            .filter(|plan| plan.route.topics.matches(topic))
            .map(|plan| (&plan.route, plan.table))
    }

    /// Every statement that its writes can need, as a table's place, an operation and a number of key columns.
    pub fn statements(&self) -> Vec<(u16, Operation, usize)> {
        let mut statements = Vec::new();
        for route in &self.routes {
            let table = &self.tables[usize::from(route.table)];
            // Tombstones, deleted changes and expired writes all delete a row.
            let mut needed = vec![(Operation::Delete, table.key_columns)];
            match route.route.action {
                Action::Delete => needed.push((Operation::Delete, route.key_columns)),
                Action::Upsert => needed.extend(route.upsert_statements(table)),
                Action::Sum if route.is_exact_sum() => needed = vec![(Operation::Insert, table.key_columns)],
                Action::Sum => needed = vec![(Operation::Increment, table.key_columns)],
            }
            for statement in
                needed.into_iter().map(|(operation, key_columns)| (route.table, operation, key_columns))
            {
                if !statements.contains(&statement) {
                    statements.push(statement);
                }
            }
        }
        statements
    }
}

/// The live table that `route` writes, or what to do about its absence.
pub fn find_table(keyspace: &Name, route: &Route, catalog: &dyn Catalog) -> Result<Table, String> {
    let (keyspace, name) = (route.table.keyspace.as_ref().unwrap_or(keyspace), &route.table.table);
    if name.canonical().starts_with("strait_") {
        return Err(format!("tables named strait_* are Strait's own; give table {name} another name"));
    }
    let existing = keyspace
        .spellings()
        .into_iter()
        .find_map(|keyspace| Some((catalog.table_names(&keyspace)?, keyspace)));
    let Some((tables, keyspace)) = existing else {
        return Err(format!(
            "keyspace {keyspace} does not exist; create it and table {name}, or correct the name"
        ));
    };
    name.spellings().iter().find_map(|name| catalog.table(&keyspace, name)).ok_or_else(|| {
        let others = tables.iter().map(String::as_str).filter(|table| !table.starts_with("strait_"));
        let advice = nearest(&name.to_string(), others);
        format!("table {keyspace}.{name} does not exist; create it, or name another table ({advice})")
    })
}

impl RoutePlan {
    fn new(route: &Route, table: &Table, place: u16, errors: &mut Vec<ConfigError>) -> Option<Self> {
        if let Some(message) = sums::misfit(route, table) {
            errors.push(ConfigError::at(route.table_line, message));
            return None;
        }
        let rules = place_rules(route, table, errors);
        let block = (route.action == Action::Sum && table.has_blocks()).then(|| table.key_columns - 1);
        let is_given =
            |column: usize| rules[column].is_some() || !route.fields.is_empty() || block == Some(column);
        let key_columns = (0..table.key_columns).take_while(|column| is_given(*column)).count();
        errors.extend(missing_key_columns(route, table, is_given));
        let mut columns = Vec::new();
        for (index, (column, rule)) in table.columns.iter().zip(&rules).enumerate() {
            match ColumnPlan::new(route, table, index, *rule) {
                Ok(plan) => columns.push(plan),
                Err(cause) => {
                    let message =
                        format!("column {column} ({}) of {table}: {cause}", type_name(&column.column_type));
                    errors.push(ConfigError::at(rule.map_or(route.line, |rule| rule.line), message));
                }
            }
        }
        let has_ops = columns.iter().any(|column| column.op != Op::Set);
        Some(Self {
            route: route.clone(),
            table: place,
            columns,
            key_columns,
            has_ops,
            has_the_tables_ttl: false,
        })
    }

    pub fn is_exact_sum(&self) -> bool {
        self.route.action == Action::Sum && !self.route.accepts_double_counts
    }

    fn fixed_ttl(&self) -> Option<Duration> {
        match (&self.route.lifetime, &self.route.version) {
            (Some(Lifetime::Fixed(ttl)), None) => Some(*ttl),
            _ => None,
        }
    }

    fn upsert_statements(&self, table: &Table) -> Vec<(Operation, usize)> {
        let mut statements = vec![(Operation::Insert, table.key_columns)];
        if table.has_static() {
            statements.push((Operation::Insert, table.partition_columns));
        }
        // For a write that gives up its row marker: it has expired, or a later one of its record has another expiry.
        if table.value_columns().iter().any(|column| !column.is_static) {
            statements.push((Operation::Update, table.key_columns));
        }
        let values = table.value_columns().iter().zip(&self.columns[table.key_columns..]);
        for (index, (column, plan)) in values.enumerate() {
            let key_columns = if column.is_static { table.partition_columns } else { table.key_columns };
            statements.extend(plan.op_operation(index).map(|operation| (operation, key_columns)));
        }
        statements
    }
}

/// For each column of `table`, the rule that names it.
fn place_rules<'r>(
    route: &'r Route,
    table: &Table,
    errors: &mut Vec<ConfigError>,
) -> Vec<Option<&'r ColumnRule>> {
    let mut rules = vec![None; table.columns.len()];
    for rule in &route.columns {
        let (name, shown) = (&rule.column, rule.column.escape_debug());
        let message = match table.place_of(name) {
            Some(place) if rules[place].replace(rule).is_none() => continue,
            Some(place) => format!("column {} is given twice; keep one", table.columns[place]),
            None => {
                let advice = nearest(name, table.columns.iter().map(|column| column.name.as_str()));
                format!("{table} has no column `{shown}`; {advice}")
            }
        };
        errors.push(ConfigError::at(rule.line, message));
    }
    rules
}

fn missing_key_columns(route: &Route, table: &Table, is_given: impl Fn(usize) -> bool) -> Vec<ConfigError> {
    let last_given = (0..table.key_columns).rfind(|column| is_given(*column));
    let is_row_level = |column: &usize| is_given(*column) && !table.columns[*column].is_static;
    let only_static =
        table.has_static() && !(table.partition_columns..table.columns.len()).any(|c| is_row_level(&c));
    let needed = match route.action {
        Action::Delete => last_given.map_or(0, |column| column + 1).max(table.partition_columns),
        Action::Upsert if only_static => table.partition_columns,
        Action::Upsert | Action::Sum => table.key_columns,
    };
    let missing = (0..needed).filter(|column| !is_given(*column)).map(|column| &table.columns[column]);
    let hint = "name one under [route.columns], or remove fields = \"none\"";
    missing
        .map(|column| {
            ConfigError::at(route.line, format!("key column {column} of {table} has no source; {hint}"))
        })
        .collect()
}

impl ColumnPlan {
    fn new(route: &Route, table: &Table, index: usize, rule: Option<&ColumnRule>) -> Result<Self, String> {
        if route.action == Action::Sum
            && let Some(fixed) = sums::fixed_column(table, index, rule)?
        {
            return Ok(fixed);
        }
        let (column, is_key) = (&table.columns[index], index < table.key_columns);
        let op = rule.map_or(Op::Set, |rule| rule.op);
        let conversion = rule.map_or_else(Conversion::default, |rule| rule.conversion.clone());
        let encoder = Encoder::new(&operand_type(column, op)?, &conversion)?;
        let is_written = is_key || route.action != Action::Delete;
        let feed = match rule.map(|rule| &rule.input) {
            Some(_) if !is_written => return Err("a delete uses only key columns; remove this one".into()),
            Some(Input::SameName) if route.fields.is_empty() => {
                return Err("with fields = \"none\" it has no source; add `from`".into());
            }
            None if route.fields.is_empty() => Feed::Nothing,
            None | Some(Input::SameName) => Feed::SameName,
            Some(Input::From(source)) => Feed::From(source.clone()),
            Some(Input::Const(json)) => Feed::Const(encode_constant(json, &encoder)?),
        };
        if route.version.is_some()
            && column.is_non_frozen_list()
            && is_written
            && !matches!(feed, Feed::Nothing)
        {
            return Err(
                "a `version` route would double this list on a replay; make it frozen<list<...>>, or \
                        leave it out with fields = \"none\""
                    .into(),
            );
        }
        Ok(Self { feed, encoder, op })
    }

    /// The operation of its `op`, as value column `index`.
    pub fn op_operation(&self, index: usize) -> Option<Operation> {
        match self.op {
            Op::Set => None,
            Op::Add => Some(Operation::Add(index as u16)),
            Op::Remove => Some(Operation::Remove(index as u16)),
        }
    }
}

/// The type of the value that `op` takes.
fn operand_type(column: &Column, op: Op) -> Result<ColumnType<'static>, String> {
    use CollectionType::{List, Map, Set};
    match (op, &column.column_type) {
        (Op::Set, ColumnType::Native(NativeType::Counter)) => Ok(ColumnType::Native(NativeType::BigInt)),
        (Op::Remove, ColumnType::Collection { frozen: false, typ: Map(..) }) => Ok(column.removal_type()),
        (Op::Set, whole) | (_, whole @ ColumnType::Collection { frozen: false, typ: Set(_) | Map(..) }) => {
            Ok(whole.clone())
        }
        (_, ColumnType::Collection { frozen: false, typ: List(_) }) => {
            Err("`op` would append to a list again on every replay; use a set or a map".into())
        }
        _ => Err("`op` needs a set or a map that is not frozen; remove it, or change the column".into()),
    }
}

fn encode_constant(json: &str, encoder: &Encoder) -> Result<Vec<u8>, String> {
    let (mut tape, mut cell) = (Tape::default(), Vec::new());
    let value =
        decode::json(json.as_bytes(), &mut tape).map_err(|_| "the constant is nested too deep".to_owned())?;
    encoder.encode(&value, &mut cell).map_err(|refusal| format!("const{}: {refusal}", refusal.path()))?;
    Ok(cell)
}
