//! Indexes a JSON text in one pass. No number passes through a double, and no string is copied.
//!
//! This only finds where each value starts and ends. `serde_json` can do that too, at four times the cost, so it is
//! asked just to say what is wrong with a text. Property tests hold the two to the same grammar.

use serde::de::IgnoredAny;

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
    match json.value(json.token(0), 0, nodes) {
        Ok(end) if json.token(end) == text.len() => Ok(text),
        Ok(_) | Err(Stop::Syntax) => Err(malformed(text)),
        Err(Stop::TooDeep) => Err(DecodeError::too_deep()),
        Err(Stop::TooMany) => Err(DecodeError::too_many_nodes()),
    }
}

#[cold]
fn malformed(text: &str) -> DecodeError {
    let why = serde_json::from_str::<IgnoredAny>(text).err().map(|error| format!(": {error}"));
    DecodeError::Malformed(format!("not JSON{}", why.unwrap_or_default()))
}

#[derive(Clone, Copy)]
enum Stop {
    Syntax,
    TooDeep,
    TooMany,
}

/// A text. Each method is told where something starts, and gives where it ends.
#[derive(Clone, Copy)]
struct Json<'a>(&'a [u8]);

impl Json<'_> {
    /// Past the end there are zeros, which JSON allows nowhere.
    #[inline]
    fn byte(self, at: usize) -> u8 {
        self.0.get(at).copied().unwrap_or(0)
    }

    /// Passes white space.
    #[inline]
    fn token(self, mut at: usize) -> usize {
        while matches!(self.byte(at), b' ' | b'\t' | b'\n' | b'\r') {
            at += 1;
        }
        at
    }

    #[inline]
    fn mark(self, at: usize, mark: u8) -> Result<usize, Stop> {
        if self.byte(at) == mark { Ok(at + 1) } else { Err(Stop::Syntax) }
    }

    #[inline]
    fn word(self, start: usize, word: &[u8]) -> Result<usize, Stop> {
        let end = start + word.len();
        if self.0.get(start..end) == Some(word) { Ok(end) } else { Err(Stop::Syntax) }
    }

    #[inline(always)]
    fn value(self, start: usize, depth: usize, nodes: &mut Vec<Node>) -> Result<usize, Stop> {
        let end = match self.byte(start) {
            b'"' => self.string(start),
            b'-' | b'0'..=b'9' => self.number(start),
            b'{' => return self.container(start, b'}', depth, nodes),
            b'[' => return self.container(start, b']', depth, nodes),
            b't' => self.word(start, b"true"),
            b'f' => self.word(start, b"false"),
            _ => self.word(start, b"null"),
        };
        push(nodes, start, end?)
    }

    fn container(self, start: usize, close: u8, depth: usize, nodes: &mut Vec<Node>) -> Result<usize, Stop> {
        if depth == MAX_DEPTH {
            return Err(Stop::TooDeep);
        }
        let index = nodes.len();
        let mut at = self.token(push(nodes, start, start + 1)?);
        while self.byte(at) != close {
            if nodes.len() > index + 1 {
                at = self.token(self.mark(at, b',')?);
            }
            if close == b'}' {
                let name_end = push(nodes, at, self.string(at)?)?;
                at = self.token(self.mark(self.token(name_end), b':')?);
            }
            at = self.token(self.value(at, depth + 1, nodes)?);
        }
        (nodes[index].end, nodes[index].span) = (at as u32 + 1, (nodes.len() - index) as u32);
        Ok(at + 1)
    }

    #[inline(always)]
    fn string(self, start: usize) -> Result<usize, Stop> {
        let mut at = self.mark(start, b'"')?;
        loop {
            at = self.plain_text(at);
            if self.byte(at) == b'"' {
                return Ok(at + 1);
            }
            at = self.escape(at)?;
        }
    }

    #[inline(never)]
    fn escape(self, start: usize) -> Result<usize, Stop> {
        let at = self.mark(start, b'\\')?;
        match self.byte(at) {
            b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't' => Ok(at + 1),
            b'u' if (1..5).all(|digit| self.byte(at + digit).is_ascii_hexdigit()) => Ok(at + 5),
            _ => Err(Stop::Syntax),
        }
    }

    /// Passes all but a quote, a backslash or a control character, eight bytes at a time.
    #[inline(always)]
    fn plain_text(self, mut at: usize) -> usize {
        const ONES: u64 = u64::from_le_bytes([1; 8]);
        while let Some(bytes) = self.0.get(at..).and_then(<[u8]>::first_chunk) {
            let bytes = u64::from_le_bytes(*bytes);
            // A subtraction sets the top bit of the first byte that is too small. What it does to later ones is moot.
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
    fn number(self, start: usize) -> Result<usize, Stop> {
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

    /// At least one.
    #[inline]
    fn digits(self, start: usize) -> Result<usize, Stop> {
        let mut at = start;
        while self.byte(at).is_ascii_digit() {
            at += 1;
        }
        if at > start { Ok(at) } else { Err(Stop::Syntax) }
    }
}

/// Adds a node, and gives its end.
#[inline]
fn push(nodes: &mut Vec<Node>, start: usize, end: usize) -> Result<usize, Stop> {
    if nodes.len() == MAX_NODES {
        return Err(Stop::TooMany);
    }
    nodes.push(Node { start: start as u32, end: end as u32, span: 1, logical_type: LogicalType::Plain });
    Ok(end)
}
