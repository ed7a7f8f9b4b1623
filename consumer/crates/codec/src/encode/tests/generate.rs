//! Random types, and values of them both as JSON and as the driver's own. No code of the encoder is used.

use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::{SignedDuration, Timestamp, civil};
use num_bigint::BigInt;
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use scylla::value::{
    CqlDate, CqlDecimal, CqlDuration, CqlTime, CqlTimestamp, CqlTimeuuid, CqlValue, CqlVarint,
};
use uuid::Uuid;

use super::{CollectionType, ColumnType, NATIVES, NativeType, Type, collection, user_type};

/// A type nested at most `depth` deep. The servers allow no duration in a key.
pub fn any_type(rng: &mut StdRng, depth: u32, is_key: bool) -> Type {
    let kinds = if depth == 0 { 1 } else { 8 };
    let kind = rng.random_range(0..kinds);
    let size = rng.random_range(1..4);
    let mut part = |is_key| any_type(rng, depth - 1, is_key);
    match kind {
        1 => collection(CollectionType::List(part(is_key).into())),
        2 | 3 => collection(CollectionType::Set(part(true).into())),
        4 => collection(CollectionType::Map(part(true).into(), part(is_key).into())),
        5 => ColumnType::Tuple((0..size).map(|_| part(is_key)).collect()),
        6 => user_type("made", ["a", "B \"b\"", "ç"].into_iter().take(size).map(|name| (name, part(is_key)))),
        7 => ColumnType::Vector { typ: part(is_key).into(), dimensions: size as u16 },
        _ => match NATIVES.choose(rng).unwrap() {
            NativeType::Duration if is_key => ColumnType::Native(NativeType::Text),
            native => ColumnType::Native(native.clone()),
        },
    }
}

/// The JSON has its sets and maps in any order; the driver's value has them as the servers do.
pub fn any_value(rng: &mut StdRng, column_type: &Type) -> (String, CqlValue) {
    let array = |parts: Vec<String>| format!("[{}]", parts.join(","));
    let size = rng.random_range(0..5);
    let mut several =
        |element, size| -> (Vec<_>, Vec<_>) { (0..size).map(|_| any_value(rng, element)).unzip() };
    match column_type {
        ColumnType::Native(native) => any_scalar(rng, native),
        ColumnType::Collection { typ: CollectionType::List(element), .. } => {
            let (json, values) = several(element, size);
            (array(json), CqlValue::List(values))
        }
        ColumnType::Vector { typ, dimensions } => {
            let (json, values) = several(typ, usize::from(*dimensions));
            (array(json), CqlValue::Vector(values))
        }
        ColumnType::Collection { typ: CollectionType::Set(element), .. } => {
            let (json, values) = several(element, size);
            let entries = last_of_each(values.into_iter().map(|value| (value, ())).collect());
            (
                array([json.clone(), json].concat()),
                CqlValue::Set(entries.into_iter().map(|entry| entry.0).collect()),
            )
        }
        ColumnType::Collection { typ: CollectionType::Map(key, value), .. } => {
            let (key_json, keys) = several(key, size);
            let (value_json, values) = several(value, size);
            let pairs = key_json.iter().zip(value_json).map(|(key, value)| format!("[{key},{value}]"));
            (array(pairs.collect()), CqlValue::Map(last_of_each(keys.into_iter().zip(values).collect())))
        }
        ColumnType::Tuple(parts) => {
            let (json, values) = parts.iter().map(|part| nullable(rng, part)).unzip();
            (array(json), CqlValue::Tuple(values))
        }
        ColumnType::UserDefinedType { definition, .. } => {
            let field = |(name, field_type): &(std::borrow::Cow<'_, str>, Type)| {
                let (json, value) = nullable(rng, field_type);
                (format!("{}:{json}", quoted(name)), (name.to_string(), value))
            };
            let (mut json, fields): (Vec<_>, _) = definition.field_types.iter().map(field).unzip();
            json.shuffle(rng);
            let keyspace = definition.keyspace.to_string();
            let name = definition.name.to_string();
            (format!("{{{}}}", json.join(",")), CqlValue::UserDefinedType { keyspace, name, fields })
        }
        other => panic!("not generated: {other:?}"),
    }
}

fn nullable(rng: &mut StdRng, column_type: &Type) -> (String, Option<CqlValue>) {
    let (json, value) = any_value(rng, column_type);
    if rng.random_ratio(1, 4) { ("null".into(), None) } else { (json, Some(value)) }
}

fn quoted(text: impl ToString) -> String {
    serde_json::to_string(&text.to_string()).unwrap()
}

fn any_scalar(rng: &mut StdRng, native: &NativeType) -> (String, CqlValue) {
    // The numbers have every length, so that each width of a variable-length encoding is tested.
    let long = rng.random::<i64>() >> rng.random_range(0..64);
    let large = BigInt::from(long).pow(*[1, 1, 3, 7].choose(rng).unwrap());
    let size = *[0, 1, 2, 3, 200].choose(rng).unwrap();
    let bytes: Vec<u8> = (0..size).map(|_| rng.random()).collect();
    let text = |modulus: u32| -> String {
        bytes.iter().filter_map(|&byte| char::from_u32(u32::from(byte).pow(3) % modulus)).collect()
    };
    let id = |version: u128| {
        Uuid::from_u128((long as u128).wrapping_mul(0x1_0001 << 63 | 0x81) & !(0xf << 76) | version << 76)
    };
    let number = |number: String| if size == 0 { quoted(number) } else { number };
    match native {
        NativeType::Ascii => (quoted(text(128)), CqlValue::Ascii(text(128))),
        NativeType::Text => (quoted(text(0x1_8000)), CqlValue::Text(text(0x1_8000))),
        NativeType::Blob if STANDARD.encode(&bytes).starts_with("0x") => any_scalar(rng, native),
        NativeType::Blob => (quoted(STANDARD.encode(&bytes)), CqlValue::Blob(bytes)),
        NativeType::Boolean => (number((long < 0).to_string()), CqlValue::Boolean(long < 0)),
        NativeType::TinyInt => (number((long as i8).to_string()), CqlValue::TinyInt(long as i8)),
        NativeType::SmallInt => (number(format!("{}.0", long as i16)), CqlValue::SmallInt(long as i16)),
        NativeType::Int => (number((long as i32).to_string()), CqlValue::Int(long as i32)),
        NativeType::BigInt => (number(long.to_string()), CqlValue::BigInt(long)),
        NativeType::Varint => (
            number(large.to_string()),
            CqlValue::Varint(CqlVarint::from_signed_bytes_be(large.to_signed_bytes_be())),
        ),
        NativeType::Decimal => {
            let scale = rng.random_range(-60..60);
            let decimal = CqlDecimal::from_signed_be_bytes_and_exponent(large.to_signed_bytes_be(), scale);
            (number(format!("{large}e{}", -scale)), CqlValue::Decimal(decimal))
        }
        NativeType::Float => {
            let float = Some(f32::from_bits(rng.random())).filter(|float| float.is_finite()).unwrap_or(0.0);
            (number(float.to_string()), CqlValue::Float(float))
        }
        NativeType::Double => {
            let double =
                Some(f64::from_bits(rng.random())).filter(|double| double.is_finite()).unwrap_or(0.0);
            (number(format!("{double:e}")), CqlValue::Double(double))
        }
        NativeType::Uuid => [id(1), id(4)].choose(rng).map(|id| (quoted(id), CqlValue::Uuid(*id))).unwrap(),
        NativeType::Timeuuid => (quoted(id(1)), CqlValue::Timeuuid(CqlTimeuuid::from(id(1)))),
        NativeType::Inet => {
            let address = if long < 0 {
                IpAddr::from(rng.random::<[u8; 4]>())
            } else {
                IpAddr::from(id(0).into_bytes())
            };
            (quoted(address), CqlValue::Inet(address))
        }
        _ => any_time(native, long),
    }
}

fn any_time(native: &NativeType, long: i64) -> (String, CqlValue) {
    match native {
        NativeType::Timestamp => {
            let json = Timestamp::from_millisecond(long).map_or(long.to_string(), quoted);
            (json, CqlValue::Timestamp(CqlTimestamp(long)))
        }
        NativeType::Date => {
            let days = long % 2_000_000;
            let date = civil::date(1970, 1, 1) + SignedDuration::from_hours(24 * days);
            (quoted(date), CqlValue::Date(CqlDate((days + (1 << 31)) as u32)))
        }
        NativeType::Time => {
            let nanos = long.rem_euclid(86_400_000_000_000);
            (
                quoted(civil::Time::midnight() + SignedDuration::from_nanos(nanos)),
                CqlValue::Time(CqlTime(nanos)),
            )
        }
        NativeType::Duration => {
            let months = (long % 1000) as i32;
            let days = (long % (1 << 31)) as i32;
            let sign = if long < 0 { "-" } else { "" };
            let text = format!("{sign}{}mo{}d{}ns", months.abs(), days.abs(), long.unsigned_abs());
            (quoted(text), CqlValue::Duration(CqlDuration { months, days, nanoseconds: long }))
        }
        other => panic!("not generated: {other:?}"),
    }
}

fn last_of_each<T>(mut entries: Vec<(CqlValue, T)>) -> Vec<(CqlValue, T)> {
    entries.reverse();
    entries.sort_by_cached_key(|entry| rank(&entry.0));
    entries.dedup_by(|a, b| rank(&a.0) == rank(&b.0));
    entries
}

/// A value's place in the servers' order.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Null,
    Number(BigInt),
    Bytes(Vec<u8>),
    Timeuuid(CqlTimeuuid),
    Parts(Vec<Rank>),
}

fn rank(value: &CqlValue) -> Rank {
    let nullable = |value: &Option<CqlValue>| value.as_ref().map_or(Rank::Null, rank);
    let number = |number: i64| Rank::Number(number.into());
    let float =
        |float: f64| number(float.abs().to_bits().cast_signed() ^ -i64::from(float.is_sign_negative()));
    match value {
        CqlValue::Ascii(text) | CqlValue::Text(text) => Rank::Bytes(text.clone().into()),
        CqlValue::Blob(bytes) => Rank::Bytes(bytes.clone()),
        CqlValue::Inet(IpAddr::V4(address)) => Rank::Bytes(address.octets().into()),
        CqlValue::Inet(IpAddr::V6(address)) => Rank::Bytes(address.octets().into()),
        CqlValue::Boolean(flag) => number((*flag).into()),
        CqlValue::TinyInt(small) => number((*small).into()),
        CqlValue::SmallInt(small) => number((*small).into()),
        CqlValue::Int(small) => number((*small).into()),
        CqlValue::Date(CqlDate(days)) => number((*days).into()),
        CqlValue::BigInt(long) | CqlValue::Timestamp(CqlTimestamp(long)) | CqlValue::Time(CqlTime(long)) => {
            number(*long)
        }
        CqlValue::Float(single) => float((*single).into()),
        CqlValue::Double(double) => float(*double),
        CqlValue::Varint(large) => {
            Rank::Number(BigInt::from_signed_bytes_be(large.as_signed_bytes_be_slice()))
        }
        CqlValue::Decimal(decimal) => {
            let (digits, scale) = decimal.as_signed_be_bytes_slice_and_exponent();
            Rank::Number(BigInt::from_signed_bytes_be(digits) * BigInt::from(10).pow((60 - scale) as u32))
        }
        CqlValue::Timeuuid(id) => Rank::Timeuuid(*id),
        CqlValue::Uuid(id) => {
            let (low, middle, high, _) = id.as_fields();
            let time =
                if id.get_version_num() == 1 { [high.into(), middle.into(), low.into()] } else { [0; 3] };
            let numbers = [id.get_version_num() as i64].into_iter().chain(time).map(number);
            Rank::Parts(numbers.chain([Rank::Bytes(id.as_bytes().into())]).collect())
        }
        CqlValue::List(parts) | CqlValue::Set(parts) | CqlValue::Vector(parts) => {
            Rank::Parts(parts.iter().map(rank).collect())
        }
        CqlValue::Map(entries) => {
            Rank::Parts(entries.iter().flat_map(|(key, value)| [rank(key), rank(value)]).collect())
        }
        CqlValue::Tuple(parts) => Rank::Parts(parts.iter().map(nullable).collect()),
        CqlValue::UserDefinedType { fields, .. } => {
            Rank::Parts(fields.iter().map(|field| nullable(&field.1)).collect())
        }
        other => panic!("not in a key: {other:?}"),
    }
}
