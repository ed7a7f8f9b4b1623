//! Treats values as the database does: which of them are equal, and which are stored as several cells.

use num_bigint::BigInt;
use strait_codec::encode::render;
use strait_codec::mutation::{Cell, Cells, LENGTH_BYTES};
use strait_codec::table::{CollectionType, ColumnType, NativeType};

type Type = ColumnType<'static>;

/// Whether two cells hold the same value. A decimal's scale is part of its value.
pub(super) fn is_same(column_type: &Type, a: Option<&[u8]>, b: Option<&[u8]>) -> bool {
    a == b || render(column_type, a) == render(column_type, b)
}

/// A canonical form of a value. Two values have the same one if the database treats them as the same clustering key,
/// set element or map key, as it does the decimals `1` and `1.0`.
pub(super) fn identity(column_type: &Type, bytes: &[u8]) -> Vec<u8> {
    match column_type {
        ColumnType::Native(NativeType::Varint) => BigInt::from_signed_bytes_be(bytes).to_signed_bytes_be(),
        ColumnType::Native(NativeType::Decimal) => match bytes.split_first_chunk() {
            Some((scale, unscaled)) => {
                let digits = BigInt::from_signed_bytes_be(unscaled).to_string();
                let leading = digits.trim_end_matches('0');
                let exponent = (digits.len() - leading.len()) as i64 - i64::from(i32::from_be_bytes(*scale));
                if leading.is_empty() { "0".into() } else { format!("{leading}e{exponent}").into() }
            }
            None => bytes.into(),
        },
        ColumnType::Collection {
            typ: CollectionType::List(element) | CollectionType::Set(element), ..
        } => identities(std::iter::repeat(&**element), entries(bytes)),
        ColumnType::Collection { typ: CollectionType::Map(key, value), .. } => {
            identities([&**key, &**value].into_iter().cycle(), entries(bytes))
        }
        ColumnType::Tuple(parts) => identities(parts, Cells(bytes)),
        ColumnType::UserDefinedType { definition, .. } => {
            identities(definition.field_types.iter().map(|(_, field)| field), Cells(bytes))
        }
        _ => bytes.into(),
    }
}

/// The [`identity`] of each cell. Trailing nulls are dropped, because a user-defined type may gain fields.
pub(super) fn identities<'t>(types: impl IntoIterator<Item = &'t Type>, cells: Cells<'_>) -> Vec<u8> {
    let mut joined = Vec::new();
    let mut end = 0;
    for (column_type, cell) in types.into_iter().zip(cells) {
        let identity = cell.value().map(|bytes| identity(column_type, bytes));
        Cell::from(identity.as_deref()).append_to(&mut joined);
        if identity.is_some() {
            end = joined.len();
        }
    }
    joined.truncate(end);
    joined
}

/// The cells of a collection, which follow the number of its elements.
fn entries(collection: &[u8]) -> Cells<'_> {
    Cells(collection.get(LENGTH_BYTES..).unwrap_or_default())
}

/// How a column is stored.
#[derive(Debug, Clone, Copy)]
pub(super) enum Layout<'t> {
    /// As one cell.
    Whole(&'t Type),
    /// A cell for each element. Such a list is only ever assigned whole, so it is compared as one cell.
    List(&'t Type),
    /// A cell for each element.
    Set(&'t Type),
    /// A cell for each key.
    Map(&'t Type, &'t Type),
    /// A cell for each field.
    Fields(&'t [(std::borrow::Cow<'static, str>, Type)]),
}

/// One cell of a column.
#[derive(Debug, Clone, Copy)]
pub(super) struct Part<'a> {
    /// Its element or key, as it was written.
    pub name: &'a [u8],
    pub value: Option<&'a [u8]>,
}

impl<'t> Layout<'t> {
    pub fn of(column_type: &'t Type) -> Self {
        match column_type {
            ColumnType::Collection { frozen: false, typ: CollectionType::Set(element) } => Self::Set(element),
            ColumnType::Collection { frozen: false, typ: CollectionType::Map(key, value) } => {
                Self::Map(key, value)
            }
            ColumnType::Collection { frozen: false, .. } => Self::List(column_type),
            ColumnType::UserDefinedType { frozen: false, definition } => {
                Self::Fields(&definition.field_types)
            }
            _ => Self::Whole(column_type),
        }
    }

    /// The cells that `value` is stored as, each with an id that tells it from the others of its column.
    pub fn split(self, value: Option<&[u8]>) -> Vec<(Vec<u8>, Part<'_>)> {
        let nameless = |value| Part { name: &[], value };
        let mut cells = entries(value.unwrap_or_default()).map_while(Cell::value);
        match self {
            Self::Whole(_) => vec![(Vec::new(), nameless(value))],
            // An empty list has no cells, just like a null one.
            Self::List(_) if cells.next().is_none() => Vec::new(),
            Self::List(_) => vec![(Vec::new(), nameless(value))],
            Self::Set(element) => {
                cells.map(|name| (identity(element, name), Part { name, value: Some(&[]) })).collect()
            }
            Self::Map(key, _) => std::iter::from_fn(|| cells.next().zip(cells.next()))
                .map(|(name, value)| (identity(key, name), Part { name, value: Some(value) }))
                .collect(),
            Self::Fields(_) => (0..=u16::MAX)
                .zip(Cells(value.unwrap_or_default()))
                .map(|(index, cell)| (index.to_be_bytes().into(), nameless(cell.value())))
                .collect(),
        }
    }

    /// The value of a column that holds just these cells.
    pub fn join(self, parts: &[(&[u8], Part<'_>)]) -> Option<Vec<u8>> {
        let (_, first) = parts.first()?;
        let mut joined = Vec::new();
        match self {
            Self::Whole(_) | Self::List(_) => return first.value.map(Into::into),
            Self::Set(_) | Self::Map(..) => {
                joined.extend_from_slice(&(parts.len() as i32).to_be_bytes());
                for (_, part) in parts {
                    Cell::Value(part.name).append_to(&mut joined);
                    if matches!(self, Self::Map(..)) {
                        Cell::from(part.value).append_to(&mut joined);
                    }
                }
            }
            Self::Fields(fields) => {
                for field_id in (0..fields.len() as u16).map(u16::to_be_bytes) {
                    let part = parts.iter().find(|(id, _)| *id == field_id);
                    Cell::from(part.and_then(|(_, part)| part.value)).append_to(&mut joined);
                }
            }
        }
        Some(joined)
    }

    /// Whether `a` and `b` are the same value for the cell `id`.
    pub fn is_same(self, id: &[u8], a: Option<&[u8]>, b: Option<&[u8]>) -> bool {
        match self {
            Self::Whole(value) | Self::List(value) | Self::Map(_, value) => is_same(value, a, b),
            Self::Set(_) => a == b,
            Self::Fields(fields) => {
                let field = id.first_chunk().and_then(|id| fields.get(usize::from(u16::from_be_bytes(*id))));
                field.map_or(a == b, |(_, field)| is_same(field, a, b))
            }
        }
    }
}
