//! A relay in front of the database's only node. Two of them make that node pass for a cluster.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::spawn;

use strait_tests::Must;

const PREPARE: u8 = 0x09;
const COMPRESSED: u8 = 0x01;

/// What has come from the clients.
#[derive(Default, Clone)]
pub struct Seen {
    pub prepared: Vec<String>,
    pub compressed_requests: usize,
}

/// Gives the text to prepare in place of a client's, or `None` to leave the client without an answer.
type Rule = Arc<dyn Fn(&str) -> Option<String> + Send + Sync>;

pub struct Relay {
    pub port: u16,
    seen: Arc<Mutex<Seen>>,
}

impl Relay {
    pub fn in_front_of(node: &str, rule: impl Fn(&str) -> Option<String> + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").must();
        let relay = Self { port: listener.local_addr().must().port(), seen: Arc::default() };
        let node = node.to_owned();
        let seen = Arc::clone(&relay.seen);
        let rule: Rule = Arc::new(rule);
        spawn(move || {
            for client in listener.incoming().flatten() {
                join(client, &node, Arc::clone(&rule), Arc::clone(&seen)).must();
            }
        });
        relay
    }

    pub fn seen(&self) -> Seen {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

fn join(client: TcpStream, node: &str, rule: Rule, seen: Arc<Mutex<Seen>>) -> io::Result<()> {
    let server = TcpStream::connect(node)?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let mut answers = server.try_clone()?;
    let mut to_client = client.try_clone()?;
    spawn(move || io::copy(&mut answers, &mut to_client));
    spawn(move || {
        while carry_request(&client, &server, &rule, &seen).is_ok() {}
        server.shutdown(Shutdown::Both)
    });
    Ok(())
}

fn carry_request(
    mut client: &TcpStream,
    mut server: &TcpStream,
    rule: &Rule,
    seen: &Mutex<Seen>,
) -> io::Result<()> {
    let mut head = [0; 5];
    let mut length = [0; 4];
    client.read_exact(&mut head)?;
    client.read_exact(&mut length)?;
    let mut body = vec![0; u32::from_be_bytes(length) as usize];
    client.read_exact(&mut body)?;
    let [_version, flags, _, _, opcode] = head;
    let mut seen = seen.lock().unwrap_or_else(PoisonError::into_inner);
    if flags & COMPRESSED != 0 {
        seen.compressed_requests += 1;
    } else if opcode == PREPARE {
        let cql = String::from_utf8_lossy(&body[length.len()..]).into_owned();
        let replacement = rule(&cql);
        seen.prepared.push(cql);
        let Some(cql) = replacement else { return Ok(()) };
        body = with_length(cql.as_bytes());
    }
    drop(seen);
    server.write_all(&[&head[..], &with_length(&body)].concat())
}

fn with_length(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u32).to_be_bytes(), bytes].concat()
}
