//! Splits JSON Lines, concatenated JSON or one JSON array into values, each exactly as it was written.
//!
//! Memory use depends on the largest value, not on the size of the input. The stream finds the end of a value by
//! counting brackets and quotes, and `serde_json` then validates the value without building it.

use std::io::Read;

use serde::de::IgnoredAny;

use crate::non_finite::StrictJson;
use crate::text::{TextError, TextReader};

/// The largest size of one value, as UTF-8.
pub const MAX_VALUE_BYTES: usize = 64 << 20;
/// How much of a leading array is searched for its end before its first element is returned.
const LOOK_AHEAD_BYTES: usize = 1 << 20;

/// What an array at the top level stands for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Arrays {
    /// Split an array that is the whole input, and stop if more follows it
    #[default]
    Auto,
    /// Each element is a value
    Split,
    /// Each array is one value
    Whole,
}

/// One value of the input.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct JsonText {
    /// Valid JSON, from its first character to its last. It may hold a bare `NaN` or `Infinity`.
    pub text: String,
    /// Where it starts, counted from 1.
    pub line: u64,
}

/// Why the stream ends early. The caller names the file.
#[derive(Debug, thiserror::Error)]
pub enum JsonError {
    /// The input is not text.
    #[error(transparent)]
    Text(#[from] TextError),
    /// The input is not JSON.
    #[error("line {line}, column {column}: not valid JSON: {cause}")]
    Syntax {
        /// Counted from 1.
        line: u64,
        /// In bytes, counted from 1.
        column: usize,
        /// What is wrong there.
        cause: String,
    },
    /// A value exceeds [`MAX_VALUE_BYTES`].
    #[error("line {line}: the value is larger than the limit of {} MiB; split it up", MAX_VALUE_BYTES >> 20)]
    TooLarge {
        /// Where it starts.
        line: u64,
    },
    /// More JSON follows a leading array, under [`Arrays::Auto`]. Each line may be a record that is an array, or
    /// several files of one array each may have been joined.
    #[error("line {line}: more follows the first array, so a record could be each array or each element")]
    Ambiguous {
        /// Where the second value starts.
        line: u64,
    },
}

/// Where the stream stands between two values.
#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Start,
    TopLevel,
    ArrayStart,
    AfterElement,
    /// After the array that was taken for the whole input.
    AfterOnlyArray,
    Ended,
}

/// An iterator over the values of a text. It ends after its first error.
#[derive(Debug)]
pub struct JsonStream<R> {
    reader: TextReader<R>,
    arrays: Arrays,
    state: State,
    buffer: String,
    /// Where the unconsumed text starts in `buffer`.
    start: usize,
    /// Where the unconsumed text starts in the input.
    line: u64,
    column: usize,
}

impl<R: Read> JsonStream<R> {
    /// The values of `reader`, under [`Arrays::Auto`].
    pub fn new(reader: TextReader<R>) -> Self {
        let buffer = String::new();
        Self { reader, arrays: Arrays::Auto, state: State::Start, buffer, start: 0, line: 1, column: 1 }
    }

    /// Says what arrays at the top level stand for.
    pub fn with_arrays(self, arrays: Arrays) -> Self {
        Self { arrays, ..self }
    }

    fn advance(&mut self) -> Result<Option<JsonText>, JsonError> {
        while self.state != State::Ended {
            let is_auto = self.arrays == Arrays::Auto;
            let is_split = self.arrays == Arrays::Split;
            match (self.state, self.peek()?) {
                (State::ArrayStart | State::AfterElement, None) => {
                    return Err(self.syntax("the input ends before the array's `]`, so it is cut short"));
                }
                (State::Ended, _) | (_, None) => break,
                (State::Start, Some(b'[')) if is_auto => {
                    self.refuse_a_second_value()?;
                    self.consume_bracket(State::ArrayStart);
                }
                (State::Start | State::TopLevel, Some(b'[')) if is_split => {
                    self.consume_bracket(State::ArrayStart)
                }
                (State::Start | State::TopLevel, Some(b',')) => {
                    return Err(self.syntax("a comma outside an array; drop the commas, or add `[` and `]`"));
                }
                (State::Start | State::TopLevel, _) => return self.take_value(State::TopLevel),
                (State::ArrayStart | State::AfterElement, Some(b']')) => {
                    self.consume_bracket(if is_auto { State::AfterOnlyArray } else { State::TopLevel });
                }
                (State::ArrayStart, _) => return self.take_value(State::AfterElement),
                (State::AfterElement, Some(b',')) => {
                    self.consume(1);
                    return match self.peek()? {
                        Some(b']') => Err(self.syntax("a comma before `]`; remove it")),
                        _ => self.take_value(State::AfterElement),
                    };
                }
                (State::AfterElement, _) => return Err(self.syntax("expected `,` or `]` after an element")),
                (State::AfterOnlyArray, Some(byte)) if starts_value(byte) => {
                    return Err(JsonError::Ambiguous { line: self.line });
                }
                (State::AfterOnlyArray, _) => return Err(self.syntax("text after the array; remove it")),
            }
        }
        Ok(None)
    }

    /// Looks past the leading array, so that ambiguous input fails before any element is returned. For an array
    /// larger than [`LOOK_AHEAD_BYTES`], the error comes only after its elements.
    fn refuse_a_second_value(&mut self) -> Result<(), JsonError> {
        let mut scanner = ValueScanner::default();
        let mut end = None;
        loop {
            end = end.or_else(|| scanner.find_end(self.rest().as_bytes()));
            let after = end.map_or("", |end| self.rest()[end..].trim_start_matches(is_blank));
            if let Some(byte) = after.bytes().next() {
                if !starts_value(byte) {
                    return Ok(());
                }
                self.consume(self.rest().len() - after.len());
                return Err(JsonError::Ambiguous { line: self.line });
            }
            if self.rest().len() > LOOK_AHEAD_BYTES || !self.read_more()? {
                return Ok(());
            }
        }
    }

    fn take_value(&mut self, next_state: State) -> Result<Option<JsonText>, JsonError> {
        let mut scanner = ValueScanner::default();
        let mut checked = 0;
        let length = loop {
            if let Some(length) = scanner.find_end(self.rest().as_bytes()) {
                break length;
            }
            // A missing bracket would make the rest of the input look like one value, so the unfinished value is
            // validated too. Doing that only when its size has doubled keeps the total work linear.
            let pending = self.rest().len();
            if pending >= 2 * checked {
                match validate(self.rest().trim_end_matches(is_in_number)) {
                    Err(error) if !error.is_eof() => return Err(self.invalid(&error)),
                    _ => checked = pending,
                }
            }
            if pending > MAX_VALUE_BYTES || !self.read_more()? {
                break pending;
            }
        };
        if length > MAX_VALUE_BYTES {
            return Err(JsonError::TooLarge { line: self.line });
        }
        let text = &self.rest()[..length];
        validate(text).map_err(|error| self.invalid(&error))?;
        let value = JsonText { text: text.to_owned(), line: self.line };
        self.consume(length);
        self.state = next_state;
        Ok(Some(value))
    }

    /// Skips whitespace, and returns the next byte without consuming it.
    fn peek(&mut self) -> Result<Option<u8>, JsonError> {
        loop {
            self.consume(self.rest().len() - self.rest().trim_start_matches(is_blank).len());
            let next = self.rest().bytes().next();
            if next.is_some() || !self.read_more()? {
                return Ok(next);
            }
        }
    }

    fn rest(&self) -> &str {
        &self.buffer[self.start..]
    }

    fn read_more(&mut self) -> Result<bool, TextError> {
        self.buffer.drain(..self.start);
        self.start = 0;
        self.reader.read_more(&mut self.buffer)
    }

    fn consume_bracket(&mut self, next_state: State) {
        self.consume(1);
        self.state = next_state;
    }

    fn consume(&mut self, length: usize) {
        self.column += length;
        for newline in memchr::memchr_iter(b'\n', &self.buffer.as_bytes()[self.start..][..length]) {
            self.line += 1;
            self.column = length - newline;
        }
        self.start += length;
    }

    fn syntax(&self, cause: &str) -> JsonError {
        JsonError::Syntax { line: self.line, column: self.column, cause: cause.to_owned() }
    }

    /// Converts the parser's error, whose position counts from the value, to one that counts from the input's start.
    fn invalid(&self, error: &serde_json::Error) -> JsonError {
        let mut cause = if error.is_eof() { "the value is cut short".to_owned() } else { cause_of(error) };
        let line_text = self.rest().split('\n').nth(error.line().saturating_sub(1)).unwrap_or_default();
        let bad_byte = line_text.as_bytes().get(error.column().saturating_sub(1));
        if let Some(advice) = bad_byte.and_then(|byte| advice(&cause, *byte)) {
            advice.clone_into(&mut cause);
        }
        if error.line() <= 1 {
            let column = self.column + error.column().saturating_sub(1);
            return JsonError::Syntax { line: self.line, column, cause };
        }
        cause += &format!(", in the value that starts on line {}", self.line);
        JsonError::Syntax { line: self.line + error.line() as u64 - 1, column: error.column().max(1), cause }
    }
}

impl<R: Read> Iterator for JsonStream<R> {
    type Item = Result<JsonText, JsonError>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.advance().transpose();
        if !matches!(next, Some(Ok(_))) {
            self.state = State::Ended;
        }
        next
    }
}

/// An error's text without its position, which counts from the value and would mislead.
pub(crate) fn cause_of(error: &serde_json::Error) -> String {
    let text = error.to_string();
    text.rsplit_once(" at line ").map_or(text.as_str(), |(cause, _)| cause).to_owned()
}

/// Recognises common mistakes, such as Python's literals or comments, by the byte at which the parser stopped.
fn advice(cause: &str, bad_byte: u8) -> Option<&'static str> {
    let is_between_tokens =
        ["expected", "key must", "invalid number"].iter().any(|start| cause.starts_with(start));
    if !is_between_tokens {
        return None;
    }
    match bad_byte {
        b'N' | b'I' | b'T' | b'F' => {
            Some("a bare word such as NaN, Infinity or True; quote it, or write null, true or false")
        }
        b'/' | b'#' => Some("JSON has no comments; remove this one"),
        b'`' => Some("a backtick; remove the Markdown around the JSON"),
        b'\'' => Some("a single quote; put strings in double quotes"),
        _ => None,
    }
}

/// Whitespace, and two more characters that may stand between values: files that were joined keep their byte-order
/// marks, and JSON text sequences start each value with a record separator.
fn is_blank(character: char) -> bool {
    matches!(character, ' ' | '\t' | '\n' | '\r' | '\u{feff}' | '\u{1e}')
}

/// An unfinished number is trimmed before validation, because `serde_json` would report it as invalid.
fn validate(text: &str) -> serde_json::Result<IgnoredAny> {
    serde_json::from_str(StrictJson::new(text).text())
}

fn is_in_number(character: char) -> bool {
    character.is_ascii_digit() || "-+.eENaInfity".contains(character)
}

fn starts_value(byte: u8) -> bool {
    matches!(byte, b'[' | b'{' | b'"' | b'-' | b'0'..=b'9' | b't' | b'f' | b'n')
}

/// Finds where the value at the start of a growing text ends, and looks at no byte twice.
#[derive(Default)]
struct ValueScanner {
    scanned: usize,
    depth: usize,
    in_string: bool,
}

impl ValueScanner {
    fn find_end(&mut self, text: &[u8]) -> Option<usize> {
        while let Some(&byte) = text.get(self.scanned) {
            let at = self.scanned;
            self.scanned += 1;
            match byte {
                b'\\' if self.in_string => self.scanned += 1,
                b'"' if self.in_string => self.in_string = false,
                _ if self.in_string => {}
                // A bare number or word ends before its delimiter.
                b' ' | b'\t' | b'\n' | b'\r' | b',' | b'"' | b'[' | b']' | b'{' | b'}'
                    if self.depth == 0 && at > 0 =>
                {
                    return Some(at);
                }
                b'"' => self.in_string = true,
                b'[' | b'{' => self.depth += 1,
                b']' | b'}' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
            if matches!(byte, b'"' | b']' | b'}') && self.depth == 0 && !self.in_string {
                return Some(self.scanned);
            }
        }
        None
    }
}

/// Whether JSON escapes any character of `text`. The check has no branches, so the compiler can vectorise it, which
/// makes it faster than `serde_json`'s search.
#[inline]
pub fn needs_escape(text: &str) -> bool {
    text.bytes().fold(false, |found, byte| found | (byte < b' ') | (byte == b'"') | (byte == b'\\'))
}

#[cfg(test)]
mod tests;
