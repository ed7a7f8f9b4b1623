//! Gives the driver the address of each connection that it opens, and keeps it away from nodes that are silent.
//!
//! A new session waits until each node has either answered or failed, and the driver sets no deadline for a
//! handshake. One frozen node would hold up every start: until the keepalive fails, or for ever with TLS.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use openssl::ssl::{Ssl, SslContext};
use scylla::errors::TranslationError;
use scylla::policies::address_translator::{AddressTranslator, UntranslatedPeer};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};
use tokio_openssl::SslStream;

use super::addresses;

/// A node that takes longer to answer a new connection is silent.
const GREETING_TIMEOUT: Duration = Duration::from_secs(2);
/// How much later than the first a contact point may answer.
const MAX_LAG: Duration = Duration::from_millis(250);
/// How long one answer counts. The driver opens a connection for each shard, and one greeting does for all of them.
const ANSWER_LIFETIME: Duration = Duration::from_secs(1);
/// Nodes may change their addresses for ever, so an answer is forgotten after this time.
const ANSWER_RETENTION: Duration = Duration::from_secs(3_600);
/// An OPTIONS frame in version 4 of the CQL protocol.
pub(super) const OPTIONS_FRAME: [u8; 9] = [0x04, 0, 0, 0, 0x05, 0, 0, 0, 0];

pub(super) struct Dialer {
    addresses: Vec<(SocketAddr, String)>,
    tls: Option<SslContext>,
    /// When each address last answered.
    answers: Mutex<HashMap<SocketAddr, Instant>>,
}

impl Dialer {
    pub fn new(addresses: Vec<(SocketAddr, String)>, tls: Option<SslContext>) -> Self {
        Self { addresses, tls, answers: Mutex::default() }
    }

    /// Leaves out the contact points that lag behind another. The driver tries them one by one in random order, and
    /// reads the schema from the first that lets it in.
    pub async fn without_slow(&self, contact_points: Vec<String>) -> Vec<String> {
        if contact_points.len() == 1 {
            return contact_points;
        }
        let mut greetings = FuturesUnordered::new();
        for node in &contact_points {
            greetings.push(async move {
                let greeting = async { self.greet(addresses::resolve(node).await?).await };
                (node.clone(), greeting.await.is_ok())
            });
        }
        let mut deadline = Instant::now() + GREETING_TIMEOUT;
        let mut prompt = Vec::new();
        let mut has_answer = false;
        while let Ok(Some((node, answered))) = timeout_at(deadline, greetings.next()).await {
            // One that fails at once costs no time, and the driver may need it later.
            prompt.push(node);
            if answered && !has_answer {
                has_answer = true;
                deadline = Instant::now() + MAX_LAG;
            }
        }
        if has_answer { prompt } else { contact_points.clone() }
    }

    /// Whether `address` is silent although another has answered. A database that is slow as a whole is waited for.
    /// A connection that fails is left to the driver, which reports why.
    async fn should_avoid(&self, address: SocketAddr) -> bool {
        if self.answers().get(&address).is_some_and(|answered| answered.elapsed() < ANSWER_LIFETIME) {
            return false;
        }
        let is_silent = timeout(GREETING_TIMEOUT, self.greet(address)).await.is_err();
        is_silent && self.answers().keys().any(|other| *other != address)
    }

    /// Sends a request that needs no login, on a connection of its own, and notes the answer.
    async fn greet(&self, address: SocketAddr) -> io::Result<()> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        match &self.tls {
            None => ask_for_options(socket).await?,
            Some(tls) => {
                let mut stream = SslStream::new(Ssl::new(tls)?, socket)?;
                Pin::new(&mut stream).connect().await.map_err(io::Error::other)?;
                ask_for_options(stream).await?;
            }
        }
        let mut answers = self.answers();
        answers.retain(|_, answered| answered.elapsed() < ANSWER_RETENTION);
        answers.insert(address, Instant::now());
        Ok(())
    }

    fn answers(&self) -> MutexGuard<'_, HashMap<SocketAddr, Instant>> {
        self.answers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn ask_for_options(mut stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
    stream.write_all(&OPTIONS_FRAME).await?;
    let mut header = [0; OPTIONS_FRAME.len()];
    stream.read_exact(&mut header).await?;
    // Closing a socket that has unread bytes resets it, which the server would log.
    let [.., a, b, c, d] = header;
    let mut body = (&mut stream).take(u32::from_be_bytes([a, b, c, d]).into());
    tokio::io::copy(&mut body, &mut tokio::io::sink()).await?;
    // The node has answered, however the connection ends.
    stream.shutdown().await.or(Ok(()))
}

#[async_trait::async_trait]
impl AddressTranslator for Dialer {
    async fn translate_address(&self, peer: &UntranslatedPeer) -> Result<SocketAddr, TranslationError> {
        let failed = |error| TranslationError::IoError(Arc::new(error));
        let dialled = addresses::dialled(&self.addresses, peer.untranslated_address());
        let address = addresses::resolve(&dialled).await.map_err(failed)?;
        if self.should_avoid(address).await {
            return Err(failed(io::Error::new(
                io::ErrorKind::TimedOut,
                format!("{dialled} does not answer"),
            )));
        }
        Ok(address)
    }
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpListener;

    use super::*;

    /// A listener that never accepts is like a frozen process: the kernel completes the connection.
    async fn listen() -> (TcpListener, String) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        (listener, address)
    }

    #[tokio::test]
    async fn a_silent_contact_point_is_left_out_only_if_another_answers() {
        let (_frozen, silent) = listen().await;
        let (_also_frozen, also_silent) = listen().await;
        let (listener, answering) = listen().await;
        tokio::spawn(async move {
            let (mut socket, _) = listener.accept().await.unwrap();
            socket.read_exact(&mut [0; OPTIONS_FRAME.len()]).await.unwrap();
            socket.write_all(&[0x84, 0, 0, 0, 0x06, 0, 0, 0, 2, 0, 0]).await.unwrap();
        });
        let keep = async |nodes: [&String; 2]| {
            Dialer::new(Vec::new(), None).without_slow(nodes.map(String::clone).into()).await
        };
        let (of_mixed, of_silent) = tokio::join!(keep([&silent, &answering]), keep([&silent, &also_silent]));
        assert_eq!(of_mixed, [answering]);
        assert_eq!(of_silent, [silent, also_silent]);
    }
}
