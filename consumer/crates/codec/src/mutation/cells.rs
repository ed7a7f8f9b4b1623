//! Reads and writes cells in CQL's wire form. Each is a 32-bit length followed by that many bytes.

/// The bytes of a cell's length.
pub const LENGTH_BYTES: usize = 4;

const NULL: i32 = -1;
const UNSET: i32 = -2;

/// What a write does to one column.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cell<'a> {
    /// Leaves it alone.
    Unset,
    /// Clears it.
    Null,
    /// Gives it these bytes.
    Value(&'a [u8]),
}

impl<'a> Cell<'a> {
    /// Appends the cell to `out`. Values are far below 2 GiB, the most that a length can express.
    #[inline]
    pub fn append_to(self, out: &mut Vec<u8>) {
        match self {
            Self::Unset => out.extend_from_slice(&UNSET.to_be_bytes()),
            Self::Null => out.extend_from_slice(&NULL.to_be_bytes()),
            Self::Value(bytes) => {
                out.extend_from_slice(&(bytes.len() as i32).to_be_bytes());
                out.extend_from_slice(bytes);
            }
        }
    }

    /// Whether it touches its column.
    pub fn is_set(self) -> bool {
        !matches!(self, Self::Unset)
    }

    /// Its bytes, if it has any.
    pub fn value(self) -> Option<&'a [u8]> {
        match self {
            Self::Value(bytes) => Some(bytes),
            Self::Unset | Self::Null => None,
        }
    }
}

impl<'a> From<Option<&'a [u8]>> for Cell<'a> {
    fn from(bytes: Option<&'a [u8]>) -> Self {
        bytes.map_or(Self::Null, Self::Value)
    }
}

/// Iterates over cells, up to the end of the bytes or the first cell that is cut short.
#[derive(Debug, Clone)]
pub struct Cells<'a>(pub &'a [u8]);

impl<'a> Iterator for Cells<'a> {
    type Item = Cell<'a>;

    #[inline]
    fn next(&mut self) -> Option<Cell<'a>> {
        let (length, rest) = self.0.split_first_chunk::<LENGTH_BYTES>()?;
        let (cell, rest) = match i32::from_be_bytes(*length) {
            UNSET => (Cell::Unset, rest),
            ..0 => (Cell::Null, rest),
            length => {
                rest.split_at_checked(length as usize).map(|(bytes, rest)| (Cell::Value(bytes), rest))?
            }
        };
        self.0 = rest;
        Some(cell)
    }
}
