//! A column's type, in the form that encoding walks. It holds only what can be written.

use scylla::cluster::metadata::{CollectionType, ColumnType, NativeType, UserDefinedType};

use super::error::EncoderError;
use super::names::{loose_name, type_name};

/// A type, or a part of one.
#[derive(Debug, Clone)]
pub(super) struct Target {
    pub kind: Kind,
    pub name: String,
    /// The size of each value, if a vector of them carries no lengths.
    pub fixed_size: Option<usize>,
}

#[derive(Debug, Clone)]
pub(super) enum Kind {
    Scalar(Scalar),
    List(Box<Target>),
    Set(Box<Target>),
    Map(Box<Target>, Box<Target>),
    Tuple(Vec<Target>),
    UserType(Vec<Field>),
    Vector(Box<Target>, usize),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scalar {
    Ascii,
    Text,
    Blob,
    Boolean,
    Integer(Width),
    Float,
    Double,
    Decimal,
    Timestamp,
    Date,
    Time,
    Duration,
    Uuid,
    Timeuuid,
    Inet,
    /// An integer column that holds the start of a time bucket.
    Bucket(Width),
    /// An integer column that holds a hash below this number.
    Spread(Width, u32),
}

/// The size of an integer type.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Width {
    Bytes(usize),
    Varint,
}

/// A field of a user type.
#[derive(Debug, Clone)]
pub(super) struct Field {
    pub name: String,
    /// Its loose name, or `None` if another field has the same loose name.
    pub loose_name: Option<String>,
    pub target: Target,
}

impl Target {
    pub fn new(column_type: &ColumnType<'_>) -> Result<Self, EncoderError> {
        let name = type_name(column_type);
        let unknown = || EncoderError::UnsupportedType { type_name: name.clone() };
        let boxed = |inner| Self::new(inner).map(Box::new);
        let kind = match column_type {
            ColumnType::Native(NativeType::Counter) => {
                return Err(EncoderError::Counter);
            }
            ColumnType::Native(native) => Kind::Scalar(Scalar::new(native).ok_or_else(unknown)?),
            ColumnType::Collection { typ: CollectionType::List(element), .. } => Kind::List(boxed(element)?),
            ColumnType::Collection { typ: CollectionType::Set(element), .. } => Kind::Set(boxed(element)?),
            ColumnType::Collection { typ: CollectionType::Map(key, value), .. } => {
                Kind::Map(boxed(key)?, boxed(value)?)
            }
            ColumnType::Vector { typ, dimensions } => Kind::Vector(boxed(typ)?, usize::from(*dimensions)),
            ColumnType::Tuple(types) => Kind::Tuple(types.iter().map(Self::new).collect::<Result<_, _>>()?),
            ColumnType::UserDefinedType { definition, .. } => Kind::UserType(fields(definition)?),
            _ => return Err(unknown()),
        };
        Ok(Self { kind, name, fixed_size: column_type.type_size_for_vector() })
    }

    /// Whether any scalar in the type passes `test`.
    pub fn contains(&self, test: fn(Scalar) -> bool) -> bool {
        match &self.kind {
            Kind::Scalar(scalar) => test(*scalar),
            Kind::List(element) | Kind::Set(element) | Kind::Vector(element, _) => element.contains(test),
            Kind::Map(key, value) => key.contains(test) || value.contains(test),
            Kind::Tuple(parts) => parts.iter().any(|part| part.contains(test)),
            Kind::UserType(fields) => fields.iter().any(|field| field.target.contains(test)),
        }
    }
}

fn fields(definition: &UserDefinedType<'_>) -> Result<Vec<Field>, EncoderError> {
    let loose_names: Vec<_> = definition.field_types.iter().map(|(name, _)| loose_name(name)).collect();
    let fields = definition.field_types.iter().zip(&loose_names).map(|((name, field_type), loose)| {
        let is_unique = loose_names.iter().filter(|other| *other == loose).count() == 1;
        let loose_name = is_unique.then(|| loose.clone());
        Ok(Field { name: name.to_string(), loose_name, target: Target::new(field_type)? })
    });
    fields.collect()
}

impl Scalar {
    fn new(native: &NativeType) -> Option<Self> {
        Some(match native {
            NativeType::Ascii => Self::Ascii,
            NativeType::Text => Self::Text,
            NativeType::Blob => Self::Blob,
            NativeType::Boolean => Self::Boolean,
            NativeType::TinyInt => Self::Integer(Width::Bytes(1)),
            NativeType::SmallInt => Self::Integer(Width::Bytes(2)),
            NativeType::Int => Self::Integer(Width::Bytes(4)),
            NativeType::BigInt => Self::Integer(Width::Bytes(8)),
            NativeType::Varint => Self::Integer(Width::Varint),
            NativeType::Float => Self::Float,
            NativeType::Double => Self::Double,
            NativeType::Decimal => Self::Decimal,
            NativeType::Timestamp => Self::Timestamp,
            NativeType::Date => Self::Date,
            NativeType::Time => Self::Time,
            NativeType::Duration => Self::Duration,
            NativeType::Uuid => Self::Uuid,
            NativeType::Timeuuid => Self::Timeuuid,
            NativeType::Inet => Self::Inet,
            _ => return None,
        })
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Integer(_) | Self::Float | Self::Double | Self::Decimal)
    }

    /// Whether it takes a point in time.
    pub fn is_instant(self) -> bool {
        matches!(self, Self::Timestamp | Self::Date | Self::Bucket(_))
    }
}

impl Width {
    /// The largest value, if there is one.
    pub fn max(self) -> Option<i64> {
        match self {
            Self::Bytes(size) => Some(i64::MAX >> (64 - 8 * size)),
            Self::Varint => None,
        }
    }
}
