//! Reads an entry of `[route.columns]`, which says where a column's value comes from and how it is read.

use std::time::Duration;

use strait_codec::decode::TimeUnit;
use strait_codec::encode::{Bucket, Conversion, Encoding, Period};

use super::route::NULLS_CLEAR;
use super::section::{Item, Section};
use super::{Literal, Source};

const UNITS: &[(&str, TimeUnit)] = &[
    ("d", TimeUnit::Days),
    ("s", TimeUnit::Seconds),
    ("ms", TimeUnit::Millis),
    ("us", TimeUnit::Micros),
    ("µs", TimeUnit::Micros),
    ("ns", TimeUnit::Nanos),
];
const ENCODINGS: &[(&str, Encoding)] = &[
    ("base64", Encoding::Base64),
    ("hex", Encoding::Hex),
    ("utf8", Encoding::Utf8),
    ("bits", Encoding::Bits),
];
const OPS: &[(&str, Op)] = &[("set", Op::Set), ("add", Op::Add), ("remove", Op::Remove)];
const MAX_BUCKET: Duration = Duration::from_secs(3_660 * 86_400);

/// What the file says about one column.
#[derive(Debug, Clone)]
pub struct ColumnRule {
    /// The line of its entry.
    pub line: usize,
    /// The column's name, as written.
    pub column: String,
    /// Where its value comes from.
    pub input: Input,
    /// How that value is read.
    pub conversion: Conversion,
    /// What the value does to the column.
    pub op: Op,
    /// The values that count as null.
    pub null_if: Vec<Literal>,
    /// Whether `null` clears the column, if it does not follow its route in that.
    pub nulls_clear: Option<bool>,
}

/// Where a column's value comes from.
#[derive(Debug, Clone)]
pub enum Input {
    /// The field of the column's name.
    SameName,
    /// A place in the record, or an expression.
    From(Source),
    /// A constant from the pipeline file, as JSON text.
    Const(String),
}

/// What a value does to its column.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Op {
    /// It replaces what was there.
    #[default]
    Set,
    /// Its elements are added to a set or a map.
    Add,
    /// Its elements are removed from a set, or as keys from a map.
    Remove,
}

impl ColumnRule {
    pub(super) fn read(item: Item<'_>) -> Option<Self> {
        let rule = |input, conversion, op| Self {
            line: item.line,
            column: item.name.to_owned(),
            input,
            conversion,
            op,
            null_if: Vec::new(),
            nulls_clear: None,
        };
        if item.value.is_str() {
            let source = item.parsed(Source::parse)?;
            return Some(rule(Input::From(source), Conversion::default(), Op::Set));
        }
        if !item.value.is_table() {
            return item
                .refuse("expected a source such as \"value.id\"; a constant is written { const = ... }");
        }
        let mut options = item.section()?;
        let input = match (Source::read_option(&mut options), options.get("const")) {
            (Some(_), Some(_)) => {
                item.refuse("keep only one of `from` and `const`, or of `expr` and `const`")
            }
            (Some(source), None) => source.map(Input::From),
            (None, Some(constant)) => Some(Input::Const(constant.json())),
            (None, None) => Some(Input::SameName),
        };
        let conversion = Conversion {
            encoding: options.get("encoding").and_then(|item| item.choice(ENCODINGS)),
            scale: options.get("scale").and_then(|item| item.number(-1_000..=1_000)),
            bucket: options.get("bucket").and_then(read_bucket),
            spread: options.get("spread").and_then(|item| item.number(1..=i32::MAX.into())),
            ..read_time_options(&mut options)
        };
        let op = options.get("op").and_then(|item| item.choice(OPS));
        let null_if = options.get("null_if").map(Literal::read_list).unwrap_or_default();
        let nulls_clear = options.get("nulls").and_then(|item| item.choice(NULLS_CLEAR));
        options.finish();
        Some(Self { null_if, nulls_clear, ..rule(input?, conversion, op.unwrap_or_default()) })
    }
}

/// The options that say how to read a time.
pub(super) fn read_time_options(options: &mut Section<'_>) -> Conversion {
    let texts =
        |item: Item<'_>| item.one_or_more().iter().filter_map(Item::text).map(str::to_owned).collect();
    Conversion {
        unit: options.get("unit").and_then(|item| item.choice(UNITS)),
        patterns: options.get("pattern").map(texts).unwrap_or_default(),
        zone: options.get("zone").and_then(|item| item.parsed(parse_zone)),
        ..Conversion::default()
    }
}

fn read_bucket(item: Item<'_>) -> Option<Bucket> {
    match Period::NAMES.iter().find(|(name, _)| item.value.as_str() == Some(name)) {
        Some((_, period)) => Some(Bucket::Calendar(*period)),
        None => item.duration(Duration::from_millis(1)..=MAX_BUCKET).map(Bucket::Fixed),
    }
}

fn parse_zone(text: &str) -> Result<jiff::tz::TimeZone, String> {
    jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(text).map_err(|_| {
        format!(
            "{text:?} is not a time zone known to this machine; write a name such as \"Europe/Oslo\" (names need \
             the tzdata package) or an offset such as \"+02:00\""
        )
    })
}
