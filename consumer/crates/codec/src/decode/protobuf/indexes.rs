//! Reads the indexes that Confluent's serializers put before a message: the position of its outermost message in the
//! file, then that of each nested one.
//!
//! Java's serializer counts the nested messages that stand in the text. Python's counts those of the descriptor, which
//! has one more for each map and group.

use smallvec::{SmallVec, smallvec};

use super::schema::{MessageId, Origin, ProtobufSchema};
use super::wire::{Raw, Reader};
use crate::decode::error::{DecodeError, MAX_DEPTH};

const NO_INDEXES: &str = "not Protobuf from a registry: the indexes of its message are missing or not valid";

impl ProtobufSchema {
    /// The message that the indexes at the front of `bytes` name, and the bytes after them. Where the two numberings
    /// name different messages, `named` decides.
    #[inline]
    pub(in crate::decode) fn indexed<'b>(
        &self,
        bytes: &'b [u8],
        named: Option<&str>,
    ) -> Result<(MessageId, &'b [u8]), DecodeError> {
        match (bytes, self.top_level.first()) {
            ([0, rest @ ..], Some(first)) => Ok((*first, rest)),
            _ => self.follow_indexes(bytes, named),
        }
    }

    fn follow_indexes<'b>(
        &self,
        bytes: &'b [u8],
        named: Option<&str>,
    ) -> Result<(MessageId, &'b [u8]), DecodeError> {
        let (indexes, rest) =
            split_indexes(bytes).ok_or_else(|| DecodeError::Malformed(NO_INDEXES.into()))?;
        let [by_java, by_python] = self.readings(self.top_level.get(indexes[0]).copied(), &indexes[1..]);
        let message = match (by_java, by_python) {
            (None, None) => {
                let reason = format!("the schema has no message at the record's indexes {:?}", &indexes[..]);
                return Err(DecodeError::Malformed(reason));
            }
            (Some(java), Some(python)) if java != python => {
                let named = named.map(|name| name.strip_prefix('.').unwrap_or(name));
                [java, python].into_iter().find(|id| Some(self.name(*id)) == named).ok_or_else(|| {
                    DecodeError::Malformed(format!(
                        "the indexes {:?} mean `{}` if Java's serializer wrote them, and `{}` if Python's did; set the \
                         route's `protobuf.message` to the one that is sent",
                        &indexes[..],
                        self.name(java),
                        self.name(python)
                    ))
                })?
            }
            (Some(only), _) | (None, Some(only)) => only,
        };
        Ok((message, rest))
    }

    /// The bytes after the indexes at the front of `bytes`, if those are where `message` stands in its own file.
    pub(in crate::decode) fn after_indexes_of<'b>(
        &self,
        message: MessageId,
        bytes: &'b [u8],
    ) -> Result<&'b [u8], DecodeError> {
        let (indexes, rest) =
            split_indexes(bytes).ok_or_else(|| DecodeError::Malformed(NO_INDEXES.into()))?;
        let name = self.name(message);
        let file = self.pool.get_message_by_name(name).map(|message| message.parent_file());
        let outermost = file.and_then(|file| self.message(file.messages().nth(indexes[0])?.full_name()).ok());
        if self.readings(outermost, &indexes[1..]).contains(&Some(message)) {
            return Ok(rest);
        }
        Err(DecodeError::Malformed(format!(
            "the record names the message at {:?} in a registry's schema, and `{name}` stands elsewhere in its file; set \
             `url` under [registry], or use the producer's own files",
            &indexes[..]
        )))
    }

    /// The message that the `nested` indexes name within `outermost`, by Java's numbering and by Python's.
    fn readings(&self, outermost: Option<MessageId>, nested: &[usize]) -> [Option<MessageId>; 2] {
        let is_written = |id: &MessageId| self.get(*id).origin == Origin::Message;
        [false, true].map(|counts_all| {
            let step = |outer, index: &usize| {
                self.get(outer).nested.iter().copied().filter(|id| counts_all || is_written(id)).nth(*index)
            };
            nested.iter().try_fold(outermost?, step).filter(is_written)
        })
    }
}

/// The indexes are a count and that many numbers, all as zigzag varints. A count of zero stands for `[0]`.
fn split_indexes(bytes: &[u8]) -> Option<(SmallVec<[usize; 4]>, &[u8])> {
    let mut reader = Reader::new(bytes, Raw::span(0, bytes.len()));
    let mut next = || usize::try_from(reader.varint().ok()?.zigzag()).ok();
    let indexes = match next()? {
        0 => smallvec![0],
        count @ ..=MAX_DEPTH => (0..count).map(|_| next()).collect::<Option<_>>()?,
        _ => return None,
    };
    Some((indexes, reader.rest()))
}
