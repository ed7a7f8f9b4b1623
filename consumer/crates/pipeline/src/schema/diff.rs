//! Works out the migration from a live schema to a wanted one, in an order that both ScyllaDB and Cassandra accept.

use std::collections::{BTreeMap, BTreeSet};

use strait_codec::cql::{identifier, tokens, type_identifier};

use super::{Column, Options, Relation, Role, Schema, View, Wanted, create_type, with};

/// One difference between two schemas.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Change {
    /// This statement removes the difference.
    Statement(String),
    /// Removing it needs a drop, which was not allowed. The text says what would be dropped.
    Withheld(String),
    /// No statement can remove it. The text says why, and what to do.
    Impossible(String),
}

/// The changes that turn `live` into `wanted`, which is the schema that the server built from `file`.
pub fn diff(live: &Schema, wanted: &Schema, file: &Wanted, may_drop: bool) -> Vec<Change> {
    let mut differ = Differ { live, wanted, file, may_drop, changes: Vec::new() };
    let new_views = differ.drop_stale_views();
    let new_indexes = differ.drop_stale_indexes();
    for name in in_dependency_order(&wanted.types) {
        differ.diff_type(name);
    }
    for name in live.tables.keys().filter(|name| !wanted.tables.contains_key(*name)) {
        differ.drop("table", name, "is not in the file");
    }
    for (name, table) in &wanted.tables {
        differ.diff_table(name, table);
    }
    for name in new_indexes {
        differ.emit(wanted.indexes[name].create(name));
    }
    for (name, view) in &wanted.views {
        if new_views.contains(&name) {
            differ.emit(view.create(name, &differ.written_options(name)));
        } else if let Some(old) = live.views.get(name).filter(|old| is_same_view(old, view)) {
            differ.diff_options("materialized view", name, &old.relation, &view.relation);
        }
    }
    differ.drop_types();
    differ.changes
}

struct Differ<'a> {
    live: &'a Schema,
    wanted: &'a Schema,
    file: &'a Wanted,
    may_drop: bool,
    changes: Vec<Change>,
}

impl<'a> Differ<'a> {
    fn emit(&mut self, cql: String) {
        self.changes.push(Change::Statement(cql));
    }

    fn withhold(&mut self, reason: String) {
        self.changes.push(Change::Withheld(reason));
    }

    fn refuse(&mut self, reason: String) {
        self.changes.push(Change::Impossible(reason));
    }

    /// Drops the object if drops are allowed, and returns whether they are.
    fn drop(&mut self, kind: &str, name: &str, reason: &str) -> bool {
        let name = if kind == "type" { type_identifier(name) } else { identifier(name) };
        if self.may_drop {
            self.emit(format!("DROP {} {name}", kind.to_uppercase()));
        } else {
            self.withhold(format!("{kind} {name} {reason}"));
        }
        self.may_drop
    }

    /// The options of a table or a view, as the file spells them.
    fn written_options(&self, name: &str) -> Options {
        self.file.options.get(name).cloned().unwrap_or_default()
    }

    /// The live and the wanted form of a table that both schemas have.
    fn live_and_wanted(&self, table: &str) -> Option<(&'a Relation, &'a Relation)> {
        self.live.tables.get(table).zip(self.wanted.tables.get(table))
    }

    /// Whether the table's primary key differs. Such a table is left as it is, with its indexes and views.
    fn has_new_key(&self, table: &str) -> bool {
        self.live_and_wanted(table).is_some_and(|(old, new)| old.key() != new.key())
    }

    /// Drops the views that are in the way, and returns the names of those to create.
    fn drop_stale_views(&mut self) -> Vec<&'a String> {
        let Self { live, wanted, .. } = *self;
        let loses_column = |(old, new): (&Relation, &Relation)| {
            old.columns.iter().any(|column| new.column(&column.name).is_none())
        };
        let mut dropped = BTreeSet::new();
        for (name, old) in &live.views {
            let reason = match wanted.views.get(name) {
                _ if self.has_new_key(&old.table) => continue,
                None => "is not in the file",
                Some(new) if !is_same_view(old, new) => "has changed, and must be dropped and built again",
                // Cassandra drops no column of a table that has a view.
                Some(_) if self.may_drop && self.live_and_wanted(&old.table).is_some_and(loses_column) => {
                    "is in the way"
                }
                Some(_) => continue,
            };
            if self.drop("materialized view", name, reason) {
                dropped.insert(name);
            }
        }
        // Tables and views share one namespace.
        let is_free = |name: &String| {
            if live.views.contains_key(name) {
                dropped.contains(name)
            } else {
                self.may_drop || !live.tables.contains_key(name)
            }
        };
        let to_create =
            wanted.views.iter().filter(|(name, view)| is_free(name) && !self.has_new_key(&view.table));
        to_create.map(|(name, _)| name).collect()
    }

    /// Drops the indexes that are in the way, and returns the names of those to create.
    fn drop_stale_indexes(&mut self) -> Vec<&'a String> {
        let Self { live, wanted, .. } = *self;
        let mut kept = live.indexes.clone();
        for (name, old) in &live.indexes {
            let reason = match wanted.indexes.get(name) {
                _ if self.has_new_key(&old.table) => continue,
                None => "is not in the file",
                Some(new) if new != old => "has changed, and must be dropped and built again",
                Some(_) => continue,
            };
            if self.drop("index", name, reason) {
                kept.remove(name);
            }
        }
        // The servers refuse a second index that differs only in its name.
        let to_create = wanted.indexes.iter().filter(|(name, new)| {
            !kept.iter().any(|(other, old)| other == *name || old == *new) && !self.has_new_key(&new.table)
        });
        to_create.map(|(name, _)| name).collect()
    }

    /// The order of a type's fields is ignored: records are matched to fields by name, and a field can only be added
    /// at the end.
    fn diff_type(&mut self, name: &str) {
        let new = &self.wanted.types[name];
        let Some(old) = self.live.types.get(name) else {
            self.emit(create_type(name, new));
            return;
        };
        let shown = type_identifier(name);
        for (field, kind) in old {
            let cause = match new.iter().find(|(other, _)| other == field) {
                None => "cannot be dropped".to_owned(),
                Some((_, wanted)) if wanted != kind => format!("cannot change from {kind} to {wanted}"),
                Some(_) => continue,
            };
            let field = identifier(field);
            self.refuse(format!(
                "field {field} of type {shown} {cause}; that needs a new type, and new columns or a new table for it"
            ));
        }
        for (field, kind) in new.iter().filter(|(field, _)| !old.iter().any(|(other, _)| other == field)) {
            self.emit(format!("ALTER TYPE {shown} ADD {} {kind}", identifier(field)));
        }
    }

    fn drop_types(&mut self) {
        // An object that could not be changed may still use them.
        if self.changes.iter().any(|change| matches!(change, Change::Impossible(_))) {
            return;
        }
        for name in in_dependency_order(&self.live.types).into_iter().rev() {
            if !self.wanted.types.contains_key(name) {
                self.drop("type", name, "is not in the file");
            }
        }
    }

    /// Each statement changes one column and has no `IF EXISTS`, because ScyllaDB's rules for both differ from
    /// Cassandra's.
    fn diff_table(&mut self, name: &str, new: &Relation) {
        let shown = identifier(name);
        let Some(old) = self.live.tables.get(name) else {
            if self.may_drop || !self.live.views.contains_key(name) {
                self.emit(new.create_table(name, &self.written_options(name)));
            }
            return;
        };
        if self.has_new_key(name) {
            let (old, new) = (describe_key(old), describe_key(new));
            self.refuse(format!(
                "the primary key of {shown} cannot change from {old} to {new}; that needs a new table. Give it \
                 another name, and fill it from the topic"
            ));
            return;
        }
        for column in &new.columns {
            match old.column(&column.name) {
                None => self.emit(format!("ALTER TABLE {shown} ADD {}", column.definition())),
                Some(was) if was != column => self.refuse(format!(
                    "column {} of {shown} cannot change from {} to {}; that needs a new table, or a column of \
                     another name",
                    identifier(&column.name),
                    was.kind(),
                    column.kind()
                )),
                Some(_) => {}
            }
        }
        for column in old.columns.iter().filter(|column| new.column(&column.name).is_none()) {
            let column = identifier(&column.name);
            if self.may_drop {
                self.emit(format!("ALTER TABLE {shown} DROP {column}"));
            } else {
                self.withhold(format!("column {column} of {shown} is not in the file"));
            }
        }
        self.diff_options("table", name, old, new);
    }

    /// All options change in one statement, because ScyllaDB checks the compaction window against the time to live.
    fn diff_options(&mut self, kind: &str, name: &str, old: &Relation, new: &Relation) {
        let written = self.written_options(name);
        let shown = identifier(name);
        let mut options = Options::new();
        let changed = differing(&old.options, &new.options);
        for option in changed.union(&differing(&old.binary_options, &new.binary_options)) {
            match written.get(*option).or(new.options.get(*option)) {
                Some(value) => {
                    options.insert(option.to_string(), value.clone());
                }
                None => self.refuse(format!(
                    "option {option} of {shown} is not the default, which the server does not spell out; give the \
                     value that you want in the file"
                )),
            }
        }
        if !options.is_empty() {
            self.emit(format!("ALTER {} {shown}{}", kind.to_uppercase(), with(None, &options)));
        }
    }
}

fn is_same_view(old: &View, new: &View) -> bool {
    old.query() == new.query() && old.relation.key() == new.relation.key()
}

/// The keys whose values differ, or that only one of the maps has.
fn differing<'m, V: PartialEq>(
    a: &'m BTreeMap<String, V>,
    b: &'m BTreeMap<String, V>,
) -> BTreeSet<&'m String> {
    a.keys().chain(b.keys()).filter(|name| a.get(*name) != b.get(*name)).collect()
}

/// The primary key with its types, as in `((a int), b text DESC)`.
fn describe_key(relation: &Relation) -> String {
    let (partition, clustering): (Vec<_>, Vec<_>) =
        relation.key().into_iter().partition(|column| column.role == Role::Partition);
    let partition: Vec<_> = partition.into_iter().map(Column::definition).collect();
    let ordered = |column: &Column| {
        format!(", {}{}", column.definition(), if column.role == Role::Descending { " DESC" } else { "" })
    };
    format!("(({}){})", partition.join(", "), clustering.into_iter().map(ordered).collect::<String>())
}

/// The types' names, each after the types that it contains. The servers allow no cycle.
fn in_dependency_order(types: &BTreeMap<String, Vec<(String, String)>>) -> Vec<&String> {
    fn visit<'t>(
        name: &'t String,
        types: &'t BTreeMap<String, Vec<(String, String)>>,
        seen: &mut BTreeSet<&'t String>,
        order: &mut Vec<&'t String>,
    ) {
        if !seen.insert(name) {
            return;
        }
        for token in types[name].iter().flat_map(|(_, kind)| tokens(kind)) {
            if let Some((contained, _)) = types.get_key_value(&token.name()) {
                visit(contained, types, seen, order);
            }
        }
        order.push(name);
    }
    let mut seen = BTreeSet::new();
    let mut order = Vec::new();
    for name in types.keys() {
        visit(name, types, &mut seen, &mut order);
    }
    order
}
