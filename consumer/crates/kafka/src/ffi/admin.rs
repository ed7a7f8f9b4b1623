//! Asks librdkafka itself about topics. The `rdkafka` crate has no call for a topic's id, asks for settings only
//! through a client of their own, and drops the error of a topic whose settings may not be read.

use std::ffi::CString;
use std::ptr;
use std::time::Duration;

use rdkafka::bindings as c;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::RDKafkaErrorCode;

use super::queue::{Event, Queue};
use super::{NO_ERROR, text};

/// What the broker says about a topic.
pub(crate) struct Description {
    pub name: String,
    /// Zero where the broker has no topic ids.
    pub id: u128,
    pub partitions: Result<usize, RDKafkaErrorCode>,
}

/// Asks the broker about `names`, and blocks for its answer. This creates no topic.
pub(crate) fn describe_topics<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    names: &[String],
    timeout: Duration,
) -> Result<Vec<Description>, RDKafkaErrorCode> {
    let names: Vec<_> = names.iter().filter_map(|name| CString::new(name.as_str()).ok()).collect();
    let mut pointers: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
    // SAFETY: the request copies the names, so they may be destroyed once it is made. The descriptions lie in
    // `event`, and are copied before it is dropped.
    unsafe {
        let event = request(consumer, timeout, 2 * timeout, |client, options, queue| {
            let topics = c::rd_kafka_TopicCollection_of_topic_names(pointers.as_mut_ptr(), pointers.len());
            c::rd_kafka_DescribeTopics(client, topics, options, queue);
            c::rd_kafka_TopicCollection_destroy(topics);
        })?;
        let result = c::rd_kafka_event_DescribeTopics_result(event.as_ptr());
        let mut count = 0;
        let list = c::rd_kafka_DescribeTopics_result_topics(result, &mut count);
        Ok((0..count).map(|index| description(*list.add(index))).collect())
    }
}

/// # Safety
/// `topic` lies in a live result.
unsafe fn description(topic: *const c::rd_kafka_TopicDescription_t) -> Description {
    // SAFETY: every description has a name and an id, and an error only if it is not null.
    unsafe {
        let id = c::rd_kafka_TopicDescription_topic_id(topic);
        let error = c::rd_kafka_TopicDescription_error(topic);
        let mut count = 0;
        c::rd_kafka_TopicDescription_partitions(topic, &mut count);
        let high = c::rd_kafka_Uuid_most_significant_bits(id);
        let low = c::rd_kafka_Uuid_least_significant_bits(id);
        Description {
            name: text(c::rd_kafka_TopicDescription_name(topic)).into_owned(),
            id: u128::from(high as u64) << 64 | u128::from(low as u64),
            partitions: if error.is_null() { Ok(count) } else { Err(c::rd_kafka_error_code(error).into()) },
        }
    }
}

/// Asks the broker for one setting of `topic`, and blocks for its answer.
pub(crate) fn topic_setting<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    topic: &str,
    name: &str,
    timeout: Duration,
) -> Result<Option<String>, RDKafkaErrorCode> {
    // librdkafka would make a null resource of an empty name.
    if topic.is_empty() {
        return Err(RDKafkaErrorCode::InvalidTopic);
    }
    let topic = CString::new(topic).map_err(|_| RDKafkaErrorCode::InvalidTopic)?;
    // SAFETY: the request copies the resource, so that may be destroyed once it is made. The answer has one
    // resource for the one that was asked about. It lies in `event`, and is copied before that is dropped.
    unsafe {
        let event = request(consumer, timeout, 2 * timeout, |client, options, queue| {
            let kind = c::rd_kafka_ResourceType_t::RD_KAFKA_RESOURCE_TOPIC;
            let mut resource = c::rd_kafka_ConfigResource_new(kind, topic.as_ptr());
            c::rd_kafka_DescribeConfigs(client, &mut resource, 1, options, queue);
            c::rd_kafka_ConfigResource_destroy(resource);
        })?;
        let result = c::rd_kafka_event_DescribeConfigs_result(event.as_ptr());
        let mut count = 0;
        let resources = c::rd_kafka_DescribeConfigs_result_resources(result, &mut count);
        if count == 0 {
            return Err(RDKafkaErrorCode::BadMessage);
        }
        let resource = *resources;
        match c::rd_kafka_ConfigResource_error(resource) {
            NO_ERROR => {}
            error => return Err(error.into()),
        }
        let entries = c::rd_kafka_ConfigResource_configs(resource, &mut count);
        let entry = (0..count)
            .map(|index| *entries.add(index))
            .find(|entry| text(c::rd_kafka_ConfigEntry_name(*entry)) == name);
        Ok(entry.map(|entry| text(c::rd_kafka_ConfigEntry_value(entry)).into_owned()))
    }
}

/// Lets `send` make a request with a client, options and a queue, and returns its answer. librdkafka fails the
/// request after `request_timeout`, and this call blocks for `max_wait` at most.
pub(super) fn request<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    request_timeout: Duration,
    max_wait: Duration,
    send: impl FnOnce(*mut c::rd_kafka_t, *const c::rd_kafka_AdminOptions_t, *mut c::rd_kafka_queue_t),
) -> Result<Event<'_>, RDKafkaErrorCode> {
    let client = consumer.client().native_ptr();
    let queue = Queue::new(consumer).ok_or(RDKafkaErrorCode::Fail)?;
    // SAFETY: the client is alive, and a request copies its options.
    unsafe {
        let options = c::rd_kafka_AdminOptions_new(client, c::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_ANY);
        c::rd_kafka_AdminOptions_set_request_timeout(
            options,
            request_timeout.as_millis() as i32,
            ptr::null_mut(),
            0,
        );
        send(client, options, queue.as_ptr());
        c::rd_kafka_AdminOptions_destroy(options);
        let event = queue.poll(max_wait).ok_or(RDKafkaErrorCode::OperationTimedOut)?;
        match c::rd_kafka_event_error(event.as_ptr()) {
            NO_ERROR => Ok(event),
            error => Err(error.into()),
        }
    }
}
