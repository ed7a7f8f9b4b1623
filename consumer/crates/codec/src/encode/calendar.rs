//! Buckets that follow the calendar, and so are not counted from 1970. Days are numbered from 1 January 1970.

use jiff::SignedDuration;
use jiff::civil::Date;

const EPOCH: Date = Date::constant(1970, 1, 1);
const SECONDS_PER_DAY: i64 = 86_400;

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
        let seconds = i64::try_from(day).ok()?.checked_mul(SECONDS_PER_DAY)?;
        let date = EPOCH.checked_add(SignedDuration::from_secs(seconds)).ok()?;
        let days_before = match self {
            Self::Week => i128::from(date.weekday().to_monday_zero_offset()),
            Self::Month => i128::from(date.day()) - 1,
            Self::Year => i128::from(date.day_of_year()) - 1,
        };
        Some(day - days_before)
    }

    /// The first day of the period after the one that `day` lies in. `None` outside the years -9999 to 9999.
    pub fn next_first_day(self, day: i128) -> Option<i128> {
        let max_days = match self {
            Self::Week => 7,
            Self::Month => 31,
            Self::Year => 366,
        };
        self.first_day(self.first_day(day)? + max_days)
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
            ("1969-12-31", ["1969-12-29", "1969-12-01", "1969-01-01"]),
            ("2025-03-09", ["2025-03-03", "2025-03-01", "2025-01-01"]),
            ("2025-03-10", ["2025-03-10", "2025-03-01", "2025-01-01"]),
            ("2024-02-29", ["2024-02-26", "2024-02-01", "2024-01-01"]),
            ("2024-12-31", ["2024-12-30", "2024-12-01", "2024-01-01"]),
            ("2021-01-03", ["2020-12-28", "2021-01-01", "2021-01-01"]),
            ("1900-03-01", ["1900-02-26", "1900-03-01", "1900-01-01"]),
            ("-009999-01-01", ["-009999-01-01", "-009999-01-01", "-009999-01-01"]),
            ("9999-12-31", ["9999-12-27", "9999-12-01", "9999-01-01"]),
        ];
        for (date, first_days) in cases {
            let found = Period::NAMES.map(|(_, period)| period.first_day(day(date)));
            assert_eq!(found, first_days.map(|first| Some(day(first))), "{date}");
        }
    }

    #[test]
    fn periods_follow_each_other_without_a_gap() {
        // Both are Mondays, 28 years apart.
        let (start, end) = (day("1951-01-01"), day("1979-01-01"));
        for (period, expected) in [(Period::Week, 1_461), (Period::Month, 336), (Period::Year, 28)] {
            let mut first = start;
            let mut count = 0;
            while first < end {
                let next = period.next_first_day(first).unwrap();
                for day in first..next {
                    assert_eq!(
                        (period.first_day(day), period.next_first_day(day)),
                        (Some(first), Some(next))
                    );
                }
                first = next;
                count += 1;
            }
            assert_eq!((first, count), (end, expected), "{period:?}");
        }
    }

    #[test]
    fn a_day_outside_the_calendar_has_no_period() {
        let huge = i128::from(i64::MAX / SECONDS_PER_DAY);
        for (_, period) in Period::NAMES {
            for day in [i128::MIN, -huge, day("-009999-01-01") - 1, day("9999-12-31") + 1, huge, i128::MAX] {
                assert_eq!((period.first_day(day), period.next_first_day(day)), (None, None), "{day}");
            }
            assert_eq!(period.next_first_day(day("9999-12-31")), None);
        }
    }
}
