//! A schema registry for tests. It serves the read requests of the published API on a loopback port.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use openssl::ssl::SslAcceptor;
use serde_json::{Value, json};

/// A fault that a test injects.
#[derive(Clone, Copy)]
pub enum Fault {
    /// Every request gets this status and body.
    Reply(u16, &'static str),
    /// Every connection is closed unanswered.
    HangUp,
}

#[derive(Default)]
struct State {
    documents: HashMap<String, Value>,
    authorization: Option<String>,
    fault: Option<Fault>,
    connections: usize,
    stopped: bool,
}

/// A registry that serves one request per connection, until it is dropped.
pub struct StandIn {
    state: Arc<Mutex<State>>,
    address: SocketAddr,
    scheme: &'static str,
}

impl StandIn {
    pub fn start(tls: Option<SslAcceptor>) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).expect("a free port");
        let address = listener.local_addr().expect("a bound port");
        let this =
            Self { state: Arc::default(), address, scheme: if tls.is_some() { "https" } else { "http" } };
        this.state().documents.insert("/schemas/types".into(), json!(["JSON", "PROTOBUF", "AVRO"]));
        let state = this.state.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let mut state = state.lock().expect("no panic in the test");
                if state.stopped {
                    return;
                }
                // The client's side of the test decides whether a failed connection matters.
                let _ = state.accept(&stream, tls.as_ref());
            }
        });
        this
    }

    pub fn url(&self) -> String {
        format!("{}://{}", self.scheme, self.address)
    }

    /// Serves an Avro schema, which refers to version 1 of each of `subjects`.
    pub fn register(&self, id: u32, schema: &Value, subjects: &[&str]) {
        self.serve(&format!("/schemas/ids/{id}"), document(schema, subjects));
    }

    /// Serves an Avro schema as version 1 of `subject`, given as it stands in a URL. The version counts as
    /// soft-deleted, which hides it from a plain request.
    pub fn register_subject(&self, subject: &str, schema: &Value, subjects: &[&str]) {
        self.serve(&format!("/subjects/{subject}/versions/1?deleted=true"), document(schema, subjects));
    }

    pub fn serve(&self, path: &str, document: Value) {
        self.state().documents.insert(path.into(), document);
    }

    /// Requires this `Authorization` header.
    pub fn require(&self, authorization: &str) {
        self.state().authorization = Some(authorization.into());
    }

    pub fn set_fault(&self, fault: Option<Fault>) {
        self.state().fault = fault;
    }

    pub fn connections(&self) -> usize {
        self.state().connections
    }

    fn state(&self) -> std::sync::MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        self.state().stopped = true;
        // This makes the server's thread return from `accept`, and see that it must stop.
        let _ = TcpStream::connect(self.address);
    }
}

fn document(schema: &Value, subjects: &[&str]) -> Value {
    let mut document = json!({"schema": schema.to_string()});
    if !subjects.is_empty() {
        let reference = |subject| json!({"name": subject, "subject": subject, "version": 1});
        document["references"] = subjects.iter().map(reference).collect();
    }
    document
}

impl State {
    fn accept(&mut self, mut stream: &TcpStream, tls: Option<&SslAcceptor>) -> io::Result<()> {
        self.connections += 1;
        stream.set_read_timeout(Some(Duration::from_secs(5)))?;
        match (self.fault, tls) {
            (Some(Fault::HangUp), _) => return Ok(()),
            (_, None) => self.answer(stream)?,
            (_, Some(tls)) => {
                if let Ok(stream) = tls.accept(stream) {
                    self.answer(stream)?;
                }
            }
        }
        // Closing with input unread would reset the connection, and lose a TLS alert on its way.
        stream.shutdown(std::net::Shutdown::Write)?;
        io::copy(&mut stream, &mut io::sink()).map(drop)
    }

    fn answer(&self, mut stream: impl Read + Write) -> io::Result<()> {
        let lines = BufReader::new(&mut stream).lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let (status, body) = self.reply(&head);
        let headers = "Content-Type: application/vnd.schemaregistry.v1+json\r\nConnection: close";
        let reply =
            format!("HTTP/1.1 {status} -\r\n{headers}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        stream.write_all(reply.as_bytes())
    }

    fn reply(&self, head: &[String]) -> (u16, String) {
        let path = head.first().and_then(|line| line.split(' ').nth(1)).unwrap_or_default();
        let mut headers = head.iter().filter_map(|line| line.split_once(": "));
        let authorization = headers.find(|(name, _)| name.eq_ignore_ascii_case("authorization"));
        let failure = |status, code: u32, message| {
            (status, json!({"error_code": code, "message": message}).to_string())
        };
        match (self.fault, self.documents.get(path)) {
            (Some(Fault::Reply(status, body)), _) => (status, body.into()),
            _ if authorization.map(|(_, value)| value) != self.authorization.as_deref() => {
                failure(401, 401, "Unauthorized")
            }
            (_, Some(document)) => (200, document.to_string()),
            _ if path.starts_with("/schemas/ids/") => failure(404, 40403, "Schema not found"),
            _ if path.starts_with("/subjects/") => failure(404, 40401, "Subject not found"),
            _ => failure(404, 404, "HTTP 404 Not Found"),
        }
    }
}
