//! The writes that a record becomes, with their cells and their expiry.

mod cells;
mod expired;
mod expiry;
mod write;

pub use cells::{Cell, Cells, LENGTH_BYTES};
pub use expired::{Effect, clear_if_expired};
pub use expiry::{Expiry, MAX_TTL};
pub use write::{Operation, Target, Write};
