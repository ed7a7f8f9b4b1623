//! Rewrites an Avro record as indexed JSON text.

use uuid::Uuid;

use super::input::Input;
use super::schema::{AvroSchema, Type, TypeId};
use crate::decode::draft::Draft;
use crate::decode::error::DecodeError;
use crate::decode::logical::{self, LogicalType};
use crate::decode::tape::Buffers;
use crate::decode::writer::{Name, Step, Writer};

/// Reads `bytes`, which follow the registry's prefix, into the empty `buffers`.
pub(in crate::decode) fn transcode<'a>(
    bytes: &[u8],
    schema: &AvroSchema,
    buffers: &'a mut Buffers,
) -> Result<Draft<'a>, DecodeError> {
    let writer = Writer::new(&mut buffers.text, &mut buffers.nodes, bytes.len());
    let mut transcoder = Transcoder { types: &schema.types, input: Input::new(bytes), writer };
    // Confluent's serializers send bytes that are the whole record as they are, with no length.
    match &schema.types[schema.root] {
        Type::Bytes(logical_type) => transcoder.writer.base64(bytes, *logical_type)?,
        Type::BigDecimal => transcoder.big_decimal(bytes)?,
        _ => {
            transcoder.value(schema.root)?;
            transcoder.input.end()?;
        }
    }
    transcoder.writer.finish("Avro")
}

struct Transcoder<'t, 'a> {
    types: &'t [Type],
    input: Input<'t>,
    writer: Writer<'a>,
}

impl Transcoder<'_, '_> {
    /// The common scalars are written here, inside the loop of their container, and all else in a call.
    #[inline(always)]
    fn value(&mut self, id: TypeId) -> Step {
        let Self { types, input, writer } = self;
        let mut kind = &types[id];
        if let Type::Union(branches) = kind {
            kind = &types[*input.one_of(branches, "a union")?];
        }
        match kind {
            Type::Null => writer.null(),
            Type::Boolean => writer.boolean(input.boolean()?),
            Type::Int(logical_type) => writer.integer(input.int()?, *logical_type),
            Type::Long(logical_type) => writer.integer(input.long()?, *logical_type),
            Type::Float => writer.float(f32::from_le_bytes(input.array()?)),
            Type::Double => writer.float(f64::from_le_bytes(input.array()?)),
            Type::String(natural) => writer.string(input.bytes()?, logical::of_text(natural))?,
            Type::Bytes(logical_type) => writer.base64(input.bytes()?, *logical_type)?,
            Type::Fixed(size, logical_type) => writer.base64(input.take(*size)?, *logical_type)?,
            Type::Enum(symbols) => writer.name(input.one_of(symbols, "an enum")?, LogicalType::Plain),
            Type::Uuid => self.uuid()?,
            Type::Duration => self.duration()?,
            Type::BigDecimal => input.bytes().and_then(|bytes| self.big_decimal(bytes))?,
            Type::Array(item) => self.array(*item)?,
            Type::Map(item) => self.map(*item)?,
            Type::Record { fields, logical_type, .. } => self.record(fields, *logical_type)?,
            Type::Union(_) => unreachable!("a schema with a union directly inside a union does not compile"),
        }
        Ok(())
    }

    fn record(&mut self, fields: &[(Name, TypeId)], logical_type: LogicalType) -> Step {
        let object = self.writer.begin_object(logical_type)?;
        for (name, id) in fields {
            self.writer.field(name);
            self.value(*id)?;
            self.writer.end_item()?;
        }
        self.writer.end(object);
        Ok(())
    }

    fn array(&mut self, item: TypeId) -> Step {
        let array = self.writer.begin_array()?;
        self.blocks(|this| this.value(item))?;
        self.writer.end(array);
        Ok(())
    }

    fn map(&mut self, item: TypeId) -> Step {
        let object = self.writer.begin_object(LogicalType::Plain)?;
        self.blocks(|this| {
            this.writer.string(this.input.bytes()?, LogicalType::Plain)?;
            this.writer.end_name();
            this.value(item)
        })?;
        self.writer.end(object);
        Ok(())
    }

    fn blocks(&mut self, mut item: impl FnMut(&mut Self) -> Step) -> Step {
        loop {
            let count = self.input.block()?;
            if count == 0 {
                return Ok(());
            }
            self.writer.check_room(0, usize::try_from(count).unwrap_or(usize::MAX))?;
            for _ in 0..count {
                item(self)?;
                self.writer.end_item()?;
            }
        }
    }

    fn uuid(&mut self) -> Step {
        let id = Uuid::from_bytes(self.input.array()?).hyphenated();
        self.writer.string(id.encode_lower(&mut Uuid::encode_buffer()).as_bytes(), LogicalType::Hex)
    }

    /// Writes a duration in the form that CQL uses.
    fn duration(&mut self) -> Step {
        let mut part = || self.input.array().map(u32::from_le_bytes);
        let months = part()?;
        let days = part()?;
        let millis = part()?;
        self.writer.string(format!("{months}mo{days}d{millis}ms").as_bytes(), LogicalType::Plain)
    }

    fn big_decimal(&mut self, bytes: &[u8]) -> Step {
        let (unscaled, scale) = split_big_decimal(bytes)
            .map_err(|_| self.input.error("a big-decimal is not digits and a scale"))?;
        self.writer.variable_decimal(unscaled, scale)
    }
}

/// The unscaled bytes and the scale of a `big-decimal`.
fn split_big_decimal(bytes: &[u8]) -> Result<(&[u8], i32), DecodeError> {
    let mut input = Input::new(bytes);
    let unscaled = input.bytes()?;
    let scale = input.int()?;
    input.end()?;
    Ok((unscaled, scale))
}
