//! Why an expression does not compile, and why it gives no result for a record.

use std::fmt;

use strait_codec::decode::DecodeError;
use strait_codec::encode::Refusal;
use strait_shared::text::steers_terminal;

use crate::route::{Code, Rejection};

/// The most characters that an error shows on each side of its caret.
const CONTEXT_CHARS: usize = 60;
/// The most characters of an expression that a dead letter shows.
const MAX_QUOTED_CHARS: usize = 200;

/// A mistake in an expression. It displays as the message, the line with the mistake, and a caret under it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CompileError {
    message: String,
    /// The line up to the mistake, and from there on.
    before: String,
    after: String,
}

impl CompileError {
    /// A mistake at the byte `offset` of `text`.
    pub(super) fn new(text: &str, offset: usize, message: impl AsRef<str>) -> Self {
        let (before, after) = text.split_at(text.floor_char_boundary(offset));
        let before = before.rsplit('\n').next().unwrap_or_default();
        let hidden = before.chars().count().saturating_sub(CONTEXT_CHARS);
        let ellipsis = if hidden > 0 { "..." } else { "" };
        Self {
            message: printable(message.as_ref().chars()),
            before: printable(ellipsis.chars().chain(before.chars().skip(hidden))),
            after: shortened(after.lines().next().unwrap_or_default(), CONTEXT_CHARS),
        }
    }

    /// The cause and the fix, without the line.
    pub fn message(&self) -> &str {
        &self.message
    }
}

impl fmt::Display for CompileError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { message, before, after } = self;
        let indent = " ".repeat(unicode_width::UnicodeWidthStr::width(before.as_str()));
        write!(out, "{message}\n  | {before}{after}\n  | {indent}^")
    }
}

impl std::error::Error for CompileError {}

/// The text on one line, with whatever could steer a terminal escaped.
fn printable(text: impl Iterator<Item = char>) -> String {
    let mut shown = String::new();
    for character in text {
        match character {
            '\t' | '\r' | '\n' => shown.push(' '),
            _ if steers_terminal(character) => shown.extend(character.escape_default()),
            _ => shown.push(character),
        }
    }
    shown
}

pub(super) fn excerpt(expression: &str) -> String {
    shortened(expression.trim(), MAX_QUOTED_CHARS)
}

fn shortened(text: &str, max_chars: usize) -> String {
    let ellipsis = if text.chars().nth(max_chars).is_some() { "..." } else { "" };
    printable(text.chars().take(max_chars).chain(ellipsis.chars()))
}

/// Why an evaluation ended without a result. It is boxed, so that a successful result stays small.
#[derive(Debug)]
pub(super) struct Failure(Box<Cause>);

#[derive(Debug)]
enum Cause {
    /// An operation cannot take its operands.
    Invalid(String),
    /// A limit is exceeded.
    Overrun(String),
    /// A part of the record does not decode.
    Unreadable(Rejection),
}

impl Failure {
    pub fn overrun(message: String) -> Self {
        Self(Box::new(Cause::Overrun(message)))
    }

    /// Whether `false && failure` may ignore it, as CEL does with errors.
    pub fn can_be_ignored(&self) -> bool {
        matches!(*self.0, Cause::Invalid(_))
    }

    pub fn message(&self) -> &str {
        match &*self.0 {
            Cause::Invalid(message) | Cause::Overrun(message) => message,
            Cause::Unreadable(rejection) => &rejection.reason,
        }
    }

    #[cold]
    pub fn into_rejection(self, expression: &str) -> Rejection {
        let (code, message) = match *self.0 {
            Cause::Invalid(message) => (Code::BadValue, message),
            Cause::Overrun(message) => (Code::TooLarge, message),
            Cause::Unreadable(rejection) => return rejection,
        };
        let expression = excerpt(expression);
        Rejection::new(code, format!("in `{expression}`: {}", printable(message.chars())))
    }
}

impl From<String> for Failure {
    #[cold]
    fn from(message: String) -> Self {
        Self(Box::new(Cause::Invalid(message)))
    }
}

impl From<&str> for Failure {
    #[cold]
    fn from(message: &str) -> Self {
        message.to_owned().into()
    }
}

impl From<Refusal> for Failure {
    #[cold]
    fn from(refusal: Refusal) -> Self {
        refusal.to_string().into()
    }
}

impl From<DecodeError> for Failure {
    #[cold]
    fn from(error: DecodeError) -> Self {
        Self::overrun(format!("the result is too large: {error}"))
    }
}

impl From<Rejection> for Failure {
    #[cold]
    fn from(rejection: Rejection) -> Self {
        Self(Box::new(Cause::Unreadable(rejection)))
    }
}
