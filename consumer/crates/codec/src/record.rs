//! A record of the log, and the partition that it belongs to.

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

/// One Kafka partition.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Partition {
    /// Its topic.
    pub topic: Arc<str>,
    /// Its number within the topic.
    pub number: i32,
}

impl Partition {
    /// Partition `number` of `topic`.
    pub fn new(topic: &str, number: i32) -> Self {
        Self { topic: topic.into(), number }
    }

    /// Whether `record` is from this partition.
    #[inline]
    pub fn holds(&self, record: &Record<'_>) -> bool {
        self.number == record.partition && *self.topic == *record.topic
    }
}

impl fmt::Display for Partition {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}/{}", self.topic, self.number)
    }
}

/// A record. On the usual path it borrows from the Kafka client's buffer.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Record<'a> {
    /// Its topic.
    pub topic: Cow<'a, str>,
    /// Its partition's number.
    pub partition: i32,
    /// Its position in the partition.
    pub offset: i64,
    /// Its timestamp in milliseconds since 1970, if it has one.
    pub time_ms: Option<i64>,
    /// Its key.
    pub key: Option<Cow<'a, [u8]>>,
    /// Its value. A tombstone has none.
    pub value: Option<Cow<'a, [u8]>>,
    /// Its headers.
    pub headers: Headers<'a>,
}

/// A record's header. Kafka does not require the name to be UTF-8.
#[derive(Debug, Clone)]
pub struct Header {
    /// Its name.
    pub name: Vec<u8>,
    /// Its value.
    pub value: Option<Vec<u8>>,
}

/// A record's headers.
#[derive(Debug, Clone)]
pub enum Headers<'a> {
    /// The headers, in order.
    Listed(Vec<Header>),
    /// The headers are still in the Kafka client's buffer. Most pipelines read none, and even finding that there are
    /// none is costly.
    Packed(&'a dyn PackedHeaders),
}

/// Headers that are unpacked when first asked for.
pub trait PackedHeaders: fmt::Debug + Sync {
    /// The name and value of the header at `index`, or `None` past the last one.
    fn get(&self, index: usize) -> Option<(&[u8], Option<&[u8]>)>;
}

impl Headers<'_> {
    /// The value of the last header of this name, if there is one. The value may be null.
    pub fn last(&self, name: &[u8]) -> Option<Option<&[u8]>> {
        self.iter().filter(|(own, _)| *own == name).last().map(|(_, value)| value)
    }
}

impl Default for Headers<'_> {
    fn default() -> Self {
        Self::Listed(Vec::new())
    }
}

impl PartialEq for Headers<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for Headers<'_> {}

impl FromIterator<Header> for Headers<'_> {
    fn from_iter<I: IntoIterator<Item = Header>>(headers: I) -> Self {
        Self::Listed(headers.into_iter().collect())
    }
}

impl Headers<'_> {
    /// Each header's name and value, in order.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        (0..).map_while(move |index| match self {
            Self::Listed(headers) => {
                headers.get(index).map(|header| (&*header.name, header.value.as_deref()))
            }
            Self::Packed(headers) => headers.get(index),
        })
    }

    /// The bytes of their names and values.
    pub fn size(&self) -> usize {
        self.iter().map(|(name, value)| name.len() + value.map_or(0, <[u8]>::len)).sum()
    }
}

impl Record<'_> {
    /// A copy that outlives the buffer.
    pub fn into_owned(self) -> Record<'static> {
        let own = |bytes: Cow<'_, [u8]>| Cow::Owned(bytes.into_owned());
        let own_header =
            |(name, value): (&[u8], Option<&[u8]>)| Header { name: name.into(), value: value.map(Vec::from) };
        Record {
            topic: Cow::Owned(self.topic.into_owned()),
            partition: self.partition,
            offset: self.offset,
            time_ms: self.time_ms,
            key: self.key.map(own),
            value: self.value.map(own),
            headers: self.headers.iter().map(own_header).collect(),
        }
    }

    /// The bytes of its key and value.
    pub fn body_size(&self) -> usize {
        [&self.key, &self.value].into_iter().flatten().map(|bytes| bytes.len()).sum()
    }

    /// The bytes of its key, value and headers.
    pub fn size(&self) -> usize {
        self.body_size() + self.headers.size()
    }
}
