//! Finds out why a client library cannot connect to a server.
//!
//! A server closes the connection if it expects TLS and gets plain text, or the reverse. So does a proxy whose
//! server is still starting. The first is a wrong setting and the second is an outage, and only an answer tells
//! them apart. So the probe sends a request both with and without TLS. It sends no credentials.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use openssl::ssl::{HandshakeError, SslConnector};
use openssl::x509::X509VerifyResult;

use super::tls::{connector_builder, is_address_mismatch};
use super::{Refusal, Side, Tls, Verify};

/// Applies to connecting, and to each read and write.
const TIMEOUT: Duration = Duration::from_secs(3);
/// A few servers are enough: a list of contact points can be long, and its servers are set up alike.
const MAX_SERVERS: usize = 3;
/// Cassandra's answer to a client certificate that it does not trust. The alert has other causes too, so it
/// counts only here, where the same answer must come twice.
const INTERNAL_ERROR_ALERT: &str = "alert internal error";

/// A connection, encrypted or not.
pub trait Line: Read + Write {}

impl<T: Read + Write> Line for T {}

/// What the probe learned from a server that is up.
#[derive(Debug, PartialEq, Eq)]
pub enum Finding<T> {
    /// The server answered [`Probe::greet`], with this result.
    Answer(T),
    /// The server and the client cannot agree on TLS.
    Refused(Refusal),
}

/// How to probe one kind of server.
pub struct Probe<'a, T> {
    /// The client's settings.
    pub tls: &'a Tls,
    /// The server that the settings belong to.
    pub side: Side,
    /// The port for an address that has none.
    pub default_port: u16,
    /// Whether the client checks a certificate against the IP address, even where it was given a name.
    pub checks_ip: bool,
    /// Sends a request that needs no login, and fails unless the answer is in the server's protocol.
    pub greet: fn(&mut dyn Line) -> io::Result<T>,
}

/// Why a connection gave no finding.
enum NoAnswer {
    /// Nothing listens, or nothing came in time.
    Unreachable,
    /// The other end hung up, or spoke another protocol.
    HungUp,
}

impl<T: PartialEq> Probe<'_, T> {
    /// The finding of the first of `addresses` that gives one, or `None` in an outage. This blocks.
    pub fn examine<'s>(&self, addresses: impl IntoIterator<Item = &'s str>) -> Option<Finding<T>> {
        self.examine_for(addresses, &[])
    }

    /// Like [`Self::examine`], for a client that also accepts a certificate for one of `host_names`.
    pub fn examine_for<'s>(
        &self,
        addresses: impl IntoIterator<Item = &'s str>,
        host_names: &[String],
    ) -> Option<Finding<T>> {
        let connector = self.tls.connector_for(self.side, host_names.to_vec()).ok()?;
        let connector = connector.map(|connector| connector.build());
        let finding = addresses.into_iter().take(MAX_SERVERS).find_map(|address| {
            // A server that comes up between the attempts with and without TLS would seem to accept only the
            // second kind. So a finding counts only if it repeats.
            let first = self.try_both_ways(address, connector.as_ref())?;
            let second = self.try_both_ways(address, connector.as_ref())?;
            (first == second).then_some(first)
        })?;
        Some(match finding {
            Finding::Refused(Refusal::OtherAddress(address)) => {
                let accepted = [host_names, &[address]].concat();
                Finding::Refused(Refusal::OtherAddress(accepted.join(" or ")))
            }
            other => other,
        })
    }

    /// Connects as the settings say. If the server hangs up, tries again with TLS switched the other way.
    fn try_both_ways(&self, address: &str, connector: Option<&SslConnector>) -> Option<Finding<T>> {
        match self.try_once(address, connector) {
            Ok(finding) => Some(finding),
            Err(NoAnswer::Unreachable) => None,
            Err(NoAnswer::HungUp) if connector.is_some() => {
                self.try_once(address, None).ok().map(|_| Finding::Refused(Refusal::HasNoTls))
            }
            Err(NoAnswer::HungUp) => {
                let unverified = connector_builder(None, Verify::None, Vec::new()).ok()?.build();
                self.try_once(address, Some(&unverified)).ok().map(|_| Finding::Refused(Refusal::WantsTls))
            }
        }
    }

    fn try_once(&self, address: &str, connector: Option<&SslConnector>) -> Result<Finding<T>, NoAnswer> {
        let (host, mut socket) = self.connect(address).ok_or(NoAnswer::Unreachable)?;
        let answer = match connector {
            None => (self.greet)(&mut socket),
            Some(connector) => match connector.connect(&host, socket) {
                Ok(mut stream) => (self.greet)(&mut stream),
                Err(error) => return self.failed_handshake(error, host).map(Finding::Refused),
            },
        };
        answer.map(Finding::Answer).or_else(|error| match error.kind() {
            io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => Err(NoAnswer::Unreachable),
            // In TLS 1.3, a server rejects a client's certificate only after the handshake.
            _ => self.refusal_in(&error.to_string()).map(Finding::Refused).ok_or(NoAnswer::HungUp),
        })
    }

    /// Opens a socket. Also returns the host that the server's certificate must name.
    fn connect(&self, address: &str) -> Option<(String, TcpStream)> {
        let with_port = address.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
        let (host, port) = with_port.unwrap_or((address, self.default_port));
        let host = host.trim_matches(['[', ']']);
        let mut resolved = (host, port).to_socket_addrs().ok()?.take(MAX_SERVERS);
        let socket = resolved.find_map(|address| TcpStream::connect_timeout(&address, TIMEOUT).ok())?;
        socket.set_read_timeout(Some(TIMEOUT)).ok()?;
        socket.set_write_timeout(Some(TIMEOUT)).ok()?;
        let host = if self.checks_ip { socket.peer_addr().ok()?.ip().to_string() } else { host.to_owned() };
        Some((host, socket))
    }

    fn failed_handshake(&self, error: HandshakeError<TcpStream>, host: String) -> Result<Refusal, NoAnswer> {
        let HandshakeError::Failure(attempt) = error else { return Err(NoAnswer::Unreachable) };
        let verification = attempt.ssl().verify_result();
        match self.refusal_in(&attempt.error().to_string()).ok_or(NoAnswer::HungUp)? {
            Refusal::Untrusted(_) if is_address_mismatch(verification) => Ok(Refusal::OtherAddress(host)),
            Refusal::Untrusted(_) if verification != X509VerifyResult::OK => {
                Ok(Refusal::Untrusted(Some(verification.error_string().to_owned())))
            }
            refusal => Ok(refusal),
        }
    }

    fn refusal_in(&self, error: &str) -> Option<Refusal> {
        let rejects_certificate = self.tls.cert_file.is_some() && error.contains(INTERNAL_ERROR_ALERT);
        Refusal::in_tls_error(error)
            .or(rejects_certificate.then_some(Refusal::ClientCertificate(INTERNAL_ERROR_ALERT)))
    }
}
