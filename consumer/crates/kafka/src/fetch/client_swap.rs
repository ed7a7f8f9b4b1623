//! Replaces a reader's client to change the fetch size, because librdkafka cannot change it on a live client. The new
//! client connects on a thread of its own, and the old one keeps fetching meanwhile.

use std::sync::mpsc::{self, Receiver};

use strait_engine::error::ServerError;

/// The fetch size in use, and the new client while one is connecting.
pub(super) struct ClientSwap<Client> {
    bytes_in_use: usize,
    /// The size that was tried last, and is not tried again.
    tried_bytes: usize,
    new_client: Option<Receiver<Result<Client, ServerError>>>,
}

impl<Client: Send + 'static> ClientSwap<Client> {
    pub fn new(bytes_in_use: usize) -> Self {
        Self { bytes_in_use, tried_bytes: bytes_in_use, new_client: None }
    }

    pub fn is_under_way(&self) -> bool {
        self.new_client.is_some()
    }

    /// Whether fetches of `bytes` call for a new client.
    pub fn is_due(&self, bytes: usize) -> bool {
        !self.is_under_way() && bytes != self.tried_bytes && bytes != self.bytes_in_use
    }

    /// Has `connect` make the client for fetches of `bytes`.
    pub fn start(
        &mut self,
        bytes: usize,
        connect: impl FnOnce() -> Result<Client, ServerError> + Send + 'static,
    ) {
        let (sender, new_client) = mpsc::channel();
        let work = move || drop(sender.send(connect()));
        if std::thread::Builder::new().name("connecting".into()).spawn(work).is_ok() {
            self.tried_bytes = bytes;
            self.new_client = Some(new_client);
        }
    }

    /// Gives the client to `hand_over`, if it has connected.
    pub fn finish(&mut self, hand_over: impl FnOnce(Client) -> Result<(), ServerError>) {
        let Some(Ok(client)) = self.new_client.as_ref().map(Receiver::try_recv) else { return };
        self.new_client = None;
        match client.and_then(hand_over) {
            Ok(()) => {
                tracing::debug!(bytes = self.tried_bytes, "changed the size of fetches");
                self.bytes_in_use = self.tried_bytes;
            }
            Err(error) => {
                tracing::warn!(%error, "cannot change the size of fetches");
                // Fetches that are too large threaten the memory, so only that change is tried again.
                self.tried_bytes = self.tried_bytes.max(self.bytes_in_use);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use strait_engine::error::ErrorKind;

    use super::*;

    fn outcome(succeeds: bool) -> Result<(), ServerError> {
        if succeeds { Ok(()) } else { Err(ServerError::new(ErrorKind::Unavailable, "down")) }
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
            let mut swap = ClientSwap::new(400);
            swap.start(bytes, move || outcome(connects));
            assert!(!swap.is_due(1), "{name}");
            while swap.is_under_way() {
                swap.finish(|()| outcome(is_assigned));
                std::thread::yield_now();
            }
            let sizes = [100, 400, 800].into_iter().filter(|bytes| swap.is_due(*bytes));
            assert_eq!(sizes.collect::<Vec<_>>(), due, "{name}");
        }
    }
}
