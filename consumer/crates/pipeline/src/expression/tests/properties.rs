use std::sync::LazyLock;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, Zero};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};

use super::{Expression, Format, compile, evaluate, on_record};
use crate::expression::fast_path::FastPath;
use crate::expression::functions;

const ROUNDINGS: [(&str, RoundingMode); 5] = [
    ("round", RoundingMode::HalfUp),
    ("roundEven", RoundingMode::HalfEven),
    ("floor", RoundingMode::Floor),
    ("ceil", RoundingMode::Ceiling),
    ("trunc", RoundingMode::Down),
];

/// JSON values at the edges of what the functions take.
const EDGES: &str = r#"null true 0 -1 2 0.5 1e32768 -1e-32768 1e99999 9223372036854775807 -9223372036854775808
    253402300799 99999999999999999999999999999999999999 "" "a" "é😀" "\ud800" "%" "%.40e%s" "%Y%m%d" "%255s%Z%Q%c" "ns" "d"
    "-23:59" "1h" "-9999-01-01" "9999-12-31T23:59:59.999999999Z" "(é" "[1]" "dns" "AeI6" [] [1e32768,-0.5] ["é",null] [[1]] {}
    {"a":{"a":1},"a":2} {"scale":-9223372036854775808,"value":"AQ=="}"#;

const TOKENS: &str = r#"value .a .? [ ] ( ) { } , : ? . ! - + * / % == < in && || 1 1.5e3 0x 0XF 1u 'é' "\u12" r'\' b'\777'
    ''' `a-b` ` null has all x size // é \ if"#;

fn seeded(cases: u32) -> Config {
    Config { rng_seed: RngSeed::Fixed(19), failure_persistence: None, ..Config::with_cases(cases) }
}

fn words(list: &'static str) -> impl Strategy<Value = String> + Clone {
    select(list.split_whitespace().collect::<Vec<_>>()).prop_map(str::to_owned)
}

/// Numbers on both sides of what a machine integer holds.
fn number() -> impl Strategy<Value = String> {
    prop_oneof![
        "-?(0|[1-9][0-9]{0,2})(\\.[0-9]{0,2}[05])?",
        "-?[1-9][0-9]{0,24}(\\.[0-9]{1,24})?(e-?[1-9][0-9]?)?",
        "-?922337203685477580[6-9](e-1[89])?",
        (0..90_u32, select(vec![2, 5])).prop_map(|(power, base)| BigInt::from(base).pow(power).to_string()),
    ]
}

fn operand() -> impl Strategy<Value = String> + Clone {
    words(
        "value[0] value[1] value[2] value[3] value[9] header.binary meta.timestamp timestamp(value[0]) \
         duration(value[1],'ns') bytes(value[2])",
    )
}

/// Expressions that compile.
fn expression() -> impl Strategy<Value = String> {
    operand().prop_recursive(3, 8, 3, |inner| {
        let forms = "(A+B) (A-B) (A*B) (A/B) (A%B) (A<B) (A==B) (A)in(B) (A&&B) (A?B:C) (-A) (!A) (A)[B] (A).a \
            [A,?B] {A:B} has(A) round(A/B,C) int(A/B) coalesce(A,B) (A).map(x,[x,B]) (A).all(x,x==B) \
            hmac(A,secret('pepper'))";
        (words(forms), [inner.clone(), inner.clone(), inner]).prop_map(|(form, parts)| {
            let part = |letter: char| "ABC".find(letter).map_or(letter.to_string(), |index| parts[index].clone());
            form.chars().map(part).collect()
        })
    })
}

/// Every function, with every number of arguments, and with each kind of first argument.
static CALLS: LazyLock<Vec<Expression>> = LazyLock::new(|| {
    let mut calls = Vec::new();
    for function in functions::all() {
        for count in function.argument_counts() {
            let others: String = (1..count).map(|index| format!(", value[{index}]")).collect();
            for first in ["value[0]", "timestamp(value[0])"] {
                calls.push(compile(&format!("{}({first}{others})", function.name)).unwrap());
            }
        }
    }
    calls
});

/// Expressions for the fast path, each with a record on which it must be taken.
static COMMON: LazyLock<Vec<(Expression, &str)>> = LazyLock::new(|| {
    let on_numbers = "A+B A-B*2.5 A/B A%B A<B A<=1 A>B A>=B A==B A!=2 !(A<B)&&B>0 A<B||B>0";
    let on_strings = "A=='a' A!='a' A<'é' A.contains(B) A.startsWith(B) A.endsWith('a') A.trim() A.lowerAscii() \
        A.trim().upperAscii() hex(A) hex(sha256(A)) hex(sha256(sha256(A)))";
    let kinds =
        [(on_numbers, "[-1.50, 2]"), (on_strings, r#"[" aÉb ", "a"]"#), ("A&&B A||B !A", "[true, false]")];
    let compiled = |form: &str| {
        let text = form.replace("Ascii", "ascii").replace('A', "value[0]").replace('B', "value[1]");
        compile(&text.replace("ascii", "Ascii")).unwrap()
    };
    kinds
        .iter()
        .flat_map(|(forms, record)| forms.split_whitespace().map(move |form| (compiled(form), *record)))
        .collect()
});

/// The operations on `value[0]` and `value[1]`, compiled once.
static OPERATIONS: LazyLock<[Expression; 6]> = LazyLock::new(|| {
    ["+", "-", "*", "%", "/", "<"].map(|operator| compile(&format!("value[0] {operator} value[1]")).unwrap())
});
static ROUNDED: LazyLock<[Expression; 5]> = LazyLock::new(|| {
    ROUNDINGS.map(|(name, _)| compile(&format!("{name}(value[0] / value[1], value[2])")).unwrap())
});

/// The quotient to more places than any that ends can have here, with a last 1 if it goes on, and whether it ends.
fn long_quotient(dividend: &BigDecimal, divisor: &BigDecimal) -> (BigDecimal, bool) {
    let ((dividend, dividend_scale), (divisor, divisor_scale)) =
        (dividend.as_bigint_and_exponent(), divisor.as_bigint_and_exponent());
    let dividend = dividend * BigInt::from(10).pow(500);
    let (quotient, ends) = (&dividend / &divisor, (&dividend % &divisor).is_zero());
    let last = if ends { BigInt::ZERO } else { BigInt::from_biguint(quotient.sign(), 1_u8.into()) };
    (BigDecimal::new(quotient * 10 + last, 501 + dividend_scale - divisor_scale), ends)
}

proptest! {
    #![proptest_config(seeded(1_000))]

    #[test]
    fn arithmetic_agrees_with_bigdecimal(left in number(), right in number(), places in -3..25_i64) {
        let record = format!("[{left}, {right}, {places}]");
        let text = |expression| evaluate(expression, Format::Json, &record).ok();
        let found = |expression| text(expression).map(|number| number.parse::<BigDecimal>().unwrap());
        let (left, right): (BigDecimal, BigDecimal) = (left.parse().unwrap(), right.parse().unwrap());
        let [add, subtract, multiply, remainder, divide, less] = &*OPERATIONS;
        prop_assert_eq!(found(add), Some(&left + &right));
        prop_assert_eq!(found(subtract), Some(&left - &right));
        prop_assert_eq!(found(multiply), Some(&left * &right));
        prop_assert_eq!(text(less), Some((left < right).to_string()));
        if right.is_zero() {
            prop_assert_eq!((found(divide), found(remainder)), (None, None));
            return Ok(());
        }
        prop_assert_eq!(found(remainder), Some(&left % &right));
        let (quotient, ends) = long_quotient(&left, &right);
        for (expression, (name, mode)) in ROUNDED.iter().zip(ROUNDINGS) {
            prop_assert_eq!(found(expression), Some(quotient.with_scale_round(places, mode)), "{}", name);
        }
        prop_assert_eq!(found(divide), ends.then_some(quotient));
    }
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn no_text_panics_the_compiler(
        tokens in prop::collection::vec(words(TOKENS), 0..10),
        separator in select(vec!["", " ", "\n"]),
        noise in "\\PC{0,8}",
    ) {
        for text in [tokens.join(separator), noise] {
            match compile(&text) {
                Ok(expression) => drop(evaluate(&expression, Format::Json, "{\"a\": 1}")),
                Err(error) => prop_assert_eq!(error.to_string().lines().count(), 3),
            }
        }
    }

    #[test]
    fn the_fast_path_gives_what_the_general_evaluator_gives(values in prop::collection::vec(words(EDGES), 2)) {
        let edges = format!("[{}]", values.join(","));
        for (expression, plain) in &*COMMON {
            for record in [&*edges, *plain] {
                let is_taken = on_record(expression, Format::Json, record, |expression, record| {
                    let fast_path = FastPath::new(&expression.0, record);
                    let (result, truth) = (fast_path.result(), fast_path.truth(&expression.0.root));
                    if result.is_some() {
                        assert_eq!(format!("{result:?}"), format!("{:?}", expression.evaluate_in_general(record).unwrap()));
                    }
                    if let Some(truth) = truth {
                        assert_eq!(Ok(truth), expression.part_holds(&expression.0.root, record), "{expression}");
                    }
                    result.is_some() || truth.is_some()
                });
                prop_assert!(is_taken || record != *plain, "{}", expression);
            }
        }
    }

    #[test]
    fn no_record_panics_an_expression_and_each_result_is_json_and_repeats(
        text in expression(),
        values in prop::collection::vec(words(EDGES), 4),
    ) {
        let record = format!("[{}]", values.join(","));
        let generated = compile(&text).unwrap();
        for expression in CALLS.iter().chain([&generated]) {
            let result = evaluate(expression, Format::Json, &record);
            if let Some(json) = result.as_deref().ok().filter(|json| *json != "absent") {
                prop_assert!(serde_json::from_str::<serde::de::IgnoredAny>(json).is_ok(), "{}: {}", expression, json);
            }
            prop_assert_eq!(result, evaluate(expression, Format::Json, &record));
        }
    }
}
