//! The flags that say how keys and values are encoded.

use std::path::{Path, PathBuf};

use strait_shared::record_line::Part;
use strait_shared::registry::Registry;

use super::encode::Encoder;
use super::registry_args::RegistryArgs;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(super) enum Format {
    /// Each JSON value, as it is written
    Json,
    /// Each line, as it is written
    Text,
    /// Each JSON value as Avro, which needs --schema and --registry
    Avro,
    /// Each JSON value as Protobuf, which needs --schema
    Protobuf,
}

impl Format {
    /// The format that a schema's file name suggests.
    fn of_schema(path: &Path) -> Self {
        let is_avro = path.extension().is_some_and(|end| end == "avsc" || end == "json");
        if is_avro { Self::Avro } else { Self::Protobuf }
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Format")]
pub(super) struct FormatArgs {
    /// What a record's value is [default: that of --schema, or json]
    #[arg(long, env = "STRAIT_FORMAT", value_enum)]
    pub format: Option<Format>,
    /// The values' schema: an .avsc file, a .proto file, a directory of .proto files or a descriptor set
    #[arg(long, env = "STRAIT_SCHEMA", value_name = "PATH")]
    schema: Option<PathBuf>,
    /// The values' Protobuf message, such as shop.Order, if the schema has several
    #[arg(long, env = "STRAIT_MESSAGE", value_name = "NAME")]
    message: Option<String>,
    /// The keys' schema; without --key, its fields are taken from the value
    #[arg(long, env = "STRAIT_KEY_SCHEMA", value_name = "PATH")]
    key_schema: Option<PathBuf>,
    /// The keys' Protobuf message, from --key-schema or else from --schema
    #[arg(long, env = "STRAIT_KEY_MESSAGE", value_name = "NAME")]
    key_message: Option<String>,
    #[command(flatten)]
    registry: RegistryArgs,
}

impl FormatArgs {
    pub fn has_key_schema(&self) -> bool {
        self.key_schema.is_some() || self.key_message.is_some()
    }

    /// The encoders of keys and of values. This reads the schemas, but does not connect.
    pub fn encoders(&self) -> Result<(Encoder, Encoder), String> {
        let registry = if self.schema.is_some() || self.key_schema.is_some() {
            self.registry.open()?
        } else if self.registry.is_typed() {
            return Err("--registry needs a schema to register; give --schema or --key-schema".to_owned());
        } else {
            None
        };
        Ok((self.key_encoder(registry.clone())?, self.value_encoder(registry)?))
    }

    fn value_encoder(&self, registry: Option<Registry>) -> Result<Encoder, String> {
        let message = self.message.as_deref();
        match (self.format, &self.schema) {
            (None | Some(Format::Json), None) if message.is_none() => Ok(Encoder::json(Part::Value)),
            (Some(Format::Text), None) if message.is_none() => Ok(Encoder::text(Part::Value)),
            (_, None) => {
                Err("name the values' schema with --schema, such as order.avsc or order.proto".to_owned())
            }
            (Some(Format::Json | Format::Text), Some(_)) => {
                Err("--schema is for Avro and Protobuf; drop it, or drop --format".to_owned())
            }
            (format, Some(schema)) => with_schema(
                Part::Value,
                format.unwrap_or(Format::of_schema(schema)),
                schema,
                message,
                registry,
            ),
        }
    }

    fn key_encoder(&self, registry: Option<Registry>) -> Result<Encoder, String> {
        if !self.has_key_schema() {
            return Ok(Encoder::text(Part::Key));
        }
        let schema = self.key_schema.as_ref().or(self.schema.as_ref());
        let schema = schema.ok_or("name the schema that has --key-message with --key-schema")?;
        with_schema(Part::Key, Format::of_schema(schema), schema, self.key_message.as_deref(), registry)
    }
}

fn with_schema(
    part: Part,
    format: Format,
    schema: &Path,
    message: Option<&str>,
    registry: Option<Registry>,
) -> Result<Encoder, String> {
    if format == Format::Protobuf {
        return Encoder::protobuf(part, schema, message, registry);
    }
    if message.is_some() {
        return Err(format!("only Protobuf has messages, and {} is taken for Avro", schema.display()));
    }
    let registry = registry
        .ok_or("Avro cannot be read without its schema; give --registry, such as http://127.0.0.1:8081")?;
    Encoder::avro(part, schema, registry)
}
