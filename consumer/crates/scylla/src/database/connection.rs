//! Opens the driver's session, and tells a database that refuses this client from one that is down.

use std::io;
use std::time::Duration;

use scylla::client::execution_profile::ExecutionProfile;
use scylla::client::session::Session;
use scylla::client::session_builder::SessionBuilder;
use scylla::errors::ConnectionError;
use strait_engine::error::{ErrorKind, ServerError};
use strait_pipeline::config::{Name, ScyllaSettings};
use strait_shared::access::{Finding, Line, Probe, Refusal, Side};

use super::{Scope, errors};

/// The driver then reads again only the keyspaces that the server has said have changed.
const SCHEMA_REFRESH_PERIOD: Duration = Duration::from_secs(1);
/// A node that is frozen or cut off counts as gone after twice this.
const KEEPALIVE: Duration = Duration::from_secs(10);
/// For each contact point. The driver sets no limit on a TLS handshake.
const OPENING_TIME: Duration = Duration::from_secs(30);
const DEFAULT_PORT: u16 = 9042;
/// The frame OPTIONS in version 4 of the protocol, and how the answer SUPPORTED starts.
const GREETING: [u8; 9] = [0x04, 0, 0, 0, 0x05, 0, 0, 0, 0];
const ANSWER: [u8; 5] = [0x84, 0, 0, 0, 0x06];

/// Makes one attempt.
pub(super) async fn open(settings: &ScyllaSettings, scope: &Scope) -> Result<Session, ServerError> {
    let builder = configure(settings, scope)?;
    let addresses = settings.nodes.join(",");
    let cause = match tokio::time::timeout(OPENING_TIME * settings.nodes.len() as u32, builder.build()).await
    {
        Ok(Ok(session)) => return Ok(session),
        Ok(Err(error)) => match diagnose(settings, errors::connection_of_opening(&error)).await {
            Some(refusal) => return Err(errors::of_refusal(&refusal, &addresses)),
            None => error.to_string(),
        },
        Err(_) => "it does not answer".to_owned(),
    };
    let message = format!(
        "cannot reach the database at {addresses}: {cause}; check that it runs and that --nodes names it"
    );
    Err(ServerError::new(ErrorKind::Unavailable, message))
}

fn configure(settings: &ScyllaSettings, scope: &Scope) -> Result<SessionBuilder, ServerError> {
    let profile = ExecutionProfile::builder()
        .consistency(settings.consistency)
        .request_timeout(Some(settings.request_timeout));
    let mut keyspaces: Vec<_> =
        scope.other_keyspaces.iter().chain([&scope.keyspace]).flat_map(Name::spellings).collect();
    keyspaces.sort();
    keyspaces.dedup();
    // The driver checks each node's certificate against the IP address that it dials.
    let tls = settings.access.tls.connector(Side::SCYLLA);
    let mut builder = SessionBuilder::new()
        .known_nodes(&settings.nodes)
        .tls_context(tls.map_err(|bad| ServerError::new(ErrorKind::Misconfigured, bad.message))?)
        .default_execution_profile_handle(profile.build().into_handle())
        .keyspaces_to_fetch(keyspaces)
        .cluster_metadata_refresh_interval(SCHEMA_REFRESH_PERIOD)
        .keepalive_interval(KEEPALIVE)
        .keepalive_timeout(KEEPALIVE);
    if let (Some(username), Some(password)) = (&settings.access.username, &settings.access.password) {
        builder = builder.user(username, password.expose());
    }
    if let Some(datacenter) = &settings.datacenter {
        builder = builder.prefer_datacenter(datacenter.clone());
    }
    Ok(builder)
}

/// Why a connection failed, if waiting cannot mend it. The driver often says only that it broke.
pub(super) async fn diagnose(settings: &ScyllaSettings, error: Option<&ConnectionError>) -> Option<Refusal> {
    let error = error?;
    match errors::refusal_of(error) {
        // The driver does not say what is wrong with a certificate.
        Some(vague @ Refusal::Untrusted(None)) => examine(settings).await.or(Some(vague)),
        None if !matches!(error, ConnectionError::ConnectTimeout) => examine(settings).await,
        refusal => refusal,
    }
}

async fn examine(settings: &ScyllaSettings) -> Option<Refusal> {
    let (tls, nodes) = (settings.access.tls.clone(), settings.nodes.clone());
    let examine = move || {
        let probe =
            Probe { tls: &tls, side: Side::SCYLLA, default_port: DEFAULT_PORT, checks_ip: true, greet };
        match probe.examine(nodes.iter().map(String::as_str))? {
            Finding::Answer(()) => None,
            Finding::Refused(refusal) => Some(refusal),
        }
    };
    tokio::task::spawn_blocking(examine).await.ok()?
}

fn greet(line: &mut dyn Line) -> io::Result<()> {
    // A node that has refused the certificate may be gone already, but its alert can still be read.
    let sent = line.write_all(&GREETING);
    let mut answer = [0; ANSWER.len()];
    line.read_exact(&mut answer).and(sent)?;
    if answer == ANSWER { Ok(()) } else { Err(io::ErrorKind::InvalidData.into()) }
}
