//! Random messages of every field type give what the oracle gives.

use prost_reflect::prost::Message;
use prost_reflect::{DynamicMessage, FieldDescriptor, Kind, MessageDescriptor, Value as Field};
use rand::prelude::*;

use super::oracle::{EVERY_TYPE, Oracle};

const MAX_DEPTH: usize = 4;

fn message(descriptor: &MessageDescriptor, depth: usize, rng: &mut StdRng) -> DynamicMessage {
    let mut message = DynamicMessage::new(descriptor.clone());
    let share = if descriptor.fields().len() < 20 { 0.6 } else { 0.3 / (1 + 3 * depth) as f64 };
    for field in descriptor.fields() {
        if field.is_required() || (depth < MAX_DEPTH && rng.random_bool(share)) {
            message.set_field(&field, field_value(&field, depth, rng));
        }
    }
    message
}

fn field_value(field: &FieldDescriptor, depth: usize, rng: &mut StdRng) -> Field {
    let count = rng.random_range(0..4);
    match field.kind() {
        Kind::Message(entry) if field.is_map() => {
            let key = value(&entry.map_entry_key_field().kind(), depth, rng).into_map_key().unwrap();
            // Several entries would be written in another order in each run. Merging messages gives a map more.
            Field::Map([(key, value(&entry.map_entry_value_field().kind(), depth, rng))].into())
        }
        kind if field.is_list() => Field::List((0..count).map(|_| value(&kind, depth, rng)).collect()),
        kind => value(&kind, depth, rng),
    }
}

fn value(kind: &Kind, depth: usize, rng: &mut StdRng) -> Field {
    let extremes = [0, 1, -1, i64::MAX, i64::MIN, i32::MAX.into(), i32::MIN.into()];
    let bits = if rng.random() {
        *extremes.choose(rng).unwrap()
    } else {
        rng.random::<i64>() >> rng.random_range(0..64)
    };
    let floats = [0.0, -0.0, 5.0, 0.1, f64::INFINITY, f64::NEG_INFINITY, f64::from_bits(rng.random())];
    match kind {
        Kind::Double => Field::F64(*floats.choose(rng).unwrap()),
        Kind::Float => Field::F32(f32::from_bits(bits as u32)),
        Kind::Int32 | Kind::Sint32 | Kind::Sfixed32 => Field::I32(bits as i32),
        Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 => Field::I64(bits),
        Kind::Uint32 | Kind::Fixed32 => Field::U32(bits as u32),
        Kind::Uint64 | Kind::Fixed64 => Field::U64(bits.cast_unsigned()),
        Kind::Bool => Field::Bool(rng.random()),
        Kind::String => {
            let pieces = ["a", "\"", "\\", "\0", "\n", "é", "😀", "seventeen letters"];
            Field::String((0..rng.random_range(0..4)).map(|_| *pieces.choose(rng).unwrap()).collect())
        }
        Kind::Bytes => Field::Bytes(bits.to_le_bytes()[..rng.random_range(0..8)].to_vec().into()),
        Kind::Enum(_) => Field::EnumNumber(bits as i32),
        Kind::Message(inner) => Field::Message(message(inner, depth + 1, rng)),
    }
}

/// Up to five messages on end. That puts fields out of order, repeats them, and mixes packed lists with unpacked ones.
fn records(seed: u64, count: usize) -> impl Iterator<Item = Vec<u8>> {
    let writers =
        [Oracle::new(EVERY_TYPE), Oracle::new(&EVERY_TYPE.replace("/*packed*/", "[packed = false]"))];
    let mut rng = StdRng::seed_from_u64(seed);
    (0..count).map(move |_| {
        let parts = rng.random_range(1..=5);
        let part = |_| message(&writers.choose(&mut rng).unwrap().descriptor, 0, &mut rng).encode_to_vec();
        (0..parts).flat_map(part).collect()
    })
}

#[test]
fn random_messages_give_what_the_oracle_gives() {
    let oracle = Oracle::new(EVERY_TYPE);
    for record in records(1, 500) {
        assert!(oracle.compare(&record), "{record:02x?}");
    }
}

#[test]
fn fields_that_the_schema_lacks_are_skipped() {
    let older: Vec<_> =
        EVERY_TYPE.lines().filter(|line| !line.contains("32 ") && !line.contains("oneof second")).collect();
    let oracle = Oracle::new(&older.join("\n"));
    for record in records(2, 100) {
        assert!(oracle.compare(&record), "{record:02x?}");
    }
}

#[test]
fn damaged_messages_give_what_the_oracle_gives_or_are_refused_by_both() {
    let oracle = Oracle::new(EVERY_TYPE);
    let mut rng = StdRng::seed_from_u64(3);
    let mut outcomes = [0; 2];
    for mut record in records(4, 1_000) {
        for _ in 0..rng.random_range(1..3) {
            let place = rng.random_range(0..=record.len());
            let replacement = rng.random_bool(0.8).then(|| rng.random::<u8>());
            record.splice(place..record.len().min(place + 1), replacement);
        }
        outcomes[usize::from(oracle.compare(&record))] += 1;
    }
    assert!(outcomes.iter().all(|count| *count > 100), "{outcomes:?}");
}
