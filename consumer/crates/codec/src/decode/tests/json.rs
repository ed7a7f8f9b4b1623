//! The JSON scanner, compared with `serde_json`, and the framing of values and keys.

use proptest::prelude::*;
use serde_json::Value as Json;

use super::*;

/// JSON text with odd spacing, escapes, repeated names and punctuation inside strings.
pub(super) fn texts() -> impl Strategy<Value = String> {
    let string = prop_oneof![
        r#"[a-b,:\[\]{}"\\ é😀\n]{0,4}"#.prop_map(|text| Json::from(text).to_string()),
        Just(r#""\u0061\/\ud83d\ude00""#.to_owned()),
    ];
    let number = r"-?(0|[1-9][0-9]{0,24})(\.[0-9]{1,3})?([eE][+-]?[0-9]{1,2})?";
    let spaced = |inner: BoxedStrategy<String>| {
        ("[ \t\r\n]{0,2}", inner, "[ \n]?").prop_map(|(before, text, after)| before + &text + &after).boxed()
    };
    let scalar = spaced(prop_oneof!["null|true|false", number, string.clone()].boxed());
    scalar.prop_recursive(5, 40, 5, move |inner| {
        let field =
            (spaced(string.clone().boxed()), inner.clone()).prop_map(|(name, value)| name + ":" + &value);
        let array = prop::collection::vec(inner, 0..5).prop_map(|all| format!("[{} ]", all.join(",")));
        let object = prop::collection::vec(field, 0..5).prop_map(|all| format!("{{{}}}", all.join(",")));
        spaced(prop_oneof![array, object].boxed())
    })
}

fn owned(value: Value) -> Json {
    let built = match value.shape {
        Shape::Null => Json::Null,
        Shape::Bool(flag) => flag.into(),
        Shape::Number(number) => Json::Number(number.parse().unwrap()),
        Shape::Text(text) => text.unescaped().unwrap().into(),
        Shape::Array(array) => array.elements().map(owned).collect(),
        Shape::Object(object) => {
            object.fields().map(|(name, value)| (name.unescaped().unwrap(), owned(value))).collect()
        }
        Shape::Integer(_) | Shape::Raw(_) => unreachable!("not from JSON"),
    };
    assert_eq!(serde_json::from_str::<Json>(&value.json()).unwrap(), built);
    built
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn reads_what_serde_json_reads(text in texts()) {
        let expected: Json = serde_json::from_str(&text).unwrap();
        let mut tape = Tape::default();
        let value = json(text.as_bytes(), &mut tape).unwrap();
        prop_assert_eq!(&owned(value), &expected);
        for (name, field) in expected.as_object().into_iter().flatten() {
            prop_assert_eq!(&owned(value.field(name).unwrap()), field);
        }
    }

    #[test]
    fn refuses_what_serde_json_refuses(
        text in texts(),
        place: prop::sample::Index,
        removed in 0..2_usize,
        inserted in r#"[,:\[\]{}"\\0e.\- ]?"#,
    ) {
        let mut bytes = text.into_bytes();
        let place = place.index(bytes.len());
        bytes.splice(place..place + removed, inserted.bytes());
        let is_json = str::from_utf8(&bytes)
            .is_ok_and(|text| serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok());
        prop_assert_eq!(json(&bytes, &mut Tape::default()).map(show).is_ok(), is_json);
    }
}

/// Strings are searched eight bytes at a time, so each character is tried at each place among them.
#[test]
fn any_character_put_anywhere_is_accepted_only_if_serde_json_accepts_it() {
    let valid =
        r#"{"a":"01234567é9abcdef\u00e9\n語","b":[-0.5e+3,10,true,false,null,{},[]],"c":"0123456789"}"#;
    for (place, own) in valid.char_indices() {
        for character in ('\0'..='\u{ff}').chain(['\u{85c}', '\u{2022}']) {
            for kept_from in [place, place + own.len_utf8(), valid.len()] {
                let text = format!("{}{character}{}", &valid[..place], &valid[kept_from..]);
                let is_json = serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok();
                assert_eq!(json(text.as_bytes(), &mut Tape::default()).is_ok(), is_json, "{text:?}");
            }
        }
    }
}

#[test]
fn numbers_keep_their_text() {
    let text = "[12345678901234567.891,0.10,1e999999999,-0]";
    assert_eq!(read(text, Format::Json).unwrap(), text);
}

#[test]
fn only_a_missing_value_is_a_tombstone() {
    let mut tape = Tape::default();
    for format in [Format::Json, Format::Debezium, Format::Avro] {
        assert!(matches!(
            payload(None, &Headers::default(), format, &Schemas::new(false), &mut tape),
            Ok(Payload::Tombstone)
        ));
        assert_malformed(read("", format), "empty");
    }
    assert_eq!(read("null", Format::Json).unwrap(), "null");
    assert_malformed(read("null", Format::Debezium), "not a Debezium change event");
}

#[test]
fn a_byte_order_mark_or_a_registry_prefix_is_skipped() {
    let text = r#"{"a":1}"#;
    let schemas = Schemas::new(true);
    for bytes in [format!("\u{feff}{text}").into_bytes(), framed(ID, text)] {
        assert_eq!(read_with(&bytes, Format::Json, &schemas).unwrap(), text);
        assert_eq!(read_key(&bytes, Format::Json, &schemas).unwrap(), text);
    }
}

#[test]
fn an_error_says_where_it_is_or_which_format_fits() {
    assert_malformed(read(r#"{"k":"#, Format::Json), "column 5");
    assert_malformed(read(b"{\"k\":\"\xff\"}", Format::Json), "byte 6 is not UTF-8");
    assert_malformed(read(framed(ID, b"\x02\x06abc"), Format::Json), "format = \"avro\"");
    assert_malformed(read(framed(ID, b"\x02\x06abc"), Format::Debezium), "[registry]");
    assert_malformed(read(framed(ID, b"\x02\x06abc"), Format::Avro), "[registry]");
    assert_malformed(read("{}", Format::Avro), "`format`");
}

#[test]
fn a_key_that_is_not_structured_keeps_its_bytes() {
    let keys: [&[u8]; 7] = [b"42", b"null", b"", b"{abc", b"[1]x", b"\xff\xfe", &42_i64.to_be_bytes()];
    for format in [Format::Json, Format::Debezium, Format::Avro] {
        for key in keys {
            assert_eq!(read_key(key, format, &Schemas::new(true)).unwrap(), show(Value::raw(key)));
        }
    }
}
