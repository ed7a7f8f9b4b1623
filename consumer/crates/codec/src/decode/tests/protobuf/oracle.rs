//! Compares the decoder with `prost-reflect`'s, with which it shares no code. The fuzz target includes this file too.

use base64::prelude::{BASE64_STANDARD, Engine};
use prost_reflect::{
    DynamicMessage, FieldDescriptor, Kind, MapKey, MessageDescriptor, ReflectMessage, Value as Field,
};
use serde_json::json;

use super::{DecodeError, LogicalType, MessageId, ProtobufSchema, Shape, Tape, Value, decode};

pub const EVERY_TYPE: &str = include_str!("every_type.proto");

/// The message `test.All`, for both decoders.
pub struct Oracle {
    pub descriptor: MessageDescriptor,
    schema: ProtobufSchema,
    message: MessageId,
}

impl Oracle {
    pub fn new(text: &str) -> Self {
        let references = [("legacy.proto".to_owned(), include_str!("legacy.proto").to_owned())];
        let file = strait_shared::protobuf::compile(text, &references).expect("it compiles");
        let schema = ProtobufSchema::compile(text, &references).expect("it compiles");
        let descriptor = file.parent_pool().get_message_by_name("test.All").expect("it is defined");
        Self { descriptor, message: schema.message("test.All").expect("it is defined"), schema }
    }

    /// Panics unless both decoders give the same for `bytes`. Returns whether they read a message.
    pub fn compare(&self, bytes: &[u8]) -> bool {
        let ours = self.schema.decode(bytes, self.message, &mut Tape::default()).map(checked_text);
        let theirs = DynamicMessage::decode(self.descriptor.clone(), bytes).map(|decoded| message(&decoded));
        match (&ours, &theirs) {
            (Ok(ours), Ok(Some(theirs))) => assert_eq!(ours, theirs, "{bytes:02x?}"),
            (Err(_), Err(_) | Ok(None)) | (Err(DecodeError::TooLarge(_)), _) => {}
            // The oracle has other limits, and does not check the wire type of a map.
            (Ok(_), Err(error)) if error.to_string().contains("recursion limit") => {}
            (Err(DecodeError::Malformed(why)), Ok(_)) if is_about_a_maps_wire_type(why) => {}
            _ => panic!("{bytes:02x?} gives {ours:?}, and the oracle {theirs:?}"),
        }
        ours.is_ok()
    }
}

fn is_about_a_maps_wire_type(reason: &str) -> bool {
    ["test.All.by_", "test.Legacy.sizes", "google.protobuf.Struct.fields"]
        .iter()
        .any(|map| reason.contains(&format!("wire type for `{map}")))
}

fn checked_text(value: Value<'_>) -> String {
    let mut tape = Tape::default();
    let json = value.json();
    let scanned = decode::json(json.as_bytes(), &mut tape).expect("the text is JSON");
    assert_eq!(shown(scanned, false), shown(value, false), "the index fits the text");
    shown(value, true)
}

/// The value as its index gives it.
fn shown(value: Value<'_>, with_types: bool) -> String {
    let text = match value.shape {
        Shape::Array(array) => joined("[]", array.elements().map(|element| shown(element, with_types))),
        Shape::Object(object) => joined(
            "{}",
            object
                .fields()
                .map(|(name, field)| format!("\"{}\":{}", name.escaped(), shown(field, with_types))),
        ),
        _ => value.json().into(),
    };
    if with_types && value.logical_type != LogicalType::Plain {
        format!("{text}~{:?}", value.logical_type)
    } else {
        text
    }
}

fn joined(brackets: &str, items: impl IntoIterator<Item = String>) -> String {
    format!("{}{}{}", &brackets[..1], items.into_iter().collect::<Vec<_>>().join(","), &brackets[1..])
}

/// What the manual says that a message is read as, or `None` if it lacks a required field.
fn message(decoded: &DynamicMessage) -> Option<String> {
    let descriptor = decoded.descriptor();
    let of = |number| field(decoded, &descriptor.get_field(number)?);
    match descriptor.full_name().strip_prefix("google.protobuf.") {
        Some("Value") => return json_value(decoded),
        Some(name @ ("Timestamp" | "Duration")) => {
            let seconds: i128 = of(1)?.parse().ok()?;
            let nanos: i128 = of(2)?.parse().ok()?;
            let total = seconds * 1_000_000_000 + nanos;
            if name == "Timestamp" && total.div_euclid(1_000_000_000) == seconds {
                return Some(format!("{total}~Instant(Nanos)"));
            }
            if name == "Duration" && total / 1_000_000_000 == seconds {
                return Some(format!("{total}~Duration(Nanos)"));
            }
        }
        Some(_) => return of(1),
        None => {}
    }
    let fields = descriptor.fields().map(|it| Some(format!("\"{}\":{}", it.name(), field(decoded, &it)?)));
    Some(joined("{}", fields.collect::<Option<Vec<_>>>()?))
}

fn json_value(decoded: &DynamicMessage) -> Option<String> {
    match decoded.fields().next() {
        None | Some((_, Field::EnumNumber(_))) => Some("null".into()),
        Some((_, Field::F64(number))) if number.abs() < 2_f64.powi(53) && number.round() == *number => {
            Some((*number as i64).to_string())
        }
        Some((descriptor, member)) => value(member, &descriptor.kind()),
    }
}

fn field(decoded: &DynamicMessage, descriptor: &FieldDescriptor) -> Option<String> {
    if descriptor.supports_presence() && !decoded.has_field(descriptor) {
        return (!descriptor.is_required()).then(|| "null".into());
    }
    value(&decoded.get_field(descriptor), &descriptor.kind())
}

fn value(decoded: &Field, kind: &Kind) -> Option<String> {
    let float = |wide: f64, digits: Option<String>| match wide {
        f64::INFINITY => Some("\"Infinity\"".into()),
        f64::NEG_INFINITY => Some("\"-Infinity\"".into()),
        _ if wide.is_nan() => Some("\"NaN\"".into()),
        _ => digits,
    };
    Some(match decoded {
        Field::Bool(flag) => flag.to_string(),
        Field::I32(number) => number.to_string(),
        Field::I64(number) => number.to_string(),
        Field::U32(number) => number.to_string(),
        Field::U64(number) => number.to_string(),
        Field::F32(number) => float((*number).into(), serde_json::to_string(number).ok())?,
        Field::F64(number) => float(*number, serde_json::to_string(number).ok())?,
        Field::String(text) => json!(text).to_string(),
        Field::Bytes(bytes) => format!("\"{}\"~Bytes", BASE64_STANDARD.encode(bytes)),
        Field::EnumNumber(number) => match kind.as_enum()?.get_value(*number) {
            Some(known) => format!("\"{}\"~Enum({number})", known.name()),
            None => number.to_string(),
        },
        Field::Message(inner) => message(inner)?,
        Field::List(items) => {
            joined("[]", items.iter().map(|item| value(item, kind)).collect::<Option<Vec<_>>>()?)
        }
        Field::Map(entries) => {
            let kind = kind.as_message()?.map_entry_value_field().kind();
            let mut entries: Vec<_> = entries.iter().collect();
            entries.sort_by_key(|(key, _)| *key);
            let entries =
                entries.into_iter().map(|(key, item)| Some(format!("{}:{}", name(key), value(item, &kind)?)));
            joined("{}", entries.collect::<Option<Vec<_>>>()?)
        }
    })
}

fn name(key: &MapKey) -> String {
    let text = match key {
        MapKey::Bool(flag) => flag.to_string(),
        MapKey::I32(number) => number.to_string(),
        MapKey::I64(number) => number.to_string(),
        MapKey::U32(number) => number.to_string(),
        MapKey::U64(number) => number.to_string(),
        MapKey::String(text) => text.clone(),
    };
    json!(text).to_string()
}
