//! Decodes the table options that ScyllaDB keeps in `system_schema.tables.extensions`. Cassandra has none of them.

use std::collections::{BTreeMap, HashMap};

/// The column's value: each option's name, and its bytes.
pub(super) type Extensions = HashMap<String, Vec<u8>>;

/// The option `name`, which is a map of texts. It is empty if the table lacks it, or if it has another form.
pub(super) fn option(extensions: &Extensions, name: &str) -> BTreeMap<String, String> {
    extensions.get(name).and_then(|bytes| decode(bytes)).unwrap_or_default()
}

/// A count, and then that many keys and values, each after its length. The numbers have 32 bits, little-endian.
fn decode(mut bytes: &[u8]) -> Option<BTreeMap<String, String>> {
    let count = take_number(&mut bytes)?;
    (0..count).map(|_| Some((take_text(&mut bytes)?, take_text(&mut bytes)?))).collect()
}

fn take_number(bytes: &mut &[u8]) -> Option<u32> {
    let (number, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(u32::from_le_bytes(*number))
}

fn take_text(bytes: &mut &[u8]) -> Option<String> {
    let length = take_number(bytes)?;
    let text = bytes.split_off(..length as usize)?;
    Some(String::from_utf8_lossy(text).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_is_decoded_only_if_it_is_whole() {
        let bytes = b"\x02\0\0\0\x07\0\0\0enabled\x05\0\0\0false\x08\0\0\0preimage\x04\0\0\0true";
        let map = decode(bytes).unwrap();
        assert_eq!([&map["enabled"], &map["preimage"]], ["false", "true"]);
        for length in 0..bytes.len() {
            assert_eq!(decode(&bytes[..length]), None, "{length}");
        }
        assert_eq!(decode(b"\xff\xff\xff\xff\xff\xff\xff\xff"), None);
    }
}
