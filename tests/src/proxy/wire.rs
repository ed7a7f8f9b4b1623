//! As much of CQL's native protocol, version 4, as the proxy needs.

use std::io::{self, Read};

const HEADER_BYTES: usize = 9;
const RESPONSE_VERSION: u8 = 0x84;
const ERROR: u8 = 0x00;
const QUERY: u8 = 0x07;
const RESULT: u8 = 0x08;
const PREPARE: u8 = 0x09;
const EXECUTE: u8 = 0x0A;
const BATCH: u8 = 0x0D;
const PREPARED_RESULT: [u8; 4] = [0, 0, 0, 4];
const UNLOGGED: u8 = 1;
const LOCAL_QUORUM: [u8; 2] = [0, 6];

/// An error that a server can answer with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(i32)]
pub enum ErrorCode {
    /// An internal error of the server.
    ServerError = 0x0000,
    /// Too few replicas are alive.
    Unavailable = 0x1000,
    /// The node sheds load.
    Overloaded = 0x1001,
    /// The node is still joining.
    Bootstrapping = 0x1002,
    /// Too few replicas answered in time.
    WriteTimeout = 0x1100,
    /// A replica failed, as one with a full disk does.
    WriteFailure = 0x1500,
    /// The user lacks a permission.
    Unauthorized = 0x2100,
}

/// How a request carries its statements.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RequestKind {
    /// As text.
    Unprepared,
    /// One prepared statement.
    Prepared,
    /// An unlogged batch that starts with a prepared statement.
    UnloggedBatch,
    /// Any other batch.
    OtherBatch,
}

/// A request or a response, header included.
pub(super) struct Frame(pub Vec<u8>);

impl Frame {
    pub fn read(from: &mut impl Read) -> io::Result<Self> {
        let mut bytes = vec![0; HEADER_BYTES];
        from.read_exact(&mut bytes)?;
        let length = u32::from_be_bytes([bytes[5], bytes[6], bytes[7], bytes[8]]);
        bytes.resize(HEADER_BYTES + length as usize, 0);
        from.read_exact(&mut bytes[HEADER_BYTES..])?;
        Ok(Self(bytes))
    }

    pub fn error(stream: [u8; 2], code: ErrorCode) -> Self {
        let text = |text: &str| [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat();
        let counts = |counts: &[i32]| counts.iter().flat_map(|count| count.to_be_bytes()).collect::<Vec<_>>();
        let detail = match code {
            ErrorCode::Unavailable => [&LOCAL_QUORUM[..], &counts(&[2, 1])].concat(),
            ErrorCode::WriteTimeout => [&LOCAL_QUORUM[..], &counts(&[1, 2]), &text("SIMPLE")].concat(),
            ErrorCode::WriteFailure => [&LOCAL_QUORUM[..], &counts(&[1, 2, 1]), &text("SIMPLE")].concat(),
            ErrorCode::ServerError
            | ErrorCode::Overloaded
            | ErrorCode::Bootstrapping
            | ErrorCode::Unauthorized => Vec::new(),
        };
        let body = [counts(&[code as i32]), text(&format!("forged {code:?}")), detail].concat();
        let header = [RESPONSE_VERSION, 0, stream[0], stream[1], ERROR];
        Self([&header[..], &(body.len() as u32).to_be_bytes(), &body].concat())
    }

    /// The stream id, which pairs a response with its request.
    pub fn stream(&self) -> [u8; 2] {
        [self.0[2], self.0[3]]
    }

    pub fn body(&self) -> &[u8] {
        &self.0[HEADER_BYTES..]
    }

    /// The text of a request to prepare a statement.
    pub fn text_to_prepare(&self) -> Option<String> {
        if self.opcode() == PREPARE { self.text() } else { None }
    }

    /// The id in the response to such a request.
    pub fn prepared_id(&self) -> Option<&[u8]> {
        if self.opcode() != RESULT {
            return None;
        }
        short_bytes(self.body().strip_prefix(&PREPARED_RESULT)?)
    }

    /// The kind and the first statement of a request, if it runs any. `text_of` finds the text for a prepared id.
    pub fn statement(&self, text_of: impl Fn(&[u8]) -> Option<String>) -> Option<(RequestKind, String)> {
        let prepared = |bytes| short_bytes(bytes).and_then(&text_of).unwrap_or_default();
        match (self.opcode(), self.body()) {
            (QUERY, _) => Some((RequestKind::Unprepared, self.text()?)),
            (EXECUTE, body) => Some((RequestKind::Prepared, prepared(body))),
            (BATCH, [UNLOGGED, _, _, 1, first @ ..]) => Some((RequestKind::UnloggedBatch, prepared(first))),
            (BATCH, _) => Some((RequestKind::OtherBatch, String::new())),
            _ => None,
        }
    }

    fn opcode(&self) -> u8 {
        self.0[4]
    }

    fn text(&self) -> Option<String> {
        let (length, rest) = self.body().split_first_chunk()?;
        Some(String::from_utf8_lossy(rest.get(..u32::from_be_bytes(*length) as usize)?).into_owned())
    }
}

fn short_bytes(bytes: &[u8]) -> Option<&[u8]> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.get(..usize::from(u16::from_be_bytes(*length)))
}
