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
        let by_java = self.follow(&indexes, |origin| origin == Origin::Message);
        let by_python = self.follow(&indexes, |_| true).filter(|id| self.get(*id).origin == Origin::Message);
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

    fn follow(&self, indexes: &[usize], is_counted: fn(Origin) -> bool) -> Option<MessageId> {
        let (first, nested) = indexes.split_first()?;
        nested.iter().try_fold(*self.top_level.get(*first)?, |outer, index| {
            self.get(outer).nested.iter().copied().filter(|id| is_counted(self.get(*id).origin)).nth(*index)
        })
    }
}

/// What follows the indexes at the front of `bytes`.
pub(in crate::decode) fn skip_indexes(bytes: &[u8]) -> Option<&[u8]> {
    split_indexes(bytes).map(|(_, rest)| rest)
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
