//! Writes events as one JSON record a line, in the format that `send --records` reads.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use strait_shared::exit::Failure;
use strait_shared::record_line;

use super::{Outgoing, Output, TopicNames};

/// Two writes of this size fit into a pipe's buffer, so the next can start while the reader is busy with the last.
const WRITE_BYTES: usize = 28 * 1024;

pub(crate) struct LineOutput<W, F> {
    writer: W,
    topics: TopicNames,
    on_settled: F,
    /// Whole lines that are yet to be written, and their tags.
    lines: Vec<u8>,
    tags: Vec<usize>,
}

impl<W: Write, F: Fn(&[usize], bool)> LineOutput<W, F> {
    /// `on_settled` is called after each write, with the tags of its lines and whether it succeeded.
    pub(crate) fn new(writer: W, topics: TopicNames, on_settled: F) -> Self {
        Self { writer, topics, on_settled, lines: Vec::new(), tags: Vec::new() }
    }

    fn write(&mut self) -> Result<(), Failure> {
        let written = self.writer.write_all(&self.lines).and_then(|()| self.writer.flush());
        (self.on_settled)(&self.tags, written.is_ok());
        self.lines.clear();
        self.tags.clear();
        written.map_err(Failure::output)
    }
}

impl<W: Write, F: Fn(&[usize], bool)> Output for LineOutput<W, F> {
    fn emit(&mut self, Outgoing { event, time_ms, is_json, tag }: Outgoing) -> Result<(), Failure> {
        let topic = self.topics.of(event.topic);
        if is_json {
            record_line::write_line(&mut self.lines, topic, &event.key, &event.json, time_ms);
        } else {
            let value = BASE64_STANDARD.encode(&event.json);
            let line = serde_json::json!({
                "topic": topic, "key": event.key, "timestamp": time_ms, "value_base64": value,
            });
            writeln!(self.lines, "{line}").map_err(Failure::output)?;
        }
        self.tags.push(tag);
        if self.lines.len() >= WRITE_BYTES { self.write() } else { Ok(()) }
    }

    fn idle(&mut self) -> Result<(), Failure> {
        self.write()
    }

    fn finish(mut self) -> Result<(), Failure> {
        self.write()
    }
}
