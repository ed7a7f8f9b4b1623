//! The migration from a live schema to a wanted one, in an order that both servers take.

use std::collections::{BTreeMap, BTreeSet};

use strait_codec::cql::{identifier, tokens, type_identifier};

use super::{Column, Options, Relation, Role, Schema, View, Wanted, create_type, with};

/// One difference.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Change {
    /// A statement that removes it.
    Statement(String),
    /// It takes a drop, which was not allowed. Says what would go.
    Withheld(String),
    /// No statement can remove it. Says why, and what to do.
    Impossible(String),
}

/// What makes `live` into `wanted`, which is what the server made of `file`.
pub fn diff(live: &Schema, wanted: &Schema, file: &Wanted, may_drop: bool) -> Vec<Change> {
    let mut differ = Differ { live, wanted, file, may_drop, changes: Vec::new() };
    let (views, indexes) = (differ.clear_views(), differ.clear_indexes());
    for name in in_order_of_use(&wanted.types) {
        differ.user_type(name);
    }
    for name in live.tables.keys().filter(|name| !wanted.tables.contains_key(*name)) {
        differ.drop("table", name, "is not in the file");
    }
    for (name, table) in &wanted.tables {
        differ.table(name, table);
    }
    for name in indexes {
        differ.run(wanted.indexes[name].create(name));
    }
    for (name, view) in &wanted.views {
        if views.contains(&name) {
            differ.run(view.create(name, &differ.written(name)));
        } else if let Some(old) = live.views.get(name).filter(|old| is_same_view(old, view)) {
            differ.options("materialized view", name, &old.relation, &view.relation);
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
    fn run(&mut self, cql: String) {
        self.changes.push(Change::Statement(cql));
    }

    fn refuse(&mut self, reason: String) {
        self.changes.push(Change::Impossible(reason));
    }

    /// Drops it if that is allowed, and says whether it is.
    fn drop(&mut self, kind: &str, name: &str, reason: &str) -> bool {
        let name = if kind == "type" { type_identifier(name) } else { identifier(name) };
        self.changes.push(match self.may_drop {
            true => Change::Statement(format!("DROP {} {name}", kind.to_uppercase())),
            false => Change::Withheld(format!("{kind} {name} {reason}")),
        });
        self.may_drop
    }

    fn written(&self, name: &str) -> Options {
        self.file.options.get(name).cloned().unwrap_or_default()
    }

    fn both(&self, table: &str) -> Option<(&'a Relation, &'a Relation)> {
        self.live.tables.get(table).zip(self.wanted.tables.get(table))
    }

    /// Such a table is left as it is, with its indexes and views.
    fn has_new_key(&self, table: &str) -> bool {
        self.both(table).is_some_and(|(old, new)| old.key() != new.key())
    }

    /// Drops the views that are in the way, and gives those to create.
    fn clear_views(&mut self) -> Vec<&'a String> {
        let (live, wanted) = (self.live, self.wanted);
        let loses_column = |(old, new): (&Relation, &Relation)| {
            old.columns.iter().any(|column| new.column(&column.name).is_none())
        };
        let mut gone = BTreeSet::new();
        for (name, old) in &live.views {
            let reason = match wanted.views.get(name) {
                _ if self.has_new_key(&old.table) => continue,
                None => "is not in the file",
                Some(new) if !is_same_view(old, new) => "has changed, and must be dropped and built again",
                // Cassandra drops no column of a table that has a view.
                Some(_) if self.may_drop && self.both(&old.table).is_some_and(loses_column) => {
                    "is in the way"
                }
                Some(_) => continue,
            };
            gone.extend(self.drop("materialized view", name, reason).then_some(name));
        }
        let is_free = |name: &String| match live.views.contains_key(name) {
            true => gone.contains(name),
            false => self.may_drop || !live.tables.contains_key(name),
        };
        let due = wanted.views.iter().filter(|(name, view)| is_free(name) && !self.has_new_key(&view.table));
        due.map(|(name, _)| name).collect()
    }

    /// Drops the indexes that are in the way, and gives those to create.
    fn clear_indexes(&mut self) -> Vec<&'a String> {
        let (live, wanted) = (self.live, self.wanted);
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
        let due = wanted.indexes.iter().filter(|(name, new)| {
            !kept.iter().any(|(other, old)| other == *name || old == *new) && !self.has_new_key(&new.table)
        });
        due.map(|(name, _)| name).collect()
    }

    /// Records are matched to fields by name, and a field can only be added last. So their order does not count.
    fn user_type(&mut self, name: &str) {
        let (new, shown) = (&self.wanted.types[name], type_identifier(name));
        let Some(old) = self.live.types.get(name) else { return self.run(create_type(name, new)) };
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
            self.run(format!("ALTER TYPE {shown} ADD {} {kind}", identifier(field)));
        }
    }

    fn drop_types(&mut self) {
        // What could not be changed may still use them.
        if self.changes.iter().any(|change| matches!(change, Change::Impossible(_))) {
            return;
        }
        for name in in_order_of_use(&self.live.types).into_iter().rev() {
            if !self.wanted.types.contains_key(name) {
                self.drop("type", name, "is not in the file");
            }
        }
    }

    /// One column a statement, and no `IF EXISTS`: ScyllaDB has other rules for both.
    fn table(&mut self, name: &str, new: &Relation) {
        let shown = identifier(name);
        let Some(old) = self.live.tables.get(name) else {
            if self.may_drop || !self.live.views.contains_key(name) {
                self.run(new.create_table(name, &self.written(name)));
            }
            return;
        };
        if self.has_new_key(name) {
            let (old, new) = (describe_key(old), describe_key(new));
            return self.refuse(format!(
                "the primary key of {shown} cannot change from {old} to {new}; that needs a new table. Give it \
                 another name, and fill it from the topic"
            ));
        }
        for column in &new.columns {
            match old.column(&column.name) {
                None => self.run(format!("ALTER TABLE {shown} ADD {}", column.definition())),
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
            self.changes.push(match self.may_drop {
                true => Change::Statement(format!("ALTER TABLE {shown} DROP {column}")),
                false => Change::Withheld(format!("column {column} of {shown} is not in the file")),
            });
        }
        self.options("table", name, old, new);
    }

    /// All in one statement, since ScyllaDB holds the compaction window against the time to live.
    fn options(&mut self, kind: &str, name: &str, old: &Relation, new: &Relation) {
        let (written, shown, mut options) = (self.written(name), identifier(name), Options::new());
        let changed = differing(&old.options, &new.options);
        for option in changed.union(&differing(&old.binary_options, &new.binary_options)) {
            match written.get(*option).or(new.options.get(*option)) {
                Some(value) => drop(options.insert(option.to_string(), value.clone())),
                None => self.refuse(format!(
                    "option {option} of {shown} is not the default, which the server does not spell out; give the \
                     value that you want in the file"
                )),
            }
        }
        if !options.is_empty() {
            self.run(format!("ALTER {} {shown}{}", kind.to_uppercase(), with(None, &options)));
        }
    }
}

fn is_same_view(old: &View, new: &View) -> bool {
    old.query() == new.query() && old.relation.key() == new.relation.key()
}

fn differing<'m, V: PartialEq>(
    a: &'m BTreeMap<String, V>,
    b: &'m BTreeMap<String, V>,
) -> BTreeSet<&'m String> {
    a.keys().chain(b.keys()).filter(|name| a.get(*name) != b.get(*name)).collect()
}

/// `((a int), b text DESC)`.
fn describe_key(relation: &Relation) -> String {
    let (partition, clustering): (Vec<_>, Vec<_>) =
        relation.key().into_iter().partition(|column| column.role == Role::Partition);
    let partition: Vec<_> = partition.into_iter().map(Column::definition).collect();
    let ordered = |column: &Column| {
        format!(", {}{}", column.definition(), if column.role == Role::Descending { " DESC" } else { "" })
    };
    format!("(({}){})", partition.join(", "), clustering.into_iter().map(ordered).collect::<String>())
}

/// The types' names, each after those that it holds. The servers allow no cycle.
fn in_order_of_use(types: &BTreeMap<String, Vec<(String, String)>>) -> Vec<&String> {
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
            if let Some((held, _)) = types.get_key_value(&token.name()) {
                visit(held, types, seen, order);
            }
        }
        order.push(name);
    }
    let (mut seen, mut order) = (BTreeSet::new(), Vec::new());
    types.keys().for_each(|name| visit(name, types, &mut seen, &mut order));
    order
}
