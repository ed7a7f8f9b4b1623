//! Buckets that follow the calendar. Days are numbered from 1 January 1970, and periods from the one that holds it.

use jiff::SignedDuration;
use jiff::civil::Date;

const EPOCH: Date = Date::constant(1970, 1, 1);
const SECONDS_PER_DAY: i64 = 86_400;
/// 1970 began on a Thursday.
const DAYS_AFTER_MONDAY: i128 = 3;

/// A period of the Gregorian calendar.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Period {
    /// An ISO week, which starts on Monday.
    Week,
    /// A month.
    Month,
    /// A year.
    Year,
}

impl Period {
    /// Each period, with its name in a pipeline file. The names have no number, because `1w` and `1month` are fixed
    /// lengths.
    pub const NAMES: [(&str, Self); 3] = [("week", Self::Week), ("month", Self::Month), ("year", Self::Year)];

    /// The first day of the period that `day` lies in. `None` outside the years -9999 to 9999.
    pub fn first_day(self, day: i128) -> Option<i128> {
        self.start_of(self.number_of(day)?)
    }

    /// The number of the period that `day` lies in.
    pub fn number_of(self, day: i128) -> Option<i64> {
        let seconds = i64::try_from(day).ok()?.checked_mul(SECONDS_PER_DAY)?;
        let date = EPOCH.checked_add(SignedDuration::from_secs(seconds)).ok()?;
        let years = i64::from(date.year() - EPOCH.year());
        Some(match self {
            Self::Week => (day + DAYS_AFTER_MONDAY).div_euclid(7) as i64,
            Self::Month => years * 12 + i64::from(date.month()) - 1,
            Self::Year => years,
        })
    }

    /// The first day of the period with this number.
    pub fn start_of(self, number: i64) -> Option<i128> {
        let (years, months) = match self {
            Self::Week => return Some(i128::from(number) * 7 - DAYS_AFTER_MONDAY),
            Self::Month => (number.div_euclid(12), number.rem_euclid(12)),
            Self::Year => (number, 0),
        };
        let date =
            Date::new(i16::try_from(years).ok()?.checked_add(EPOCH.year())?, months as i8 + 1, 1).ok()?;
        Some((date.duration_since(EPOCH).as_secs() / SECONDS_PER_DAY).into())
    }

    /// The most days that it can have.
    pub fn max_days(self) -> u32 {
        match self {
            Self::Week => 7,
            Self::Month => 31,
            Self::Year => 366,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn day(date: &str) -> i128 {
        (date.parse::<Date>().unwrap().duration_since(EPOCH).as_hours() / 24).into()
    }

    #[test]
    fn a_day_belongs_to_its_week_its_month_and_its_year() {
        let cases = [
            ("1970-01-01", ["1969-12-29", "1970-01-01", "1970-01-01"]),
            ("1969-12-28", ["1969-12-22", "1969-12-01", "1969-01-01"]),
            ("2024-02-29", ["2024-02-26", "2024-02-01", "2024-01-01"]),
            ("2025-03-10", ["2025-03-10", "2025-03-01", "2025-01-01"]),
            ("9999-12-31", ["9999-12-27", "9999-12-01", "9999-01-01"]),
        ];
        for (date, starts) in cases {
            assert_eq!(
                Period::NAMES.map(|(_, period)| period.first_day(day(date))),
                starts.map(|start| Some(day(start))),
                "{date}"
            );
        }
        assert_eq!(Period::Month.first_day(day("9999-12-31") + 1), None);
    }

    #[test]
    fn periods_follow_one_another_without_a_gap() {
        for ((_, period), number) in
            Period::NAMES.into_iter().flat_map(|named| (-500..500).map(move |number| (named, number)))
        {
            let start = period.start_of(number).unwrap();
            assert_eq!(
                [start - 1, start].map(|day| period.number_of(day)),
                [Some(number - 1), Some(number)],
                "{period:?}"
            );
        }
    }
}
