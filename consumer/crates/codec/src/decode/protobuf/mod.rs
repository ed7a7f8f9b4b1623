//! Rewrites a Protobuf message as JSON text with its logical types, so that nothing after this needs to know Protobuf.
//!
//! Each module imports only from the rows below its own:
//!
//! ```text
//! transcode, well_known       write a message; those that stand for one value, such as a time
//! declared, indexes, gather   a message's type; which message a record holds; finds a message's fields
//! schema                      compiles descriptors into what reading takes
//! form, wire                  recognises the well-known types; varints and tags
//! ```

mod declared;
mod form;
mod gather;
mod indexes;
mod schema;
mod transcode;
mod well_known;
mod wire;

pub use schema::{MessageId, ProtobufSchema};
pub(super) use transcode::transcode;
