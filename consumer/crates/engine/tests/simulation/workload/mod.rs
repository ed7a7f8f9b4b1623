//! What is sent, and what it ought to come to.

pub mod event;
pub mod generate;
pub mod oracle;
pub mod schema;
