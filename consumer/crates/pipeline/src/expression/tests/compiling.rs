use super::{Expression, Format, PEPPER, Secrets, compile, result};

#[test]
fn a_mistake_is_named_and_pointed_at() {
    // The text, a part of the message, and the text from the caret on.
    let cases = [
        ("value.name.lowerAsci()", "did you mean `lowerAscii`?", "lowerAsci()"),
        ("1 + sha265 (value.x)", "did you mean `sha256`?", "sha265 (value.x)"),
        ("'ø' + vlaue.x", "did you mean `value`?", "vlaue.x"),
        ("total > 1", "value.total", "total > 1"),
        ("meta.ofset", "did you mean `offset`?", ".ofset"),
        ("header.trace-id", "header[\"trace-id\"]", "id"),
        ("header[value.name]", "constant name", "header[value.name]"),
        ("value.a = 1", "write `==`", "= 1"),
        ("value.a and value.b", "write `&&`", "and value.b"),
        ("value.in", "[\"in\"]", "in"),
        ("'ø' + 1 23.5", "unexpected `23.5`", "23.5"),
        ("value.a +", "ends too soon", ""),
        ("", "ends too soon", ""),
        ("value.a + ø", "unexpected character", "ø"),
        ("'open", "unterminated", "'open"),
        ("1 + 1e99999", "exponent from", "1e99999"),
        ("value.a.trim(1)", "takes 0 arguments here, not 1", "trim(1)"),
        ("round()", "takes 1 to 2 arguments", "round()"),
        ("value.a.all(1, true)", "expected a name", "1, true)"),
        ("[1].map(x, x) + [x]", "unknown variable `x`", "x]"),
        ("value.a.matches('(')", "unclosed group", "'(')"),
        ("value.a.getHours('Mars/Olympus')", "time zone", "'Mars/Olympus')"),
        ("timestamp(value.a, 'sec')", "as the unit", "'sec')"),
        ("parseTimestamp(value.a, '%H')", "a year, a month and a day", "'%H')"),
        ("formatTimestamp(value.a, '%')", "strftime", "'%')"),
        ("uuid5('web', value.a)", "namespace", "'web', value.a)"),
        ("value.a + duration('1mo')", "vary in length", "duration('1mo')"),
        ("{'a': 1, 'a': 2}", "twice", "'a': 2}"),
        ("Order{id: 1}", "write a map", "{id: 1}"),
        ("secret('pepper')", "only be the key of `hmac`", "secret('pepper')"),
        (
            "hmac(secret('pepper'), secret('pepper'))",
            "only be the key",
            "secret('pepper'), secret('pepper'))",
        ),
        ("hmac(value.a, 'literal')", "must be secret(", "'literal')"),
        ("hmac(value.a, secret('peper'))", "did you mean `pepper`?", "'peper'))"),
    ];
    let mut wrong = Vec::new();
    for (text, message, rest) in cases {
        let shown = compile(text).unwrap_err().to_string();
        let indent = " ".repeat(text.strip_suffix(rest).unwrap().chars().count());
        if !shown.contains(message) || !shown.ends_with(&format!("\n  | {text}\n  | {indent}^")) {
            wrong.push(shown);
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn an_error_shows_only_its_own_line_and_steers_no_terminal() {
    let shown = compile("value.a\n  + '\x1b' + nope\n  + 1").unwrap_err().to_string();
    assert!(shown.ends_with("\n  |   + '\\u{1b}' + nope\n  |                ^"), "{shown}");
}

#[test]
fn sources_are_the_constant_starts_of_paths() {
    let text = "has(value.a) && value.a.b[0]['c-d'] == header.h && value.list[meta.offset].x == key.?k \
        && (value.p * value.q).orValue(item.r) > 1 && [1].all(value, value.shadowed) && header.h != ''";
    let expression = compile(text).unwrap();
    let shown = |used: &super::super::SourceUse| {
        format!("{}{}", used.source, if used.is_optional { "?" } else { "" })
    };
    let mut sources: Vec<_> = expression.sources().iter().map(shown).collect();
    sources.sort();
    let expected =
        "header.h item.r key.k? meta.offset value.a.b[0].c-d? value.a? value.list value.p? value.q?";
    assert_eq!(sources.join(" "), expected);
}

#[test]
fn a_secret_signs_and_is_never_shown() {
    let signed =
        result("hex(hmac(value, secret('pepper')))", Format::Json, "\"what do ya want for nothing?\"");
    assert_eq!(signed.unwrap(), "\"5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843\"");
    let unread = result("hmac('a', secret('unread'))", Format::Json, "1").unwrap_err();
    assert!(unread.reason.contains("\"unread\" was not read"), "{unread:?}");
    let mut secrets = Secrets::default();
    secrets.insert("pepper", PEPPER.as_bytes());
    assert_eq!(format!("{secrets:?}"), "{\"pepper\"}");
}

#[test]
fn an_expression_is_its_text_and_can_be_shared_by_threads() {
    let expression: Expression = std::thread::spawn(|| compile("1 + 1").unwrap()).join().unwrap();
    assert_eq!(format!("{expression} {expression:?}"), "1 + 1 Expression(\"1 + 1\")");
    assert_eq!(expression, compile("1 + 1").unwrap());
    assert_ne!(expression, compile("1+1").unwrap());
}
