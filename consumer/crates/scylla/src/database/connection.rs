//! Opens the driver's session, and tells a database that refuses this client from one that is down.

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use scylla::client::PoolSize;
use scylla::client::execution_profile::ExecutionProfile;
use scylla::client::session::Session;
use scylla::client::session_builder::SessionBuilder;
use scylla::cluster::Node;
use scylla::cluster::metadata::Peer;
use scylla::errors::ConnectionError;
use scylla::policies::host_filter::HostFilter;
use scylla::policies::load_balancing::LoadBalancingPolicy;
use strait_engine::error::{ErrorKind, ServerError};
use strait_pipeline::config::ScyllaSettings;
use strait_shared::access::{Finding, Line, Probe, Refusal};
use uuid::Uuid;

use super::addresses::{self, DEFAULT_PORT};
use super::dialer::{Dialer, OPTIONS_FRAME};
use super::errors;

/// A refresh can be this frequent because it reads only the keyspaces that the server has reported as changed.
const SCHEMA_REFRESH_PERIOD: Duration = Duration::from_secs(1);
/// A node that is frozen or cut off counts as down after twice this time.
const KEEPALIVE: Duration = Duration::from_secs(10);
/// The time allowed for each contact point. The driver itself sets no limit on a TLS handshake.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// The start of the SUPPORTED frame that answers an OPTIONS frame.
const SUPPORTED_PREFIX: [u8; 5] = [0x84, 0, 0, 0, 0x06];

/// Makes one attempt to open a session.
pub(super) async fn open(settings: &ScyllaSettings, keyspaces: &[String]) -> Result<Session, ServerError> {
    let builder = configure(settings, addresses::contact_points(settings))
        .await?
        .keyspaces_to_fetch(keyspaces)
        .cluster_metadata_refresh_interval(SCHEMA_REFRESH_PERIOD);
    let timeout = CONNECT_TIMEOUT * settings.nodes.len() as u32;
    match tokio::time::timeout(timeout, builder.build()).await {
        Ok(Ok(session)) => Ok(session),
        Ok(Err(error)) => match diagnose(settings, errors::connection_error_of_new_session(&error)).await {
            Some(refusal) => Err(errors::of_refusal(&refusal, settings).caused_by(error)),
            None => Err(errors::of_new_session(error, settings)),
        },
        Err(elapsed) => {
            let message = errors::cannot_reach("it does not answer", settings);
            Err(ServerError::new(ErrorKind::Unavailable, message).caused_by(elapsed))
        }
    }
}

/// Opens a session that uses `node` alone, and `keyspace` if there is one.
pub(super) async fn open_to(
    settings: &ScyllaSettings,
    node: &Node,
    keyspace: Option<Arc<String>>,
) -> Option<Session> {
    let address =
        addresses::dialled(&settings.addresses, SocketAddr::new(node.address.ip(), node.address.port()));
    let mut builder = configure(settings, vec![address])
        .await
        .ok()?
        .host_filter(Arc::new(OnlyNode(node.host_id)))
        .pool_size(PoolSize::PerHost(NonZeroUsize::MIN))
        .fetch_schema_metadata(false);
    if let Some(keyspace) = keyspace {
        builder = builder.use_keyspace(keyspace.as_str(), true);
    }
    builder.build().await.inspect_err(|error| tracing::debug!(%error, "cannot open a spare session")).ok()
}

struct OnlyNode(Uuid);

impl HostFilter for OnlyNode {
    fn accept(&self, peer: &Peer) -> bool {
        peer.host_id == self.0
    }
}

async fn configure(
    settings: &ScyllaSettings,
    contact_points: Vec<String>,
) -> Result<SessionBuilder, ServerError> {
    let profile = ExecutionProfile::builder()
        .consistency(settings.consistency)
        .request_timeout(Some(settings.request_timeout));
    // The driver takes an unbuilt connector, so that it can resume TLS sessions. Such a one cannot be cloned.
    let connector = || {
        let tls = settings.access.tls.connector_for(settings.side, addresses::host_names(settings));
        tls.map_err(|bad| ServerError::new(ErrorKind::Misconfigured, bad.to_string()).caused_by(bad))
    };
    let dialer = Dialer::new(settings.addresses.clone(), connector()?.map(|tls| tls.build().into_context()));
    let contact_points = dialer.without_slow(contact_points).await;
    let mut builder = SessionBuilder::new()
        .known_nodes(contact_points)
        .address_translator(Arc::new(dialer))
        // That port picks the shard by the client's own port, which does not survive a relay. The driver still
        // reaches every shard through the usual port.
        .disallow_shard_aware_port(!settings.addresses.is_empty())
        .tls_context(connector()?)
        .compression(settings.compression)
        .default_execution_profile_handle(profile.build().into_handle())
        .keepalive_interval(KEEPALIVE)
        .keepalive_timeout(KEEPALIVE);
    if let (Some(username), Some(password)) = (&settings.access.username, &settings.access.password) {
        builder = builder.user(username, password.expose());
    }
    Ok(builder)
}

/// Makes `policy` choose the node of each request. It comes after the session, since it depends on the cluster.
pub(super) fn route(session: &Session, policy: Arc<dyn LoadBalancingPolicy>) {
    let mut handle = session.get_default_execution_profile_handle().clone();
    let profile = handle.pointee_to_builder().load_balancing_policy(policy).build();
    handle.map_to_another_profile(profile);
}

/// Finds out why a connection failed, if the cause is one that waiting cannot fix. The driver often says only that
/// the connection broke.
pub(super) async fn diagnose(settings: &ScyllaSettings, error: Option<&ConnectionError>) -> Option<Refusal> {
    let error = error?;
    match errors::refusal_of(error) {
        // The driver does not say what is wrong with a certificate.
        Some(vague @ Refusal::Untrusted(None)) => examine(settings).await.or(Some(vague)),
        None if !matches!(error, ConnectionError::ConnectTimeout) => examine(settings).await,
        refusal => refusal,
    }
}

/// Connects to the contact points and to those in `addresses` without the driver, to see how they answer.
async fn examine(settings: &ScyllaSettings) -> Option<Refusal> {
    let tls = settings.access.tls.clone();
    let contact_points = addresses::contact_points(settings);
    let translated: Vec<_> = settings.addresses.iter().map(|(_, dialled)| dialled.clone()).collect();
    let host_names = addresses::host_names(settings);
    let side = settings.side;
    let examine = move || {
        let probe = Probe { tls: &tls, side, default_port: DEFAULT_PORT, checks_ip: true, greet };
        [contact_points, translated].iter().find_map(|nodes| {
            match probe.examine_for(nodes.iter().map(String::as_str), &host_names)? {
                Finding::Answer(()) => None,
                Finding::Refused(refusal) => Some(refusal),
            }
        })
    };
    tokio::task::spawn_blocking(examine).await.ok()?
}

fn greet(line: &mut dyn Line) -> io::Result<()> {
    // A node that has refused the certificate may be gone already, but its alert can still be read.
    let sent = line.write_all(&OPTIONS_FRAME);
    let mut answer = [0; SUPPORTED_PREFIX.len()];
    line.read_exact(&mut answer).and(sent)?;
    if answer == SUPPORTED_PREFIX { Ok(()) } else { Err(io::ErrorKind::InvalidData.into()) }
}
