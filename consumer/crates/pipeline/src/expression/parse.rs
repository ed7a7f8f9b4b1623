//! Parses an expression with the `cel` crate, after checking that it is small enough to be parsed safely.

use std::collections::BTreeMap;
use std::ops::Range;

use cel::common::ast::{IdedExpr, SourceInfo};
use cel::parser::ParseError;
use cel::parser::pratt_parser::{Lexer, TokenKind};
use strait_codec::encode::typed::excerpt;

use super::error::CompileError;

/// The most bytes in an expression.
pub(super) const MAX_LENGTH: usize = 8 << 10;
/// The most operations, calls and brackets that may lie within one another.
pub(super) const MAX_DEPTH: usize = 64;
/// The generated parser takes far more stack for each level than a thread can be assumed to have left.
const PARSER_STACK_BYTES: usize = 64 << 20;

/// CEL's syntax tree, with its macros left as calls.
pub(super) struct Syntax {
    pub root: IdedExpr,
    positions: SourceInfo,
    /// Where each number literal lies in the text, by the offset of its last byte.
    numbers: BTreeMap<usize, Range<usize>>,
}

impl Syntax {
    /// The offset of a node in the text. That of a call is its opening parenthesis.
    pub fn offset(&self, node: &IdedExpr) -> usize {
        self.positions.offset_for(node.id).map_or(0, |(start, _)| start as usize)
    }

    /// Where a number literal lies in the text, without its sign. The tree has 1 or -1 in its place.
    pub fn number(&self, node: &IdedExpr) -> Option<Range<usize>> {
        self.numbers.get(&self.offset(node)).cloned()
    }
}

pub(super) fn too_deep() -> String {
    format!("an expression may be nested {MAX_DEPTH} deep. Split it, or look values up in a map")
}

pub(super) fn parse(text: &str) -> Result<Syntax, CompileError> {
    if text.len() > MAX_LENGTH {
        let message =
            format!("an expression may have {MAX_LENGTH} bytes, and this has {}. Split it", text.len());
        return Err(CompileError::new(text, MAX_LENGTH, message));
    }
    let numbers = scan(text)?;
    // The parser would round a number to a double, or refuse it as too large for an integer.
    let mut masked = text.to_owned();
    for number in numbers.values() {
        masked.replace_range(number.clone(), &format!("{:>1$}", 1, number.len()));
    }
    let run = || {
        let parser = cel::Env::default().parser().enable_ident_escape_syntax(true);
        parser.max_recursion_depth(MAX_DEPTH as u16).parse_with_source_info(&masked)
    };
    let parsed = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(PARSER_STACK_BYTES).spawn_scoped(scope, run)?;
        Ok(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    });
    match parsed.map_err(|cause: std::io::Error| format!("the parser's thread did not start: {cause}")) {
        Ok(Ok((root, positions))) => Ok(Syntax { root, positions, numbers }),
        Ok(Err(failed)) => Err(explain(text, &failed.errors, &numbers)),
        Err(message) => Err(CompileError::new(text, 0, message)),
    }
}

/// Checks the tokens and the depth of brackets, and finds the numbers.
fn scan(text: &str) -> Result<BTreeMap<usize, Range<usize>>, CompileError> {
    use TokenKind::*;
    let mut lexer = Lexer::new(text);
    let mut numbers = BTreeMap::new();
    let mut depth = 0_usize;
    loop {
        let token = lexer.lex();
        let fail = |message: &str| Err(CompileError::new(text, token.start, message));
        match token.kind {
            TokEnd => return Ok(numbers),
            TokError => {
                return fail(lexer.get_error().map_or("unexpected character", |error| &error.message));
            }
            TokEqual => return fail("`=` is no operator; write `==` to compare"),
            TokInt | TokUint | TokFloat => drop(numbers.insert(token.end - 1, token.start..token.end)),
            TokLeftParen | TokLeftBracket | TokLeftBrace if depth == MAX_DEPTH => return fail(&too_deep()),
            TokLeftParen | TokLeftBracket | TokLeftBrace => depth += 1,
            TokRightParen | TokRightBracket | TokRightBrace => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
}

/// Words the first error anew, since the parser's own messages list its grammar and show the masked numbers.
fn explain(text: &str, errors: &[ParseError], numbers: &BTreeMap<usize, Range<usize>>) -> CompileError {
    let offset_of = |error: &ParseError| {
        let (line, column) = (error.pos.0.max(1) as usize - 1, error.pos.1.max(1) as usize - 1);
        let line_start: usize = text.split_inclusive('\n').take(line).map(str::len).sum();
        let offset =
            text[line_start..].char_indices().nth(column).map_or(text.len(), |(at, _)| line_start + at);
        numbers.get(&offset).map_or(offset, |number| number.start)
    };
    if let Some(error) = errors.iter().find(|error| error.msg.to_lowercase().contains("recursion limit")) {
        return CompileError::new(text, offset_of(error), too_deep());
    }
    // The parser goes on after a syntax error, and then also reports the parts that it left incomplete.
    let first = errors.iter().find(|error| error.msg.starts_with("Syntax error")).or(errors.first());
    let offset = first.map_or(0, offset_of);
    let rest = &text[offset..];
    let token = excerpt(&rest[..rest.ceil_char_boundary(Lexer::new(rest).lex().end)]);
    let message = match (first.map_or("", |error| &error.msg), token.as_str()) {
        (message, _) if message.starts_with("invalid") => "this literal has an invalid escape".to_owned(),
        (message, _) if message.starts_with("reserved") => format!("`{token}` is a reserved word"),
        (_, "") => "the expression ends too soon; an operand or a closing bracket is missing".to_owned(),
        (_, "and" | "AND") => format!("`{token}` is no operator; write `&&`"),
        (_, "or" | "OR") => format!("`{token}` is no operator; write `||`"),
        (_, "in" | "true" | "false" | "null") if text[..offset].ends_with('.') => {
            format!("`{token}` is a reserved word; write the field as [\"{token}\"]")
        }
        _ => format!("unexpected `{token}`; check the operators, commas and brackets before it"),
    };
    CompileError::new(text, offset, message)
}
