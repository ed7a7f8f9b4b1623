//! An exact decimal number, of bounded size. Every number passes through it, or through a fast path that
//! gives the same result.

use std::cmp::Ordering;
use std::fmt;
use std::io::Write;

use num_bigint::{BigInt, Sign};
use smallvec::SmallVec;

use super::refusal::Reason;
use super::wire;

/// The most digits in a number, without leading zeros. Changing their base takes quadratic time.
pub const MAX_DIGITS: usize = 1_000;
/// The most bytes that [`MAX_DIGITS`] digits take in two's complement.
const MAX_UNSCALED_BYTES: usize = 416;
/// How far the last digit may lie from the point.
pub const MAX_SCALE: i64 = 32_768;
/// The most zeros that are written out rather than as an exponent.
const MAX_PADDING: usize = 40;
/// This many digits always fit an `i128`.
const I128_DIGITS: usize = 38;

/// `digits` × 10<sup>-`scale`</sup>.
#[derive(Debug, Clone)]
pub(super) struct Number {
    pub negative: bool,
    /// The digits in ASCII, without leading zeros. The number zero has none.
    digits: SmallVec<[u8; 40]>,
    pub scale: i32,
}

/// Why there is no number.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum NumberError {
    Syntax,
    TooLarge,
}

impl From<NumberError> for Reason {
    fn from(error: NumberError) -> Self {
        match error {
            NumberError::Syntax => "expected a number, such as 12 or -0.5".into(),
            NumberError::TooLarge => format!(
                "a number may have {MAX_DIGITS} digits, and an exponent from -{MAX_SCALE} to {MAX_SCALE}"
            )
            .into(),
        }
    }
}

/// Splits off a leading sign, and tells whether it is a minus.
pub(super) fn split_sign(text: &str) -> (bool, &str) {
    (text.starts_with('-'), text.strip_prefix(['-', '+']).unwrap_or(text))
}

pub(super) fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

impl Number {
    /// Reads JSON's numbers, and also `+5`, `007`, `.5` and `5.`.
    pub fn parse(text: &str) -> Result<Self, NumberError> {
        let (negative, unsigned) = split_sign(text);
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let power = split_sign(exponent).1;
        if whole.len() + fraction.len() == 0
            || power.is_empty()
            || ![whole, fraction, power].into_iter().all(is_digits)
        {
            return Err(NumberError::Syntax);
        }
        let exponent: i32 = exponent.parse().map_err(|_| NumberError::TooLarge)?;
        let digits = whole.bytes().chain(fraction.bytes()).skip_while(|&digit| digit == b'0');
        Self::bounded(
            negative,
            digits.take(MAX_DIGITS + 1).collect(),
            fraction.len() as i64 - i64::from(exponent),
        )
    }

    /// Reads the unscaled value from its two's complement.
    pub fn from_unscaled(bytes: &[u8], scale: i64) -> Result<Self, NumberError> {
        match wire::signed(bytes) {
            Some(small) => Self::bounded(small < 0, Self::from(small).digits, scale),
            None if bytes.is_empty() => Err(NumberError::Syntax),
            None if bytes.len() > MAX_UNSCALED_BYTES => Err(NumberError::TooLarge),
            None => {
                let large = BigInt::from_signed_bytes_be(bytes);
                let digits = large.magnitude().to_string();
                Self::bounded(
                    large.sign() == Sign::Minus,
                    digits.trim_start_matches('0').bytes().collect(),
                    scale,
                )
            }
        }
    }

    fn bounded(negative: bool, digits: SmallVec<[u8; 40]>, scale: i64) -> Result<Self, NumberError> {
        if digits.len() > MAX_DIGITS || !(-MAX_SCALE..=MAX_SCALE).contains(&scale) {
            return Err(NumberError::TooLarge);
        }
        Ok(Self { negative, digits, scale: scale as i32 })
    }

    pub fn is_zero(&self) -> bool {
        self.digits.is_empty()
    }

    pub fn digits(&self) -> &[u8] {
        if self.is_zero() { b"0" } else { &self.digits }
    }

    /// This times 10<sup>`power`</sup>, cut at the point: the digits before it, the zeros that follow those,
    /// and whether the cut lost nothing.
    fn cut(&self, power: i32) -> (&[u8], usize, bool) {
        let shift = power - self.scale;
        let fraction_digits = shift.min(0).unsigned_abs() as usize;
        let (whole, fraction) = self.digits.split_at(self.digits.len().saturating_sub(fraction_digits));
        let zeros = if self.is_zero() { 0 } else { shift.max(0) as usize };
        (whole, zeros, fraction.iter().all(|&digit| digit == b'0'))
    }

    /// This times 10<sup>`power`</sup>, rounded down, and whether that is exact. `None` beyond 38 digits.
    pub fn floor(&self, power: i32) -> Option<(i128, bool)> {
        let (whole, zeros, exact) = self.cut(power);
        if whole.len() + zeros > I128_DIGITS {
            return None;
        }
        let magnitude = whole.iter().fold(0, |sum, digit| sum * 10 + i128::from(digit - b'0'))
            * 10_i128.pow(zeros as u32);
        Some((if self.negative { -magnitude - i128::from(!exact) } else { magnitude }, exact))
    }

    /// This times 10<sup>`power`</sup>, if that is whole and has at most 38 digits.
    pub fn whole(&self, power: i32) -> Option<i128> {
        self.floor(power).and_then(|(value, exact)| exact.then_some(value))
    }

    /// Appends this times 10<sup>`power`</sup> as a varint, if that is whole and within the limit.
    pub fn put_varint(&self, power: i32, out: &mut Vec<u8>) -> Option<()> {
        if let Some(small) = self.whole(power) {
            wire::put_varint(small, out);
            return Some(());
        }
        let (whole, zeros, exact) = self.cut(power);
        if !exact || whole.len() + zeros > MAX_DIGITS {
            return None;
        }
        let magnitude = BigInt::parse_bytes(whole, 10)? * BigInt::from(10).pow(zeros as u32);
        let value = if self.negative { -magnitude } else { magnitude };
        out.extend(value.to_signed_bytes_be());
        Some(())
    }

    /// Compares by value, so that 1.0 equals 1.00.
    pub fn compare(&self, other: &Self) -> Ordering {
        match (self.signum(), other.signum()) {
            (1, 1) => self.magnitude().cmp(&other.magnitude()),
            (-1, -1) => other.magnitude().cmp(&self.magnitude()),
            (own, others) => own.cmp(&others),
        }
    }

    fn signum(&self) -> i8 {
        if self.is_zero() {
            0
        } else if self.negative {
            -1
        } else {
            1
        }
    }

    /// A sort key for a number that is not zero: the position of its first digit, then its significant digits.
    fn magnitude(&self) -> (i32, &[u8]) {
        let significant = self.digits.iter().rposition(|&digit| digit != b'0').map_or(0, |last| last + 1);
        (self.digits.len() as i32 - self.scale, &self.digits[..significant])
    }
}

impl From<i128> for Number {
    fn from(value: i128) -> Self {
        let mut buffer = [0; 40];
        let mut rest = &mut buffer[..];
        if value != 0 {
            write!(rest, "{}", value.unsigned_abs()).expect("an i128 has at most 39 digits");
        }
        let length = 40 - rest.len();
        Self { negative: value < 0, digits: SmallVec::from_buf_and_len(buffer, length), scale: 0 }
    }
}

/// Writes a JSON number that reads back with the same digits and scale.
impl fmt::Display for Number {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.negative { "-" } else { "" };
        let digits = str::from_utf8(self.digits()).map_err(|_| fmt::Error)?;
        match usize::try_from(self.scale) {
            Ok(0) => write!(formatter, "{sign}{digits}"),
            Ok(scale) if scale < digits.len() => {
                let (whole, fraction) = digits.split_at(digits.len() - scale);
                write!(formatter, "{sign}{whole}.{fraction}")
            }
            Ok(scale) if scale <= digits.len() + MAX_PADDING => {
                write!(formatter, "{sign}0.{digits:0>scale$}")
            }
            _ => write!(formatter, "{sign}{digits}e{}", -self.scale),
        }
    }
}
