//! Who is in a group. The `rdkafka` crate's own call lists every group of every broker, and fails if one is down.

use std::ffi::CString;
use std::time::Duration;

use rdkafka::bindings as c;
use rdkafka::consumer::{BaseConsumer, ConsumerContext};
use rdkafka::error::RDKafkaErrorCode as Code;

use super::admin::request;
use super::text;

const PATIENCE: Duration = Duration::from_secs(10);
/// The longest that librdkafka allows. It aborts if a request has expired by the time its coordinator is reached.
const EXPIRY: Duration = Duration::from_secs(3_600);

/// A member of a group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Attendee {
    /// What the client calls itself.
    pub client_id: String,
    /// What the broker calls it. A member that was dropped comes back under another.
    pub member_id: String,
}

/// Asks the coordinator of `group` for its members, and blocks for the answer.
pub(crate) fn call<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    group: &str,
) -> Result<Vec<Attendee>, Code> {
    let group = CString::new(group).or(Err(Code::InvalidGroupId))?;
    // SAFETY: the request copies the name. What the event holds is copied before it is dropped.
    unsafe {
        let event = request(consumer, EXPIRY, PATIENCE, |client, options, queue| {
            c::rd_kafka_DescribeConsumerGroups(client, &mut group.as_ptr(), 1, options, queue);
        })?;
        attendees(event.0.as_ptr())
    }
}

/// # Safety
/// `event` is the live answer, without an error, to a request to describe one group.
unsafe fn attendees(event: *mut c::rd_kafka_event_t) -> Result<Vec<Attendee>, Code> {
    // SAFETY: an answer without an error has a list of `count` groups, and every member has both ids.
    unsafe {
        let (result, mut count) = (c::rd_kafka_event_DescribeConsumerGroups_result(event), 0);
        let groups = c::rd_kafka_DescribeConsumerGroups_result_groups(result, &mut count);
        let group = if count == 1 { *groups } else { return Err(Code::Fail) };
        let error = c::rd_kafka_ConsumerGroupDescription_error(group);
        match if error.is_null() { Code::NoError } else { c::rd_kafka_error_code(error).into() } {
            Code::NoError => {}
            Code::GroupIdNotFound => return Ok(Vec::new()),
            code => return Err(code),
        }
        let attendee = |index| {
            let member = c::rd_kafka_ConsumerGroupDescription_member(group, index);
            Attendee {
                client_id: text(c::rd_kafka_MemberDescription_client_id(member)).into_owned(),
                member_id: text(c::rd_kafka_MemberDescription_consumer_id(member)).into_owned(),
            }
        };
        Ok((0..c::rd_kafka_ConsumerGroupDescription_member_count(group)).map(attendee).collect())
    }
}
