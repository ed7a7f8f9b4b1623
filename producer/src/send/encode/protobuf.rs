//! Writes ordinary JSON as Protobuf.
//!
//! This takes Protobuf's own JSON mapping, and also dates and decimals as text. The library's reader of that mapping
//! is used only for Google's well-known types, because it rounds a number such as `9007199254740993.0` and does not
//! say which field is wrong.

use std::collections::HashMap;

use prost_reflect::prost::Message;
use prost_reflect::{
    Cardinality, DynamicMessage, EnumDescriptor, FieldDescriptor, Kind, MessageDescriptor, Syntax, Value,
};

use super::json::{Json, Mismatch, list};

pub(super) fn encode(descriptor: &MessageDescriptor, json: Json) -> Result<Vec<u8>, Mismatch> {
    Ok(message(descriptor, json)?.encode_to_vec())
}

fn message(descriptor: &MessageDescriptor, json: Json) -> Result<DynamicMessage, Mismatch> {
    let name = descriptor.full_name();
    if descriptor.parent_file().name() == "google/protobuf/wrappers.proto"
        && let Some(field) = descriptor.get_field(1)
    {
        return with_fields(descriptor, vec![("value", single(&field.kind(), json)?)]);
    }
    if descriptor.package_name() == "google.protobuf" {
        let mut reader = serde_json::Deserializer::from_str(json.written);
        return DynamicMessage::deserialize(descriptor.clone(), &mut reader).map_err(|error| match name {
            "google.protobuf.Timestamp" => json.is_not(r#"a time such as "2025-03-09T10:15:30Z""#),
            "google.protobuf.Duration" => json.is_not(r#"a duration in seconds, such as "1.5s""#),
            _ => json.is_not(format_args!("a {name} ({})", error.to_string().escape_debug())),
        });
    }
    match from_text(name, json)? {
        Some(fields) => with_fields(descriptor, fields),
        None => from_object(descriptor, json),
    }
}

/// The fields of a date, a time or a decimal that is not written as an object.
fn from_text(message: &str, json: Json) -> Result<Option<Vec<(&'static str, Value)>>, Mismatch> {
    let int = |number: i8| Value::I32(number.into());
    Ok(Some(match message {
        _ if json.is_object() => return Ok(None),
        "google.type.Date" => {
            let date = json.date()?;
            vec![
                ("year", Value::I32(date.year().into())),
                ("month", int(date.month())),
                ("day", int(date.day())),
            ]
        }
        "google.type.TimeOfDay" => {
            let time = json.time()?;
            vec![
                ("hours", int(time.hour())),
                ("minutes", int(time.minute())),
                ("seconds", int(time.second())),
                ("nanos", Value::I32(time.subsec_nanosecond())),
            ]
        }
        "google.type.Decimal" => vec![("value", Value::String(json.decimal()?.to_plain_string()))],
        "confluent.type.Decimal" => {
            // A decimal's digits and scale have a limit that fits these types.
            let decimal = json.decimal()?;
            let precision = decimal.digits() as u32;
            let (digits, scale) = decimal.into_bigint_and_scale();
            vec![
                ("value", Value::Bytes(digits.to_signed_bytes_be().into())),
                ("precision", Value::U32(precision)),
                ("scale", Value::I32(scale as i32)),
            ]
        }
        _ => return Ok(None),
    }))
}

fn with_fields(
    descriptor: &MessageDescriptor,
    fields: Vec<(&str, Value)>,
) -> Result<DynamicMessage, Mismatch> {
    let mut message = DynamicMessage::new(descriptor.clone());
    for (name, value) in fields {
        message.try_set_field_by_name(name, value).map_err(|_| {
            Mismatch::new(format!(
                "has an unusual definition of {}; write it as an object",
                descriptor.full_name()
            ))
        })?;
    }
    Ok(message)
}

fn from_object(descriptor: &MessageDescriptor, json: Json) -> Result<DynamicMessage, Mismatch> {
    let mut message = DynamicMessage::new(descriptor.clone());
    let mut given: Vec<FieldDescriptor> = Vec::new();
    for (name, json) in json.fields()? {
        let field = descriptor.get_field_by_name(&name).or_else(|| descriptor.get_field_by_json_name(&name));
        let Some(field) = field else {
            let names = descriptor.fields().map(|field| field.name().to_owned());
            return Err(Mismatch::unknown_field(&name, descriptor.full_name(), names));
        };
        if json.is_null() && !can_hold_null(&field) {
            continue;
        }
        let oneof = field.containing_oneof();
        let excludes = |other: &&FieldDescriptor| {
            **other == field || oneof.is_some() && other.containing_oneof() == oneof
        };
        if let Some(other) = given.iter().find(excludes) {
            return Err(Mismatch::new(format!("would replace `{}`; keep one", other.name())).in_field(&name));
        }
        message.set_field(&field, value(&field, json).map_err(|error| error.in_field(&name))?);
        given.push(field);
    }
    let is_missing =
        |field: &FieldDescriptor| field.cardinality() == Cardinality::Required && !given.contains(field);
    match descriptor.fields().find(is_missing) {
        Some(field) => Err(Mismatch::new("is missing, and the schema requires it").in_field(field.name())),
        None => Ok(message),
    }
}

/// For any other field, null means that it is not set.
fn can_hold_null(field: &FieldDescriptor) -> bool {
    !field.is_list()
        && field.kind().as_message().is_some_and(|kind| kind.full_name() == "google.protobuf.Value")
}

fn value(field: &FieldDescriptor, json: Json) -> Result<Value, Mismatch> {
    match field.kind() {
        Kind::Message(entry) if field.is_map() => map(&entry, json),
        kind if field.is_list() => {
            let element = |(index, json)| single(&kind, json).map_err(|error| error.in_element(index));
            json.elements()?.into_iter().enumerate().map(element).collect::<Result<_, _>>().map(Value::List)
        }
        kind => single(&kind, json),
    }
}

fn map(entry: &MessageDescriptor, json: Json) -> Result<Value, Mismatch> {
    let key_kind = entry.map_entry_key_field().kind();
    let value_kind = entry.map_entry_value_field().kind();
    let mut map = HashMap::new();
    for (name, json) in json.fields()? {
        let here = |error: Mismatch| error.in_field(&name);
        let is_boolean = key_kind == Kind::Bool && name.parse::<bool>().is_ok();
        let key = if is_boolean { name.clone() } else { serde_json::Value::from(name.as_str()).to_string() };
        let key = single(&key_kind, Json::new(&key)).map_err(here)?.into_map_key();
        let key = key.expect("the compiler allows no other type for a key");
        if map.insert(key, single(&value_kind, json).map_err(here)?).is_some() {
            return Err(here(Mismatch::new("is given twice; keep one")));
        }
    }
    Ok(Value::Map(map))
}

fn single(kind: &Kind, json: Json) -> Result<Value, Mismatch> {
    Ok(match kind {
        Kind::Double => Value::F64(json.float()?),
        Kind::Float => Value::F32(json.float()?),
        Kind::Int32 | Kind::Sint32 | Kind::Sfixed32 => Value::I32(json.integer()?),
        Kind::Int64 | Kind::Sint64 | Kind::Sfixed64 => Value::I64(json.integer()?),
        Kind::Uint32 | Kind::Fixed32 => Value::U32(json.integer()?),
        Kind::Uint64 | Kind::Fixed64 => Value::U64(json.integer()?),
        Kind::Bool => Value::Bool(json.boolean()?),
        Kind::String => Value::String(json.text()?),
        Kind::Bytes => Value::Bytes(json.bytes()?.into()),
        Kind::Enum(descriptor) => Value::EnumNumber(enum_number(descriptor, json)?),
        Kind::Message(descriptor) => Value::Message(message(descriptor, json)?),
    })
}

/// A name or a number. Only proto3 lets an enum hold a number that has no name.
fn enum_number(descriptor: &EnumDescriptor, json: Json) -> Result<i32, Mismatch> {
    let is_open = descriptor.parent_file().syntax() == Syntax::Proto3;
    let number = match json.string() {
        Some(name) => descriptor.get_value_by_name(&name).map(|value| value.number()),
        None => json.integer().ok().filter(|number| is_open || descriptor.get_value(*number).is_some()),
    };
    let names = || list(descriptor.values().map(|value| value.name().to_owned()));
    number.ok_or_else(|| json.is_not(format_args!("one of {}", names())))
}
