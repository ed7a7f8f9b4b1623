//! A schema registry for tests. It serves the replies that a test gives it, on a loopback port.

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
    /// A request gets this status and body.
    Reply(u16, &'static str),
    /// A connection is closed unanswered.
    HangUp,
    /// A connection stays open and unanswered, until the faults are changed.
    Hang,
}

#[derive(Default)]
struct State {
    documents: HashMap<String, Value>,
    authorization: Option<String>,
    /// By path. That of the empty path hits every request.
    faults: HashMap<String, Fault>,
    hanging: Vec<TcpStream>,
    requests: Vec<String>,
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

    /// Serves `document` at `path`. A path without a query stands for every query that has no reply of its own.
    pub fn serve(&self, path: &str, document: Value) {
        self.state().documents.insert(path.into(), document);
    }

    /// Requires this `Authorization` header.
    pub fn require(&self, authorization: &str) {
        self.state().authorization = Some(authorization.into());
    }

    pub fn set_fault(&self, fault: Option<Fault>) {
        self.set_fault_at("", fault);
    }

    /// Sets a fault for one path, such as `/schemas/ids/7`. The others go on answering.
    pub fn set_fault_at(&self, path: &str, fault: Option<Fault>) {
        let mut state = self.state();
        state.hanging.clear();
        match fault {
            Some(fault) => state.faults.insert(path.into(), fault),
            None => state.faults.remove(path),
        };
    }

    /// The requests so far, each with its headers and its body.
    pub fn requests(&self) -> Vec<String> {
        self.state().requests.clone()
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
        let fault = match (self.faults.get(""), tls) {
            (Some(Fault::HangUp), _) => return Ok(()),
            (_, None) => self.answer(stream)?,
            (_, Some(tls)) => tls.accept(stream).map_or(Ok(None), |stream| self.answer(stream))?,
        };
        if matches!(fault, Some(Fault::Hang)) {
            self.hanging.push(stream.try_clone()?);
            return Ok(());
        }
        // Closing with input unread would reset the connection, and lose a TLS alert on its way.
        stream.shutdown(std::net::Shutdown::Write)?;
        io::copy(&mut stream, &mut io::sink()).map(drop)
    }

    /// Answers one request, and returns the fault that it met.
    fn answer(&mut self, mut stream: impl Read + Write) -> io::Result<Option<Fault>> {
        let mut reader = BufReader::new(&mut stream);
        let lines = reader.by_ref().lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        let length = header(&head, "content-length").and_then(|length| length.parse().ok());
        let body = io::read_to_string(reader.take(length.unwrap_or(0)))?;
        self.requests.push(format!("{}\n\n{body}", head.join("\n")));

        let target = head.first().and_then(|line| line.split(' ').nth(1)).unwrap_or_default();
        let path = target.split('?').next().unwrap_or_default();
        let fault = ["", target, path].iter().find_map(|key| self.faults.get(*key)).copied();
        let failure = |status, code: u32, message: &str| {
            (status, json!({"error_code": code, "message": message}).to_string())
        };
        let (status, body) = match (fault, self.documents.get(target).or(self.documents.get(path))) {
            (Some(Fault::HangUp | Fault::Hang), _) => return Ok(fault),
            (Some(Fault::Reply(status, body)), _) => (status, body.into()),
            _ if header(&head, "authorization") != self.authorization.as_deref() => {
                failure(401, 401, "Unauthorized")
            }
            (_, Some(document)) => (200, document.to_string()),
            _ => match path.split('/').collect::<Vec<_>>()[..] {
                [_, "schemas", "ids" | "guids", id, ..] => {
                    failure(404, 40403, &format!("Schema {id} not found"))
                }
                [_, "subjects", ..] => failure(404, 40401, "Subject not found"),
                _ => failure(404, 404, "HTTP 404 Not Found"),
            },
        };
        let headers = "Content-Type: application/vnd.schemaregistry.v1+json\r\nConnection: close";
        let reply =
            format!("HTTP/1.1 {status} -\r\n{headers}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        stream.write_all(reply.as_bytes()).map(|()| fault)
    }
}

fn header<'a>(head: &'a [String], wanted: &str) -> Option<&'a str> {
    let mut headers = head.iter().filter_map(|line| line.split_once(": "));
    headers.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value)
}
