//! Indexes a JSON text in one pass. No number passes through a double, and no string is copied.
//!
//! This only finds where each value starts and ends. `serde_json` can do that too, at four times the cost, so it is
//! used only to say what is wrong with a text. Property tests check that the two accept the same grammar,
//! except that this also takes the `NaN` and `Infinity` that Python writes.

use serde::de::IgnoredAny;
use strait_shared::non_finite::StrictJson;

use super::error::{DecodeError, MAX_DEPTH, MAX_NODES};
use super::logical::LogicalType;
use super::value::Node;

/// Some writers start UTF-8 with a byte-order mark.
#[inline]
pub(super) fn without_bom(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)
}

/// Fills the `nodes` of a tape that was reset for `bytes`, and returns the text that they point into.
pub(super) fn scan<'a>(bytes: &'a [u8], nodes: &mut Vec<Node>) -> Result<&'a str, DecodeError> {
    let text = std::str::from_utf8(without_bom(bytes)).map_err(|error| {
        DecodeError::Malformed(format!("not JSON: byte {} is not UTF-8", error.valid_up_to()))
    })?;
    let json = Json(text.as_bytes());
    match json.value(json.skip_space(0), 0, nodes) {
        Ok(end) if json.skip_space(end) == text.len() => Ok(text),
        Ok(_) | Err(ScanError::Syntax) => Err(malformed(text)),
        Err(ScanError::TooDeep) => Err(DecodeError::too_deep()),
        Err(ScanError::TooManyNodes) => Err(DecodeError::too_many_nodes()),
    }
}

/// Whether `text` is a JSON number.
pub(super) fn is_number(text: &str) -> bool {
    Json(text.as_bytes()).number(0).is_ok_and(|end| end == text.len())
}

/// Where the first quote, backslash or control character lies from `start` on, or else the end of `bytes`.
#[inline(always)]
pub(super) fn plain_text_end(bytes: &[u8], start: usize) -> usize {
    Json(bytes).skip_plain_text(start)
}

#[cold]
fn malformed(text: &str) -> DecodeError {
    let reason = serde_json::from_str::<IgnoredAny>(StrictJson::new(text).text())
        .err()
        .map(|error| format!(": {error}"));
    DecodeError::Malformed(format!("not JSON{}", reason.unwrap_or_default()))
}

#[derive(Clone, Copy)]
enum ScanError {
    Syntax,
    TooDeep,
    TooManyNodes,
}

/// A text to scan. Each method takes the offset where something starts, and returns the offset where it ends.
#[derive(Clone, Copy)]
struct Json<'a>(&'a [u8]);

impl Json<'_> {
    /// Past the end this returns zero, which JSON allows nowhere, so callers need no check for the end.
    #[inline]
    fn byte(self, at: usize) -> u8 {
        self.0.get(at).copied().unwrap_or(0)
    }

    #[inline]
    fn skip_space(self, mut at: usize) -> usize {
        while matches!(self.byte(at), b' ' | b'\t' | b'\n' | b'\r') {
            at += 1;
        }
        at
    }

    #[inline]
    fn expect_byte(self, at: usize, expected: u8) -> Result<usize, ScanError> {
        if self.byte(at) == expected { Ok(at + 1) } else { Err(ScanError::Syntax) }
    }

    #[inline]
    fn keyword(self, start: usize, word: &[u8]) -> Result<usize, ScanError> {
        let end = start + word.len();
        if self.0.get(start..end) == Some(word) { Ok(end) } else { Err(ScanError::Syntax) }
    }

    #[inline(always)]
    fn value(self, start: usize, depth: usize, nodes: &mut Vec<Node>) -> Result<usize, ScanError> {
        let end = match self.byte(start) {
            b'"' => self.string(start),
            b'-' if self.byte(start + 1) == b'I' => self.keyword(start, b"-Infinity"),
            b'-' | b'0'..=b'9' => self.number(start),
            b'{' => return self.container(start, b'}', depth, nodes),
            b'[' => return self.container(start, b']', depth, nodes),
            b't' => self.keyword(start, b"true"),
            b'f' => self.keyword(start, b"false"),
            b'N' => self.keyword(start, b"NaN"),
            b'I' => self.keyword(start, b"Infinity"),
            _ => self.keyword(start, b"null"),
        };
        push(nodes, start, end?)
    }

    fn container(
        self,
        start: usize,
        close: u8,
        depth: usize,
        nodes: &mut Vec<Node>,
    ) -> Result<usize, ScanError> {
        if depth == MAX_DEPTH {
            return Err(ScanError::TooDeep);
        }
        let index = nodes.len();
        let mut at = self.skip_space(push(nodes, start, start + 1)?);
        while self.byte(at) != close {
            if nodes.len() > index + 1 {
                at = self.skip_space(self.expect_byte(at, b',')?);
            }
            if close == b'}' {
                let name_end = push(nodes, at, self.string(at)?)?;
                at = self.skip_space(self.expect_byte(self.skip_space(name_end), b':')?);
            }
            at = self.skip_space(self.value(at, depth + 1, nodes)?);
        }
        nodes[index].end = at as u32 + 1;
        nodes[index].span = (nodes.len() - index) as u32;
        Ok(at + 1)
    }

    #[inline(always)]
    fn string(self, start: usize) -> Result<usize, ScanError> {
        let mut at = self.expect_byte(start, b'"')?;
        loop {
            at = self.skip_plain_text(at);
            if self.byte(at) == b'"' {
                return Ok(at + 1);
            }
            at = self.escape(at)?;
        }
    }

    #[inline(never)]
    fn escape(self, start: usize) -> Result<usize, ScanError> {
        let at = self.expect_byte(start, b'\\')?;
        match self.byte(at) {
            b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't' => Ok(at + 1),
            b'u' if (1..5).all(|digit| self.byte(at + digit).is_ascii_hexdigit()) => Ok(at + 5),
            _ => Err(ScanError::Syntax),
        }
    }

    /// Skips to the next quote, backslash or control character, eight bytes at a time.
    #[inline(always)]
    fn skip_plain_text(self, mut at: usize) -> usize {
        const ONES: u64 = u64::from_le_bytes([1; 8]);
        while let Some(bytes) = self.0.get(at..).and_then(<[u8]>::first_chunk) {
            let bytes = u64::from_le_bytes(*bytes);
            // The subtraction sets the top bit of the first byte that is below the bound. Its borrow may set that
            // bit in later bytes too, which is harmless because only the first match is used.
            let below = |bytes: u64, bound: u8| bytes.wrapping_sub(ONES * u64::from(bound));
            let equal = |byte: u8| below(bytes ^ (ONES * u64::from(byte)), 1);
            let found = (below(bytes, b' ') | equal(b'"') | equal(b'\\')) & !bytes & (ONES << 7);
            if found != 0 {
                return at + found.trailing_zeros() as usize / 8;
            }
            at += 8;
        }
        while !matches!(self.byte(at), ..b' ' | b'"' | b'\\') {
            at += 1;
        }
        at
    }

    #[inline]
    fn number(self, start: usize) -> Result<usize, ScanError> {
        let first = start + usize::from(self.byte(start) == b'-');
        let mut at = if self.byte(first) == b'0' { first + 1 } else { self.digits(first)? };
        if self.byte(at) == b'.' {
            at = self.digits(at + 1)?;
        }
        if matches!(self.byte(at), b'e' | b'E') {
            at = self.digits(at + 1 + usize::from(matches!(self.byte(at + 1), b'+' | b'-')))?;
        }
        Ok(at)
    }

    /// Skips a run of digits, which must not be empty.
    #[inline]
    fn digits(self, start: usize) -> Result<usize, ScanError> {
        let mut at = start;
        while self.byte(at).is_ascii_digit() {
            at += 1;
        }
        if at > start { Ok(at) } else { Err(ScanError::Syntax) }
    }
}

/// Adds a node, and returns its end.
#[inline]
fn push(nodes: &mut Vec<Node>, start: usize, end: usize) -> Result<usize, ScanError> {
    if nodes.len() == MAX_NODES {
        return Err(ScanError::TooManyNodes);
    }
    nodes.push(Node { start: start as u32, end: end as u32, span: 1, logical_type: LogicalType::Plain });
    Ok(end)
}
