//! Tells a broker that refuses this client from one that is down. Only the broker's own answer counts as a refusal.

use std::io;

use super::KafkaSettings;
use crate::access::{Finding, Line, Probe, Refusal, Tls};

const DEFAULT_PORT: u16 = 9092;
/// A request that needs no login, and whose answer shows whether the port uses SASL. Its fields are: length 18,
/// SaslHandshake version 1, correlation id 1, client id `strait`, and an empty mechanism.
const SASL_HANDSHAKE: &[u8] = b"\0\0\0\x12\0\x11\0\x01\0\0\0\x01\0\x06strait\0\0";
/// The error code from a port that uses SASL. Any other port answers ILLEGAL_SASL_STATE.
const UNSUPPORTED_SASL_MECHANISM: [u8; 2] = [0, 33];

/// Recognises a refusal in the text of a librdkafka error.
pub fn refusal_in(reason: &str) -> Option<Refusal> {
    // The text ends with the time spent, and the state of the connection.
    let reason = reason.rsplit_once(" (after ").map_or(reason, |(reason, _)| reason);
    let after = |marker| reason.split_once(marker).map(|(_, rest)| rest.to_owned());
    if reason.contains("handshake failed: Broker: Unsupported SASL mechanism") {
        after("supported mechanisms: ").map(Refusal::Mechanism)
    } else if reason.contains("handshake failed: Broker: Request not valid in current SASL state") {
        Some(Refusal::HasNoSasl)
    } else if let Some(message) = after("SASL authentication error: ") {
        // A message that starts like this comes from librdkafka itself: the connection broke during the login.
        (!message.starts_with("SaslAuthenticateRe")).then_some(Refusal::Login(message))
    } else {
        Refusal::in_tls_error(reason)
    }
}

impl KafkaSettings {
    /// Probes the first few brokers for a mismatch in TLS or SASL, without logging in.
    pub(super) fn examine(&self) -> Option<Refusal> {
        let tls = Tls { enabled: Some(self.uses_tls()), ..self.access.tls.clone() };
        let probe = Probe {
            tls: &tls,
            side: self.side(),
            default_port: DEFAULT_PORT,
            checks_ip: false,
            greet: wants_sasl,
        };
        let addresses = self.brokers.split(',').filter_map(|broker| broker.trim().rsplit("://").next());
        match probe.examine(addresses)? {
            Finding::Answer(wants_sasl) => (wants_sasl && !self.uses_sasl()).then_some(Refusal::WantsLogin),
            Finding::Refused(refusal @ (Refusal::WantsTls | Refusal::HasNoTls)) => Some(refusal),
            // The probe lacks the certificates that were given as properties.
            Finding::Refused(_) if self.has_properties_of("ssl") => None,
            Finding::Refused(refusal) => Some(refusal),
        }
    }
}

fn wants_sasl(connection: &mut dyn Line) -> io::Result<bool> {
    // A broker that has refused the certificate may be gone already, but its alert can still be read.
    let sent = connection.write_all(SASL_HANDSHAKE);
    let mut answer = [0; 10];
    connection.read_exact(&mut answer).and(sent)?;
    match answer {
        [0, 0, _, _, 0, 0, 0, 1, error @ ..] => Ok(error == UNSUPPORTED_SASL_MECHANISM),
        _ => Err(io::ErrorKind::InvalidData.into()),
    }
}
