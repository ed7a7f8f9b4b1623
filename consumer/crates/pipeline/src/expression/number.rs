//! Exact decimal arithmetic, within the limits that columns set on a number. A result is exact or an error.
//!
//! Most numbers fit a machine integer, and take no memory. Big integers serve only where that overflows.

use std::cmp::Ordering;
use std::fmt;

use num_bigint::{BigInt, Sign};
use strait_codec::encode::typed::{Exact, MAX_DIGITS, MAX_SCALE, excerpt};

use super::context::Context;
use super::error::Failure;

/// This many digits always fit an `i64`, and an `i64` with as many zeros added fits an `i128`.
const SMALL_DIGITS: usize = 18;
/// Any integer of this many bits has at most [`MAX_DIGITS`] digits.
const SAFE_BITS: u64 = MAX_DIGITS as u64 * 3_321 / 1_000;
/// Adding more zeros than this to an operand can only give a result with too many digits.
const MAX_SHIFT: i64 = 2 * MAX_DIGITS as i64 + 2;
/// The most zeros that are written out rather than as an exponent.
const MAX_PADDING: usize = 40;

type Computed<'a> = Result<Number<'a>, Failure>;

/// An unscaled value, and the number of digits after the point.
#[derive(Debug, Clone, Copy)]
pub(super) enum Number<'a> {
    Small(i64, i32),
    /// The value does not fit an `i64`. It is held in big-endian two's complement.
    Big(&'a [u8], i32),
}

/// Which way to go when digits are dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Rounding {
    HalfAwayFromZero,
    HalfEven,
    Floor,
    Ceiling,
    TowardZero,
}

impl Rounding {
    /// What to add to a quotient that was cut toward zero and left a remainder. `to_half` compares that with a half.
    fn correction(self, is_negative: bool, is_odd: bool, to_half: Ordering) -> i8 {
        let moves_away = match self {
            Self::HalfAwayFromZero => to_half.is_ge(),
            Self::HalfEven => to_half.is_gt() || (to_half.is_eq() && is_odd),
            Self::Floor => is_negative,
            Self::Ceiling => !is_negative,
            Self::TowardZero => false,
        };
        i8::from(moves_away) * if is_negative { -1 } else { 1 }
    }
}

impl<'a> Number<'a> {
    pub const ZERO: Self = Self::Small(0, 0);
    pub const ONE: Self = Self::Small(1, 0);

    /// Reads a valid JSON number, if it is short and has no exponent.
    #[inline]
    pub fn parse_short(text: &str) -> Option<Self> {
        let digits = text.strip_prefix('-').unwrap_or(text);
        if digits.len() > SMALL_DIGITS {
            return None;
        }
        let (mut unscaled, mut scale) = (0, 0);
        for (at, byte) in digits.bytes().enumerate() {
            match byte {
                b'0'..=b'9' => unscaled = unscaled * 10 + i64::from(byte - b'0'),
                b'.' => scale = (digits.len() - at - 1) as i32,
                _ => return None,
            }
        }
        Some(Self::Small(if digits.len() < text.len() { -unscaled } else { unscaled }, scale))
    }

    pub fn from_exact(exact: Exact, context: &Context<'_, 'a>) -> Computed<'a> {
        match exact {
            Exact::Small(unscaled, scale) => Ok(Self::Small(unscaled, scale)),
            Exact::Big(unscaled, scale) => Self::from_big(unscaled, scale.into(), context),
        }
    }

    #[inline]
    pub fn from_wide(unscaled: i128, scale: i64, context: &Context<'_, 'a>) -> Computed<'a> {
        match i64::try_from(unscaled) {
            Ok(small) => Ok(Self::Small(small, checked_scale(scale)?)),
            Err(_) => Self::from_big(unscaled.into(), scale, context),
        }
    }

    pub fn from_big(unscaled: BigInt, scale: i64, context: &Context<'_, 'a>) -> Computed<'a> {
        let scale = checked_scale(scale)?;
        if let Ok(small) = i64::try_from(&unscaled) {
            return Ok(Self::Small(small, scale));
        }
        pay(unscaled.bits(), context)?;
        if unscaled.bits() > SAFE_BITS && unscaled.magnitude() >= power_of_ten(MAX_DIGITS as u32).magnitude()
        {
            return Err(too_large());
        }
        Ok(Self::Big(context.keep_slice(&unscaled.to_signed_bytes_be())?, scale))
    }

    #[inline]
    pub fn scale(self) -> i64 {
        let (Self::Small(_, scale) | Self::Big(_, scale)) = self;
        scale.into()
    }

    pub fn signum(self) -> i64 {
        match self {
            Self::Small(unscaled, _) => unscaled.signum(),
            Self::Big([0x80..=0xff, ..], _) => -1,
            Self::Big(..) => 1,
        }
    }

    pub fn unscaled(self) -> BigInt {
        match self {
            Self::Small(unscaled, _) => unscaled.into(),
            Self::Big(bytes, _) => BigInt::from_signed_bytes_be(bytes),
        }
    }

    /// The unscaled value with `zeros` added, if that surely fits with room to spare.
    #[inline]
    fn wide(self, zeros: i64) -> Option<i128> {
        match (self, zeros) {
            (Self::Small(unscaled, _), 0) => Some(unscaled.into()),
            (Self::Small(unscaled, _), _) if zeros <= SMALL_DIGITS as i64 => {
                Some(i128::from(unscaled) * i128::from(10_i64.pow(zeros as u32)))
            }
            _ => None,
        }
    }

    /// The unscaled value with `zeros` added, and one operation on it paid for.
    fn big(self, zeros: i64, context: &Context) -> Result<BigInt, Failure> {
        if self.signum() == 0 {
            return Ok(BigInt::ZERO);
        }
        if zeros > MAX_SHIFT {
            return Err(too_large());
        }
        let unscaled = self.unscaled() * power_of_ten(zeros as u32);
        pay(unscaled.bits(), context).map(|()| unscaled)
    }

    /// Applies an operation to both unscaled values, at the larger of their scales.
    #[inline]
    fn aligned(
        self,
        other: Self,
        wide: fn(i128, i128) -> i128,
        big: fn(BigInt, BigInt) -> BigInt,
        context: &Context<'_, 'a>,
    ) -> Computed<'a> {
        let scale = self.scale().max(other.scale());
        let (own_zeros, other_zeros) = (scale - self.scale(), scale - other.scale());
        if let (Some(left), Some(right)) = (self.wide(own_zeros), other.wide(other_zeros)) {
            return Self::from_wide(wide(left, right), scale, context);
        }
        Self::from_big(big(self.big(own_zeros, context)?, other.big(other_zeros, context)?), scale, context)
    }

    #[inline]
    pub fn add(self, other: Self, context: &Context<'_, 'a>) -> Computed<'a> {
        self.aligned(other, |left, right| left + right, |left, right| left + right, context)
    }

    #[inline]
    pub fn subtract(self, other: Self, context: &Context<'_, 'a>) -> Computed<'a> {
        self.aligned(other, |left, right| left - right, |left, right| left - right, context)
    }

    /// The remainder has the sign of `self`.
    pub fn remainder(self, divisor: Self, context: &Context<'_, 'a>) -> Computed<'a> {
        divisor.check_divisor()?;
        self.aligned(divisor, |left, right| left % right, |left, right| left % right, context)
    }

    #[inline]
    pub fn multiply(self, other: Self, context: &Context<'_, 'a>) -> Computed<'a> {
        let scale = self.scale() + other.scale();
        if let (Self::Small(left, _), Self::Small(right, _)) = (self, other) {
            return Self::from_wide(i128::from(left) * i128::from(right), scale, context);
        }
        Self::from_big(self.big(0, context)? * other.big(0, context)?, scale, context)
    }

    pub fn negate(self, context: &Context<'_, 'a>) -> Computed<'a> {
        self.multiply(Self::Small(-1, 0), context)
    }

    pub fn check_divisor(self) -> Result<(), Failure> {
        if self.signum() == 0 { Err("division by zero".into()) } else { Ok(()) }
    }

    /// The exact quotient. Its scale is the difference of the two, or as much more as it needs.
    pub fn divide(self, divisor: Self, context: &Context<'_, 'a>) -> Computed<'a> {
        divisor.check_divisor()?;
        let scale = self.scale() - divisor.scale();
        if let Some(small_divisor) = divisor.wide(0) {
            for (zeros, dividend) in (0..).map_while(|zeros| Some((zeros, self.wide(zeros)?))) {
                context.budget.spend(1)?;
                if dividend % small_divisor == 0 {
                    return Self::from_wide(dividend / small_divisor, scale + zeros, context);
                }
            }
        }
        // Each added zero cancels a two and a five of the divisor, which has fewer of either than it has bits.
        let (dividend, big_divisor) = (self.big(0, context)?, divisor.big(0, context)?);
        let mut zeros = big_divisor.bits();
        let dividend = dividend * power_of_ten(zeros as u32);
        pay(dividend.bits(), context)?;
        if (&dividend % &big_divisor).sign() != Sign::NoSign {
            let [dividend, divisor] = [self, divisor].map(|number| excerpt(&number.to_string()));
            return Err(
                format!("{dividend} / {divisor} is not exact. Round it, as in round(a / b, 2)").into()
            );
        }
        let mut quotient = dividend / big_divisor;
        while zeros > 0 && (&quotient % 10_u8).sign() == Sign::NoSign {
            context.budget.spend(5 + quotient.bits() as usize / 64)?;
            quotient /= 10_u8;
            zeros -= 1;
        }
        Self::from_big(quotient, scale + zeros as i64, context)
    }

    /// The quotient, rounded once to `places` digits after the point.
    pub fn divide_rounded(
        self,
        divisor: Self,
        places: i64,
        rounding: Rounding,
        context: &Context<'_, 'a>,
    ) -> Computed<'a> {
        divisor.check_divisor()?;
        let shift = i64::from(checked_scale(places)?) - self.scale() + divisor.scale();
        // Beyond that many zeros in the divisor, the quotient is 0 and the remainder below a half either way.
        let (own_zeros, divisor_zeros) = (shift.max(0), (-shift).clamp(0, MAX_SHIFT));
        let is_negative = self.signum() != divisor.signum();
        if let (Some(dividend), Some(divisor)) = (self.wide(own_zeros), divisor.wide(divisor_zeros)) {
            let (mut quotient, remainder) = (dividend / divisor, dividend % divisor);
            if remainder != 0 {
                let to_half = (remainder.abs() * 2).cmp(&divisor.abs());
                quotient += i128::from(rounding.correction(is_negative, quotient % 2 != 0, to_half));
            }
            return Self::from_wide(quotient, places, context);
        }
        let (dividend, divisor) = (self.big(own_zeros, context)?, divisor.big(divisor_zeros, context)?);
        let (mut quotient, remainder) = (&dividend / &divisor, &dividend % &divisor);
        if remainder.sign() != Sign::NoSign {
            let to_half = (remainder.magnitude() * 2_u8).cmp(divisor.magnitude());
            quotient += rounding.correction(is_negative, quotient.bit(0), to_half);
        }
        Self::from_big(quotient, places, context)
    }

    pub fn round(self, places: i64, rounding: Rounding, context: &Context<'_, 'a>) -> Computed<'a> {
        self.divide_rounded(Self::ONE, places, rounding, context)
    }

    /// Compares by value, so that 1.0 equals 1.00.
    #[inline]
    pub fn compare(self, other: Self, context: &Context) -> Result<Ordering, Failure> {
        let difference = (other.scale() - self.scale()).clamp(-MAX_SHIFT, MAX_SHIFT);
        // The clamp changes no answer, because that many zeros outweigh all the digits of the other number.
        let (own_zeros, other_zeros) = (difference.max(0), (-difference).max(0));
        if let (Some(left), Some(right)) = (self.wide(own_zeros), other.wide(other_zeros)) {
            return Ok(left.cmp(&right));
        }
        Ok(self.big(own_zeros, context)?.cmp(&other.big(other_zeros, context)?))
    }

    /// Its value, if that is whole and fits.
    pub fn to_whole(self, context: &Context<'_, 'a>) -> Result<Option<i128>, Failure> {
        if let Self::Small(whole, 0) = self {
            return Ok(Some(whole.into()));
        }
        let whole = self.round(0, Rounding::TowardZero, context)?;
        Ok(i128::try_from(whole.unscaled())
            .ok()
            .filter(|_| whole.compare(self, context).is_ok_and(Ordering::is_eq)))
    }

    /// The number as JSON, in the arena.
    pub fn to_text(self, context: &Context<'_, 'a>) -> Result<&'a str, Failure> {
        match self {
            Self::Small(unscaled, scale) if (0..=SMALL_DIGITS as i32).contains(&scale) => {
                let mut buffer = [0; 2 * SMALL_DIGITS];
                Ok(context.keep(write_small(unscaled, scale as usize, &mut buffer))?)
            }
            _ => {
                pay(self.unscaled().bits(), context)?;
                Ok(context.keep(&self.to_string())?)
            }
        }
    }
}

/// Writes from the end of `buffer`. Nearly every computed number comes this way, and `fmt` takes several times as long.
fn write_small(unscaled: i64, scale: usize, buffer: &mut [u8]) -> &str {
    let mut start = buffer.len();
    let mut prepend = |byte| {
        start -= 1;
        buffer[start] = byte;
    };
    let (mut rest, mut digits) = (unscaled.unsigned_abs(), 0);
    while rest > 0 || digits <= scale {
        prepend(b'0' + (rest % 10) as u8);
        rest /= 10;
        digits += 1;
        if digits == scale {
            prepend(b'.');
        }
    }
    if unscaled < 0 {
        prepend(b'-');
    }
    str::from_utf8(&buffer[start..]).expect("digits are ASCII")
}

/// Writes a JSON number, with an exponent only in place of many zeros.
impl fmt::Display for Number<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let sign = if self.signum() < 0 { "-" } else { "" };
        let digits = self.unscaled().magnitude().to_string();
        let places = self.scale().unsigned_abs() as usize;
        match self.scale() {
            ..=0 if places == 0 || self.signum() == 0 => write!(out, "{sign}{digits}"),
            ..=0 if digits.len() + places <= MAX_PADDING => write!(out, "{sign}{digits}{:0>places$}", ""),
            1.. if places < digits.len() => {
                let (whole, fraction) = digits.split_at(digits.len() - places);
                write!(out, "{sign}{whole}.{fraction}")
            }
            1.. if places <= digits.len() + MAX_PADDING => write!(out, "{sign}0.{digits:0>places$}"),
            scale => write!(out, "{sign}{digits}e{}", -scale),
        }
    }
}

fn power_of_ten(exponent: u32) -> BigInt {
    BigInt::from(10).pow(exponent)
}

/// Pays for an operation on a big integer. Multiplying, dividing and printing one take quadratic time.
fn pay(bits: u64, context: &Context) -> Result<(), Failure> {
    let words = bits as usize / 64 + 1;
    context.budget.spend(20 + words * words / 4)
}

#[inline]
fn checked_scale(scale: i64) -> Result<i32, Failure> {
    if (-MAX_SCALE..=MAX_SCALE).contains(&scale) { Ok(scale as i32) } else { Err(too_large()) }
}

#[cold]
fn too_large() -> Failure {
    format!("a number may have {MAX_DIGITS} digits, and an exponent from -{MAX_SCALE} to {MAX_SCALE}").into()
}
