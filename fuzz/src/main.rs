//! Fuzzes the parser that `FUZZ_TARGET` names. A target panics where Strait breaks a promise.

#![no_main]

mod columns;
mod cql;
mod decoders;
mod expression;
mod records;

use std::sync::LazyLock;

static TARGET: LazyLock<fn(&[u8])> = LazyLock::new(|| match std::env::var("FUZZ_TARGET").as_deref() {
    Ok("json") => records::json,
    Ok("avro") => records::avro,
    Ok("protobuf") => records::protobuf,
    Ok("protobuf-schema") => records::protobuf_schema,
    Ok("cql") => cql::statements,
    Ok("expression") => expression::on_record,
    other => panic!("FUZZ_TARGET is {other:?}; start this with fuzz/run"),
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| TARGET(input));

/// The first line of an input, which is a schema or an expression, and the record that follows it.
fn split_first_line(input: &[u8]) -> Option<(&str, &[u8])> {
    let mut parts = input.splitn(2, |byte| *byte == b'\n');
    Some((str::from_utf8(parts.next()?).ok()?, parts.next().unwrap_or_default()))
}
