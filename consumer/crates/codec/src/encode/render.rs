//! Turns wire bytes into JSON, for people to read and for the encoder to read back.

use std::fmt::{Debug, Display};
use std::net::IpAddr;

use num_bigint::BigInt;
use scylla::cluster::metadata::{ColumnType, NativeType};

use super::clock::{self, NANOS_PER_DAY};
use super::duration::Duration;
use super::instant::{self, EPOCH_DATE};
use super::kind::{Kind, Scalar, Target, Width};
use super::number::Number;
use super::wire::{self, Reader};

/// A cell's bytes, without their length, as JSON that encodes back to them.
/// Bytes that are not a value of the type are shown as a blob.
pub fn render(column_type: &ColumnType<'_>, cell: Option<&[u8]>) -> String {
    let Some(bytes) = cell else { return "null".into() };
    let target = match column_type {
        ColumnType::Native(NativeType::Counter) => Target::new(&ColumnType::Native(NativeType::BigInt)),
        _ => Target::new(column_type),
    };
    target.ok().and_then(|target| value(&target, bytes)).unwrap_or_else(|| blob(bytes))
}

fn value(target: &Target, bytes: &[u8]) -> Option<String> {
    let reader = &mut Reader(bytes);
    // A value that was written before its type gained a field ends early.
    let trailing = |target, reader: &mut Reader<'_>| {
        if reader.0.is_empty() { Some("null".into()) } else { cell(target, reader) }
    };
    let json = match &target.kind {
        Kind::Scalar(kind) => return scalar(*kind, bytes),
        Kind::List(element) | Kind::Set(element) => array((0..reader.int()?).map(|_| cell(element, reader))),
        Kind::Map(key, entry) if matches!(key.kind, Kind::Scalar(_)) => {
            object((0..reader.int()?).map(|_| {
                let name = cell(key, reader)?;
                let name = if name.starts_with('"') { name } else { quoted(name) };
                Some((name, cell(entry, reader)?))
            }))
        }
        Kind::Map(key, entry) => {
            array((0..reader.int()?).map(|_| array([cell(key, reader), cell(entry, reader)].into_iter())))
        }
        Kind::Tuple(parts) => array(parts.iter().map(|part| trailing(part, reader))),
        Kind::UserType(fields) => {
            object(fields.iter().map(|field| Some((quoted(&field.name), trailing(&field.target, reader)?))))
        }
        Kind::Vector(element, size) => {
            array((0..*size).map(|_| value(element, reader.vector_element(element)?)))
        }
    };
    if reader.0.is_empty() { json } else { None }
}

fn cell(target: &Target, reader: &mut Reader<'_>) -> Option<String> {
    reader.cell()?.map_or(Some("null".into()), |bytes| value(target, bytes))
}

fn array(elements: impl Iterator<Item = Option<String>>) -> Option<String> {
    Some(format!("[{}]", elements.collect::<Option<Vec<_>>>()?.join(",")))
}

fn object(fields: impl Iterator<Item = Option<(String, String)>>) -> Option<String> {
    let fields = fields.map(|field| field.map(|(name, value)| format!("{name}:{value}")));
    Some(format!("{{{}}}", fields.collect::<Option<Vec<_>>>()?.join(",")))
}

fn scalar(kind: Scalar, bytes: &[u8]) -> Option<String> {
    let long = || bytes.try_into().ok().map(i64::from_be_bytes);
    Some(match kind {
        Scalar::Ascii | Scalar::Text => quoted(str::from_utf8(bytes).ok()?),
        Scalar::Blob => blob(bytes),
        Scalar::Boolean => (<[u8; 1]>::try_from(bytes).ok()? != [0]).to_string(),
        Scalar::Integer(width) | Scalar::Bucket(width) | Scalar::Spread(width, _) => match width {
            Width::Bytes(size) if bytes.len() == size => wire::signed(bytes)?.to_string(),
            Width::Bytes(_) => return None,
            Width::Varint => varint(bytes)?,
        },
        Scalar::Float => float(f32::from_be_bytes(bytes.try_into().ok()?)),
        Scalar::Double => float(f64::from_be_bytes(bytes.try_into().ok()?)),
        Scalar::Decimal => {
            let (scale, unscaled) = bytes.split_first_chunk()?;
            let scale = i64::from(i32::from_be_bytes(*scale));
            match Number::from_unscaled(unscaled, scale) {
                Ok(number) => number.to_string(),
                Err(_) => format!("{}e{}", varint(unscaled)?, -scale),
            }
        }
        Scalar::Timestamp => {
            let millis = long()?;
            let time = instant::civil(i128::from(millis) * 1_000_000);
            time.map_or_else(|| millis.to_string(), |time| format!("\"{time}Z\""))
        }
        Scalar::Date => {
            let days = i64::from(u32::from_be_bytes(bytes.try_into().ok()?)) - EPOCH_DATE;
            let time = instant::civil(i128::from(days) * NANOS_PER_DAY);
            time.map_or_else(|| days.to_string(), |time| quoted(time.date()))
        }
        Scalar::Time => quoted(clock::time_text(long()?)?),
        Scalar::Duration => quoted(Duration::from_wire(bytes)?),
        Scalar::Uuid | Scalar::Timeuuid => quoted(uuid::Uuid::from_slice(bytes).ok()?),
        Scalar::Inet => match <[u8; 4]>::try_from(bytes) {
            Ok(octets) => quoted(IpAddr::from(octets)),
            Err(_) => quoted(IpAddr::from(<[u8; 16]>::try_from(bytes).ok()?)),
        },
    })
}

fn varint(bytes: &[u8]) -> Option<String> {
    (!bytes.is_empty()).then(|| BigInt::from_signed_bytes_be(bytes).to_string())
}

fn float(value: impl Into<f64> + Debug + Copy) -> String {
    match value.into() {
        f64::INFINITY => quoted("Infinity"),
        f64::NEG_INFINITY => quoted("-Infinity"),
        wide if wide.is_nan() => quoted("NaN"),
        // Unlike `Display`, this always has a point or an exponent.
        _ => format!("{value:?}"),
    }
}

fn blob(bytes: &[u8]) -> String {
    format!("\"0x{}\"", hex::encode(bytes))
}

fn quoted(text: impl Display) -> String {
    serde_json::to_string(&text.to_string()).expect("a string is always JSON")
}
