//! Writes ordinary JSON as Avro.
//!
//! `apache-avro` reads the schema, but does not write: it would put a map's entries in a random order, so that
//! equal keys could land in different partitions.

use std::collections::HashMap;
use std::path::Path;

use apache_avro::Schema;
use apache_avro::schema::{
    DecimalSchema, InnerDecimalSchema, Name, RecordField, RecordSchema, ResolvedSchema, UuidSchema,
};
use bigdecimal::num_bigint::{BigInt, Sign};
use jiff::Span;
use strait_shared::text;
use uuid::Uuid;

use super::json::{Json, Mismatch, list};
use super::scalar::Unit;
use super::write_long;

pub(super) struct AvroEncoder {
    /// The schema as it was written, for the registry.
    pub text: String,
    root: Schema,
    named: HashMap<Name, Schema>,
}

impl AvroEncoder {
    pub fn load(path: &Path) -> Result<Self, String> {
        let text = text::read_to_string(path).map_err(|error| format!("{}: {error}", path.display()))?;
        Self::new(text).map_err(|error| {
            format!("{}: not an Avro schema that defines each of its types: {error}", path.display())
        })
    }

    pub fn new(text: String) -> Result<Self, apache_avro::Error> {
        let root = Schema::parse_str(&text)?;
        let resolved = ResolvedSchema::new(&root)?;
        let named =
            resolved.get_names().iter().map(|(name, schema)| (name.clone(), (*schema).clone())).collect();
        Ok(Self { text, root, named })
    }

    /// The names of the fields, if the schema is a record.
    pub fn fields(&self) -> Option<Vec<String>> {
        let Schema::Record(record) = &self.root else { return None };
        Some(record.fields.iter().map(|field| field.name.clone()).collect())
    }

    pub fn encode(&self, json: Json) -> Result<Vec<u8>, Mismatch> {
        let mut writer = Writer { named: &self.named, out: Vec::new(), is_in_default: false };
        writer.value(&self.root, json)?;
        // Confluent's serializers send a value that is all bytes without its length, whatever its logical type.
        if is_bytes(&self.root) {
            let length_bytes = writer.out.iter().take_while(|byte| **byte >= 0x80).count() + 1;
            writer.out.drain(..length_bytes);
        }
        Ok(writer.out)
    }
}

struct Writer<'a> {
    named: &'a HashMap<Name, Schema>,
    out: Vec<u8>,
    /// Whether the JSON is a default from the schema, where each character of a string stands for one byte.
    is_in_default: bool,
}

impl<'a> Writer<'a> {
    fn value(&mut self, schema: &'a Schema, json: Json) -> Result<(), Mismatch> {
        if self.is_in_default && self.default_bytes(schema, json)? {
            return Ok(());
        }
        match schema {
            Schema::Null if json.is_null() => {}
            Schema::Null => return Err(json.is_not("null")),
            Schema::Boolean => self.out.push(json.boolean()?.into()),
            Schema::Int => self.long(json.integer::<i32>()?.into()),
            Schema::Long => self.long(json.integer()?),
            Schema::Float => self.out.extend(json.float::<f32>()?.to_le_bytes()),
            Schema::Double => self.out.extend(json.float::<f64>()?.to_le_bytes()),
            Schema::String => self.bytes(json.text()?.as_bytes()),
            Schema::Bytes => self.bytes(&json.bytes()?),
            Schema::Fixed(fixed) => self.fixed(&json.bytes()?, fixed.size, json)?,
            Schema::Enum(enumeration) => {
                let symbols = &enumeration.symbols;
                let index = json.string().and_then(|text| symbols.iter().position(|symbol| *symbol == text));
                self.length(
                    index.ok_or_else(|| json.is_not(format_args!("one of {}", list(symbols.iter()))))?,
                );
            }
            Schema::Array(array) => self.block(json.elements()?, |writer, index, element| {
                writer.value(&array.items, element).map_err(|error| error.in_element(index))
            })?,
            Schema::Map(map) => self.block(json.fields()?, |writer, _, (key, value)| {
                writer.bytes(key.as_bytes());
                writer.value(&map.types, value).map_err(|error| error.in_field(&key))
            })?,
            Schema::Record(record) => self.record(record, json)?,
            Schema::Union(union) => self.union(union.variants(), json)?,
            Schema::Ref { name } => {
                let undefined =
                    || Mismatch::new(format!("has the type {name}, which the schema does not define"));
                self.value(self.named.get(name).ok_or_else(undefined)?, json)?;
            }
            Schema::Decimal(decimal) => self.decimal(decimal, json)?,
            Schema::BigDecimal => self.big_decimal(json)?,
            Schema::Uuid(form) => self.uuid(form, json)?,
            Schema::Duration(_) => {
                let parts =
                    duration(json).ok_or_else(|| json.is_not(r#"a duration such as "P1M2DT0.003S""#))?;
                self.out.extend(parts.into_iter().flat_map(u32::to_le_bytes));
            }
            Schema::Date => self.long(json.days()?),
            Schema::TimeMillis => self.long(json.time_in(Unit::MILLISECONDS)?),
            Schema::TimeMicros => self.long(json.time_in(Unit::MICROSECONDS)?),
            Schema::TimestampMillis => self.long(json.timestamp_in(Unit::MILLISECONDS, false)?),
            Schema::TimestampMicros => self.long(json.timestamp_in(Unit::MICROSECONDS, false)?),
            Schema::TimestampNanos => self.long(json.timestamp_in(Unit::NANOSECONDS, false)?),
            Schema::LocalTimestampMillis => self.long(json.timestamp_in(Unit::MILLISECONDS, true)?),
            Schema::LocalTimestampMicros => self.long(json.timestamp_in(Unit::MICROSECONDS, true)?),
            Schema::LocalTimestampNanos => self.long(json.timestamp_in(Unit::NANOSECONDS, true)?),
        }
        Ok(())
    }

    /// Writes the default of a type that is stored as bytes. Returns false for any other type.
    fn default_bytes(&mut self, schema: &Schema, json: Json) -> Result<bool, Mismatch> {
        let size = match schema {
            _ if is_bytes(schema) => None,
            Schema::Fixed(fixed)
            | Schema::Duration(fixed)
            | Schema::Uuid(UuidSchema::Fixed(fixed))
            | Schema::Decimal(DecimalSchema { inner: InnerDecimalSchema::Fixed(fixed), .. }) => {
                Some(fixed.size)
            }
            _ => return Ok(false),
        };
        let bytes: Result<Vec<u8>, _> = json.text()?.chars().map(u8::try_from).collect();
        let bytes = bytes.map_err(|_| json.is_not("a default with one character for each byte"))?;
        match size {
            Some(size) => self.fixed(&bytes, size, json)?,
            None => self.bytes(&bytes),
        }
        Ok(true)
    }

    fn record(&mut self, record: &'a RecordSchema, json: Json) -> Result<(), Mismatch> {
        let mut values = vec![None; record.fields.len()];
        for (name, value) in json.fields()? {
            let Some(index) = record.fields.iter().position(|field| field.name == name) else {
                let names = record.fields.iter().map(|field| &field.name);
                return Err(Mismatch::unknown_field(&name, record.name.name(), names));
            };
            values[index] = Some(value);
        }
        for (field, value) in record.fields.iter().zip(values) {
            let written = match value {
                Some(value) => self.value(&field.schema, value),
                None => self.absent(field, json),
            };
            written.map_err(|error| error.in_field(&field.name))?;
        }
        Ok(())
    }

    /// Writes the default of a field that `record` lacks, or else null if the field may be null.
    fn absent(&mut self, field: &'a RecordField, record: Json) -> Result<(), Mismatch> {
        let Some(default) = &field.default else {
            let missing = |_| Mismatch::new("is missing, and has no default in the schema");
            return self.value(&field.schema, Json::new("null")).map_err(missing);
        };
        let default = default.to_string();
        let default = record.child(&default)?;
        let was_in_default = std::mem::replace(&mut self.is_in_default, true);
        let written = self.value(&field.schema, default);
        self.is_in_default = was_in_default;
        written
    }

    /// Writes the branch that fits best. If none fits, the error is that of the branch that got furthest.
    fn union(&mut self, branches: &'a [Schema], json: Json) -> Result<(), Mismatch> {
        let mut branches: Vec<_> = branches.iter().enumerate().collect();
        // A default belongs to the first branch that fits it.
        if !self.is_in_default {
            branches.sort_by_key(|(_, branch)| rank(branch, json));
        }
        let start = self.out.len();
        let mut furthest: Option<Mismatch> = None;
        for (index, branch) in branches {
            self.length(index);
            let Err(error) = self.value(branch, json) else { return Ok(()) };
            self.out.truncate(start);
            if furthest.as_ref().is_none_or(|furthest| error.path.len() > furthest.path.len()) {
                furthest = Some(error);
            }
        }
        Err(furthest.unwrap_or_else(|| Mismatch::new("has a union with no branches as its type")))
    }

    fn decimal(&mut self, schema: &DecimalSchema, json: Json) -> Result<(), Mismatch> {
        let DecimalSchema { precision, scale, inner } = schema;
        let digits = json.scaled(*scale)?;
        if digits.magnitude().to_string().len() > precision.get() {
            let whole = precision.get().saturating_sub(*scale);
            return Err(json.is_not(format_args!("at most {whole} digits before the point")));
        }
        match inner {
            InnerDecimalSchema::Bytes => self.bytes(&digits.to_signed_bytes_be()),
            InnerDecimalSchema::Fixed(fixed) => {
                self.fixed(&sign_extended(&digits, fixed.size), fixed.size, json)?
            }
        }
        Ok(())
    }

    fn big_decimal(&mut self, json: Json) -> Result<(), Mismatch> {
        let (digits, scale) = json.decimal()?.into_bigint_and_scale();
        let digits = digits.to_signed_bytes_be();
        let mut inner = Vec::new();
        write_long(&mut inner, digits.len() as i64);
        inner.extend(digits);
        write_long(&mut inner, scale);
        self.bytes(&inner);
        Ok(())
    }

    fn uuid(&mut self, form: &UuidSchema, json: Json) -> Result<(), Mismatch> {
        let uuid = json.string().and_then(|text| Uuid::try_parse(&text).ok());
        let uuid = uuid.ok_or_else(|| json.is_not("a UUID"))?;
        match form {
            UuidSchema::String => self.bytes(uuid.to_string().as_bytes()),
            UuidSchema::Bytes => self.bytes(uuid.as_bytes()),
            UuidSchema::Fixed(fixed) => self.fixed(uuid.as_bytes(), fixed.size, json)?,
        }
        Ok(())
    }

    /// Writes the items of an array or a map.
    fn block<T>(
        &mut self,
        items: Vec<T>,
        write: impl Fn(&mut Self, usize, T) -> Result<(), Mismatch>,
    ) -> Result<(), Mismatch> {
        if !items.is_empty() {
            self.length(items.len());
        }
        for (index, item) in items.into_iter().enumerate() {
            write(self, index, item)?;
        }
        self.length(0);
        Ok(())
    }

    fn fixed(&mut self, bytes: &[u8], size: usize, json: Json) -> Result<(), Mismatch> {
        if bytes.len() != size {
            return Err(json.is_not(format_args!("{size} bytes, not {}", bytes.len())));
        }
        self.out.extend(bytes);
        Ok(())
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.length(bytes.len());
        self.out.extend(bytes);
    }

    fn length(&mut self, length: usize) {
        self.long(length as i64);
    }

    fn long(&mut self, value: i64) {
        write_long(&mut self.out, value);
    }
}

/// Whether a type is stored as `bytes`.
fn is_bytes(schema: &Schema) -> bool {
    matches!(
        schema,
        Schema::Bytes
            | Schema::BigDecimal
            | Schema::Uuid(UuidSchema::Bytes)
            | Schema::Decimal(DecimalSchema { inner: InnerDecimalSchema::Bytes, .. })
    )
}

/// The order in which a union's branches are tried. A string stays a string if it can, and a number stays exact.
fn rank(branch: &Schema, json: Json) -> u8 {
    match branch {
        Schema::Null if json.is_null() => 0,
        Schema::Null => 5,
        Schema::String if json.is_string() => 0,
        Schema::String => 4,
        Schema::Double => 2,
        Schema::Float | Schema::Bytes | Schema::Fixed(_) => 3,
        _ => 1,
    }
}

/// Two's complement in at least `size` bytes.
fn sign_extended(number: &BigInt, size: usize) -> Vec<u8> {
    let bytes = number.to_signed_bytes_be();
    let fill = if number.sign() == Sign::Minus { 0xff } else { 0 };
    [vec![fill; size.saturating_sub(bytes.len())], bytes].concat()
}

/// The months, days and milliseconds of a duration.
fn duration(json: Json) -> Option<[u32; 3]> {
    let span: Span = json.string()?.parse().ok()?;
    let months = i32::from(span.get_years()) * 12 + span.get_months();
    let days = span.get_weeks() * 7 + span.get_days();
    let clock = span.years(0).months(0).weeks(0).days(0);
    let nanoseconds = jiff::SignedDuration::try_from(clock).ok()?.as_nanos();
    let milliseconds = (nanoseconds % 1_000_000 == 0).then_some(nanoseconds / 1_000_000)?;
    Some([months.try_into().ok()?, days.try_into().ok()?, milliseconds.try_into().ok()?])
}
