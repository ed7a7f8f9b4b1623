//! Reads a type as the driver would find it in `system_schema`. A user type is only named here, and has no fields
//! until [`UserTypes::fill`](super::user_types::UserTypes::fill) gives it those that it has by then.

use std::sync::Arc;

use scylla::cluster::metadata::UserDefinedType;
use strait_codec::encode::type_name;
use strait_codec::table::{CollectionType, ColumnType, NativeType};

use super::cursor::{Cursor, Outcome, Qualified, missing};

pub(super) type Type = ColumnType<'static>;

/// Types are walked by recursion, here and when a value is encoded.
pub(super) const MAX_DEPTH: usize = 32;
pub(super) const COUNTER: Type = ColumnType::Native(NativeType::Counter);
const DURATION: Type = ColumnType::Native(NativeType::Duration);
const NATIVE_TYPES: [(&str, NativeType); 21] = [
    ("ascii", NativeType::Ascii),
    ("bigint", NativeType::BigInt),
    ("blob", NativeType::Blob),
    ("boolean", NativeType::Boolean),
    ("counter", NativeType::Counter),
    ("date", NativeType::Date),
    ("decimal", NativeType::Decimal),
    ("double", NativeType::Double),
    ("duration", NativeType::Duration),
    ("float", NativeType::Float),
    ("inet", NativeType::Inet),
    ("int", NativeType::Int),
    ("smallint", NativeType::SmallInt),
    ("text", NativeType::Text),
    ("time", NativeType::Time),
    ("timestamp", NativeType::Timestamp),
    ("timeuuid", NativeType::Timeuuid),
    ("tinyint", NativeType::TinyInt),
    ("uuid", NativeType::Uuid),
    ("varchar", NativeType::Text),
    ("varint", NativeType::Varint),
];

/// Reads the types of one keyspace.
pub(super) struct TypeReader<'a> {
    pub keyspace: &'a str,
    pub user_types: Vec<&'a str>,
}

impl TypeReader<'_> {
    pub fn read(&self, cursor: &mut Cursor) -> Outcome<Type> {
        self.read_within(cursor, false, 1)
    }

    /// Both servers freeze all that lies within `frozen<>` or a tuple, except for the element of a vector.
    fn read_within(&self, cursor: &mut Cursor, frozen: bool, depth: usize) -> Outcome<Type> {
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        let part = |cursor: &mut Cursor, frozen| self.read_within(cursor, frozen, depth + 1);
        let element = |cursor: &mut Cursor| part(cursor, frozen).map(Box::new);
        let found = if cursor.take("frozen <") {
            let inner = part(cursor, true)?;
            if let ColumnType::Native(_) = inner {
                return Err(format!("{} cannot be frozen; remove frozen<>", type_name(&inner)));
            }
            inner
        } else if cursor.take("list <") {
            ColumnType::Collection { frozen, typ: CollectionType::List(element(cursor)?) }
        } else if cursor.take("set <") {
            ColumnType::Collection { frozen, typ: CollectionType::Set(element(cursor)?) }
        } else if cursor.take("map <") {
            let key = element(cursor)?;
            cursor.expect(",")?;
            ColumnType::Collection { frozen, typ: CollectionType::Map(key, element(cursor)?) }
        } else if cursor.take("tuple <") {
            ColumnType::Tuple(cursor.list(",", |cursor| part(cursor, true))?)
        } else if cursor.take("vector <") {
            let typ = Box::new(part(cursor, false)?);
            cursor.expect(",")?;
            ColumnType::Vector { typ, dimensions: dimensions(cursor)? }
        } else {
            return self.read_named(cursor, frozen);
        };
        cursor.expect(">")?;
        check_parts(&found)?;
        Ok(found)
    }

    fn read_named(&self, cursor: &mut Cursor, frozen: bool) -> Outcome<Type> {
        // A keyspace may have the name of a type.
        let is_keyspace = cursor.is_at(&format!("{} .", self.keyspace));
        if !is_keyspace && let Some((_, native)) = NATIVE_TYPES.iter().find(|(name, _)| cursor.take(name)) {
            return Ok(ColumnType::Native(native.clone()));
        }
        if cursor.string().is_some() {
            return Err(
                "a custom type, named by its class, cannot be read; use one of CQL's own types".into()
            );
        }
        if !cursor.peek().is_some_and(|token| token.text.starts_with(|c: char| c.is_alphabetic() || c == '"'))
        {
            return Err(cursor.expected("a type"));
        }
        let Qualified { keyspace, name } = cursor.qualified_name()?;
        if let Some(other) = keyspace.filter(|named| named != self.keyspace) {
            return Err(format!(
                "type {other}.{name} cannot be used outside its keyspace; create it in {} too",
                self.keyspace
            ));
        }
        if !self.user_types.contains(&name.as_str()) {
            let known = self.user_types.iter().copied().chain(NATIVE_TYPES.map(|(name, _)| name));
            return Err(missing("type", &name, known));
        }
        let definition = UserDefinedType {
            name: name.into(),
            keyspace: self.keyspace.to_owned().into(),
            field_types: Vec::new(),
        };
        Ok(ColumnType::UserDefinedType { frozen, definition: Arc::new(definition) })
    }
}

fn dimensions(cursor: &mut Cursor) -> Outcome<u16> {
    let count = cursor.peek().and_then(|token| token.text.parse().ok()).filter(|count| *count > 0);
    let count = count.ok_or_else(|| cursor.expected("a number of dimensions from 1 to 65535"))?;
    cursor.take_if(|_| true);
    Ok(count)
}

fn check_parts(whole: &Type) -> Outcome {
    let refuse = |problem: &str| Err(format!("{} {problem}", type_name(whole)));
    if parts(whole).contains(&&COUNTER) {
        return refuse("holds a counter, which can only be a column of its own; use bigint");
    }
    let ColumnType::Collection { typ, .. } = whole else { return Ok(()) };
    if parts(whole).into_iter().any(is_multi_cell) {
        return refuse("holds a collection or a user type that is not frozen; put that in frozen<>");
    }
    if matches!(typ, CollectionType::Set(key) | CollectionType::Map(key, _) if **key == DURATION) {
        return refuse("would have to sort durations, which have no order; use a list, or another type");
    }
    Ok(())
}

/// Fails if a primary key cannot have `column`, whose type is `column_type`.
pub(super) fn check_key(column: &str, column_type: &Type) -> Outcome {
    let fix = match column_type {
        _ if is_multi_cell(column_type) => "put its type in frozen<>",
        _ if [COUNTER, DURATION].contains(column_type) => "give it another type",
        _ => return Ok(()),
    };
    Err(format!("column `{column}` cannot be in a primary key as a {}; {fix}", type_name(column_type)))
}

fn is_multi_cell(found: &Type) -> bool {
    matches!(
        found,
        ColumnType::Collection { frozen: false, .. } | ColumnType::UserDefinedType { frozen: false, .. }
    )
}

/// The types between the angle brackets of `whole`.
pub(super) fn parts(whole: &Type) -> Vec<&Type> {
    match whole {
        ColumnType::Collection {
            typ: CollectionType::List(element) | CollectionType::Set(element), ..
        }
        | ColumnType::Vector { typ: element, .. } => vec![element],
        ColumnType::Collection { typ: CollectionType::Map(key, value), .. } => vec![key, value],
        ColumnType::Tuple(parts) => parts.iter().collect(),
        _ => Vec::new(),
    }
}

/// Whether `whole` names the user type `name`. The fields of user types are not searched.
pub(super) fn names(whole: &Type, name: &str) -> bool {
    match whole {
        ColumnType::UserDefinedType { definition, .. } => definition.name == name,
        _ => parts(whole).into_iter().any(|part| names(part, name)),
    }
}

pub(super) fn too_deep() -> String {
    format!("a type is nested more than {MAX_DEPTH} deep, which cannot be read without a server; flatten it")
}
