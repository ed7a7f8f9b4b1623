//! The encoder's tests, and the short spellings of types and options that they share.

mod generate;
mod manual;
mod options;
mod properties;
mod refusals;
mod schemas;
mod values;

use std::sync::Arc;

use scylla::cluster::metadata::{CollectionType, ColumnType, NativeType, UserDefinedType};

use super::{Bucket, Conversion, Encoder, Encoding, Period, Refusal, render, type_name};
use crate::decode::{self, LogicalType, Tape, TimeUnit, Value};

type Type = ColumnType<'static>;

const NATIVES: [NativeType; 19] = {
    use NativeType::*;
    [
        Ascii, BigInt, Blob, Boolean, Date, Decimal, Double, Duration, Float, Inet, Int, SmallInt, Text,
        Time, Timestamp, Timeuuid, TinyInt, Uuid, Varint,
    ]
};

fn collection(typ: CollectionType<'static>) -> Type {
    ColumnType::Collection { frozen: false, typ }
}

fn user_type(name: &'static str, fields: impl IntoIterator<Item = (&'static str, Type)>) -> Type {
    let field_types = fields.into_iter().map(|(name, field)| (name.into(), field)).collect();
    let definition = UserDefinedType { name: name.into(), keyspace: "shop".into(), field_types };
    ColumnType::UserDefinedType { frozen: false, definition: Arc::new(definition) }
}

/// Reads a type as CQL spells it.
fn cql(name: &str) -> Type {
    let Some((outer, inner)) = name.trim().strip_suffix('>').and_then(|open| open.split_once('<')) else {
        return match name.trim() {
            "part" => user_type("part", [("code", cql("text")), ("sizes", cql("list<int>"))]),
            name => {
                NATIVES.map(ColumnType::Native).into_iter().find(|native| type_name(native) == name).unwrap()
            }
        };
    };
    let mut depth = 0;
    let parts: Vec<_> = inner
        .split(|char| {
            depth += i32::from(char == '<') - i32::from(char == '>');
            char == ',' && depth == 0
        })
        .collect();
    let part = |index: usize| Box::new(cql(parts[index]));
    match outer {
        "list" => collection(CollectionType::List(part(0))),
        "set" => collection(CollectionType::Set(part(0))),
        "map" => collection(CollectionType::Map(part(0), part(1))),
        "vector" => ColumnType::Vector { typ: part(0), dimensions: parts[1].trim().parse().unwrap() },
        "tuple" => ColumnType::Tuple(parts.into_iter().map(cql).collect()),
        other => panic!("no type {other}"),
    }
}

/// Reads options as a pipeline file spells them, with commas between.
fn conversion(options: &str) -> Conversion {
    let mut conversion = Conversion::default();
    for (name, value) in options.split(", ").filter_map(|option| option.split_once(" = ")) {
        match (name, value.trim_matches('"')) {
            ("unit", "d") => conversion.unit = Some(TimeUnit::Days),
            ("unit", "s") => conversion.unit = Some(TimeUnit::Seconds),
            ("unit", "ms") => conversion.unit = Some(TimeUnit::Millis),
            ("unit", "us") => conversion.unit = Some(TimeUnit::Micros),
            ("unit", "ns") => conversion.unit = Some(TimeUnit::Nanos),
            ("encoding", "base64") => conversion.encoding = Some(Encoding::Base64),
            ("encoding", "hex") => conversion.encoding = Some(Encoding::Hex),
            ("encoding", "utf8") => conversion.encoding = Some(Encoding::Utf8),
            ("encoding", "bits") => conversion.encoding = Some(Encoding::Bits),
            ("pattern", pattern) => conversion.patterns.push(pattern.into()),
            ("zone", zone) => conversion.zone = Some(jiff::tz::TimeZone::get(zone).unwrap()),
            ("scale", scale) => conversion.scale = Some(scale.parse().unwrap()),
            ("spread", count) => conversion.spread = Some(count.parse().unwrap()),
            ("bucket", "week") => conversion.bucket = Some(Bucket::Calendar(Period::Week)),
            ("bucket", "month") => conversion.bucket = Some(Bucket::Calendar(Period::Month)),
            ("bucket", "year") => conversion.bucket = Some(Bucket::Calendar(Period::Year)),
            ("bucket", length) => {
                let span: jiff::Span = length.parse().unwrap();
                let length = span.to_duration(jiff::civil::date(1970, 1, 1)).unwrap();
                conversion.bucket = Some(Bucket::Fixed(length.unsigned_abs()));
            }
            other => panic!("no option {other:?}"),
        }
    }
    conversion
}

fn with_json<T>(json: &str, logical_type: LogicalType, use_it: impl FnOnce(Value<'_>) -> T) -> T {
    let mut tape = Tape::default();
    let value = decode::json(json.as_bytes(), &mut tape).unwrap_or_else(|error| panic!("{json}: {error:?}"));
    use_it(Value { logical_type, ..value })
}

/// A column that tests put values into.
struct Column {
    column_type: Type,
    encoder: Encoder,
    logical_type: LogicalType,
}

fn column(name: &str, options: &str) -> Column {
    Column::new(cql(name), &conversion(options))
}

impl Column {
    fn new(column_type: Type, conversion: &Conversion) -> Self {
        Self {
            encoder: Encoder::new(&column_type, conversion).unwrap(),
            column_type,
            logical_type: LogicalType::Plain,
        }
    }

    /// The same column, for values that have this logical type.
    fn given(self, logical_type: LogicalType) -> Self {
        Self { logical_type, ..self }
    }

    /// The cell's bytes. Checks that earlier output is untouched, that the cell's length is correct, and that the
    /// fast path gives the same as the general one.
    fn cell(&self, value: Value<'_>) -> Result<Option<Vec<u8>>, Refusal> {
        let mut out = b"before".to_vec();
        let mut slow_path = out.clone();
        let outcome = self.encoder.encode(&value, &mut out);
        let expected =
            super::nested::cell(&self.encoder.target, &value, &self.encoder.conversion, &mut slow_path);
        assert_eq!((&outcome, &out), (&expected, &slow_path));
        outcome?;
        let (length, bytes) = out.strip_prefix(b"before").unwrap().split_first_chunk().unwrap();
        let length = i32::from_be_bytes(*length);
        assert!(length == bytes.len() as i32 || (length == -1 && bytes.is_empty()));
        Ok((length >= 0).then(|| bytes.to_vec()))
    }

    fn encode(&self, json: &str) -> Result<Option<Vec<u8>>, Refusal> {
        with_json(json, self.logical_type, |value| self.cell(value))
    }

    fn show(&self, value: Value<'_>) -> Result<String, Refusal> {
        self.cell(value).map(|cell| render(&self.column_type, cell.as_deref()))
    }

    #[track_caller]
    fn stores(&self, json: &str, stored: &str) -> &Self {
        let shown = with_json(json, self.logical_type, |value| self.show(value))
            .map_err(|refusal| refusal.to_string());
        assert_eq!(shown.as_deref(), Ok(stored), "{json} into {}", type_name(&self.column_type));
        self
    }

    #[track_caller]
    fn refuses(&self, json: &str, words: &str) -> &Self {
        match with_json(json, self.logical_type, |value| self.show(value)) {
            Ok(stored) => panic!("{json} went into {} as {stored}", type_name(&self.column_type)),
            Err(refusal) => assert!(refusal.to_string().contains(words), "{refusal}"),
        }
        self
    }
}
