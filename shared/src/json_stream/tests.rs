use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::text::tests::Trickle;

/// Each value as `line:text`, then the error if there is one. How the input is cut must not matter.
fn read(input: &str, arrays: Arrays) -> Vec<String> {
    let [whole, cut @ ..] = [4096, 1, 3].map(|step| -> Vec<String> {
        let stream = JsonStream::new(TextReader::new(Trickle(input.as_bytes(), step))).with_arrays(arrays);
        let show = |value: JsonText| format!("{}:{}", value.line, value.text);
        stream.map(|item| item.map_or_else(|error| error.to_string(), show)).collect()
    });
    assert_eq!(cut, [whole.clone(), whole.clone()], "{input:?}");
    whole
}

#[test]
fn every_layout_gives_the_values_as_written() {
    let cases: [(&str, &[&str]); 8] = [
        ("", &[]),
        (" [ ]\n", &[]),
        (
            "{\"a\": 1.10}\r\n\r\n\u{feff}{\"b\":\"}\\\"\\\\\"}",
            &["1:{\"a\": 1.10}", "3:{\"b\":\"}\\\"\\\\\"}"],
        ),
        ("{\n \"a\": [1]\n}{}\n", &["1:{\n \"a\": [1]\n}", "3:{}"]),
        ("[\n{\"é\":-1e+999},\n[2],null,\"]\"\n]\n", &["2:{\"é\":-1e+999}", "3:[2]", "3:null", "3:\"]\""]),
        (
            "12345678901234567890123 -0.5 true\n\"x\"",
            &["1:12345678901234567890123", "1:-0.5", "1:true", "2:\"x\""],
        ),
        ("{}\n[1,2]\n", &["1:{}", "2:[1,2]"]),
        ("\u{1e}{}\n\u{1e}{}\n", &["1:{}", "2:{}"]),
    ];
    for (input, expected) in cases {
        assert_eq!(read(input, Arrays::Auto), expected);
    }
}

#[test]
fn lines_that_are_arrays_give_nothing_until_a_mode_is_chosen() {
    let input = "[1,2]\n\n[3]\n";
    assert_eq!(read(input, Arrays::Auto), [JsonError::Ambiguous { line: 3 }.to_string()]);
    assert_eq!(read(input, Arrays::Whole), ["1:[1,2]", "3:[3]"]);
    assert_eq!(read(input, Arrays::Split), ["1:1", "1:2", "3:3"]);
}

#[test]
fn a_second_array_is_noticed_after_a_large_first_one_too() {
    let input = format!("[\"{}\"]\n[2]", "x".repeat(2 * LOOK_AHEAD_BYTES));
    let last = JsonStream::new(TextReader::new(input.as_bytes())).last();
    assert!(matches!(last, Some(Err(JsonError::Ambiguous { line: 2 }))));
}

#[test]
fn errors_name_the_place_and_follow_the_good_values() {
    let cases = [
        ("{}\n  {\"a\":x}\n{}", "line 2, column 8: not valid JSON: expected value"),
        (
            "{}\n{\"a\":1\n{}\n",
            "line 3, column 1: not valid JSON: expected `,` or `}`, in the value that starts on line 2",
        ),
        ("{}\n{\"a\":", "line 2, column 5: not valid JSON: the value is cut short"),
        ("{},\n{}", "line 1, column 3: not valid JSON: a comma outside"),
        ("[{},\n]", "line 2, column 1: not valid JSON: a comma before"),
        ("[{}\n{}]", "line 2, column 1: not valid JSON: expected `,` or `]`"),
        ("[{}\n", "line 2, column 1: not valid JSON: the input ends"),
        ("[{}];", "line 1, column 5: not valid JSON: text after"),
        ("{}}", "line 1, column 3: not valid JSON: expected value"),
    ];
    for (input, expected) in cases {
        let items = read(input, Arrays::Auto);
        assert!(items.len() == 2 && items[0] == "1:{}" && items[1].starts_with(expected), "{items:?}");
    }
}

#[test]
fn common_mistakes_get_a_message_of_their_own() {
    let cases = [
        ("{\n\"é\": NaN}", "NaN"),
        ("{\"a\": -Infinity}", "Infinity"),
        ("// note\n{}", "no comments"),
        ("```json\n{}", "Markdown"),
        ("{'a': 1}", "double quotes"),
        (r#"{"a": "C:\Temp"}"#, "invalid escape"),
    ];
    for (input, expected) in cases {
        let items = read(input, Arrays::Auto);
        assert!(items.len() == 1 && items[0].contains(expected), "{items:?}");
    }
}

#[test]
fn a_missing_bracket_is_found_without_reading_on() {
    let endless = b"{\"a\":1\n{}".chain(std::io::repeat(b'\n'));
    let first = JsonStream::new(TextReader::new(endless)).next();
    assert!(matches!(first, Some(Err(JsonError::Syntax { line: 2, .. }))), "{first:?}");
}

#[test]
fn a_value_without_end_stops_at_the_limit() {
    let endless = b"\n\"".chain(std::io::repeat(b'x'));
    let first = JsonStream::new(TextReader::new(endless)).next();
    assert!(matches!(first, Some(Err(JsonError::TooLarge { line: 2 }))));
}

#[test]
fn memory_does_not_grow_with_the_input() {
    let input = format!("[{}0]", "{\"n\":\"0123456789012345678901234567890123456789\"},".repeat(100_000));
    let mut stream = JsonStream::new(TextReader::new(input.as_bytes()));
    assert_eq!(stream.by_ref().map(Result::unwrap).count(), 100_001);
    assert!(stream.buffer.capacity() <= 3 * LOOK_AHEAD_BYTES);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 500, ..ProptestConfig::default() })]

    #[test]
    fn only_valid_json_comes_out_of_any_text(input in r#"([\[\]{}",:\\ \n1é-]|true|"a"){0,12}"#) {
        for value in JsonStream::new(TextReader::new(Trickle(input.as_bytes(), 2))).flatten() {
            prop_assert!(input.contains(&value.text));
            prop_assert!(serde_json::from_str::<serde_json::Value>(&value.text).is_ok());
        }
    }
}
