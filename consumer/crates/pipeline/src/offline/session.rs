//! Runs statements one after another, as a connection to a server would.
//!
//! A file may rely on a keyspace that it does not create, as the output of `DESCRIBE TABLE` does. So a keyspace is
//! taken to exist, and to be empty, until a statement creates or drops it.

use std::collections::{BTreeMap, BTreeSet};

use super::clauses::Options;
use super::cursor::{Condition, Cursor, Outcome, Qualified};
use super::index::{self, CreateIndex, Dialect};
use super::keyspace::Keyspace;
use super::{alter_table, create_table, view};
use crate::config::Name;

/// How the statements start that cannot change the shape of a table.
const OTHER_VERBS: [&str; 14] = [
    "INSERT", "UPDATE", "DELETE", "BEGIN", "SELECT", "TRUNCATE", "GRANT", "REVOKE", "LIST", "DESCRIBE",
    "DESC", "ATTACH", "DETACH", "PRUNE",
];
/// What else a statement can create, alter or drop.
const OTHER_OBJECTS: [&str; 9] = [
    "FUNCTION",
    "AGGREGATE",
    "OR REPLACE",
    "TRIGGER",
    "ROLE",
    "USER",
    "IDENTITY",
    "SERVICE",
    "SERVICE_LEVEL",
];
const VERBS: [(&str, Verb); 3] = [("CREATE", Verb::Create), ("ALTER", Verb::Alter), ("DROP", Verb::Drop)];
const OBJECTS: [(&str, Object); 5] = [
    ("TABLE", Object::Table),
    ("COLUMNFAMILY", Object::Table),
    ("TYPE", Object::Type),
    ("MATERIALIZED VIEW", Object::View),
    ("INDEX", Object::Index),
];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verb {
    Create,
    Alter,
    Drop,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Object {
    Table,
    Type,
    View,
    Index,
}

pub(super) struct Session {
    /// The keyspace of the names that have none.
    pub current: String,
    keyspaces: BTreeMap<String, Keyspace>,
    dropped: BTreeSet<String>,
    dialect: Dialect,
}

impl Session {
    pub fn new(dialect: Dialect) -> Self {
        Self { current: String::new(), keyspaces: BTreeMap::new(), dropped: BTreeSet::new(), dialect }
    }

    pub fn into_keyspaces(self) -> BTreeMap<String, Keyspace> {
        self.keyspaces
    }

    /// The keyspace `name`, which is added unless it is known.
    pub fn add_keyspace(&mut self, name: &str) -> &mut Keyspace {
        self.dropped.remove(name);
        self.keyspaces.entry(name.to_owned()).or_insert_with(|| Keyspace::new(name))
    }

    /// Runs one statement. After an error it may be half applied.
    pub fn run(&mut self, cql: &str) -> Outcome {
        let cursor = &mut Cursor::new(cql);
        if cursor.take_any(&OTHER_VERBS) || cursor.take("ADD IDENTITY") {
            return Ok(());
        }
        if cursor.take("USE") {
            self.current = cursor.name()?;
            cursor.expect_end()?;
            return self.refuse_dropped(&self.current);
        }
        let Some((_, verb)) = VERBS.into_iter().find(|(word, _)| cursor.take(word)) else {
            return Err(cursor.expected("a CQL statement, such as CREATE TABLE"));
        };
        if cursor.take_any(&OTHER_OBJECTS) {
            return Ok(());
        }
        if cursor.take_any(&["KEYSPACE", "SCHEMA"]) {
            return self.run_on_keyspace(verb, cursor);
        }
        if verb == Verb::Create && (cursor.is_at("INDEX") || cursor.is_at("CUSTOM")) {
            return self.create_index(cursor);
        }
        match OBJECTS.into_iter().find(|(words, _)| cursor.take(words)) {
            Some((_, object)) => self.run_on_object(verb, object, cursor),
            None => Err(cursor.expected("`TABLE`, `TYPE`, `INDEX`, `MATERIALIZED VIEW` or `KEYSPACE`")),
        }
    }

    fn run_on_keyspace(&mut self, verb: Verb, cursor: &mut Cursor) -> Outcome {
        let condition = read_condition(verb, cursor);
        let name = cursor.name()?;
        Name::parse(&name)?;
        Options::read_to_end(cursor)?;
        match verb {
            Verb::Create if self.keyspaces.contains_key(&name) => condition.pass_over(format!(
                "keyspace `{name}` already exists, as the pipeline's own does before any migration; add IF NOT EXISTS"
            )),
            Verb::Create => {
                self.add_keyspace(&name);
                Ok(())
            }
            Verb::Drop if !self.dropped.contains(&name) => {
                self.keyspaces.remove(&name);
                self.dropped.insert(name);
                Ok(())
            }
            Verb::Alter | Verb::Drop => self.refuse_dropped(&name).or_else(|gone| condition.pass_over(gone)),
        }
    }

    fn run_on_object(&mut self, verb: Verb, object: Object, cursor: &mut Cursor) -> Outcome {
        let condition = read_condition(verb, cursor);
        let (keyspace, name) = self.read_name(cursor)?;
        let mut unknown = Keyspace::new(&keyspace);
        let keyspace = if verb == Verb::Create {
            Name::parse(&name)?;
            self.refuse_dropped(&keyspace)?;
            self.add_keyspace(&keyspace)
        } else {
            self.keyspaces.get_mut(&keyspace).unwrap_or(&mut unknown)
        };
        if verb == Verb::Drop {
            cursor.expect_end()?;
        }
        match (verb, object) {
            (Verb::Create, Object::Table) => create_table::apply(keyspace, &name, condition, cursor),
            (Verb::Alter, Object::Table) => alter_table::apply(keyspace, &name, condition, cursor),
            (Verb::Drop, Object::Table) => keyspace.drop_table(&name, condition),
            (Verb::Create, Object::Type) => keyspace.types.create(&name, condition, cursor),
            (Verb::Alter, Object::Type) => keyspace.types.alter(&name, condition, cursor),
            (Verb::Drop, Object::Type) => keyspace.drop_type(&name, condition),
            (Verb::Create, Object::View) => view::create(keyspace, &name, condition, cursor),
            (Verb::Alter, Object::View) => view::alter(keyspace, &name, condition, cursor),
            (Verb::Drop, Object::View) => view::remove(keyspace, &name, condition),
            (Verb::Drop, Object::Index) => index::remove(keyspace, &name, condition),
            (Verb::Create | Verb::Alter, Object::Index) => {
                Err("an index cannot be altered; drop it, and create it again".into())
            }
        }
    }

    /// It differs from the other statements, because the index's name is optional and its table gives the keyspace.
    fn create_index(&mut self, cursor: &mut Cursor) -> Outcome {
        let is_custom = cursor.take("CUSTOM");
        cursor.expect("INDEX")?;
        let condition = cursor.if_not_exists();
        let name = if cursor.is_at("ON") { None } else { Some(cursor.name()?) };
        cursor.expect("ON")?;
        let (keyspace, table) = self.read_name(cursor)?;
        self.refuse_dropped(&keyspace)?;
        let statement = CreateIndex { is_custom, condition, name, table, dialect: self.dialect };
        statement.apply(self.add_keyspace(&keyspace), cursor)
    }

    /// Reads a name, and returns its keyspace and itself.
    fn read_name(&self, cursor: &mut Cursor) -> Outcome<(String, String)> {
        let Qualified { keyspace, name } = cursor.qualified_name()?;
        Ok((keyspace.unwrap_or_else(|| self.current.clone()), name))
    }

    fn refuse_dropped(&self, keyspace: &str) -> Outcome {
        if self.dropped.contains(keyspace) {
            return Err(format!(
                "keyspace `{keyspace}` has been dropped; create it again before this statement"
            ));
        }
        Ok(())
    }
}

fn read_condition(verb: Verb, cursor: &mut Cursor) -> Condition {
    if verb == Verb::Create { cursor.if_not_exists() } else { cursor.if_exists() }
}
