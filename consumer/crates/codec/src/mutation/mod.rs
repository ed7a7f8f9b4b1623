//! The writes that a record becomes, with their cells and their expiry.

mod cells;
mod expiry;
mod lapse;
mod write;

pub use cells::{Cell, Cells, LENGTH_BYTES};
pub use expiry::{Expiry, MAX_TTL};
pub use lapse::{Lapse, lapse_expired};
pub use write::{Operation, Target, Write};
