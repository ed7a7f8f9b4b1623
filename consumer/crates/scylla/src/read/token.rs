//! The token to go on from. It holds the last row's key and no state of the server's, so it never expires.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use sha2::{Digest, Sha256};
use strait_codec::encode::type_name;
use strait_codec::mutation::{Cell, Cells};

use super::plan::Plan;
use crate::database::query::Row;

/// Being small, it also keeps a token from starting with `-`, like a flag.
const VERSION: u8 = 1;
const CHECK_BYTES: usize = 6;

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
        self.key.iter().for_each(|cell| Cell::from(cell.as_deref()).append_to(&mut bytes));
        bytes.extend(check(plan, &bytes));
        URL_SAFE_NO_PAD.encode(bytes)
    }

    pub fn from_token(token: &str, plan: &Plan) -> Result<Self, String> {
        let position = URL_SAFE_NO_PAD.decode(token.trim()).ok().and_then(|bytes| {
            let (body, _) = bytes.split_last_chunk().filter(|(body, found)| **found == check(plan, body))?;
            let (stage, cells) = body.strip_prefix(&[VERSION])?.split_first_chunk()?;
            let key: Row = Cells(cells).map(|cell| cell.value().map(<[u8]>::to_vec)).collect();
            (key.len() == plan.key_columns).then(|| Self { stage: i64::from_be_bytes(*stage), key })
        });
        position.ok_or_else(|| {
            "the token of --after is damaged, or comes from another read; copy all of it, and keep the table, \
             --where and --scan as they were"
                .to_owned()
        })
    }
}

/// Ties a token to its table and conditions. Times are left out: `--since 7d` is another time on each page.
fn check(plan: &Plan, body: &[u8]) -> [u8; CHECK_BYTES] {
    let mut subject = format!("{} {}", plan.table, plan.reach.is_scan()).into_bytes();
    for (place, (column, value)) in plan.columns.iter().zip(&plan.fixed).enumerate() {
        if place < plan.key_columns || value.is_some() {
            subject.extend(format!("{column} {}", type_name(&column.column_type)).bytes());
            Cell::from(value.as_deref()).append_to(&mut subject);
        }
    }
    let digest = Sha256::new_with_prefix(subject).chain_update(body).finalize();
    std::array::from_fn(|place| digest[place])
}
