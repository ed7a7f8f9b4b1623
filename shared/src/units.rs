//! Durations, moments and sizes as people write them. A bare number is refused, since its unit would be a guess.

use std::time::Duration;

/// Reads `10ms`, `60s`, `1h 30m` or `30d`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text.trim()).map_err(|_| {
        format!("{text:?} is not a duration; write a number and a unit, such as 10ms, 60s, 5m, 12h or 30d")
    })
}

/// Reads a time with its zone, a date, which stands for its start in UTC, or an [age](parse_age).
pub fn parse_moment(text: &str) -> Option<jiff::Timestamp> {
    let text = text.trim();
    let as_date = || format!("{text}T00:00Z").parse().ok();
    text.parse().ok().or_else(as_date).or_else(|| parse_age(text))
}

/// Reads `7d` or `7d ago`, as the time that long before now.
pub fn parse_age(text: &str) -> Option<jiff::Timestamp> {
    let span = text.strip_suffix("ago").unwrap_or(text).trim();
    // humantime accepts a bare 0, but the user could just as well mean 1970.
    if span == "0" {
        return None;
    }
    jiff::Timestamp::now().checked_sub(parse_duration(span).ok()?).ok()
}

/// Reads `512B`, `64KiB` or `1GB`, as bytes.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let has_unit = text.trim().ends_with(|last: char| last.is_ascii_alphabetic());
    match text.trim().parse::<bytesize::ByteSize>() {
        Ok(size) if has_unit => Ok(size.as_u64()),
        _ => Err(format!("{text:?} is not a size; write a number and a unit, such as 64KiB, 32MiB or 1GiB")),
    }
}

/// Writes a duration the way [`parse_duration`] reads it.
pub fn show_duration(duration: Duration) -> String {
    humantime::format_duration(duration).to_string()
}

/// Writes a size in binary units.
pub fn show_size(bytes: u64) -> String {
    bytesize::ByteSize(bytes).display().iec().to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_numbers_with_units() {
        assert_eq!(parse_duration("30d"), Ok(Duration::from_secs(30 * 86_400)));
        assert_eq!(parse_duration(" 1m 500ms"), Ok(Duration::from_millis(60_500)));
        assert_eq!(parse_size("64KiB"), Ok(65_536));
        assert_eq!(parse_size("1 MB"), Ok(1_000_000));
    }

    #[test]
    fn a_moment_is_a_time_a_date_or_an_age() {
        assert_eq!(parse_moment("2025-03-09"), parse_moment("2025-03-09T01:00:00+01:00"));
        let hours_ago =
            |text| parse_moment(text).map(|then| jiff::Timestamp::now().duration_since(then).as_hours());
        assert_eq!(
            ["7d", "7d ago", "7", "0", "ago"].map(hours_ago),
            [Some(168), Some(168), None, None, None]
        );
    }

    #[test]
    fn never_guesses_a_unit() {
        assert!(parse_duration("60").unwrap_err().contains("60s"));
        assert!(parse_size("64").unwrap_err().contains("64KiB"));
    }
}
