//! Encodes the token from which a read continues. It holds the last row's key and no server state, so it never expires.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};
use strait_codec::encode::type_name;
use strait_codec::mutation::{Cell, Cells};

use super::plan::Plan;
use super::{QueryError, Row};

/// The first byte of a token. While it is small, no token starts with `-`, which would look like a flag.
const VERSION: u8 = 1;
const CHECKSUM_BYTES: usize = 6;

/// Where a row lies in a read.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Position {
    pub stage: i64,
    pub key: Row,
}

impl Position {
    pub fn token(&self, plan: &Plan) -> String {
        let mut bytes = vec![VERSION];
        bytes.extend(self.stage.to_be_bytes());
        for cell in &self.key {
            Cell::from(cell.as_deref()).append_to(&mut bytes);
        }
        bytes.extend(checksum(plan, &bytes));
        URL_SAFE_NO_PAD.encode(bytes)
    }

    pub fn from_token(token: &str, plan: &Plan) -> Result<Self, QueryError> {
        Self::decode(token, plan).ok_or(QueryError::InvalidToken)
    }

    fn decode(token: &str, plan: &Plan) -> Option<Self> {
        let bytes = URL_SAFE_NO_PAD.decode(token.trim()).ok()?;
        let (body, found) = bytes.split_last_chunk()?;
        if *found != checksum(plan, body) {
            return None;
        }
        let (stage, cells) = body.strip_prefix(&[VERSION])?.split_first_chunk()?;
        let key: Row = Cells(cells).map(|cell| cell.value().map(<[u8]>::to_vec)).collect();
        (key.len() == plan.key_columns).then(|| Self { stage: i64::from_be_bytes(*stage), key })
    }
}

/// Ties a token to its table and conditions. The time range is left out, because a relative time such as
/// "seven days ago" differs from page to page.
fn checksum(plan: &Plan, body: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let mut subject = format!("{} {}", plan.table, plan.partitions.is_scan()).into_bytes();
    for (index, (column, value)) in plan.columns.iter().zip(&plan.fixed).enumerate() {
        if index < plan.key_columns || value.is_some() {
            subject.extend(format!("{column} {}", type_name(&column.column_type)).bytes());
            Cell::from(value.as_deref()).append_to(&mut subject);
        }
    }
    let digest = Sha256::new_with_prefix(subject).chain_update(body).finalize();
    std::array::from_fn(|index| digest[index])
}
