//! Calls into librdkafka that the `rdkafka` crate lacks. This module holds all of the crate's unsafe code, and no
//! raw pointer leaves it.

#![allow(unsafe_code)]

pub(crate) mod admin;
mod bootstrap;
pub(crate) mod describe_group;
mod queue;
pub(crate) mod records;

use std::borrow::Cow;
use std::ffi::{CStr, c_char};
use std::time::Duration;

pub(crate) use bootstrap::Bootstrap;
use queue::Queue;
use rdkafka::bindings as c;
use rdkafka::consumer::{BaseConsumer, ConsumerContext};
use rdkafka::error::KafkaError;

const NO_ERROR: c::rd_kafka_resp_err_t = c::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR;

/// Polls a `consumer` that fetches nothing until its queue is empty, and returns the errors that it met.
///
/// One poll is not enough: it also returns `None` after a rebalance or a log line, and no callback announces the
/// events that are then left in the queue.
pub(crate) fn drain_events<C: ConsumerContext>(consumer: &BaseConsumer<C>) -> Vec<KafkaError> {
    let queue = Queue::polled_by(consumer);
    let mut errors = Vec::new();
    loop {
        if let Some(Err(error)) = consumer.poll(Duration::ZERO) {
            errors.push(error);
        }
        if queue.as_ref().is_none_or(|queue| queue.length() == 0) {
            return errors;
        }
    }
}

/// # Safety
/// `pointer` is null, or points to a C string that outlives `'a`.
unsafe fn text<'a>(pointer: *const c_char) -> Cow<'a, str> {
    if pointer.is_null() {
        return Cow::Borrowed("");
    }
    // SAFETY: the caller promises it.
    unsafe { CStr::from_ptr(pointer) }.to_string_lossy()
}
