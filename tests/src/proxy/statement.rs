//! Reads the statements that a request runs, and the values that it binds to them.

use std::collections::HashMap;
use std::sync::Arc;

use super::wire::{BATCH, EXECUTE, Frame, QUERY, Reader};

const PREPARED_RESULT: i32 = 4;
const UNLOGGED: u8 = 1;
const BY_ID: u8 = 1;
const VALUES_FLAG: u8 = 0x01;

/// How a request carries its statements.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum RequestKind {
    /// As text.
    Unprepared,
    /// One prepared statement.
    Prepared,
    /// An unlogged batch of prepared statements.
    UnloggedBatch,
    /// Any other batch.
    OtherBatch,
}

/// A statement that the server has prepared.
pub(super) struct Prepared {
    cql: String,
    /// Empty if it has no markers.
    table: String,
    markers: Vec<String>,
    /// The markers that make up the partition key, in the key's order. Empty unless they are all of it.
    partition_key: Vec<u16>,
}

impl Prepared {
    /// The id and the statement, from the response to a request to prepare `cql`.
    pub fn of(cql: String, response: &Frame) -> Option<(Vec<u8>, Arc<Self>)> {
        let (PREPARED_RESULT, mut body) = response.result()? else { return None };
        let id = body.short_bytes()?.to_vec();
        let flags = body.int()?;
        let count = body.int()?;
        let partition_key = (0..body.int()?).map(|_| body.short()).collect::<Option<_>>()?;
        let (table, markers) = body.columns(flags, count)?;
        Some((id, Arc::new(Self { cql, table, markers, partition_key })))
    }
}

/// A prepared statement with its values.
pub(super) struct Bound<'a> {
    statement: Arc<Prepared>,
    values: Vec<&'a [u8]>,
}

impl Bound<'_> {
    pub fn table(&self) -> &str {
        &self.statement.table
    }

    /// The value of the marker that is called `name`.
    pub fn value(&self, name: &str) -> Option<&[u8]> {
        let index = self.statement.markers.iter().position(|marker| marker == name)?;
        self.values.get(index).copied()
    }

    /// The bytes from which its token is computed, if it names one partition.
    pub fn partition_key(&self) -> Option<Vec<u8>> {
        let value = |index: &u16| self.values.get(usize::from(*index)).copied();
        let parts: Vec<_> = self.statement.partition_key.iter().map(value).collect::<Option<_>>()?;
        let component = |part: &&[u8]| [&(part.len() as u16).to_be_bytes(), *part, &[0]].concat();
        match parts[..] {
            [] => None,
            [only] => Some(only.to_vec()),
            _ => Some(parts.iter().flat_map(component).collect()),
        }
    }
}

/// What a request runs.
pub(super) struct Execution<'a> {
    pub kind: RequestKind,
    /// The text of its first statement.
    pub cql: String,
    /// Its statements. Empty unless all were prepared through this proxy.
    pub statements: Vec<Bound<'a>>,
}

impl<'a> Execution<'a> {
    /// None if `request` runs no statement.
    pub fn of(request: &'a Frame, prepared: &HashMap<Vec<u8>, Arc<Prepared>>) -> Option<Self> {
        let mut body = Reader(request.body());
        let (kind, statements) = match request.opcode() {
            QUERY => {
                return Some(Self {
                    kind: RequestKind::Unprepared,
                    cql: body.long_string()?,
                    statements: Vec::new(),
                });
            }
            EXECUTE => (RequestKind::Prepared, lone_statement(body, prepared).map(|only| vec![only])),
            BATCH => {
                let is_unlogged = body.byte()? == UNLOGGED;
                let statements = batched_statements(body, prepared);
                let is_plain = is_unlogged && statements.is_some();
                (if is_plain { RequestKind::UnloggedBatch } else { RequestKind::OtherBatch }, statements)
            }
            _ => return None,
        };
        let statements = statements.unwrap_or_default();
        let cql = statements.first().map(|first| first.statement.cql.clone()).unwrap_or_default();
        Some(Self { kind, cql, statements })
    }
}

fn lone_statement<'a>(mut body: Reader<'a>, prepared: &HashMap<Vec<u8>, Arc<Prepared>>) -> Option<Bound<'a>> {
    let statement = Arc::clone(prepared.get(body.short_bytes()?)?);
    let _consistency = body.short()?;
    let has_values = body.byte()? & VALUES_FLAG != 0;
    Some(Bound { statement, values: if has_values { values(&mut body)? } else { Vec::new() } })
}

fn batched_statements<'a>(
    mut body: Reader<'a>,
    prepared: &HashMap<Vec<u8>, Arc<Prepared>>,
) -> Option<Vec<Bound<'a>>> {
    let count = body.short()?;
    let next = |_| {
        body.byte().filter(|kind| *kind == BY_ID)?;
        let statement = Arc::clone(prepared.get(body.short_bytes()?)?);
        Some(Bound { statement, values: values(&mut body)? })
    };
    (0..count).map(next).collect()
}

fn values<'a>(body: &mut Reader<'a>) -> Option<Vec<&'a [u8]>> {
    (0..body.short()?).map(|_| body.value()).collect()
}
