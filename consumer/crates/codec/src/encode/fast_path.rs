//! Writes the most common cells in one step. Any other cell is written or refused by [`nested`](super::nested).

use uuid::Uuid;

use super::kind::{Kind, Scalar, Target, Width};
use super::nested::MAX_CELL_BYTES;
use super::numeric::plain_float;
use crate::decode::{LogicalType, Shape, Value};
use crate::mutation::Cell;

/// Appends `value` with its length, if it needs no conversion. Otherwise writes nothing and returns `None`.
#[inline(always)]
pub(super) fn cell(target: &Target, value: &Value<'_>, out: &mut Vec<u8>) -> Option<()> {
    let (Kind::Scalar(scalar), LogicalType::Plain | LogicalType::Hex) = (&target.kind, value.logical_type)
    else {
        return None;
    };
    match (&value.shape, scalar) {
        (Shape::Text(text), Scalar::Text) => {
            let bytes = text.escaped().as_bytes();
            if bytes.len() > MAX_CELL_BYTES || memchr::memchr(b'\\', bytes).is_some() {
                return None;
            }
            put(bytes, out);
        }
        (Shape::Text(text), Scalar::Uuid) => put(Uuid::try_parse(text.escaped()).ok()?.as_bytes(), out),
        (Shape::Number(text), Scalar::Integer(Width::Bytes(8))) => {
            put(&text.parse::<i64>().ok()?.to_be_bytes(), out)
        }
        (Shape::Number(text), Scalar::Integer(Width::Bytes(4))) => {
            put(&text.parse::<i32>().ok()?.to_be_bytes(), out)
        }
        (Shape::Number(text), Scalar::Double) => put(&plain_float::<f64>(text)?.to_be_bytes(), out),
        _ => return None,
    }
    Some(())
}

#[inline(always)]
fn put(bytes: &[u8], out: &mut Vec<u8>) {
    Cell::Value(bytes).append_to(out);
}
