//! Keeps the user types of one keyspace. Columns and fields only name them, so a change reaches every place of use.

use std::collections::BTreeMap;
use std::sync::Arc;

use strait_codec::table::{CollectionType, ColumnType};

use super::clauses::{renames, repeated};
use super::cursor::{Condition, Cursor, Outcome, missing, taken};
use super::types::{self, COUNTER, MAX_DEPTH, Type, TypeReader};

/// A type with two fields of the type before it doubles in size, so a few lines could otherwise fill the memory.
const MAX_PARTS: usize = 10_000;

type Fields = Vec<(String, Type)>;

#[derive(Debug)]
pub(super) struct UserTypes {
    keyspace: String,
    fields: BTreeMap<String, Fields>,
}

impl UserTypes {
    pub fn new(keyspace: &str) -> Self {
        Self { keyspace: keyspace.to_owned(), fields: BTreeMap::new() }
    }

    /// Reads the type of a column or a field.
    pub fn read_type(&self, cursor: &mut Cursor) -> Outcome<Type> {
        TypeReader { keyspace: &self.keyspace, user_types: self.names().collect() }.read(cursor)
    }

    /// `CREATE TYPE`, from after the name.
    pub fn create(&mut self, name: &str, condition: Condition, cursor: &mut Cursor) -> Outcome {
        let fields = cursor.definitions(|cursor| Ok((cursor.name()?, self.read_field_type(cursor)?)))?;
        cursor.expect_end()?;
        if let Some(field) = repeated(fields.iter().map(|(field, _)| field)) {
            return Err(taken("field", field));
        }
        if self.fields.contains_key(name) {
            return condition.pass_over(taken("type", name));
        }
        self.fields.insert(name.to_owned(), fields);
        self.check_size(name)
    }

    /// `ALTER TYPE`, from after the name.
    pub fn alter(&mut self, name: &str, condition: Condition, cursor: &mut Cursor) -> Outcome {
        let Some(mut fields) = self.fields.get(name).cloned() else {
            return condition.pass_over(missing("type", name, self.names()));
        };
        if cursor.take("ADD") {
            let condition = cursor.if_not_exists();
            let field = (cursor.name()?, self.read_field_type(cursor)?);
            match place_of(&fields, &field.0) {
                Ok(_) => condition.pass_over(taken("field", &field.0))?,
                Err(_) => fields.push(field),
            }
        } else if cursor.take("RENAME") {
            rename(&mut fields, cursor)?;
        } else if cursor.take("ALTER") {
            let place = place_of(&fields, &cursor.name()?)?;
            cursor.expect("TYPE")?;
            fields[place].1 = self.read_field_type(cursor)?;
        } else {
            return Err(cursor.expected("`ADD`, `RENAME` or `ALTER`"));
        }
        cursor.expect_end()?;
        self.fields.insert(name.to_owned(), fields);
        // A cycle runs through this type, and the search from any other would report it only as too deep.
        self.check_size(name)?;
        self.names().try_for_each(|other| self.check_size(other))
    }

    /// `DROP TYPE`, once no table uses it.
    pub fn remove(&mut self, name: &str, condition: Condition) -> Outcome {
        let uses_it = |fields: &Fields| fields.iter().any(|(_, field_type)| types::names(field_type, name));
        if let Some((user, _)) = self.fields.iter().find(|(_, fields)| uses_it(fields)) {
            return Err(format!("type `{name}` is still used by type `{user}`; drop that first"));
        }
        match self.fields.remove(name) {
            Some(_) => Ok(()),
            None => condition.pass_over(missing("type", name, self.names())),
        }
    }

    /// Gives each user type within `whole` its fields.
    pub fn fill(&self, whole: &mut Type) {
        match whole {
            ColumnType::UserDefinedType { definition, .. } => {
                let definition = Arc::make_mut(definition);
                for (field, mut field_type) in self.fields_of(&definition.name).to_vec() {
                    self.fill(&mut field_type);
                    definition.field_types.push((field.into(), field_type));
                }
            }
            ColumnType::Collection {
                typ: CollectionType::List(element) | CollectionType::Set(element),
                ..
            }
            | ColumnType::Vector { typ: element, .. } => self.fill(element),
            ColumnType::Collection { typ: CollectionType::Map(key, value), .. } => {
                self.fill(key);
                self.fill(value);
            }
            ColumnType::Tuple(parts) => parts.iter_mut().for_each(|part| self.fill(part)),
            _ => {}
        }
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.fields.keys().map(String::as_str)
    }

    fn fields_of(&self, name: &str) -> &[(String, Type)] {
        self.fields.get(name).map_or(&[], Vec::as_slice)
    }

    fn read_field_type(&self, cursor: &mut Cursor) -> Outcome<Type> {
        match self.read_type(cursor)? {
            found if found == COUNTER => Err("a field cannot be a counter; use bigint".into()),
            ColumnType::UserDefinedType { frozen: false, definition } => {
                Err(format!("a user type within another must be frozen; write frozen<{}>", definition.name))
            }
            found => Ok(found),
        }
    }

    /// Fails unless the type `name`, with all the user types within it, is small enough for [`Self::fill`].
    fn check_size(&self, name: &str) -> Outcome {
        let field_types = |name: &str| self.fields_of(name).iter().map(|(_, field_type)| field_type);
        let mut pending: Vec<_> = field_types(name).map(|part| (part, 1)).collect();
        for _ in 0..=MAX_PARTS {
            let Some((next, depth)) = pending.pop() else { return Ok(()) };
            let parts = match next {
                ColumnType::UserDefinedType { definition, .. } if definition.name == name => {
                    return Err(format!("type `{name}` would contain itself; give the field another type"));
                }
                _ if depth > MAX_DEPTH => return Err(types::too_deep()),
                ColumnType::UserDefinedType { definition, .. } => field_types(&definition.name).collect(),
                _ => types::parts(next),
            };
            pending.extend(parts.into_iter().map(|part| (part, depth + 1)));
        }
        Err(format!(
            "type `{name}` has more than {MAX_PARTS} parts, which cannot be read without a server; make it smaller"
        ))
    }
}

fn rename(fields: &mut Fields, cursor: &mut Cursor) -> Outcome {
    let condition = cursor.if_exists();
    // Each old name is looked up before any is changed, so two fields can swap their names.
    let before = fields.clone();
    for (old, new) in renames(cursor)? {
        match place_of(&before, &old) {
            Ok(place) => fields[place].0 = new,
            Err(obstacle) => condition.pass_over(obstacle)?,
        }
    }
    repeated(fields.iter().map(|(field, _)| field)).map_or(Ok(()), |field| Err(taken("field", field)))
}

fn place_of(fields: &Fields, name: &str) -> Outcome<usize> {
    let names = || fields.iter().map(|(field, _)| field.as_str());
    names().position(|field| field == name).ok_or_else(|| missing("field", name, names()))
}
