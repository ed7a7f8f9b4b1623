//! The names of types, and the loose matching of field names.

use scylla::cluster::metadata::{CollectionType, ColumnType, NativeType};

use crate::cql::type_identifier;

/// The type as CQL spells it.
pub fn type_name(column_type: &ColumnType<'_>) -> String {
    let freeze = |frozen: bool, name: String| if frozen { format!("frozen<{name}>") } else { name };
    match column_type {
        ColumnType::Native(native) => native_name(native),
        ColumnType::Collection { frozen, typ } => freeze(*frozen, collection_name(typ)),
        ColumnType::Vector { typ, dimensions } => format!("vector<{}, {dimensions}>", type_name(typ)),
        ColumnType::UserDefinedType { frozen, definition } => {
            freeze(*frozen, type_identifier(&definition.name))
        }
        ColumnType::Tuple(types) => {
            format!("tuple<{}>", types.iter().map(type_name).collect::<Vec<_>>().join(", "))
        }
        unknown => format!("{unknown:?}"),
    }
}

fn native_name(native: &NativeType) -> String {
    // The driver names each variant after its CQL type.
    format!("{native:?}").to_lowercase()
}

fn collection_name(collection: &CollectionType<'_>) -> String {
    match collection {
        CollectionType::List(element) => format!("list<{}>", type_name(element)),
        CollectionType::Set(element) => format!("set<{}>", type_name(element)),
        CollectionType::Map(key, value) => format!("map<{}, {}>", type_name(key), type_name(value)),
        unknown => format!("{unknown:?}"),
    }
}

/// The name without case, `_`, `-` or spaces: `userId` and `USER_ID` give the same.
pub fn loose_name(name: &str) -> String {
    loose_chars(name).collect()
}

pub(super) fn loose_chars(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|char| !matches!(char, '_' | '-' | ' ')).flat_map(char::to_lowercase)
}
