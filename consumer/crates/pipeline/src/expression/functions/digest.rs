//! Hashes, ids made from names, and bytes as text.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha1::Sha1;
use sha2::{Digest, Sha256};
use strait_codec::decode::{LogicalType, Value};
use strait_codec::encode::{Encoding, typed};
use uuid::Uuid;
use uuid::fmt::Hyphenated;

use super::Parameter::{Any, UuidNamespace};
use super::{Arguments, Function, Shortcut};
use crate::expression::context::Context;
use crate::expression::datum::{Datum, Outcome};
use crate::expression::error::Failure;

/// What a hash costs, beyond its pass over the data.
const HASH_STEPS: usize = 20;

pub(super) const FUNCTIONS: &[Function] = &[
    Function::of_shortcut("sha256", Shortcut::Sha256),
    Function::new("uuid5", &[UuidNamespace, Any], uuid5),
    Function::of_shortcut("hex", Shortcut::Hex),
    Function::new("unhex", &[Any], |call| decode(call, Encoding::Hex)),
    Function::new("base64.encode", &[Any], |call| base64(call.octets(0)?, call.context).map(Datum::Text)),
    Function::new("base64.decode", &[Any], |call| decode(call, Encoding::Base64)),
];

#[inline]
pub(in crate::expression) fn sha256_of<'a>(
    bytes: &[u8],
    context: &Context<'_, 'a>,
) -> Result<&'a [u8], Failure> {
    context.budget.spend(HASH_STEPS)?;
    context.keep_slice(&Sha256::digest(bytes))
}

pub(super) fn namespace(text: &str) -> Result<Uuid, Failure> {
    match text {
        "dns" => Ok(Uuid::NAMESPACE_DNS),
        "url" => Ok(Uuid::NAMESPACE_URL),
        "oid" => Ok(Uuid::NAMESPACE_OID),
        "x500" => Ok(Uuid::NAMESPACE_X500),
        _ => Uuid::try_parse(text).map_err(|_| {
            Datum::Text(text).is_not("a uuid, \"dns\", \"url\", \"oid\" or \"x500\" as the namespace")
        }),
    }
}

/// Version 5 of RFC 9562.
fn uuid5<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    call.context.budget.spend(HASH_STEPS)?;
    let hash = Sha1::new().chain_update(namespace(call.string(0)?)?).chain_update(call.octets(1)?).finalize();
    let id = uuid::Builder::from_sha1_bytes(std::array::from_fn(|index| hash[index])).into_uuid();
    call.context.budget.reserve(Hyphenated::LENGTH)?;
    let text = call.context.arena.text(id.hyphenated().encode_lower(&mut Uuid::encode_buffer()));
    Ok(Datum::Sent(Value { logical_type: LogicalType::Hex, ..text }))
}

/// The result is marked as hex, so that a `blob` does not read it as base64.
pub(super) fn hex<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let bytes = call.octets(0)?;
    call.context.budget.reserve(2 * bytes.len())?;
    Ok(Datum::Sent(call.context.arena.hex(bytes)))
}

pub(in crate::expression) fn base64<'a>(bytes: &[u8], context: &Context<'_, 'a>) -> Result<&'a str, Failure> {
    let text = context.zeros(bytes.len().div_ceil(3) * 4)?;
    STANDARD.encode_slice(bytes, text).expect("there are four characters for every three bytes");
    Ok(str::from_utf8(text).expect("base64 is ASCII"))
}

fn decode<'a>(call: &Arguments<'_, 'a>, encoding: Encoding) -> Outcome<'a> {
    call.context.bytes(&typed::decode_bytes(call.string(0)?, encoding)?)
}
