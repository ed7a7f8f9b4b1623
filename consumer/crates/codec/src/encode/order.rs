//! The order in which both servers keep the elements of a set, the keys of a map and the rows of a partition.
//!
//! ScyllaDB sorts what it is sent, which would move a partition key away from the token computed for it.
//! Cassandra stores a nested set as it is sent, so unsorted it would not equal the same set in a query.

use std::cmp::Ordering;
use std::ops::Range;

use scylla::cluster::metadata::ColumnType;
use smallvec::SmallVec;

use super::kind::{Kind, Scalar, Target};
use super::number::Number;
use super::wire::{self, Reader};

/// The ascending order of one type's values.
#[derive(Debug, Clone)]
pub struct Order(Option<Target>);

impl Order {
    /// A type that cannot be written is ordered by its bytes.
    pub fn new(column_type: &ColumnType<'_>) -> Self {
        Self(Target::new(column_type).ok())
    }

    /// Compares two cells, without their lengths. Null comes first, and then the empty value.
    pub fn compare(&self, a: Option<&[u8]>, b: Option<&[u8]>) -> Ordering {
        match (&self.0, a, b) {
            (Some(target), Some(a @ [_, ..]), Some(b @ [_, ..])) => compare(target, a, b),
            _ => a.cmp(&b),
        }
    }
}

/// Sorts the `count` entries from `start` on, each of `cells` cells with the key first. Of entries with equal
/// keys, the last is kept. Returns how many are left.
pub(super) fn sort_entries(
    key: &Target,
    cells: usize,
    start: usize,
    count: usize,
    out: &mut Vec<u8>,
) -> usize {
    if count < 2 {
        return count;
    }
    let end = out.len();
    let mut entries = SmallVec::<[Range<usize>; 16]>::with_capacity(count);
    let mut reader = Reader(&out[start..]);
    for _ in 0..count {
        let from = end - reader.0.len();
        for _ in 0..cells {
            reader.cell();
        }
        entries.push(from..end - reader.0.len());
    }
    let by_key = |a: &Range<usize>, b: &Range<usize>| {
        compare_cells([key], Reader(&out[a.clone()]), Reader(&out[b.clone()]))
    };
    if entries.is_sorted_by(|a, b| by_key(a, b).is_lt()) {
        return count;
    }
    // Among equal keys the last entry sorts first, because `dedup_by` keeps the first.
    entries.sort_unstable_by(|a, b| by_key(a, b).then(b.start.cmp(&a.start)));
    entries.dedup_by(|a, b| by_key(a, b).is_eq());
    for entry in &entries {
        out.extend_from_within(entry.clone());
    }
    out.drain(start..end);
    entries.len()
}

/// Compares two values that were encoded here or stored by a server, and so are well formed.
fn compare(target: &Target, a: &[u8], b: &[u8]) -> Ordering {
    let mut a = Reader(a);
    let mut b = Reader(b);
    if matches!(target.kind, Kind::List(_) | Kind::Set(_) | Kind::Map(..)) {
        // The counts play no part: the first difference decides.
        a.int();
        b.int();
    }
    match &target.kind {
        Kind::Scalar(scalar) => compare_scalars(*scalar, a.0, b.0),
        Kind::List(element) | Kind::Set(element) => compare_cells(std::iter::repeat(&**element), a, b),
        Kind::Map(key, value) => compare_cells([&**key, &**value].into_iter().cycle(), a, b),
        Kind::Tuple(parts) => compare_cells(parts, a, b),
        Kind::UserType(fields) => compare_cells(fields.iter().map(|field| &field.target), a, b),
        Kind::Vector(element, _) => {
            std::iter::from_fn(|| a.vector_element(element).zip(b.vector_element(element)))
                .map(|(a, b)| compare(element, a, b))
                .find(|order| order.is_ne())
                .unwrap_or(Ordering::Equal)
        }
    }
}

/// Compares cell by cell. Running out of cells sorts before null, and null before any value.
fn compare_cells<'t>(
    targets: impl IntoIterator<Item = &'t Target>,
    mut a: Reader<'_>,
    mut b: Reader<'_>,
) -> Ordering {
    for target in targets {
        let order = match (a.cell(), b.cell()) {
            (None, None) => break,
            (Some(Some(a)), Some(Some(b))) => compare(target, a, b),
            (a, b) => a.cmp(&b),
        };
        if order.is_ne() {
            return order;
        }
    }
    Ordering::Equal
}

fn compare_scalars(scalar: Scalar, a: &[u8], b: &[u8]) -> Ordering {
    match scalar {
        Scalar::Ascii
        | Scalar::Text
        | Scalar::Blob
        | Scalar::Boolean
        | Scalar::Date
        | Scalar::Time
        | Scalar::Duration
        | Scalar::Inet => a.cmp(b),
        Scalar::Integer(_) | Scalar::Bucket(_) | Scalar::Spread(..) | Scalar::Timestamp => {
            integer_rank(a).cmp(&integer_rank(b))
        }
        Scalar::Float | Scalar::Double => float_rank(a).cmp(&float_rank(b)),
        Scalar::Decimal => decimal(a).zip(decimal(b)).map_or_else(|| a.cmp(b), |(a, b)| a.compare(&b)),
        Scalar::Uuid => uuid_rank(a, 0).cmp(&uuid_rank(b, 0)),
        // A timeuuid's last eight bytes compare as signed ones.
        Scalar::Timeuuid => uuid_rank(a, 0x8080_8080_8080_8080).cmp(&uuid_rank(b, 0x8080_8080_8080_8080)),
    }
}

/// A sort key for two's complement. The values must have the same width, or each take the fewest bytes.
fn integer_rank(bytes: &[u8]) -> (isize, &[u8]) {
    let size = bytes.len().cast_signed();
    (if bytes.first() >= Some(&0x80) { -size } else { size }, bytes)
}

/// -0 comes before 0, and NaN last.
fn float_rank(bytes: &[u8]) -> Option<i128> {
    wire::signed(bytes).map(|bits| if bits < 0 { i128::MIN + !bits } else { bits })
}

/// Uuids sort by version first. Then those of version 1 sort by their time, and the others by their bytes.
fn uuid_rank(bytes: &[u8], flipped_bits: u64) -> Option<(u64, u64, u64)> {
    let (high, low) = uuid::Uuid::from_slice(bytes).ok()?.as_u64_pair();
    let version = high >> 12 & 0xf;
    let time = (high & 0xfff) << 48 | (high >> 16 & 0xffff) << 32 | high >> 32;
    Some((version, if version == 1 { time } else { high }, low ^ flipped_bits))
}

fn decimal(bytes: &[u8]) -> Option<Number> {
    let mut reader = Reader(bytes);
    let scale = reader.int()?;
    Number::from_unscaled(reader.0, scale.into()).ok()
}
