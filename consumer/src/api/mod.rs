//! The library's released types, where they differ from the inner crates' own. This lets the inner types change
//! freely.

pub mod database;
pub mod fault;
pub mod read;
