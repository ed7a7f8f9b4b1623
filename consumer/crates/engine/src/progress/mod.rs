//! How far a partition has come, and where it resumes. No I/O.
//!
//! ```text
//!  oldest        durable            settled                head               end
//!    |--------------|------------------|---------------------|------------------|
//!      safe from a     acknowledged,      read, with writes     not read yet
//!      database crash  maybe not synced   still in flight
//! ```
//!
//! The [`clock`] runs at the head, and the watermark tracks the settled position. A [`checkpoint`] stores the settled
//! and the durable position. A partition resumes at the first, or at the second if the database's [`nodes`] may
//! have lost a write. A table that is dated now takes its timestamps from [`stamps`], and not from the clock.

pub(crate) mod awaiting_sync;
mod blocks;
pub mod checkpoint;
pub mod clock;
pub mod nodes;
pub mod reset;
pub mod stamps;
pub(crate) mod watermark;

pub use blocks::Blocks;
