//! Numbers, times and bytes in their usual JSON forms. Only a float is ever rounded.

use std::any::type_name;
use std::borrow::Cow;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use bigdecimal::BigDecimal;
use bigdecimal::num_bigint::BigInt;
use jiff::civil::{self, Date, DateTime, Time};
use jiff::fmt::temporal::Pieces;

use super::json::{Json, Mismatch};

/// The most digits of a number, also once its exponent is written out.
const MAX_DIGITS: u64 = 10_000;
const EPOCH: DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);

/// What a time is counted in.
#[derive(Clone, Copy)]
pub(super) struct Unit {
    name: &'static str,
    nanoseconds: i128,
}

impl Unit {
    pub const MILLISECONDS: Self = Self { name: "milliseconds", nanoseconds: 1_000_000 };
    pub const MICROSECONDS: Self = Self { name: "microseconds", nanoseconds: 1_000 };
    pub const NANOSECONDS: Self = Self { name: "nanoseconds", nanoseconds: 1 };
}

impl<'a> Json<'a> {
    pub fn boolean(self) -> Result<bool, Mismatch> {
        self.written.parse().map_err(|_| self.is_not("true or false"))
    }

    pub fn text(self) -> Result<String, Mismatch> {
        self.string().ok_or_else(|| self.is_not("a string of Unicode text"))
    }

    pub fn bytes(self) -> Result<Vec<u8>, Mismatch> {
        let bytes = self.string().and_then(|text| BASE64_STANDARD.decode(text).ok());
        bytes.ok_or_else(|| self.is_not(r#"bytes in padded base64, such as "yv4AAQ==""#))
    }

    /// A number may be in quotes, which is how many programs protect its digits.
    fn number_text(self) -> Cow<'a, str> {
        if self.is_string() { self.string().unwrap_or_default().into() } else { self.written.into() }
    }

    /// A whole number, also as `5.0` or `1e3`.
    pub fn integer<T: FromStr + TryFrom<BigInt>>(self) -> Result<T, Mismatch> {
        let whole = self.number_text().parse().ok().or_else(|| self.scaled(0).ok()?.try_into().ok());
        whole.ok_or_else(|| {
            let (sign, bits) = type_name::<T>().split_at(1);
            let sign = if sign == "u" { "an unsigned" } else { "a signed" };
            self.is_not(format_args!("{sign} whole number of {bits} bits"))
        })
    }

    /// The nearest float. It is infinite only if that was written.
    pub fn float<T: FromStr + Copy + Into<f64>>(self) -> Result<T, Mismatch> {
        let text = self.number_text();
        let is_named = matches!(&*text, "NaN" | "Infinity" | "-Infinity");
        let float = text.parse().ok().filter(|float: &T| is_named || (*float).into().is_finite());
        float.ok_or_else(|| {
            self.is_not(format_args!("a number that a float of {} bits holds", 8 * size_of::<T>()))
        })
    }

    /// A decimal, with the scale that it was written with.
    pub fn decimal(self) -> Result<BigDecimal, Mismatch> {
        let text = self.number_text();
        let is_short = |decimal: &BigDecimal| decimal.fractional_digit_count().unsigned_abs() <= MAX_DIGITS;
        let decimal = (text.len() as u64 <= MAX_DIGITS).then(|| text.parse().ok()).flatten().filter(is_short);
        decimal.ok_or_else(|| self.is_not(format_args!("a decimal number of at most {MAX_DIGITS} digits")))
    }

    /// The digits of a decimal that has `scale` of them after its point.
    pub fn scaled(self, scale: usize) -> Result<BigInt, Mismatch> {
        if scale as u64 > MAX_DIGITS {
            return Err(Mismatch::new(format!("has a scale of more than {MAX_DIGITS} in the schema")));
        }
        let decimal = self.decimal()?;
        let scaled = decimal.with_scale(scale as i64);
        if scaled != decimal {
            return Err(self.is_not(format_args!("at most {scale} digits after the point")));
        }
        Ok(scaled.into_bigint_and_scale().0)
    }

    pub fn date(self) -> Result<Date, Mismatch> {
        // The parser would drop a time after the date.
        let date = self
            .string()
            .filter(|text| !text.contains([':', 'T', 't', ' ']))
            .and_then(|text| text.parse().ok());
        date.ok_or_else(|| self.is_not(r#"a date such as "2025-03-09""#))
    }

    pub fn time(self) -> Result<Time, Mismatch> {
        // The parser would drop a date before the time, and an offset after it.
        let is_bare = |text: &String| text.contains(':') && !text.contains(['-', '+', '[']);
        let time = self.string().filter(is_bare).and_then(|text| text.parse().ok());
        time.ok_or_else(|| self.is_not(r#"a time of day such as "10:15:30.5""#))
    }

    /// A date as the days since 1970, or that count itself.
    pub fn days(self) -> Result<i64, Mismatch> {
        if !self.is_string() {
            return self.integer::<i32>().map(i64::from);
        }
        Ok(self.date()?.duration_since(EPOCH.date()).as_hours() / 24)
    }

    /// A time of day as the units since midnight, or that count itself.
    pub fn time_in(self, unit: Unit) -> Result<i64, Mismatch> {
        if self.is_string() {
            return self.count(self.time()?.duration_since(Time::midnight()).as_nanos(), unit);
        }
        let day = 0..86_400_000_000_000 / unit.nanoseconds;
        let count = self.integer::<i64>().ok().filter(|count| day.contains(&i128::from(*count)));
        count.ok_or_else(|| self.is_not(format_args!("a time of day, as text or in {}", unit.name)))
    }

    /// A time as the units since 1970, or that count itself. It has an offset if and only if it is not local.
    pub fn timestamp_in(self, unit: Unit, is_local: bool) -> Result<i64, Mismatch> {
        let Some(text) = self.string() else { return self.integer() };
        // `jiff::Timestamp` ends before 9999-12-31, which often stands for "never".
        let nanoseconds = Pieces::parse(&text).ok().and_then(|pieces| {
            let local = pieces.date().to_datetime(pieces.time()?).duration_since(EPOCH);
            match (pieces.to_numeric_offset(), is_local) {
                (None, true) => Some(local.as_nanos()),
                (Some(offset), false) => {
                    Some(local.as_nanos() - i128::from(offset.seconds()) * 1_000_000_000)
                }
                _ => None,
            }
        });
        let wanted = match is_local {
            true => r#"a time without an offset, such as "2025-03-09T10:15:30""#,
            false => r#"a time with its offset, such as "2025-03-09T10:15:30Z""#,
        };
        self.count(nanoseconds.ok_or_else(|| self.is_not(wanted))?, unit)
    }

    fn count(self, nanoseconds: i128, Unit { name, nanoseconds: unit }: Unit) -> Result<i64, Mismatch> {
        if nanoseconds % unit != 0 {
            return Err(self.is_not(format_args!("whole {name}")));
        }
        (nanoseconds / unit)
            .try_into()
            .map_err(|_| self.is_not(format_args!("a time whose {name} fit 64 bits")))
    }
}
