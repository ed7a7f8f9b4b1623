//! Avro. A record is rewritten as JSON text with its logical types, so nothing after this knows of Avro.

mod input;
mod schema;
mod transcode;

pub use schema::{AvroSchema, AvroSchemaError};
pub(super) use transcode::transcode;
