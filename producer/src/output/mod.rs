//! Where events and records go: to Kafka, or as lines to standard output.

mod context;
mod lines;
mod options;
mod sender;
mod topics;
mod tracker;

use std::sync::Arc;

use strait_shared::exit::Failure;
use strait_shared::record_line;
use strait_shared::shutdown::Shutdown;

use crate::event::{Event, Topic};
pub(crate) use lines::LineOutput;
pub(crate) use options::KafkaOptions;
pub(crate) use sender::{Record, Sender};
pub(crate) use tracker::{DeliveryCounts, DeliveryTracker};

/// An event, with what an [`Output`] needs to know to send it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Outgoing<'a> {
    pub event: &'a Event,
    /// The record's time.
    pub time_ms: i64,
    /// False for a value that was broken on purpose.
    pub is_json: bool,
    /// A number of the caller's choice, which is passed back when the event is delivered or lost.
    pub tag: usize,
}

impl<'a> From<&'a Event> for Outgoing<'a> {
    fn from(event: &'a Event) -> Self {
        Self { event, time_ms: event.occurred_at.0.as_millisecond(), is_json: true, tag: 0 }
    }
}

/// A destination for events. After an error, only [`Self::finish`] is called.
pub(crate) trait Output {
    /// Takes one event. It blocks while the destination is full.
    fn emit(&mut self, outgoing: Outgoing) -> Result<(), Failure>;
    /// Called when no event is due for a while, to flush buffers and to report a failed delivery.
    fn idle(&mut self) -> Result<(), Failure>;
    /// Succeeds once every event is delivered.
    fn finish(self) -> Result<(), Failure>;
}

/// Puts a prefix before the names of topics, without allocating each time.
#[derive(Debug, Clone, Default)]
pub(crate) struct TopicNames {
    name: String,
    prefix_bytes: usize,
}

impl TopicNames {
    /// Reads `--topic-prefix`.
    pub(crate) fn parse(prefix: &str) -> Result<Self, String> {
        let mut names = Self { name: prefix.to_owned(), prefix_bytes: prefix.len() };
        for topic in Topic::ALL {
            record_line::parse_topic(names.of(topic.name()))?;
        }
        Ok(names)
    }

    pub(crate) fn of(&mut self, topic: &str) -> &str {
        self.name.truncate(self.prefix_bytes);
        self.name.push_str(topic);
        &self.name
    }
}

/// Which timestamp a record gets in Kafka.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum RecordTime {
    FromEvent,
    /// For events that are not dated now. Brokers refuse a record from the future, and retention soon deletes an
    /// old one.
    WhenSent,
}

/// Sends events to Kafka. It stops at the first loss, since later events may refer to the lost one.
pub(crate) struct KafkaOutput {
    pub sender: Sender,
    pub topics: TopicNames,
    pub record_time: RecordTime,
}

impl KafkaOutput {
    /// Reaches the brokers, and creates the social network's topics if they are missing.
    pub(crate) fn prepare(&mut self) -> Result<(), Failure> {
        Topic::ALL.iter().try_for_each(|topic| self.sender.prepare(self.topics.of(topic.name())))
    }

    /// Sends a topic's events only once those of the topics before it are delivered, so that parents arrive
    /// before their children. Topics come in the order of their first events.
    pub(crate) fn send_by_topic(&mut self, events: &[Event]) -> Result<(), Failure> {
        let mut sent_topics = Vec::new();
        for Event { topic, .. } in events {
            if sent_topics.contains(topic) {
                continue;
            }
            for event in events.iter().filter(|event| event.topic == *topic) {
                self.emit(event.into())?;
            }
            self.sender.drain();
            sent_topics.push(topic);
        }
        Ok(())
    }
}

impl Output for KafkaOutput {
    fn emit(&mut self, Outgoing { event, time_ms, tag, .. }: Outgoing) -> Result<(), Failure> {
        let record = Record {
            topic: self.topics.of(event.topic),
            key: Some(event.key.as_bytes()),
            value: Some(&event.json),
            timestamp_ms: (self.record_time == RecordTime::FromEvent).then_some(time_ms),
            ..Record::default()
        };
        self.sender.send(&record, tag)
    }

    fn idle(&mut self) -> Result<(), Failure> {
        self.sender.check()
    }

    fn finish(self) -> Result<(), Failure> {
        let counts = self.sender.finish();
        let Some(loss) = counts.first_loss else { return Ok(()) };
        let lost = counts.lost;
        let all = lost + counts.delivered;
        Err(Failure::Failed(format!("{lost} of {all} events were not delivered: {}", loss.cause)))
    }
}

/// Sends events to Kafka, parents first, and returns once all are delivered. Missing topics are created.
///
/// The records are dated when they are sent. The `STRAIT_` variables of `producer` set TLS, logins and the like.
///
/// ```no_run
/// use strait_producer::{Maker, Post, publish};
///
/// let mut maker = Maker::new(1);
/// Post::factory().viral().create(&mut maker);
/// publish("127.0.0.1:9092", &maker.take_events())?;
/// # Ok::<(), strait_producer::Failure>(())
/// ```
pub fn publish(brokers: &str, events: &[Event]) -> Result<(), Failure> {
    let tracker = Arc::new(DeliveryTracker::default());
    let sender = Sender::new(&KafkaOptions::for_brokers(brokers)?, tracker, &Shutdown::default())?;
    let mut output = KafkaOutput { sender, topics: TopicNames::default(), record_time: RecordTime::WhenSent };
    let outcome = output.send_by_topic(events);
    output.finish().and(outcome)
}
