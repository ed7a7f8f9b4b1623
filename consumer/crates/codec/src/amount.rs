//! Adds numbers exactly, in their wire form.

use num_bigint::BigInt;

use crate::mutation::{Cell, Cells};
use crate::table::{Column, ColumnType, NativeType};

/// A total of more bytes would have over 1,000 digits, which is the limit for any number.
const MAX_BYTES: usize = 415;
/// The most zeros that are appended to a decimal to bring it to the scale of another.
const MAX_DIGITS: u32 = 1_000;

/// The encoded zero of a type that adds up exactly. Other types, including floating point, give `None`.
pub fn zero(column_type: &ColumnType<'_>) -> Option<&'static [u8]> {
    match column_type {
        ColumnType::Native(NativeType::TinyInt | NativeType::Varint) => Some(&[0; 1]),
        ColumnType::Native(NativeType::SmallInt) => Some(&[0; 2]),
        ColumnType::Native(NativeType::Int) => Some(&[0; 4]),
        ColumnType::Native(NativeType::Decimal) => Some(&[0; 5]),
        ColumnType::Native(NativeType::BigInt | NativeType::Counter) => Some(&[0; 8]),
        _ => None,
    }
}

/// Adds `amounts` to `totals`, which both have at most one cell for each of `columns`. Fails with the column that
/// cannot hold its sum.
pub fn add_cells<'c>(
    columns: &'c [Column],
    mut totals: Cells<'_>,
    amounts: Cells<'_>,
) -> Result<Vec<u8>, &'c Column> {
    let mut sums = Vec::with_capacity(amounts.0.len());
    for (column, amount) in columns.iter().zip(amounts) {
        match (totals.next().and_then(Cell::value), amount.value()) {
            (Some(total), Some(amount)) => {
                add(&column.column_type, total, amount, &mut sums).ok_or(column)?
            }
            _ => amount.append_to(&mut sums),
        }
    }
    Ok(sums)
}

/// Appends the sum as a cell, or returns `None` if the type cannot hold it.
fn add(column_type: &ColumnType<'_>, total: &[u8], amount: &[u8], out: &mut Vec<u8>) -> Option<()> {
    match column_type {
        ColumnType::Native(NativeType::Varint) => {
            let sum = BigInt::from_signed_bytes_be(total) + BigInt::from_signed_bytes_be(amount);
            Cell::Value(&bounded_varint(&sum)?).append_to(out);
        }
        ColumnType::Native(NativeType::Decimal) => {
            let scale = scale_of(total)?.max(scale_of(amount)?);
            let sum = unscaled_at(total, scale)? + unscaled_at(amount, scale)?;
            Cell::Value(&[&scale.to_be_bytes()[..], &bounded_varint(&sum)?].concat()).append_to(out);
        }
        _ => {
            let sum = read_integer(total).checked_add(read_integer(amount))?;
            let bytes = sum.to_be_bytes();
            let narrowed = bytes.get(bytes.len().checked_sub(amount.len())?..)?;
            if read_integer(narrowed) != sum {
                return None;
            }
            Cell::Value(narrowed).append_to(out);
        }
    }
    Some(())
}

fn bounded_varint(sum: &BigInt) -> Option<Vec<u8>> {
    let bytes = sum.to_signed_bytes_be();
    (bytes.len() <= MAX_BYTES).then_some(bytes)
}

/// Reads up to eight bytes of two's complement.
fn read_integer(bytes: &[u8]) -> i64 {
    let sign = if bytes.first().is_some_and(|first| *first >= 0x80) { -1 } else { 0 };
    bytes.iter().fold(sign, |value, byte| value << 8 | i64::from(*byte))
}

fn scale_of(decimal: &[u8]) -> Option<i32> {
    decimal.first_chunk().map(|scale| i32::from_be_bytes(*scale))
}

/// The digits of `decimal` at a scale that is not below its own.
fn unscaled_at(decimal: &[u8], scale: i32) -> Option<BigInt> {
    let zeros = scale.abs_diff(scale_of(decimal)?);
    if zeros > MAX_DIGITS {
        return None;
    }
    Some(BigInt::from_signed_bytes_be(&decimal[size_of::<i32>()..]) * BigInt::from(10).pow(zeros))
}
