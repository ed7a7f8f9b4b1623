//! As much of CQL's native protocol, version 4, as the proxy needs.

use std::io::{self, Read};

const HEADER_BYTES: usize = 9;
const RESPONSE_VERSION: u8 = 0x84;
const CUSTOM_PAYLOAD_FLAG: u8 = 0x04;
const WARNINGS_FLAG: u8 = 0x08;
const ERROR: u8 = 0x00;
pub(super) const STARTUP: u8 = 0x01;
pub(super) const OPTIONS: u8 = 0x05;
pub(super) const QUERY: u8 = 0x07;
const RESULT: u8 = 0x08;
pub(super) const PREPARE: u8 = 0x09;
pub(super) const EXECUTE: u8 = 0x0A;
pub(super) const BATCH: u8 = 0x0D;
/// The flag of a result's metadata that says that all its columns are of one table.
const ONE_TABLE_FLAG: i32 = 0x01;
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
    /// The statement, or one of its values, is not acceptable.
    Invalid = 0x2200,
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

    pub fn error(stream: [u8; 2], code: ErrorCode, message: &str) -> Self {
        let counts = |counts: &[i32]| counts.iter().flat_map(|count| count.to_be_bytes()).collect::<Vec<_>>();
        let detail = match code {
            ErrorCode::Unavailable => [&LOCAL_QUORUM[..], &counts(&[2, 1])].concat(),
            ErrorCode::WriteTimeout => [&LOCAL_QUORUM[..], &counts(&[1, 2]), &string("SIMPLE")].concat(),
            ErrorCode::WriteFailure => [&LOCAL_QUORUM[..], &counts(&[1, 2, 1]), &string("SIMPLE")].concat(),
            ErrorCode::ServerError
            | ErrorCode::Overloaded
            | ErrorCode::Bootstrapping
            | ErrorCode::Unauthorized
            | ErrorCode::Invalid => Vec::new(),
        };
        let body = [counts(&[code as i32]), string(message), detail].concat();
        let header = [RESPONSE_VERSION, 0, stream[0], stream[1], ERROR];
        Self([&header[..], &long_bytes(&body)].concat())
    }

    /// The stream id, which pairs a response with its request.
    pub fn stream(&self) -> [u8; 2] {
        [self.0[2], self.0[3]]
    }

    pub fn body(&self) -> &[u8] {
        &self.0[HEADER_BYTES..]
    }

    pub fn opcode(&self) -> u8 {
        self.0[4]
    }

    /// The same frame, with another body.
    pub fn with_body(&self, body: &[u8]) -> Self {
        Self([&self.0[..5], &long_bytes(body)].concat())
    }

    /// The text of a request to prepare a statement.
    pub fn text_to_prepare(&self) -> Option<String> {
        if self.opcode() == PREPARE { Reader(self.body()).long_string() } else { None }
    }

    /// The kind of a result, and what follows it. None if this is no result.
    pub fn result(&self) -> Option<(i32, Reader<'_>)> {
        let mut body = self.after_warnings().filter(|_| self.opcode() == RESULT)?;
        Some((body.int()?, body))
    }

    /// The same result, with a custom payload of one entry. None if this is no result.
    pub fn with_custom_payload(&self, key: &str, value: &[u8]) -> Option<Self> {
        let result = self.after_warnings().filter(|_| self.opcode() == RESULT)?;
        let warnings = result.read_of(self.body());
        let mut frame =
            self.with_body(&[warnings, &[0, 1], &string(key), &long_bytes(value), result.0].concat());
        frame.0[1] |= CUSTOM_PAYLOAD_FLAG;
        Some(frame)
    }

    fn after_warnings(&self) -> Option<Reader<'_>> {
        let mut body = Reader(self.body());
        if self.0[1] & WARNINGS_FLAG != 0 {
            for _ in 0..body.short()? {
                body.short_bytes()?;
            }
        }
        Some(body)
    }
}

/// The protocol's `[string]`.
pub(super) fn string(text: &str) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat()
}

/// The protocol's `[bytes]`, which is also how a value is written inside a tuple or a collection.
pub(super) fn long_bytes(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}

/// The bytes of a body that are not read yet. Each method returns `None` if they end too soon.
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    /// The part of `whole` that has been read.
    pub fn read_of<'b>(&self, whole: &'b [u8]) -> &'b [u8] {
        &whole[..whole.len() - self.0.len()]
    }

    pub fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    pub fn byte(&mut self) -> Option<u8> {
        Some(self.take(1)?[0])
    }

    pub fn short(&mut self) -> Option<u16> {
        Some(u16::from_be_bytes(self.take(2)?.try_into().ok()?))
    }

    pub fn int(&mut self) -> Option<i32> {
        Some(i32::from_be_bytes(self.take(4)?.try_into().ok()?))
    }

    pub fn short_bytes(&mut self) -> Option<&'a [u8]> {
        let length = self.short()?;
        self.take(length.into())
    }

    /// A value. One that is null or unset is read as empty.
    pub fn value(&mut self) -> Option<&'a [u8]> {
        let length = self.int()?;
        self.take(length.try_into().unwrap_or(0))
    }

    pub fn string(&mut self) -> Option<String> {
        Some(String::from_utf8_lossy(self.short_bytes()?).into_owned())
    }

    pub fn long_string(&mut self) -> Option<String> {
        Some(String::from_utf8_lossy(self.value()?).into_owned())
    }

    /// The table and the names of `count` columns, in metadata that has these `flags`.
    pub fn columns(&mut self, flags: i32, count: i32) -> Option<(String, Vec<String>)> {
        let mut table = String::new();
        let mut names = Vec::new();
        for index in 0..count {
            if index == 0 || flags & ONE_TABLE_FLAG == 0 {
                let _keyspace = self.string()?;
                table = self.string()?;
            }
            names.push(self.string()?);
            self.skip_type()?;
        }
        Some((table, names))
    }

    fn skip_type(&mut self) -> Option<()> {
        const CUSTOM: u16 = 0x00;
        const LIST: u16 = 0x20;
        const MAP: u16 = 0x21;
        const SET: u16 = 0x22;
        const USER_TYPE: u16 = 0x30;
        const TUPLE: u16 = 0x31;
        match self.short()? {
            CUSTOM => self.string().map(drop),
            LIST | SET => self.skip_type(),
            MAP => (0..2).try_for_each(|_| self.skip_type()),
            USER_TYPE => {
                let _keyspace = self.string()?;
                let _name = self.string()?;
                (0..self.short()?).try_for_each(|_| self.string().and_then(|_field| self.skip_type()))
            }
            TUPLE => (0..self.short()?).try_for_each(|_| self.skip_type()),
            _ => Some(()),
        }
    }
}
