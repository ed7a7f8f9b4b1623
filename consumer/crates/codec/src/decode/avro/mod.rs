//! Rewrites an Avro record as JSON text with its logical types, so that nothing after this needs to know Avro.

mod declared;
mod input;
mod schema;
mod transcode;

pub use schema::{AvroSchema, AvroSchemaError};
pub(super) use transcode::transcode;
