//! Adds up the blocks of a sum table, exactly and without overflow.

use num_bigint::BigInt;
use strait_codec::table::{ColumnType, NativeType, Table};

use crate::database::query::Row;

/// The encoder's limit on a decimal's exponent. Aligning two beyond it could fill the memory.
const MAX_SCALE: u32 = 32_768;

/// The type that holds any total of a column, if the column is added up. All blocks share a static one.
pub(super) fn total_type(table: &Table, place: usize) -> Option<NativeType> {
    use NativeType::{BigInt, Decimal, Int, SmallInt, TinyInt, Varint};
    let column = &table.columns[place];
    match column.column_type {
        _ if !table.has_blocks() || place < table.key_columns || column.is_static => None,
        ColumnType::Native(TinyInt | SmallInt | Int | BigInt | Varint) => Some(Varint),
        ColumnType::Native(Decimal) => Some(Decimal),
        _ => None,
    }
}

/// The blocks of one key, so far.
#[derive(Debug)]
pub(super) struct Total(Vec<Part>);

#[derive(Debug)]
enum Part {
    Whole(BigInt),
    Decimal {
        unscaled: BigInt,
        scale: i32,
    },
    /// Not a sum: the value that all blocks with one have.
    Shared(Option<Vec<u8>>),
    /// Not a sum, and the blocks differ.
    Disputed,
}

impl Total {
    pub fn new(table: &Table) -> Self {
        let part = |place| match total_type(table, place) {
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

    pub fn add(&mut self, table: &Table, block: Row) -> Result<(), String> {
        for ((part, cell), column) in self.0.iter_mut().zip(block).zip(&table.columns) {
            let Some(bytes) = cell else { continue };
            match part {
                Part::Whole(total) => *total += BigInt::from_signed_bytes_be(&bytes),
                Part::Decimal { unscaled, scale } => add_decimal(unscaled, scale, &bytes).ok_or_else(|| {
                    format!(
                        "column {column} of {table} holds an exponent beyond {MAX_SCALE}, which cannot be \
                         added up; leave it out with --columns"
                    )
                })?,
                Part::Shared(own @ None) => *own = Some(bytes),
                Part::Shared(Some(own)) if *own != bytes => *part = Part::Disputed,
                Part::Shared(_) | Part::Disputed => {}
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
            Part::Disputed => None,
        };
        self.0.into_iter().map(cell).collect()
    }
}

/// The total takes the larger scale.
fn add_decimal(total: &mut BigInt, scale: &mut i32, bytes: &[u8]) -> Option<()> {
    let Some((own_scale, unscaled)) = bytes.split_first_chunk() else { return Some(()) };
    let own_scale = Some(i32::from_be_bytes(*own_scale)).filter(|own| own.unsigned_abs() <= MAX_SCALE)?;
    let common = own_scale.max(*scale);
    let shift = |from: i32| BigInt::from(10).pow(common.abs_diff(from));
    *total = &*total * shift(*scale) + BigInt::from_signed_bytes_be(unscaled) * shift(own_scale);
    *scale = common;
    Some(())
}
