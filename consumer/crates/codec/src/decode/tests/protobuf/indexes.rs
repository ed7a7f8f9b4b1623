//! Which message the indexes of Confluent's serializers name.

use super::*;

/// The second is the first as a registry gives it back, if it was registered as a descriptor.
const SCHEMAS: [&str; 2] = [
    r#"syntax = "proto3"; package p; message A { map<string, string> tags = 1; message X {} message Y {} } message B {}"#,
    r#"syntax = "proto3"; package p; message A { repeated .p.A.TagsEntry tags = 1;
        message TagsEntry { option map_entry = true; string key = 1; string value = 2; }
        message X {} message Y {} } message B {}"#,
];

fn named_by(schema: &ProtobufSchema, indexes: &[u8], named: Option<&str>) -> Result<String, DecodeError> {
    let bytes = [indexes, b"rest"].concat();
    let (message, rest) = schema.indexed(&bytes, named)?;
    assert_eq!((rest, schema.after_indexes_of(message, &bytes)), (&b"rest"[..], Ok(&b"rest"[..])));
    Ok(schema.name(message).to_owned())
}

#[test]
fn both_numberings_are_read() {
    for text in SCHEMAS {
        let sample = Sample::new(text);
        let cases: [(&[u8], _); 5] =
            [(&[0], "p.A"), (&[2, 0], "p.A"), (&[2, 2], "p.B"), (&[4, 0, 0], "p.A.X"), (&[4, 0, 4], "p.A.Y")];
        for (indexes, expected) in cases {
            assert_eq!(named_by(&sample.schema, indexes, None).unwrap(), expected);
            assert_eq!(named_by(&sample.schema, indexes, Some("p.B")).unwrap(), expected);
        }
        let entry = delimited(1, &[delimited(1, b"k"), delimited(2, b"v")].concat());
        assert_eq!(sample.read(&entry).unwrap(), r#"{"tags":{"k":"v"}}"#);
    }
}

#[test]
fn the_route_decides_where_the_numberings_differ() {
    let schema = Sample::new(SCHEMAS[0]).schema;
    assert_eq!(named_by(&schema, &[4, 0, 2], Some(".p.A.X")).unwrap(), "p.A.X");
    assert_eq!(named_by(&schema, &[4, 0, 2], Some("p.A.Y")).unwrap(), "p.A.Y");
    for named in [None, Some("p.B")] {
        let words = "`p.A.Y` if Java's serializer wrote them, and `p.A.X` if Python's did; set the route's `protobuf.message`";
        assert_malformed(named_by(&schema, &[4, 0, 2], named), words);
    }
}

#[test]
fn indexes_that_name_nothing_are_refused() {
    let schema = Sample::new(SCHEMAS[0]).schema;
    assert_malformed(named_by(&schema, &[2, 4], None), "no message at the record's indexes [2]");
    assert_malformed(named_by(&schema, &[4, 0, 6], None), "no message at the record's indexes [0, 3]");
    for bytes in [&[][..], &[1], &[2, 1], &[4, 0], &[0xfe, 0xff, 0xff, 0xff, 0x0f]] {
        assert_malformed(schema.indexed(bytes, None).map(|_| String::new()), "missing or not valid");
    }
}
