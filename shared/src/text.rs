//! The one place that reads users' text files.
//!
//! UTF-8 and UTF-16, with or without a byte-order mark, all come out as plain UTF-8. No code page is guessed and
//! no byte is replaced: the reader returns the text before an invalid byte, and then an error with its line.
//! The caller adds the file's name to an error.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{DecoderResult, UTF_16BE, UTF_16LE};

const CHUNK_BYTES: usize = 64 * 1024;
/// How many bytes at the start of a file are needed to detect its encoding.
const DETECTION_BYTES: usize = 4;

/// Why a file could not be read as text.
#[derive(Debug, thiserror::Error)]
pub enum TextError {
    /// The file could not be opened or read.
    #[error("cannot be read: {0}")]
    Io(#[from] io::Error),
    /// The file is most likely in a legacy code page. Its bytes do not say which one.
    #[error(
        "line {line}: byte {byte:#04x} is not UTF-8; save the file as UTF-8, or convert it from its code page, \
         as with `iconv -f WINDOWS-1252 -t UTF-8`"
    )]
    NotUtf8 {
        /// Counted from 1.
        line: u64,
        /// The first invalid byte.
        byte: u8,
    },
    /// The file has an odd number of bytes, or a lone surrogate.
    #[error("line {line}: a character of this UTF-16 file is broken or cut short; save it again as UTF-8")]
    NotUtf16 {
        /// Counted from 1.
        line: u64,
    },
    /// The first bytes belong to another kind of file. The text says which kind, and what to do.
    #[error("line 1: {0}")]
    Unsupported(&'static str),
}

/// Opens a file for streaming. `-` is standard input.
pub fn open(path: &Path) -> Result<TextReader<Box<dyn Read + Send>>, TextError> {
    let source: Box<dyn Read + Send> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    Ok(TextReader::new(source))
}

/// Reads a whole file. `-` is standard input.
pub fn read_to_string(path: &Path) -> Result<String, TextError> {
    open(path)?.into_string()
}

/// Reads the whole of a file that is already in memory.
pub fn decode(bytes: &[u8]) -> Result<String, TextError> {
    TextReader::new(bytes).into_string()
}

#[derive(Debug)]
enum Decoder {
    Utf8,
    Utf16(encoding_rs::Decoder),
}

impl Decoder {
    /// Chooses by the first bytes of a file. Every format that we read starts with ASCII, so UTF-16 without a
    /// byte-order mark has a zero in one of its first two bytes.
    fn detect(start: &[u8]) -> Result<Self, TextError> {
        let unsupported = |advice| Err(TextError::Unsupported(advice));
        match start {
            [0, 0, ..] | [_, _, 0, 0, ..] => unsupported("the file is UTF-32 or not text; save it as UTF-8"),
            [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [b'P', b'K', 3, 4, ..] => {
                unsupported("the file is compressed; unpack it first")
            }
            [0xff, 0xfe, ..] | [_, 0, ..] => Ok(Self::Utf16(UTF_16LE.new_decoder_without_bom_handling())),
            [0xfe, 0xff, ..] | [0, _, ..] => Ok(Self::Utf16(UTF_16BE.new_decoder_without_bom_handling())),
            _ => Ok(Self::Utf8),
        }
    }

    /// Moves the valid characters at the start of `raw` into `text`. Returns false if invalid bytes follow them.
    /// A character that is cut short waits for the next call, unless this one `is_last`.
    fn decode(&mut self, raw: &mut Vec<u8>, is_last: bool, text: &mut String) -> bool {
        let (used_bytes, is_valid) = match self {
            Self::Utf8 => {
                let (valid, is_valid) = valid_utf8_prefix(raw, is_last);
                text.push_str(valid);
                (valid.len(), is_valid)
            }
            Self::Utf16(decoder) => {
                let room = decoder.max_utf8_buffer_length_without_replacement(raw.len());
                text.reserve(room.expect("one chunk cannot overflow a length"));
                let (result, used_bytes) = decoder.decode_to_string_without_replacement(raw, text, is_last);
                (used_bytes, result == DecoderResult::InputEmpty)
            }
        };
        raw.drain(..used_bytes);
        is_valid
    }
}

/// The whole characters at the start of `raw`, and whether the rest can still become valid.
fn valid_utf8_prefix(raw: &[u8], is_last: bool) -> (&str, bool) {
    match std::str::from_utf8(raw) {
        Ok(valid) => (valid, true),
        Err(error) => {
            let valid = raw.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            let is_cut_short = error.error_len().is_none();
            (valid, is_cut_short && !is_last)
        }
    }
}

/// Streams a source in any supported encoding as UTF-8, in constant memory.
#[derive(Debug)]
pub struct TextReader<R> {
    source: R,
    source_ended: bool,
    /// `None` until enough bytes have been read to detect the encoding.
    decoder: Option<Decoder>,
    /// Bytes that were read and are not yet decoded.
    raw: Vec<u8>,
    /// Whether the decoder has stopped at invalid bytes. The next read reports them.
    is_malformed: bool,
    /// Whether anything but a byte-order mark was decoded.
    started: bool,
    /// The line on which the decoded text ends.
    line: u64,
    /// Text that was decoded for [`Read`], and is not yet taken.
    unread: io::Cursor<String>,
}

impl<R: Read> TextReader<R> {
    /// Wraps `source`, without reading from it yet.
    pub fn new(source: R) -> Self {
        Self {
            source,
            source_ended: false,
            decoder: None,
            raw: Vec::new(),
            is_malformed: false,
            started: false,
            line: 1,
            unread: io::Cursor::default(),
        }
    }

    /// Appends more text, and returns false at the end. It blocks only until one character is complete.
    pub(crate) fn read_more(&mut self, text: &mut String) -> Result<bool, TextError> {
        let before = text.len();
        while text.len() == before {
            match self.decoder {
                Some(Decoder::Utf8) if self.is_malformed => {
                    return Err(TextError::NotUtf8 { line: self.line, byte: self.raw[0] });
                }
                Some(Decoder::Utf16(_)) if self.is_malformed => {
                    return Err(TextError::NotUtf16 { line: self.line });
                }
                Some(_) if self.source_ended => return Ok(false),
                _ => self.fill()?,
            }
            if self.decoder.is_none() && (self.raw.len() >= DETECTION_BYTES || self.source_ended) {
                self.decoder = Some(Decoder::detect(&self.raw)?);
            }
            let Some(decoder) = &mut self.decoder else { continue };
            self.is_malformed = !decoder.decode(&mut self.raw, self.source_ended, text);
            if !self.started {
                // Some tools add a byte-order mark to a file that already has one.
                let after_marks = text.len() - text[before..].trim_start_matches('\u{feff}').len();
                text.drain(before..after_marks);
            }
        }
        self.started = true;
        self.line += memchr::memchr_iter(b'\n', &text.as_bytes()[before..]).count() as u64;
        Ok(true)
    }

    fn fill(&mut self) -> io::Result<()> {
        let kept = self.raw.len();
        self.raw.resize(kept + CHUNK_BYTES, 0);
        let read = loop {
            match self.source.read(&mut self.raw[kept..]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                outcome => break outcome,
            }
        };
        self.raw.truncate(kept + read.as_ref().map_or(0, |count| *count));
        self.source_ended = read? == 0;
        Ok(())
    }

    fn into_string(mut self) -> Result<String, TextError> {
        let mut text = String::new();
        while self.read_more(&mut text)? {}
        Ok(text)
    }
}

/// An invalid byte is reported as [`io::ErrorKind::InvalidData`], which wraps the [`TextError`].
impl<R: Read> Read for TextReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.unread.position() == self.unread.get_ref().len() as u64 {
            let mut text = String::new();
            self.read_more(&mut text).map_err(|error| match error {
                TextError::Io(error) => error,
                other => io::Error::new(io::ErrorKind::InvalidData, other),
            })?;
            self.unread = io::Cursor::new(text);
        }
        self.unread.read(buffer)
    }
}

/// Whether printing `character` could disturb a terminal: it is a control character, breaks the line, or changes
/// the direction of the text.
pub fn steers_terminal(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// Returns its bytes a few at a time, as a slow pipe does. The number is how many one call returns.
    pub(crate) struct Trickle<'a>(pub(crate) &'a [u8], pub(crate) usize);

    impl Read for Trickle<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            self.0.read(&mut buffer[..self.1])
        }
    }

    fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(bytes).collect()
    }

    #[test]
    fn every_encoding_gives_the_same_text_however_it_is_cut() {
        for text in ["", "1", "a = \"Tromsø 東京 🎉\"\r\n\u{feff}b"] {
            for saved in [text.to_owned(), format!("\u{feff}{text}"), format!("\u{feff}\u{feff}{text}")] {
                let wide = [utf16(&saved, u16::to_le_bytes), utf16(&saved, u16::to_be_bytes)];
                for bytes in wide.into_iter().chain([saved.into_bytes()]) {
                    assert_eq!(decode(&bytes).unwrap(), text);
                    for step in 1..=5 {
                        let read = io::read_to_string(TextReader::new(Trickle(&bytes, step)));
                        assert_eq!(read.unwrap(), text, "{bytes:?} in steps of {step}");
                    }
                }
            }
        }
    }

    #[test]
    fn bad_bytes_are_refused_with_their_line() {
        let cases: [(&[u8], &str); 7] = [
            (b"a\nb\nTroms\xf8 \n", "line 3: byte 0xf8 is not UTF-8"),
            (b"a\n\xe6\x9d", "line 2: byte 0xe6 is not UTF-8"),
            (b"a\0\n\0b", "line 2: a character of this UTF-16 file"),
            (b"a\0\n\0\x3c\xd8b\0c\0", "line 2: a character of this UTF-16 file"),
            (b"a\0\x3c\xd8", "line 1: a character of this UTF-16 file"),
            (b"\xff\xfe\0\0a\0\0\0", "line 1: the file is UTF-32"),
            (b"\x1f\x8b\x08\0", "line 1: the file is compressed"),
        ];
        for (bytes, expected) in cases {
            let message = decode(bytes).unwrap_err().to_string();
            assert!(message.starts_with(expected), "{message}");
        }
    }

    #[test]
    fn the_text_before_a_bad_byte_is_handed_over() {
        let mut reader = TextReader::new(&b"good\n\xffbad"[..]);
        let mut bytes = Vec::new();
        assert_eq!(reader.read_to_end(&mut bytes).unwrap_err().kind(), io::ErrorKind::InvalidData);
        assert_eq!(bytes, b"good\n");
    }

    /// The text up to the first error, and the line that the error names.
    fn read_utf16(bytes: &[u8], step: usize) -> (String, Option<u64>) {
        let mut reader = TextReader::new(Trickle(bytes, step));
        let mut text = String::new();
        loop {
            match reader.read_more(&mut text) {
                Ok(true) => {}
                Ok(false) => return (text, None),
                Err(TextError::NotUtf16 { line }) => return (text, Some(line)),
                Err(other) => panic!("{other}"),
            }
        }
    }

    #[test]
    fn utf16_stops_at_the_first_lone_surrogate_or_odd_byte_however_it_is_cut() {
        // A newline, a letter, and the two halves of a surrogate pair, in every sequence of three.
        const UNITS: [u16; 4] = [0x0a, 0x6771, 0xd83c, 0xdf89];
        for order in 0..64 {
            let units = [0, 2, 4].map(|shift| UNITS[(order >> shift) & 3]);
            let valid: String = char::decode_utf16(units).map_while(Result::ok).collect();
            let has_lone_surrogate = String::from_utf16(&units).is_err();
            let last_line = 1 + valid.matches('\n').count() as u64;
            for to_bytes in [u16::to_le_bytes, u16::to_be_bytes] {
                let even: Vec<u8> = [0xfeff].into_iter().chain(units).flat_map(to_bytes).collect();
                let odd = [&even[..], b"x"].concat();
                for step in [1, 3, 4, 64] {
                    let expected = (valid.clone(), has_lone_surrogate.then_some(last_line));
                    assert_eq!(read_utf16(&even, step), expected, "{even:x?} in steps of {step}");
                    let expected = (valid.clone(), Some(last_line));
                    assert_eq!(read_utf16(&odd, step), expected, "{odd:x?} in steps of {step}");
                }
            }
        }
    }
}
