//! Generates the records of a run, and works out what the tables should hold afterwards.

pub mod event;
pub mod generate;
pub mod oracle;
pub mod schema;
