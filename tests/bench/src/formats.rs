//! Measures what the same readings cost the consumer as JSON, as Avro and as Protobuf.

use anyhow::Result;
use strait_tests::Registry;
use strait_tests::console::{count, line};

use crate::devices::{Devices, Row, Shape};
use crate::drain::{Pairing, Testbed};
use crate::sink::STRAIT;
use crate::{Options, table};

const AVRO_SCHEMA: &str = r#"{"type": "record", "name": "Reading", "fields": [
    {"name": "device", "type": "string"}, {"name": "seq", "type": "long"}, {"name": "n", "type": "long"},
    {"name": "reading", "type": "double"}, {"name": "kind", "type": "string"}, {"name": "note", "type": "string"}]}"#;
const PROTOBUF_SCHEMA: &str = r#"syntax = "proto3";
    message Reading { string device = 1; int64 seq = 2; int64 n = 3; double reading = 4; string kind = 5; string note = 6; }"#;

/// How a topic's readings are written. A binary format has the id of its schema in a registry.
#[derive(Debug, Clone)]
pub enum Encoding {
    Json,
    Avro(Registry, u32),
    Protobuf(Registry, u32),
}

impl Encoding {
    /// The route's `format`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Avro(..) => "avro",
            Self::Protobuf(..) => "protobuf",
        }
    }

    /// The section of a pipeline that names its registry, if it has one.
    pub fn registry_lines(&self) -> String {
        match self {
            Self::Json => String::new(),
            Self::Avro(registry, _) | Self::Protobuf(registry, _) => {
                format!("[registry]\nurl = '{}'\n", registry.url)
            }
        }
    }

    pub fn encode(&self, row: &Row) -> Vec<u8> {
        let (device, seq, n, reading, kind, note) = row;
        let prefix = |id: &u32| [&[0], &id.to_be_bytes()[..]].concat();
        match self {
            Self::Json => format!(
                r#"{{"device":"{device}","seq":{seq},"n":{n},"reading":{reading:?},"kind":"{kind}","note":"{note}"}}"#
            )
            .into(),
            Self::Avro(_, id) => {
                // No number is negative, so zigzag only doubles it.
                let long = |number: i64| varint(2 * number as u64);
                let string = |text: &str| [&long(text.len() as i64), text.as_bytes()].concat();
                [prefix(id), string(device), long(*seq), long(*n), reading.to_le_bytes().into(), string(kind), string(note)].concat()
            }
            Self::Protobuf(_, id) => {
                // A field that has its default is left out, as every serializer does.
                let long = |tag, number: i64| if number == 0 { Vec::new() } else { [vec![tag], varint(number as u64)].concat() };
                let string = |tag, text: &str| [&long(tag, text.len() as i64), text.as_bytes()].concat();
                let double = if *reading == 0.0 { Vec::new() } else { [&[0x21], &reading.to_le_bytes()[..]].concat() };
                let first_message = vec![0];
                [prefix(id), first_message, string(0x0a, device), long(0x10, *seq), long(0x18, *n), double, string(0x2a, kind), string(0x32, note)].concat()
            }
        }
    }
}

fn varint(mut number: u64) -> Vec<u8> {
    let mut bytes = Vec::new();
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
    bytes
}

pub fn measure(testbed: &Testbed, options: &Options) -> Result<()> {
    let records = count(options.records as f64);
    let registry = Registry::from_env()?;
    let avro = registry.register("strait-bench-avro", "AVRO", AVRO_SCHEMA, &[])?;
    let protobuf = registry.register("strait-bench-protobuf", "PROTOBUF", PROTOBUF_SCHEMA, &[])?;
    let encodings =
        [Encoding::Json, Encoding::Avro(registry.clone(), avro), Encoding::Protobuf(registry, protobuf)];
    let mut backlogs = Vec::new();
    for encoding in encodings {
        let name = encoding.name();
        eprintln!("{name}: producing {records} records");
        let devices = Devices::with_shape(Shape::Hot, options.records);
        backlogs.push((
            name,
            devices.empty_log(testbed.servers, options.partitions, 1)?.with_encoding(encoding).filled()?,
        ));
    }
    if options.warm_up > 0 {
        testbed.warm_up(&backlogs[0].1, &STRAIT)?;
    }
    let sink = STRAIT;
    let pairings: Vec<_> =
        backlogs.iter().map(|(workload, backlog)| Pairing { workload, backlog, sink: &sink }).collect();
    let entries = testbed.run_rounds(&pairings, options.runs)?;
    line(format!("\nFormats, on {records} records of hot: {}", table::method(options.runs)))?;
    table::print(&entries)?;
    entries[1..].iter().try_for_each(|entry| table::print_extra_cpu(entry, &entries[0]))
}
