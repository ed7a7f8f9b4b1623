//! Runs the examples of docs/expressions.md.

use super::{Format, check};
use crate::expression::functions;

fn manual() -> String {
    std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../../../docs/expressions.md")).unwrap()
}

fn block<'a>(manual: &'a str, language: &str) -> &'a str {
    manual.split_once(&format!("```{language}\n")).unwrap().1.split_once("```").unwrap().0
}

/// Each expression in the tables, with its result.
fn examples(manual: &str) -> Vec<(&str, &str)> {
    let mut examples = Vec::new();
    for row in manual.lines().filter(|line| line.starts_with('|')) {
        for (at, arrow) in row.match_indices("` → ") {
            let after = &row[at + arrow.len()..];
            let result =
                if after.starts_with("absent") { "absent" } else { after.split('`').nth(1).unwrap() };
            examples.push((row[..at].rsplit('`').next().unwrap(), result));
        }
    }
    examples
}

#[test]
fn every_example_gives_what_the_manual_says() {
    let manual = manual();
    let examples = examples(&manual);
    assert!(examples.len() > 100, "only {} examples were found", examples.len());
    check(Format::Json, block(&manual, "json"), &examples);
}

#[test]
fn every_function_has_an_example() {
    let manual = manual();
    let examples = examples(&manual);
    for function in functions::all() {
        let call = format!("{}(", function.name);
        assert!(examples.iter().any(|(text, _)| text.contains(&call)), "the manual lacks {call})");
    }
}
