//! The library's released types, where they differ from the inner crates' own. Those can then change freely.

pub mod database;
pub mod fault;
pub mod read;
