//! The ways in which a reading becomes a row. bento.yaml has the same mappings in Bento's language.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::devices::Row;

/// Every record passes the filter, and no column gets shorter, so expressions save the sink no other work.
const EXPRESSIONS: &str = r#"when = 'value.reading >= 0 && !value.kind.endsWith("-test")'
[route.columns]
reading = { expr = 'value.reading * 2.5' }
kind = { expr = 'hex(sha256(value.device.trim().lowerAscii()))' }
note = { expr = 'value.note.upperAscii()' }
"#;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mapping {
    /// Each column takes the field of its name.
    Paths,
    /// A filter and three computed columns.
    Expressions,
}

impl Mapping {
    /// The name in the figures, and in an external sink's `BENCH_MAPPING`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Paths => "paths",
            Self::Expressions => "expressions",
        }
    }

    /// The last lines of a route.
    pub fn route_lines(self) -> &'static str {
        match self {
            Self::Paths => "",
            Self::Expressions => EXPRESSIONS,
        }
    }

    /// The row that a record with these fields should give.
    pub fn expected_row(self, fields: Row) -> Value {
        match self {
            Self::Paths => json!(fields),
            Self::Expressions => {
                let (device, seq, n, reading, _, note) = fields;
                let digest = hex::encode(Sha256::digest(device.trim().to_ascii_lowercase()));
                // A reading is a number of eighths, so the product is exact in binary as well as in decimal.
                json!([device, seq, n, reading * 2.5, digest, note.to_ascii_uppercase()])
            }
        }
    }
}
