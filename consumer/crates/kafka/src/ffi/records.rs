//! Polls librdkafka for records, behind safe types.
//!
//! The `rdkafka` crate's own poll drops the partition and the offset from errors and from the end of a
//! partition, and panics on a header whose name is not UTF-8.

use std::borrow::Cow;
use std::ffi::{CStr, CString, c_void};
use std::ptr::{self, NonNull};
use std::sync::OnceLock;
use std::time::Duration;

use rdkafka::bindings as c;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode;
use strait_codec::record::{Headers, PackedHeaders, Partition, Record};

use super::queue::{Event, Queue};
use super::{NO_ERROR, text};

/// Events are taken from the queue in batches. Taking, handling and freeing many in a row keeps the code of
/// each step in the processor's cache.
const MAX_BATCH_EVENTS: usize = 64;
/// What has been taken no longer counts towards librdkafka's limit on its queue.
const MAX_BATCH_BYTES: usize = 128 << 10;

/// A consumer, with its queue of records and errors.
pub(crate) struct RecordConsumer {
    // Fields are dropped in this order, on which the safety of `Self::new` depends.
    batch: Vec<TakenEvent>,
    queue: Queue<'static>,
    consumer: BaseConsumer,
    /// How many of `batch` have been handed out.
    handed_out: usize,
}

// SAFETY: librdkafka's queues and events may be used from any thread, and `&mut self` keeps that to one at a time.
unsafe impl Send for RecordConsumer {}

/// What a poll found.
pub(crate) enum Arrival<'a> {
    Record(Record<'a>),
    Error { code: RDKafkaErrorCode, detail: Cow<'a, str>, position: Option<(Partition, i64)> },
    Log(Cow<'a, str>),
}

/// Records of one partition that follow one another in a batch.
pub(crate) struct RecordRun {
    pub partition: Partition,
    pub next_offset: i64,
    pub records: usize,
    /// The size of their keys and values.
    pub bytes: usize,
    /// The broker that sent them.
    pub broker: i32,
}

impl RecordConsumer {
    /// `consumer` needs a `group.id` to be assigned partitions.
    pub fn new(consumer: BaseConsumer) -> Option<Self> {
        // SAFETY: the queue and its events stay in fields that are dropped before `consumer`, and that is never
        // replaced. Callers get only borrows of `self`. Moving `consumer` does not move librdkafka's client.
        let queue = unsafe { Queue::polled_by(&consumer)?.forget_borrow() };
        Some(Self { batch: Vec::new(), queue, consumer, handed_out: 0 })
    }

    pub fn consumer(&self) -> &BaseConsumer {
        &self.consumer
    }

    /// Has the client ask for the leaders of `topic` while `assign` runs. An assignment alone leaves that to a
    /// timer, which fires once a second.
    pub fn with_metadata_request<T>(&self, topic: &str, assign: impl FnOnce(&BaseConsumer) -> T) -> T {
        let client = self.consumer.client().native_ptr();
        let name = CString::new(topic).unwrap_or_default();
        // SAFETY: the client and the name are alive.
        let handle = NonNull::new(unsafe { c::rd_kafka_topic_new(client, name.as_ptr(), ptr::null_mut()) });
        let assigned = assign(&self.consumer);
        if let Some(handle) = handle {
            // SAFETY: the handle is ours, and is not used again.
            unsafe { c::rd_kafka_topic_destroy(handle.as_ptr()) };
        }
        assigned
    }

    /// The end of `partition` as of its last fetch.
    pub fn known_end(&self, partition: &Partition) -> Option<i64> {
        let client = self.consumer.client().native_ptr();
        let name = CString::new(&*partition.topic).ok()?;
        let mut oldest = 0;
        let mut end = 0;
        // SAFETY: the client and the name are alive.
        let code = unsafe {
            c::rd_kafka_get_watermark_offsets(client, name.as_ptr(), partition.number, &mut oldest, &mut end)
        };
        (code == NO_ERROR).then_some(end)
    }

    /// How many events wait behind the batch.
    pub fn queued(&self) -> usize {
        self.queue.length()
    }

    /// Whether all of the batch has been handed out.
    pub fn is_drained(&self) -> bool {
        self.handed_out == self.batch.len()
    }

    /// Replaces a drained batch with what waits in the queue.
    pub fn refill(&mut self) {
        self.batch.clear();
        self.handed_out = 0;
        let mut bytes = 0;
        while self.batch.len() < MAX_BATCH_EVENTS
            && bytes < MAX_BATCH_BYTES
            && let Some(event) = self.queue.poll(Duration::ZERO)
        {
            let taken = TakenEvent::new(event);
            bytes += taken.record().map_or(0, body_size);
            self.batch.push(taken);
        }
    }

    /// The batch's records, as runs of one partition each.
    pub fn runs(&self) -> impl Iterator<Item = RecordRun> {
        let origin = |taken: &TakenEvent| taken.record().map(|message| (message.rkt, message.partition));
        self.batch.chunk_by(move |one, next| origin(one) == origin(next)).filter_map(|run| {
            let last = run.last()?;
            let (partition, offset) = last.record().and_then(|_| last.position())?;
            Some(RecordRun {
                partition,
                next_offset: offset + 1,
                records: run.len(),
                bytes: run.iter().filter_map(TakenEvent::record).map(body_size).sum(),
                // SAFETY: the message is alive.
                broker: unsafe { c::rd_kafka_message_broker_id(last.message) },
            })
        })
    }

    /// The bytes of the headers of the batch's first record.
    pub fn sample_header_bytes(&self) -> usize {
        self.batch
            .iter()
            .find(|taken| taken.record().is_some())
            .map_or(0, |taken| Headers::Packed(taken).size())
    }

    /// Drops what the batch still has of `partition`.
    pub fn forget(&mut self, partition: &Partition) {
        self.batch.drain(..std::mem::take(&mut self.handed_out));
        self.batch.retain(|taken| taken.position().is_none_or(|(own, _)| own != *partition));
    }

    /// Hands out the batch's next event.
    #[inline]
    pub fn next(&mut self) -> Option<Arrival<'_>> {
        let taken = self.batch.get(self.handed_out)?;
        self.handed_out += 1;
        Some(taken.arrival())
    }
}

/// An event that has left the queue.
#[derive(Debug)]
struct TakenEvent {
    event: Event<'static>,
    /// Points into the event if that is a fetch, and is null otherwise.
    message: *const c::rd_kafka_message_t,
    /// Points into the message, and is null if that has no headers.
    headers: OnceLock<*mut c::rd_kafka_headers_t>,
}

// SAFETY: the one call that changes a message is made under the `OnceLock`. All others only read.
unsafe impl Sync for TakenEvent {}

impl TakenEvent {
    fn new(event: Event<'static>) -> Self {
        // SAFETY: the event is alive, and only a fetch is asked for its message.
        let message = unsafe {
            match c::rd_kafka_event_type(event.as_ptr()) {
                c::RD_KAFKA_EVENT_FETCH => c::rd_kafka_event_message_next(event.as_ptr()),
                _ => ptr::null(),
            }
        };
        Self { event, message, headers: OnceLock::new() }
    }

    fn message(&self) -> Option<&c::rd_kafka_message_t> {
        // SAFETY: the message lives as long as its event.
        unsafe { self.message.as_ref() }
    }

    fn record(&self) -> Option<&c::rd_kafka_message_t> {
        self.message().filter(|message| message.err == NO_ERROR)
    }

    /// The partition and the offset that it is about.
    fn position(&self) -> Option<(Partition, i64)> {
        let event = self.event.as_ptr();
        // SAFETY: the event keeps its message and their topic alive, and only an error is asked for its position.
        unsafe {
            match self.record() {
                Some(message) => Some((
                    Partition::new(&text(c::rd_kafka_topic_name(message.rkt)), message.partition),
                    message.offset,
                )),
                None if c::rd_kafka_event_type(event) == c::RD_KAFKA_EVENT_ERROR => error_position(event),
                None => None,
            }
        }
    }

    #[inline]
    fn arrival(&self) -> Arrival<'_> {
        let Some(message) = self.record() else { return self.notice() };
        // SAFETY: all these pointers lead into the message or its topic, which the event keeps alive.
        Arrival::Record(unsafe {
            Record {
                topic: text(c::rd_kafka_topic_name(message.rkt)),
                partition: message.partition,
                offset: message.offset,
                time_ms: Some(c::rd_kafka_message_timestamp(self.message, ptr::null_mut()))
                    .filter(|time_ms| *time_ms != -1),
                key: bytes(message.key, message.key_len).map(Cow::from),
                value: bytes(message.payload, message.len).map(Cow::from),
                headers: Headers::Packed(self),
            }
        })
    }

    /// Reads an event that is not a record.
    #[cold]
    fn notice(&self) -> Arrival<'_> {
        let event = self.event.as_ptr();
        // SAFETY: the event lives for as long as the result borrows it, and each accessor is used only on the type
        // of event that has it.
        unsafe {
            match (self.message(), c::rd_kafka_event_type(event)) {
                (Some(message), _) => {
                    let detail = text(c::rd_kafka_message_errstr(self.message));
                    Arrival::Error { code: message.err.into(), detail, position: None }
                }
                (None, c::RD_KAFKA_EVENT_ERROR) => Arrival::Error {
                    code: c::rd_kafka_event_error(event).into(),
                    detail: text(c::rd_kafka_event_error_string(event)),
                    position: self.position(),
                },
                (None, c::RD_KAFKA_EVENT_LOG) => {
                    let mut facility = ptr::null();
                    let mut line = ptr::null();
                    let mut level = 0;
                    c::rd_kafka_event_log(event, &mut facility, &mut line, &mut level);
                    Arrival::Log(text(line))
                }
                (None, _) => Arrival::Log(text(c::rd_kafka_event_name(event))),
            }
        }
    }
}

impl PackedHeaders for TakenEvent {
    fn get(&self, index: usize) -> Option<(&[u8], Option<&[u8]>)> {
        self.record()?;
        // SAFETY: the list, and each name and value in it, live as long as the message.
        unsafe {
            let list = self.headers.get_or_init(|| {
                let mut list = ptr::null_mut();
                c::rd_kafka_message_headers(self.message, &mut list);
                list
            });
            let mut name = ptr::null();
            let mut value = ptr::null();
            let mut size = 0;
            let code = c::rd_kafka_header_get_all(
                NonNull::new(*list)?.as_ptr(),
                index,
                &mut name,
                &mut value,
                &mut size,
            );
            (code == NO_ERROR).then(|| (CStr::from_ptr(name).to_bytes(), bytes(value, size)))
        }
    }
}

fn body_size(message: &c::rd_kafka_message_t) -> usize {
    message.key_len + message.len
}

/// # Safety
/// `event` is a live error event.
unsafe fn error_position(event: *mut c::rd_kafka_event_t) -> Option<(Partition, i64)> {
    // SAFETY: the entry is a copy that is ours to destroy, and nothing borrowed from it is kept.
    unsafe {
        let entry = c::rd_kafka_event_topic_partition(event).as_mut()?;
        let position = (Partition::new(&text(entry.topic), entry.partition), entry.offset);
        c::rd_kafka_topic_partition_destroy(entry);
        Some(position)
    }
}

/// # Safety
/// `pointer` is null, or points to `size` bytes that outlive `'a`.
unsafe fn bytes<'a>(pointer: *const c_void, size: usize) -> Option<&'a [u8]> {
    // SAFETY: the caller promises it.
    (!pointer.is_null()).then(|| unsafe { std::slice::from_raw_parts(pointer.cast(), size) })
}
