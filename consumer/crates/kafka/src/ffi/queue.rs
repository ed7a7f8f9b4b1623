//! Owners of librdkafka's queues and events.
//!
//! Each destroys its pointer when it is dropped. That is sound because the pointers are private to this file and
//! come straight from librdkafka, and because both types borrow their client, which they must not outlive.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::time::Duration;

use rdkafka::bindings as c;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};

/// A handle of one of a client's queues.
pub(super) struct Queue<'client> {
    pointer: NonNull<c::rd_kafka_queue_t>,
    client: PhantomData<&'client ()>,
}

impl<'client> Queue<'client> {
    /// A new, empty queue, for the answers to admin requests.
    pub fn new<C: ConsumerContext>(consumer: &'client BaseConsumer<C>) -> Option<Self> {
        // SAFETY: the client is alive.
        let pointer = NonNull::new(unsafe { c::rd_kafka_queue_new(consumer.client().native_ptr()) })?;
        Some(Self { pointer, client: PhantomData })
    }

    /// The queue that `consumer.poll` reads: its group's, or the main one if it has no group.
    pub fn polled_by<C: ConsumerContext>(consumer: &'client BaseConsumer<C>) -> Option<Self> {
        let client = consumer.client().native_ptr();
        // SAFETY: the client is alive, and each call returns a new handle or null.
        let pointer = unsafe {
            NonNull::new(c::rd_kafka_queue_get_consumer(client))
                .or_else(|| NonNull::new(c::rd_kafka_queue_get_main(client)))?
        };
        Some(Self { pointer, client: PhantomData })
    }

    /// Ends the borrow of the client, so that one struct can own both.
    ///
    /// # Safety
    /// The queue, and every event that it returns, is dropped before the client.
    pub unsafe fn forget_borrow(self) -> Queue<'static> {
        let pointer = self.pointer;
        std::mem::forget(self);
        Queue { pointer, client: PhantomData }
    }

    pub fn as_ptr(&self) -> *mut c::rd_kafka_queue_t {
        self.pointer.as_ptr()
    }

    pub fn length(&self) -> usize {
        // SAFETY: the queue is alive.
        unsafe { c::rd_kafka_queue_length(self.as_ptr()) }
    }

    /// Takes the next event. It may outlive this handle, but not the client.
    pub fn poll(&self, timeout: Duration) -> Option<Event<'client>> {
        // SAFETY: the queue is alive, and it hands over the ownership of the event.
        let event = unsafe { c::rd_kafka_queue_poll(self.as_ptr(), timeout.as_millis() as i32) };
        Some(Event { pointer: NonNull::new(event)?, client: PhantomData })
    }
}

impl Drop for Queue<'_> {
    fn drop(&mut self) {
        // SAFETY: this is the handle's only owner, and the client is alive.
        unsafe { c::rd_kafka_queue_destroy(self.as_ptr()) }
    }
}

/// An event that was taken from a [`Queue`].
#[derive(Debug)]
pub(super) struct Event<'client> {
    pointer: NonNull<c::rd_kafka_event_t>,
    client: PhantomData<&'client ()>,
}

impl Event<'_> {
    pub fn as_ptr(&self) -> *mut c::rd_kafka_event_t {
        self.pointer.as_ptr()
    }
}

impl Drop for Event<'_> {
    fn drop(&mut self) {
        // SAFETY: this is the event's only owner, and the client is alive.
        unsafe { c::rd_kafka_event_destroy(self.as_ptr()) }
    }
}
