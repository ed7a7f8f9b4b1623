//! librdkafka's queues and events, behind safe types.

#![allow(unsafe_code)]

pub(crate) mod admin;
pub(crate) mod describe_group;
pub(crate) mod records;

use std::borrow::Cow;
use std::ffi::{CStr, c_char};
use std::ptr::NonNull;
use std::time::Duration;

use rdkafka::bindings as c;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::KafkaError;

pub(crate) const NO_ERROR: c::rd_kafka_resp_err_t = c::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR;

/// Serves every event of a `consumer` that fetches nothing, and gives the errors among them. The crate's poll gives
/// `None` after a rebalance or a log line too, and no callback tells of what is then left in the queue.
pub(crate) fn serve<C: ConsumerContext>(consumer: &BaseConsumer<C>) -> Vec<KafkaError> {
    let (queue, mut errors) = (Queue::of(consumer), Vec::new());
    loop {
        errors.extend(consumer.poll(Duration::ZERO).and_then(Result::err));
        if queue.as_ref().is_none_or(|queue| queue.length() == 0) {
            return errors;
        }
    }
}

/// # Safety
/// `pointer` is null, or leads to a C string that outlives `'a`.
pub(crate) unsafe fn text<'a>(pointer: *const c_char) -> Cow<'a, str> {
    // SAFETY: as the caller promises.
    let text = (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) });
    text.unwrap_or_default().to_string_lossy()
}

pub(crate) struct Queue(pub NonNull<c::rd_kafka_queue_t>);

impl Queue {
    /// The queue that polling `consumer` serves. It must be dropped first.
    pub fn of<C: ConsumerContext>(consumer: &BaseConsumer<C>) -> Option<Self> {
        let client = consumer.client().native_ptr();
        // SAFETY: the client is alive.
        unsafe {
            let of_group = NonNull::new(c::rd_kafka_queue_get_consumer(client));
            of_group.or_else(|| NonNull::new(c::rd_kafka_queue_get_main(client))).map(Self)
        }
    }

    pub fn length(&self) -> usize {
        // SAFETY: the queue is alive.
        unsafe { c::rd_kafka_queue_length(self.0.as_ptr()) }
    }

    pub fn poll(&self, timeout: Duration) -> Option<Event> {
        // SAFETY: the queue is alive, and the event is ours to destroy.
        NonNull::new(unsafe { c::rd_kafka_queue_poll(self.0.as_ptr(), timeout.as_millis() as i32) })
            .map(Event)
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // SAFETY: this handle is ours, and is not used again.
        unsafe { c::rd_kafka_queue_destroy(self.0.as_ptr()) }
    }
}

#[derive(Debug)]
pub(crate) struct Event(pub NonNull<c::rd_kafka_event_t>);

impl Drop for Event {
    fn drop(&mut self) {
        // SAFETY: the event is ours, and nothing borrows from it any more.
        unsafe { c::rd_kafka_event_destroy(self.0.as_ptr()) }
    }
}
