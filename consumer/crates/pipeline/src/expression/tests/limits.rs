use super::{Code, Format, compile, on_record, result};
use crate::expression::Scope;
use crate::expression::budget::MAX_STEPS;
use crate::expression::parse::{MAX_DEPTH, MAX_LENGTH};

#[test]
fn a_long_or_deep_expression_is_refused() {
    let nested =
        |open: &str, close: &str, depth| format!("{}value{}", open.repeat(depth), close.repeat(depth));
    let shapes = [
        ("(", ")"),
        ("[", "]"),
        ("{1:", "}"),
        ("dyn(", ")"),
        ("-(", ")"),
        ("", "+1"),
        ("", ".a"),
        ("", "[0]"),
        ("", ".abs()"),
        ("false?1:", ""),
    ];
    for (open, close) in shapes {
        result(&nested(open, close, MAX_DEPTH - 2), Format::Json, "1").unwrap();
        for depth in [MAX_DEPTH + 2, (MAX_LENGTH - 5) / (open.len() + close.len())] {
            let error = compile(&nested(open, close, depth)).unwrap_err();
            assert!(error.message().contains("nested 64 deep"), "{open}{close}: {error}");
        }
    }
    assert_eq!(result(&vec!["value"; 1_000].join("||"), Format::Json, "false").unwrap(), "false");
    let error = compile(&format!("'{}'", "é".repeat(MAX_LENGTH))).unwrap_err().to_string();
    assert!(error.contains("may have 8192 bytes") && error.len() < 600, "{error}");
}

#[test]
fn every_kind_of_work_is_in_the_budget() {
    let record = format!(
        r#"{{"list": {:?}, "text": "{}", "big": {}, "pattern": "\\w{{40}}"}}"#,
        vec![1; 1_000],
        "a".repeat(100_000),
        "7".repeat(500)
    );
    let doubled = |twice: &str| format!("[value.text]{}", format!(".map(x, {twice})").repeat(40));
    let cases = [
        ("value.list.all(a, value.list.all(b, true))", "steps"),
        ("value.list.all(a, value.list.all(b, true)) || true", "steps"),
        ("value.list.all(a, !(2 in value.list))", "steps"),
        ("value.list.all(a, value.list[998 + a] == 1)", "steps"),
        ("value.list.all(a, !value.text.contains('b'))", "steps"),
        ("value.list.all(a, value.big * value.big > 0)", "steps"),
        ("value.text.matches('(a|b){100}c')", "steps"),
        ("''.matches(value.pattern)", "steps"),
        (r"''.matches(value.list[0] < 9 ? r'(?i)\p{Any}' : '')", "steps"),
        (&format!("cel.bind(y, {}, y == y)", doubled("[x, x]")), "steps"),
        ("value.text.replace('a', value.text, 1000)", "MiB"),
        ("value.list.map(a, '').join(value.text)", "MiB"),
        (&doubled("x + x"), "MiB"),
        (&doubled("[x, x]"), "MiB"),
        (&format!("'%s'.format({})", doubled("[x, x]")), "MiB"),
        ("value.list.map(a, value.text.split(''))", "MiB"),
    ];
    for (text, limit) in cases {
        let rejection = on_record(&compile(text).unwrap(), Format::Json, &record, |expression, record| {
            // As if earlier rows had taken most of the budget, which keeps the test quick.
            record.budget().spend(MAX_STEPS - if limit == "steps" { 100_000 } else { 1_000_000 }).unwrap();
            record.budget().reserve(56 << 20).unwrap();
            expression.evaluate(record).expect_err(text)
        });
        assert!(
            rejection.code == Code::TooLarge && rejection.reason.contains(limit),
            "{text}: {rejection:?}"
        );
    }
}

#[test]
fn a_regular_expression_has_a_size() {
    let patterns = [("a".repeat(1_025), "1024 bytes"), ("(".repeat(40) + &")".repeat(40), "nested")];
    for (pattern, limit) in patterns.into_iter().chain([("(a{1000}){1000}".into(), "too large")]) {
        let rejection = result("'a'.matches(value)", Format::Json, &format!("\"{pattern}\"")).unwrap_err();
        assert!(rejection.reason.contains(limit), "{rejection:?}");
    }
}
