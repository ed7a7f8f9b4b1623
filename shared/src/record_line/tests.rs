use super::*;

#[test]
fn a_string_is_written_as_serde_json_writes_it() {
    for character in ('\0'..='\u{ff}').chain(['語']) {
        let text = format!("a{character}b");
        let mut json = Vec::new();
        write_string(&mut json, &text);
        assert_eq!(json, serde_json::to_vec(&text).unwrap());
    }
}

#[test]
fn a_full_record_keeps_every_byte() {
    let record = RecordLine::parse(
        r#"{"topic":"t","key":"a\u00e9","value":{"n": 12345678901234567890.10},"partition":2,
            "headers":{"b":"x","a":1.0,"b":null},"timestamp":"2025-03-09T12:15:30+02:00"}"#,
    );
    let expected = RecordLine {
        topic: "t".into(),
        key: Some("aé".into()),
        value: Some(r#"{"n": 12345678901234567890.10}"#.into()),
        headers: vec![("b".into(), Some("x".into())), ("a".into(), Some("1.0".into())), ("b".into(), None)],
        timestamp_ms: Some(1_741_515_330_000),
        partition: Some(2),
    };
    assert_eq!(record, Ok(expected));
}

#[test]
fn keys_and_values_may_be_json_bytes_or_absent() {
    let parts = |fields: &str| {
        let record = RecordLine::parse(&format!(r#"{{"topic":"t",{fields}}}"#)).unwrap();
        (record.key, record.value)
    };
    assert_eq!(parts(r#""key":{"id": 1},"value":null"#), (Some(r#"{"id": 1}"#.into()), None));
    assert_eq!(parts(r#""key":null,"value":"x""#), (None, Some(r#""x""#.into())));
    assert_eq!(parts(r#""key_base64":"/w==","value_base64":"""#), (Some(vec![255]), Some(vec![])));
}

#[test]
fn whole_numbers_may_have_a_point_or_quotes() {
    for numbers in [r#""timestamp":50.0,"partition":10.0"#, r#""timestamp":"50","partition":"10""#] {
        let record = RecordLine::parse(&format!(r#"{{"topic":"t","value":1,{numbers}}}"#)).unwrap();
        assert_eq!((record.timestamp_ms, record.partition), (Some(50), Some(10)));
    }
}

#[test]
fn a_written_line_reads_back() {
    let mut line = Vec::new();
    write_line(&mut line, "t", "k\"", b"{}", 5);
    let record = RecordLine::parse(std::str::from_utf8(&line).unwrap()).unwrap();
    assert_eq!((record.key, record.value), (Some("k\"".into()), Some("{}".into())));
    assert_eq!((record.topic.as_str(), record.timestamp_ms), ("t", Some(5)));
}

#[test]
fn invalid_records_are_refused_with_the_cause() {
    let cases = [
        (r#"["t",1]"#, "a record is an object"),
        (r#"{"value":1}"#, r#""topic" must be"#),
        (r#"{"topic":"a b","value":1}"#, "cannot name a topic"),
        (r#"{"topic":"t"}"#, r#""value" is missing"#),
        (r#"{"topic":"t","value":1,"value":2}"#, "given twice"),
        (r#"{"topic":"t","value":1,"header":{}}"#, r#"no field "header""#),
        (r#"{"topic":"t","value":1,"value_base64":""}"#, "keep one"),
        (r#"{"topic":"t","value_base64":"?"}"#, "padded base64"),
        (r#"{"topic":"t","value":1,"key":"\ud800"}"#, "not Unicode"),
        (r#"{"topic":"t","value":1,"headers":[]}"#, "must be an object"),
        (r#"{"topic":"t","value":1,"timestamp":1.5}"#, "whole milliseconds"),
        (r#"{"topic":"t","value":1,"timestamp":"2025-03-09T10:15:30"}"#, "with its zone"),
        (r#"{"topic":"t","value":1,"partition":-1}"#, "from 0 up"),
    ];
    for (json, expected) in cases {
        let message = RecordLine::parse(json).unwrap_err().to_string();
        assert!(message.contains(expected), "{json}: {message}");
    }
}

#[test]
fn any_record_reads_back_from_its_line() {
    let samples: [&[u8]; 10] =
        [b"", b"null", b" 1", b"{\n}", b"{\"a\": NaN}", b"\"x\"", b"plain", b"\0\0\0\0\x01", b"\xff", b"1 2"];
    for bytes in samples.map(|bytes| Some(bytes.to_vec())).into_iter().chain([None]) {
        let record = RecordLine {
            topic: "t".into(),
            key: bytes.clone(),
            value: bytes.clone(),
            headers: vec![("b".into(), bytes), ("a\"".into(), Some("x".into())), ("b".into(), None)],
            timestamp_ms: Some(5),
            partition: Some(2),
        };
        let line = String::from_utf8(record.to_line()).unwrap();
        assert_eq!(line.lines().count(), 1);
        assert_eq!(RecordLine::parse(&line), Ok(record), "{line}");
    }
}
