//! Splits plain text into lines, in constant memory.

use std::io::{self, BufRead, BufReader, Read};

use crate::json_stream::MAX_VALUE_BYTES;
use crate::text::TextReader;

/// The lines of a text without their `\n` or `\r\n`, each with its number. The last one needs no line break.
pub fn lines(text: TextReader<impl Read>) -> impl Iterator<Item = io::Result<(String, u64)>> {
    let mut reader = BufReader::new(text);
    (1..).map_while(move |number| {
        let line = next_line(&mut reader, number).transpose()?;
        Some(line.map(|line| (line, number)))
    })
}

fn next_line(reader: &mut impl BufRead, number: u64) -> io::Result<Option<String>> {
    let mut line = Vec::new();
    if reader.take((MAX_VALUE_BYTES + "\r\n".len()) as u64).read_until(b'\n', &mut line)? == 0 {
        return Ok(None);
    }
    if line.pop_if(|last| *last == b'\n').is_some() {
        line.pop_if(|last| *last == b'\r');
    }
    if line.len() > MAX_VALUE_BYTES {
        let limit = MAX_VALUE_BYTES >> 20;
        return Err(io::Error::other(format!(
            "line {number}: it is longer than the limit of {limit} MiB; split it up"
        )));
    }
    String::from_utf8(line).map(Some).map_err(io::Error::other)
}
