//! A Kafka client's settings are fixed, so another size of fetch takes another client. It connects on a thread of its
//! own, and the one in use goes on meanwhile.

use std::sync::mpsc::{self, Receiver};

use strait_engine::error::ServerError;

/// The size of fetch that is in use, and the client that is to follow.
pub(super) struct Succession<Client> {
    bytes_in_use: usize,
    /// The size that is not worth another call.
    settled_bytes: usize,
    successor: Option<Receiver<Result<Client, ServerError>>>,
}

impl<Client: Send + 'static> Succession<Client> {
    pub fn new(bytes_in_use: usize) -> Self {
        Self { bytes_in_use, settled_bytes: bytes_in_use, successor: None }
    }

    pub fn is_under_way(&self) -> bool {
        self.successor.is_some()
    }

    /// Whether fetches of `bytes` call for a new client.
    pub fn is_due(&self, bytes: usize) -> bool {
        !self.is_under_way() && bytes != self.settled_bytes && bytes != self.bytes_in_use
    }

    /// Has `connect` make the client for fetches of `bytes`.
    pub fn call(
        &mut self,
        bytes: usize,
        connect: impl FnOnce() -> Result<Client, ServerError> + Send + 'static,
    ) {
        let (sender, successor) = mpsc::channel();
        let work = move || drop(sender.send(connect()));
        if std::thread::Builder::new().name("connecting".into()).spawn(work).is_ok() {
            (self.settled_bytes, self.successor) = (bytes, Some(successor));
        }
    }

    /// Gives the client to `hand_over`, if it has come.
    pub fn conclude(&mut self, hand_over: impl FnOnce(Client) -> Result<(), ServerError>) {
        let Some(Ok(client)) = self.successor.as_ref().map(Receiver::try_recv) else { return };
        self.successor = None;
        match client.and_then(hand_over) {
            Ok(()) => {
                tracing::debug!(bytes = self.settled_bytes, "changed the size of fetches");
                self.bytes_in_use = self.settled_bytes;
            }
            Err(error) => {
                tracing::warn!(%error, "cannot change the size of fetches");
                // Fetches that are too large threaten the memory, so only that change is tried again.
                self.settled_bytes = self.settled_bytes.max(self.bytes_in_use);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use strait_engine::error::ErrorKind;

    use super::*;

    fn outcome(succeeds: bool) -> Result<(), ServerError> {
        succeeds.then_some(()).ok_or_else(|| ServerError::new(ErrorKind::Unavailable, "down"))
    }

    #[test]
    fn only_a_failed_narrowing_is_tried_again() {
        for (name, bytes, connects, is_assigned, due) in [
            ("widened", 800, true, true, [100, 400].as_slice()),
            ("narrowed", 100, true, true, &[400, 800]),
            ("no broker for a wider one", 800, false, true, &[100]),
            ("no broker for a narrower one", 100, false, true, &[100, 800]),
            ("a narrower one that takes no partitions", 100, true, false, &[100, 800]),
        ] {
            let mut succession = Succession::new(400);
            succession.call(bytes, move || outcome(connects));
            assert!(!succession.is_due(1), "{name}");
            while succession.is_under_way() {
                succession.conclude(|()| outcome(is_assigned));
                std::thread::yield_now();
            }
            let sizes = [100, 400, 800].into_iter().filter(|bytes| succession.is_due(*bytes));
            assert_eq!(sizes.collect::<Vec<_>>(), due, "{name}");
        }
    }
}
