//! Two Kafka requests that the `rdkafka` crate cannot make from safe code, encoded by hand.

use std::io::{Read, Write};
use std::net::TcpStream;

use anyhow::{Context, Result, ensure};

use crate::{Kafka, TIMEOUT, now_ms};

const PRODUCE: i16 = 0;
const METADATA: i16 = 3;
const NULL_STRING: [u8; 2] = (-1_i16).to_be_bytes();
const ONE_ELEMENT: [u8; 4] = 1_i32.to_be_bytes();

/// Appends one record to partition 0. The names of its headers need not be UTF-8, which `rdkafka` insists on.
pub fn send_with_raw_headers(
    kafka: &Kafka,
    topic: &str,
    value: &[u8],
    headers: &[(&[u8], &[u8])],
) -> Result<()> {
    let batch = record_batch(value, headers);
    let partition = [&ONE_ELEMENT[..], &string(topic), &ONE_ELEMENT, &0_i32.to_be_bytes()].concat();
    let body = [
        &NULL_STRING[..],        // transactional_id
        &(-1_i16).to_be_bytes(), // acks
        &(TIMEOUT.as_millis() as i32).to_be_bytes(),
        &partition,
        &(batch.len() as i32).to_be_bytes(),
        &batch,
    ];
    let response = request(&kafka.leader(topic)?, PRODUCE, 7, &body.concat())?;
    // The response names the topic and the partition as the request did, and then has the error code.
    let error_code = response.strip_prefix(&partition[..]).and_then(|rest| rest.get(..2));
    ensure!(error_code == Some(&[0, 0]), "the broker rejected the record with {error_code:?}");
    Ok(())
}

/// The id that the broker has given to `topic`, whose name must be shorter than 127 bytes.
pub fn topic_id(kafka: &Kafka, topic: &str) -> Result<[u8; 16]> {
    // In this version, a length is stored plus one and each structure ends with its tagged fields.
    let name = [&[topic.len() as u8 + 1], topic.as_bytes()].concat();
    let body = [
        &[0][..],   // the header has no tagged fields
        &[2],       // one topic
        &[0; 16],   // not asked for by id
        &name,      // but by name
        &[0],       // no tagged fields
        &[0, 0, 0], // do not create it, and list no permissions
        &[0],       // no tagged fields
    ];
    let response = request(&kafka.leader(topic)?, METADATA, 10, &body.concat())?;
    // The id follows the topic's name.
    let name_at = response.windows(name.len()).position(|window| window == name);
    let id = name_at.and_then(|start| response[start + name.len()..].first_chunk());
    id.copied().with_context(|| format!("the broker did not describe {topic}"))
}

/// Sends one request on a new connection, and returns the response after its correlation id.
fn request(broker: &str, api_key: i16, version: i16, body: &[u8]) -> Result<Vec<u8>> {
    let correlation_id = [0; 4];
    let client_id = string("strait-tests");
    let message =
        [&api_key.to_be_bytes()[..], &version.to_be_bytes(), &correlation_id, &client_id, body].concat();
    let mut stream = TcpStream::connect(broker)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(&[&(message.len() as u32).to_be_bytes()[..], &message].concat())?;

    let mut length = [0; 4];
    stream.read_exact(&mut length)?;
    let mut response = vec![0; u32::from_be_bytes(length) as usize];
    stream.read_exact(&mut response)?;
    Ok(response.strip_prefix(&correlation_id).context("the broker answered another request")?.to_vec())
}

/// An uncompressed batch of one record without a key, in message format 2.
fn record_batch(value: &[u8], headers: &[(&[u8], &[u8])]) -> Vec<u8> {
    // Attributes, timestamp delta and offset delta are zero, and a key length of -1 is encoded as 1.
    let mut record = vec![0, 0, 0, 1];
    record.extend(with_length(value));
    record.extend(varint(headers.len()));
    for (name, value) in headers {
        record.extend(with_length(name));
        record.extend(with_length(value));
    }
    let time = now_ms().to_be_bytes();
    let checksummed = [
        &[0; 6][..], // attributes and last offset delta
        &time,       // first timestamp
        &time,       // highest timestamp
        &[0xff; 14], // no producer id, producer epoch or sequence number
        &ONE_ELEMENT,
        &with_length(&record),
    ]
    .concat();
    let leader_epoch = [0xff; 4];
    let format = [2];
    let batch = [&leader_epoch[..], &format, &crc32c(&checksummed).to_be_bytes(), &checksummed].concat();
    let base_offset = [0; 8];
    [&base_offset[..], &(batch.len() as i32).to_be_bytes(), &batch].concat()
}

fn string(text: &str) -> Vec<u8> {
    [&(text.len() as i16).to_be_bytes(), text.as_bytes()].concat()
}

fn with_length(bytes: &[u8]) -> Vec<u8> {
    [&varint(bytes.len()), bytes].concat()
}

/// Zigzag encoding, which doubles a number that is not negative.
fn varint(number: usize) -> Vec<u8> {
    let mut rest = number * 2;
    let mut bytes = Vec::new();
    while rest >= 0x80 {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    bytes.push(rest as u8);
    bytes
}

fn crc32c(bytes: &[u8]) -> u32 {
    const POLYNOMIAL: u32 = 0x82f6_3b78;
    let mut crc = u32::MAX;
    for byte in bytes {
        crc ^= u32::from(*byte);
        for _ in 0..8 {
            crc = if crc & 1 == 1 { crc >> 1 ^ POLYNOMIAL } else { crc >> 1 };
        }
    }
    !crc
}
