//! Adds up the blocks of a sum table, exactly and without overflow.

use num_bigint::BigInt;
use strait_codec::table::{ColumnType, NativeType, Table};

use super::{Row, SumError};

/// The encoder's limit on a decimal's exponent. Bringing larger ones to a common scale could exhaust the memory.
const MAX_SCALE: u32 = 32_768;

/// The type that can hold any total of a column, if the column is added up. A static column is not, because all blocks
/// share its value.
pub(super) fn total_type(table: &Table, index: usize) -> Option<NativeType> {
    use NativeType::{BigInt, Decimal, Int, SmallInt, TinyInt, Varint};
    let column = &table.columns[index];
    match column.column_type {
        _ if !table.has_blocks() || index < table.key_columns || column.is_static => None,
        ColumnType::Native(TinyInt | SmallInt | Int | BigInt | Varint) => Some(Varint),
        ColumnType::Native(Decimal) => Some(Decimal),
        _ => None,
    }
}

/// The total of the blocks of one key that have been added so far, with one part for each column.
#[derive(Debug)]
pub(super) struct Total(Vec<Part>);

#[derive(Debug)]
enum Part {
    Whole(BigInt),
    Decimal {
        unscaled: BigInt,
        scale: i32,
    },
    /// The column is not a sum, and every block that has a value has this one.
    Shared(Option<Vec<u8>>),
    /// The column is not a sum, and the blocks have different values.
    Conflicting,
}

impl Total {
    pub fn new(table: &Table) -> Self {
        let part = |index| match total_type(table, index) {
            Some(NativeType::Decimal) => Part::Decimal { unscaled: BigInt::ZERO, scale: 0 },
            Some(_) => Part::Whole(BigInt::ZERO),
            None => Part::Shared(None),
        };
        Self((0..table.columns.len()).map(part).collect())
    }

    /// Whether a block with this key belongs to it.
    pub fn has_key(&self, key: &[Option<Vec<u8>>]) -> bool {
        self.0.iter().zip(key).all(|(part, cell)| matches!(part, Part::Shared(own) if own == cell))
    }

    pub fn add(&mut self, table: &Table, block: Row) -> Result<(), SumError> {
        for ((part, cell), column) in self.0.iter_mut().zip(block).zip(&table.columns) {
            let Some(bytes) = cell else { continue };
            match part {
                Part::Whole(total) => *total += BigInt::from_signed_bytes_be(&bytes),
                Part::Decimal { unscaled, scale } => {
                    add_decimal(unscaled, scale, &bytes).ok_or_else(|| SumError {
                        table: table.to_string(),
                        column: column.clone(),
                        max_exponent: MAX_SCALE,
                    })?
                }
                Part::Shared(own @ None) => *own = Some(bytes),
                Part::Shared(Some(own)) if *own != bytes => *part = Part::Conflicting,
                Part::Shared(_) | Part::Conflicting => {}
            }
        }
        Ok(())
    }

    pub fn into_row(self) -> Row {
        let cell = |part| match part {
            Part::Whole(total) => Some(total.to_signed_bytes_be()),
            Part::Decimal { unscaled, scale } => {
                Some([&scale.to_be_bytes()[..], &unscaled.to_signed_bytes_be()].concat())
            }
            Part::Shared(value) => value,
            Part::Conflicting => None,
        };
        self.0.into_iter().map(cell).collect()
    }
}

/// Adds the decimal in `bytes` to `total`, which takes the larger of the two scales. Returns `None` if the scale of the
/// decimal is beyond [`MAX_SCALE`].
fn add_decimal(total: &mut BigInt, scale: &mut i32, bytes: &[u8]) -> Option<()> {
    let Some((own_scale, unscaled)) = bytes.split_first_chunk() else { return Some(()) };
    let own_scale = i32::from_be_bytes(*own_scale);
    if own_scale.unsigned_abs() > MAX_SCALE {
        return None;
    }
    let common = own_scale.max(*scale);
    let shift = |from: i32| BigInt::from(10).pow(common.abs_diff(from));
    *total = &*total * shift(*scale) + BigInt::from_signed_bytes_be(unscaled) * shift(own_scale);
    *scale = common;
    Some(())
}
