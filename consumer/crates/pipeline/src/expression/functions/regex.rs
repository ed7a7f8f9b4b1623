//! Regular expressions, at a cost that is known before they run.

use regex::{Regex, RegexBuilder};
use regex_syntax::hir::{Class, Hir, HirKind};
use strait_codec::encode::typed::excerpt;

use super::Arguments;
use crate::expression::budget::Budget;
use crate::expression::datum::{Datum, Outcome};
use crate::expression::error::Failure;

const MAX_PATTERN_BYTES: usize = 1_024;
const MAX_COMPILED_BYTES: usize = 4 << 20;
const MAX_NESTING: u32 = 32;
/// What compiling costs for each byte of a pattern, and for each range of characters that it expands to.
const STEPS_PER_BYTE: usize = 1_000;
const STEPS_PER_RANGE: usize = 10;
/// Folding the case of a class may visit every character of Unicode.
const STEPS_PER_FOLDED_CLASS: usize = 1_000_000;
/// At worst, a search follows every position of the pattern for every byte. This many of those make a step.
const MOVES_PER_STEP: usize = 8;

pub(super) struct Pattern {
    regex: Regex,
    positions: usize,
}

impl Pattern {
    pub fn compile(pattern: &str, budget: &Budget) -> Result<Self, Failure> {
        if pattern.len() > MAX_PATTERN_BYTES {
            return Err(format!("a regular expression may have {MAX_PATTERN_BYTES} bytes").into());
        }
        budget.spend((pattern.len() + 1) * STEPS_PER_BYTE)?;
        let invalid =
            |cause: &str| format!("\"{}\" is no valid regular expression: {cause}", excerpt(pattern));
        let parsed = regex_syntax::ParserBuilder::new().nest_limit(MAX_NESTING).build().parse(pattern);
        let syntax = parsed.map_err(|error| match error {
            regex_syntax::Error::Parse(error) => invalid(&error.kind().to_string()),
            regex_syntax::Error::Translate(error) => invalid(&error.kind().to_string()),
            other => invalid(&other.to_string()),
        })?;
        let ranges = expanded_size(&syntax, |class| match class {
            Class::Unicode(class) => class.ranges().len(),
            Class::Bytes(class) => class.ranges().len(),
        });
        // The limit on size stops the compiler long before it has done more than this.
        budget.spend(ranges.min(MAX_COMPILED_BYTES / 32) * STEPS_PER_RANGE)?;
        let regex = RegexBuilder::new(pattern).size_limit(MAX_COMPILED_BYTES).build();
        let regex = regex.map_err(|_| invalid("it is too large. Repeat less, or write [a-z0-9_] for \\w"))?;
        Ok(Self { regex, positions: expanded_size(&syntax, |_| 1) })
    }

    fn is_match(&self, text: &str, budget: &Budget) -> Result<bool, Failure> {
        budget.spend((text.len() + 1).saturating_mul(self.positions) / MOVES_PER_STEP)?;
        Ok(self.regex.is_match(text))
    }
}

/// The size of a pattern with its counted repetitions written out.
fn expanded_size(syntax: &Hir, class_size: fn(&Class) -> usize) -> usize {
    match syntax.kind() {
        HirKind::Empty | HirKind::Look(_) => 1,
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Class(class) => class_size(class),
        HirKind::Capture(capture) => expanded_size(&capture.sub, class_size).saturating_add(1),
        HirKind::Repetition(repetition) => {
            let copies = repetition.max.unwrap_or(repetition.min).max(1) as usize;
            expanded_size(&repetition.sub, class_size).saturating_add(1).saturating_mul(copies)
        }
        HirKind::Concat(parts) | HirKind::Alternation(parts) => {
            parts.iter().map(|part| expanded_size(part, class_size)).fold(0, usize::saturating_add)
        }
    }
}

/// At least as many classes as `pattern` has to fold the case of. It goes by the text, since parsing does the folding.
fn folded_classes(pattern: &str) -> usize {
    let mut flags = pattern.split("(?").skip(1).filter_map(|rest| rest.split([':', ')', '<']).next());
    // With `x`, white space can hide an `i`.
    if !flags.any(|flags| flags.contains(['i', 'x'])) {
        return 0;
    }
    ["[", "\\p", "\\P", "&&", "--", "~~"].iter().map(|mark| pattern.matches(mark).count()).sum()
}

pub(super) fn matches<'a>(call: &Arguments<'_, 'a>) -> Outcome<'a> {
    let (text, budget) = (call.string(0)?, call.context.budget);
    match &call.prepared.regex {
        Some(pattern) => pattern.is_match(text, budget),
        None => {
            let pattern = call.string(1)?;
            budget.spend(folded_classes(pattern).saturating_mul(STEPS_PER_FOLDED_CLASS))?;
            Pattern::compile(pattern, budget)?.is_match(text, budget)
        }
    }
    .map(Datum::Bool)
}
