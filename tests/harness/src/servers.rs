//! Where the servers are, and names and ports that nobody else has.

use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use tokio::net::TcpSocket;

use crate::Must;

const ADVICE: &str = "run `make test`, which starts the servers, or name running ones in \
                      STRAIT_TEST_BROKERS and STRAIT_TEST_NODES";

/// The addresses of a Kafka and a database, each as `HOST:PORT` with commas between.
#[derive(Debug, Clone)]
pub struct Servers {
    /// Kafka or Redpanda.
    pub brokers: String,
    /// ScyllaDB or Cassandra.
    pub nodes: String,
}

impl Servers {
    /// The servers that `STRAIT_TEST_BROKERS` and `STRAIT_TEST_NODES` name, once they accept a connection.
    pub fn from_env() -> Result<Self> {
        let find = |variable: &str| -> Result<String> {
            let list =
                std::env::var(variable).ok().with_context(|| format!("{variable} is not set; {ADVICE}"))?;
            ensure!(
                list.split(',').any(|address| TcpStream::connect(address).is_ok()),
                "nothing answers at {list} ({variable}); {ADVICE}"
            );
            Ok(list)
        };
        Ok(Self { brokers: find("STRAIT_TEST_BROKERS")?, nodes: find("STRAIT_TEST_NODES")? })
    }
}

/// A new name that is legal for a keyspace, a topic and a group. It begins with `label`, cut to fit.
pub fn unique_name(label: &str) -> String {
    use std::hash::{BuildHasher, RandomState};
    let legal = label.chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' });
    let random = RandomState::new().hash_one(label) as u32;
    format!("{}_{random:08x}", legal.take(24).collect::<String>())
}

/// A loopback port that refuses connections. It is held, so that nobody else can start to listen there.
pub struct ClosedPort(TcpSocket);

impl ClosedPort {
    /// Takes a free port.
    #[track_caller]
    pub fn reserve() -> Self {
        let socket = TcpSocket::new_v4().must();
        socket.bind((Ipv4Addr::LOCALHOST, 0).into()).must();
        Self(socket)
    }

    /// `127.0.0.1:PORT`.
    pub fn address(&self) -> String {
        self.0.local_addr().must().to_string()
    }
}

/// The first of two free ports in a row. They lie below the ports that the kernel hands to clients,
/// so they are still free when a killed server comes back.
pub(crate) fn free_port_pair() -> Result<u16> {
    let start = SystemTime::now().duration_since(UNIX_EPOCH)?.subsec_micros() % 2000;
    let is_free = |port: u16| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok();
    (start..start + 100)
        .map(|slot| 26_000 + 2 * slot as u16)
        .find(|&port| is_free(port) && is_free(port + 1))
        .context("found no two free ports in a row")
}
