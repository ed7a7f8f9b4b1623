use super::{Code, Format, check, compile, on_record, result};

const RECORD: &str = r#"{"n": 3, "s": "é\"x", "none": null, "big": 12345678901234567890.123456789, "sci": 1.50e1,
    "list": [1, "b", null], "twice": {"k": 1, "j": 2, "k": 3}, "json": "[{\"a\": 5}]", "half": "\ud800"}"#;

#[test]
fn numbers_are_exact() {
    let cases = [
        ("0.1 * 3 + 19.99", "20.29"),
        ("0.10000000000000000000000001 - 0.1", "0.00000000000000000000000001"),
        ("9223372036854775807 + 1", "9223372036854775808"),
        ("-(-9223372036854775808)", "9223372036854775808"),
        ("-9223372036854775808 / -1", "9223372036854775808"),
        ("0xFFFFFFFFFFFFFFFFF + 1u - .5", "295147905179352825855.5"),
        ("9007199254740993 == 9007199254740992", "false"),
        ("value.big * 10", "123456789012345678901.234567890"),
        ("[value.sci, value.sci + 0]", "[1.50e1,15.0]"),
        ("[10.00 / 4, 100 / 0.1, 1 / 1024, 0 / 7]", "[2.50,1000,0.0009765625,0]"),
        ("1 / 1152921504606846976 * 1152921504606846976 == 1", "true"),
        ("1e400 > 1e-30000 && -1e30000 < 1e-30000", "true"),
        ("1e30000 * 2", "2e30000"),
        ("1 / 3", "!1 / 3 is not exact. Round it"),
        ("round(abs(value.n / 7))", "!is not exact"),
        (
            "[round(1 / 3 + 1 / 6), roundEven(1 / 3 + 1 / 6), round(-(1 / 3), 1), round(1.5, 2)]",
            "[1,0,-0.3,1.50]",
        ),
        ("[ceil(1e-30000), floor(-1e-30000), round(1e-30000)]", "[1,-1,0]"),
        ("round(1 / (1 / 0))", "!division by zero"),
        ("1 % 0", "!division by zero"),
        ("1e999 + 0.1", "!may have 1000 digits"),
        ("1e30000 * 1e30000", "!may have 1000 digits"),
        ("round(1, 9223372036854775807)", "!may have 1000 digits"),
        ("int(value.big * 10)", "!int(): expected a whole number from"),
        ("'%.1e %e %.0e'.format([9.96, 0, -0.00123])", "\"1.0e+01 0.000000e+00 -1e-03\""),
    ];
    check(Format::Json, RECORD, &cases);
}

#[test]
fn absent_comes_before_null_and_a_decisive_operand_before_both() {
    let cases = [
        ("value.nope || true", "true"),
        ("false || value.nope", "absent"),
        ("value.none || false", "null"),
        ("value.none && value.nope", "absent"),
        ("value.none + value.nope", "absent"),
        ("value.nope == null", "absent"),
        ("round(value.none / value.nope)", "absent"),
        ("round(value.none / 3)", "null"),
        ("value.nope || 1 / 0 > 1", "!division by zero"),
        ("value.none.all(x, false)", "null"),
        ("1 in value.none", "null"),
        ("value.list.map(x, x.a)", "absent"),
        ("[value.none].map(x, [x.a, has(x.a), x.a.orValue(1)])", "[[null,false,1]]"),
        ("value.none.a.orValue(1)", "1"),
        ("[coalesce(value.none, value.nope), type(value.none)]", "[null,\"null\"]"),
        ("[1, null].sum()", "null"),
        ("[0, 1].exists(x, 1 / x == 1)", "true"),
    ];
    check(Format::Json, RECORD, &cases);
}

#[test]
fn the_parts_of_a_record_are_read_as_they_were_meant() {
    let cases = [
        ("value.s + '\\n'", r#""é\"x\n""#),
        ("value.half.size()", "!half a surrogate pair"),
        ("value.list == [1.0, 'b', null]", "true"),
        ("[value.twice.size(), value.twice['' + 'k'], value.twice.map(k, k)]", r#"[2,3,["j","k"]]"#),
        ("value.twice == {'k': 3, 'j': 2}", "true"),
        ("value.json.map(x, x.a)", "[5]"),
        ("value.json.trim()[0].a", "5"),
        ("value.list[-1]", "!an index of 0 or more"),
        ("value.list[header['trace-id']]", "!expected a number, not the string"),
        ("value.twice[value.n]", "!expected a field's name"),
        ("[greatest(1, 5, 2, 4, 3), least(2), least(1, null)]", "[5,2,null]"),
        ("value.list[0.5]", "!a whole number"),
        ("int(header['trace-id']) + meta.offset", "24"),
        ("header['trace-id'] == '17' && header['trace-id'] == b'17'", "true"),
        ("hex(header.binary)", "\"ff00\""),
        ("meta.timestamp + duration('1ns')", "\"1970-01-01T00:00:01.500000001Z\""),
        ("timestamp('9999-12-31T23:59:59.123456789Z')", "\"9999-12-31T23:59:59.123456789Z\""),
        ("timestamp(value.n * 1e12)", "!give its unit"),
        ("timestamp(string(value.n))", "!as a second argument"),
        ("duration(value.n)", "!as a second argument"),
        ("timestamp(value.n * 1e-10)", "!below a nanosecond"),
        ("timestamp(1751371200).getHours('Europe/Oslo')", "14"),
        ("value.s.matches('^' + 'é')", "true"),
        (
            "['aéb'.split(''), 'aéb'.split('', 2), 'aé'.replace('', '-')]",
            r#"[["a","é","b"],["a","éb"],"-a-é-"]"#,
        ),
        ("{1: 'a', '1': 'b'}", "!two keys"),
        ("{1: 'a', 1.0: 'b'}", "!as a key twice"),
    ];
    check(Format::Json, RECORD, &cases);
}

#[test]
fn a_dead_letter_names_the_expression_and_the_values() {
    let rejection = result("value.n *\nvalue.s", Format::Json, r#"{"n": 3, "s": "\u001b"}"#).unwrap_err();
    assert_eq!(rejection.code, Code::BadValue);
    let expected = "in `value.n * value.s`: `*` cannot take the number 3 and the string \"\\u{1b}\". Convert";
    assert!(rejection.reason.starts_with(expected), "{}", rejection.reason);
}

#[test]
fn a_part_that_does_not_decode_is_never_ignored() {
    assert_eq!(result("key.id == 1 || true", Format::Json, "1").unwrap_err().code, Code::Malformed);
    assert_eq!(result("true || key.id == 1", Format::Json, "1").unwrap(), "true");
}

#[test]
fn only_true_holds() {
    let holds =
        |text| on_record(&compile(text).unwrap(), Format::Json, RECORD, |when, record| when.holds(record));
    assert_eq!(holds("value.n > 2"), Ok(true));
    for text in ["value.n > 3", "value.nope > 2", "!(value.nope > 2)", "value.none > 2", "!(value.none > 2)"]
    {
        assert_eq!(holds(text), Ok(false), "{text}");
    }
    assert!(holds("value.n").unwrap_err().reason.contains("expected true or false, not the number 3"));
}
