//! The addresses of the servers, unique names, and closed ports.

use std::hash::{BuildHasher, RandomState};
use std::net::{Ipv4Addr, TcpStream};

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
    let legal = label.chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_lowercase() } else { '_' });
    let random = RandomState::new().hash_one(label) as u32;
    format!("{}_{random:08x}", legal.take(24).collect::<String>())
}

/// A loopback port that refuses connections. It stays bound, so that nothing else can start to listen there.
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
