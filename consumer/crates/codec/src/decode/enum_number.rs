//! Packs the number of an enum's value into the three bytes that a logical type has to spare.

use std::fmt;
use std::sync::{PoisonError, RwLock};

/// Numbers from minus this up to this are their own code. The codes above are positions in [`WIDE_NUMBERS`].
const NARROW_BOUND: i32 = 1 << 22;
const MAX_WIDE_NUMBERS: usize = 4_096;

/// The few numbers of any schema that need more than three bytes, such as high flags.
static WIDE_NUMBERS: RwLock<Vec<i32>> = RwLock::new(Vec::new());

/// The number of a value of a Protobuf enum.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct EnumNumber([u8; 3]);

impl EnumNumber {
    /// `None` if schemas have used too many different wide numbers.
    pub fn new(number: i32) -> Option<Self> {
        let is_narrow = (-NARROW_BOUND..NARROW_BOUND).contains(&number);
        let code = if is_narrow { number } else { NARROW_BOUND + wide_position(number)? as i32 };
        let [_, bytes @ ..] = code.to_be_bytes();
        Some(Self(bytes))
    }

    /// The number.
    pub fn get(self) -> i32 {
        let [high, middle, low] = self.0;
        let code = i32::from_be_bytes([high, middle, low, 0]) >> 8;
        match usize::try_from(code - NARROW_BOUND) {
            Ok(position) => WIDE_NUMBERS.read().unwrap_or_else(PoisonError::into_inner)[position],
            Err(_) => code,
        }
    }
}

fn wide_position(number: i32) -> Option<usize> {
    let mut numbers = WIDE_NUMBERS.write().unwrap_or_else(PoisonError::into_inner);
    if !numbers.contains(&number) && numbers.len() < MAX_WIDE_NUMBERS {
        numbers.push(number);
    }
    numbers.iter().position(|known| *known == number)
}

impl fmt::Debug for EnumNumber {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(formatter)
    }
}
