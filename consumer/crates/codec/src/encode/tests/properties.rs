//! What holds for all types and values. Each case is made from its seed, which a failure prints.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use scylla::serialize::value::SerializeValue;
use scylla::serialize::writers::CellWriter;

use super::generate::{any_type, any_value};
use super::{Column, ColumnType, Conversion, Encoder, NATIVES, conversion, render, type_name};
use crate::decode::{self, LogicalType, Tape, TimeUnit, Value};
use crate::encode::{read_instant, read_seconds};

const CASES: u64 = 3_000;

fn case(seed: u64) -> (Column, String, Vec<u8>) {
    let rng = &mut StdRng::seed_from_u64(seed);
    let column_type = any_type(rng, (seed % 4) as u32, false);
    let (json, value) = any_value(rng, &column_type);
    let mut cell = Vec::new();
    value.serialize(&column_type, CellWriter::new(&mut cell)).unwrap();
    (in_milliseconds(column_type), json, cell.split_off(4))
}

/// A column with no option but the unit in which a far time is rendered, if it takes one.
fn in_milliseconds(column_type: super::Type) -> Column {
    let millis = conversion("unit = ms");
    let takes_unit = Encoder::new(&column_type, &millis).is_ok();
    Column::new(column_type, &if takes_unit { millis } else { Conversion::default() })
}

#[test]
fn our_bytes_are_the_drivers() {
    for seed in 0..CASES {
        let (column, json, bytes) = case(seed);
        assert_eq!(
            column.encode(&json),
            Ok(Some(bytes)),
            "seed {seed}: {json} into {}",
            type_name(&column.column_type)
        );
    }
}

#[test]
fn what_is_rendered_encodes_to_the_same_bytes() {
    for seed in 0..CASES {
        let (column, _, bytes) = case(seed);
        let json = render(&column.column_type, Some(&bytes));
        assert_eq!(
            column.encode(&json),
            Ok(Some(bytes)),
            "seed {seed}: {json} into {}",
            type_name(&column.column_type)
        );
    }
}

#[test]
fn damaged_bytes_are_rendered_as_json() {
    for seed in 0..CASES {
        let (column, _, mut bytes) = case(seed);
        let rng = &mut StdRng::seed_from_u64(seed);
        let at = rng.random_range(0..=bytes.len());
        match bytes.get_mut(at) {
            Some(byte) if seed % 3 > 0 => *byte = rng.random(),
            _ => bytes.truncate(at / 2),
        }
        let json = render(&column.column_type, Some(&bytes));
        assert!(decode::json(json.as_bytes(), &mut Tape::default()).is_ok(), "seed {seed}: {json}");
    }
}

#[test]
fn escapes_are_read_as_a_json_parser_reads_them() {
    let pieces: Vec<_> =
        r#"a é u00e9 \n \r \t \b \f \/ \\ \" \u0000 \u00E9 \ud83d \ude00 \ud83d\ude00"#.split(' ').collect();
    let text = super::column("text", "");
    for seed in 0..CASES {
        let rng = &mut StdRng::seed_from_u64(seed);
        let json = format!("\"{}\"", (0..seed % 6).map(|_| *pieces.choose(rng).unwrap()).collect::<String>());
        let parsed = serde_json::from_str(&json).ok().map(String::into_bytes);
        assert_eq!(text.encode(&json).ok().flatten(), parsed, "{json}");
    }
}

const EDGES: &str = "0 -1 1e38 -1e38 99999999999999999999999999999999999999 1e29 -1e24 9223372036854775807 \
    -9223372036854775808 1e-32768 1e32768 . - + e é µs P T Z : 60 0x = \\ud800 [ ] null NaN \
    -009999-01-01T00:00:00+25:59 9999-12-31T23:59:59.9999999999-25:59 9999-12-31 -009999-01-01 [Asia/Tokyo] \
    170141183460469231731687303715y gAAAAAAAAAAAAAAAAAAAAA== AAAAAAAAAAAAAAAAAAAAAAAA 2932896 -4371587";

const OPTIONS: [&str; 14] = [
    "",
    "unit = d",
    "unit = s",
    "unit = ns, zone = Pacific/Apia",
    "unit = d, bucket = 7000d, zone = Pacific/Apia",
    "bucket = 1d, zone = America/Sao_Paulo",
    "bucket = 7m",
    "pattern = %Y%m%d",
    "pattern = %s",
    "pattern = %H:%M",
    "scale = -32768",
    "scale = 3, encoding = hex",
    "encoding = utf8",
    "spread = 7",
];

const LOGICAL_TYPES: [LogicalType; 8] = [
    LogicalType::Undeclared,
    LogicalType::Bytes,
    LogicalType::Decimal { scale: i16::MAX },
    LogicalType::VariableDecimal,
    LogicalType::Instant(TimeUnit::Days),
    LogicalType::Instant(TimeUnit::Seconds),
    LogicalType::TimeOfDay(TimeUnit::Nanos),
    LogicalType::Duration(TimeUnit::Days),
];

/// An extreme, or a valid value with an extreme spliced into it.
fn hostile_text(rng: &mut StdRng) -> String {
    let edge = *EDGES.split(' ').collect::<Vec<_>>().choose(rng).unwrap();
    if rng.random() {
        return edge.into();
    }
    let depth = rng.random_range(0..2);
    let column_type = any_type(rng, depth, false);
    let mut text = any_value(rng, &column_type).0.trim_matches('"').to_owned();
    text.insert_str(text.floor_char_boundary(rng.random_range(0..=text.len())), edge);
    text
}

#[test]
fn no_input_panics_and_what_passes_is_a_value_of_its_type() {
    let rng = &mut StdRng::seed_from_u64(0);
    let types = NATIVES.map(ColumnType::Native).into_iter().chain((0..10).map(|_| any_type(rng, 1, false)));
    let conversions = OPTIONS.map(conversion);
    let mut columns = Vec::new();
    for column_type in types {
        let fitting = conversions.iter().filter(|conversion| Encoder::new(&column_type, conversion).is_ok());
        columns.extend(fitting.map(|conversion| Column::new(column_type.clone(), conversion)));
    }
    for seed in 0..CASES / 3 {
        let rng = &mut StdRng::seed_from_u64(seed);
        let text = hostile_text(rng);
        let mut tape = Tape::default();
        let json = if rng.random() { format!("\"{text}\"") } else { text.clone() };
        let plain = decode::json(json.as_bytes(), &mut tape).unwrap_or(Value::raw(text.as_bytes()));
        let value = if rng.random() {
            plain
        } else {
            Value { logical_type: *LOGICAL_TYPES.choose(rng).unwrap(), ..plain }
        };
        for conversion in &conversions {
            _ = read_instant(value, conversion);
            _ = read_seconds(value, conversion);
        }
        for column in &columns {
            if let Ok(cell) = column.cell(value) {
                let shown = render(&column.column_type, cell.as_deref());
                let bare = in_milliseconds(column.column_type.clone());
                assert_eq!(bare.encode(&shown), Ok(cell), "seed {seed}: {json} into {:?}", column.encoder);
            }
        }
    }
}
