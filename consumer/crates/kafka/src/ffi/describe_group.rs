//! Lists the members of a group. The `rdkafka` crate's own call lists every group of every broker, and fails if one is down.

use std::ffi::CString;
use std::time::Duration;

use rdkafka::bindings as c;
use rdkafka::consumer::{BaseConsumer, ConsumerContext};
use rdkafka::error::RDKafkaErrorCode as Code;

use super::admin::request;
use super::text;

const MAX_WAIT: Duration = Duration::from_secs(10);
/// The longest that librdkafka allows. It aborts if a request has expired by the time its coordinator is reached.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(3_600);

/// A member of a group.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Member {
    /// The id that the client chose.
    pub client_id: String,
    /// The id that the broker gave it. A member that was dropped gets a new one when it joins again.
    pub member_id: String,
}

/// Asks the coordinator of `group` for its members, and blocks for the answer.
pub(crate) fn describe_group<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    group: &str,
) -> Result<Vec<Member>, Code> {
    let group = CString::new(group).or(Err(Code::InvalidGroupId))?;
    // SAFETY: the request copies the name. What the event holds is copied before it is dropped.
    unsafe {
        let event = request(consumer, REQUEST_TIMEOUT, MAX_WAIT, |client, options, queue| {
            c::rd_kafka_DescribeConsumerGroups(client, &mut group.as_ptr(), 1, options, queue);
        })?;
        members(event.as_ptr())
    }
}

/// # Safety
/// `event` is the live answer, without an error, to a request to describe one group.
unsafe fn members(event: *mut c::rd_kafka_event_t) -> Result<Vec<Member>, Code> {
    // SAFETY: an answer without an error has a list of `count` groups, and every member has both ids.
    unsafe {
        let result = c::rd_kafka_event_DescribeConsumerGroups_result(event);
        let mut count = 0;
        let groups = c::rd_kafka_DescribeConsumerGroups_result_groups(result, &mut count);
        if count != 1 {
            return Err(Code::Fail);
        }
        let group = *groups;
        let error = c::rd_kafka_ConsumerGroupDescription_error(group);
        let code = if error.is_null() { Code::NoError } else { c::rd_kafka_error_code(error).into() };
        match code {
            Code::NoError => {}
            Code::GroupIdNotFound => return Ok(Vec::new()),
            code => return Err(code),
        }
        let member_at = |index| {
            let member = c::rd_kafka_ConsumerGroupDescription_member(group, index);
            Member {
                client_id: text(c::rd_kafka_MemberDescription_client_id(member)).into_owned(),
                member_id: text(c::rd_kafka_MemberDescription_consumer_id(member)).into_owned(),
            }
        };
        Ok((0..c::rd_kafka_ConsumerGroupDescription_member_count(group)).map(member_at).collect())
    }
}
