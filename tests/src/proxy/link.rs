//! Carries the frames of one connection, in both directions.

use std::collections::HashMap;
use std::io::{self, BufReader, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::sync::{Arc, Mutex, Weak};
use std::thread::{sleep, spawn};
use std::time::Instant;

use super::scylla::{Amendment, Connection, Scylla};
use super::statement::{Execution, Prepared};
use super::wire::{ErrorCode, Frame};
use super::{Action, State, lock};

/// A connection that several threads write whole frames to.
struct End {
    stream: TcpStream,
    writing: Mutex<()>,
}

impl End {
    fn new(stream: TcpStream) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self { stream, writing: Mutex::new(()) })
    }

    fn send(&self, frame: &Frame) -> io::Result<()> {
        let _guard = lock(&self.writing);
        (&self.stream).write_all(&frame.0)
    }
}

/// The error that a rule asks for, on the stream of `frame`.
fn forged(frame: &Frame, code: ErrorCode) -> Frame {
    Frame::error(frame.stream(), code, &format!("forged {code:?}"))
}

/// What to do with a response when it arrives.
struct Awaited {
    action: Action,
    /// The statement whose id and markers the response gives.
    preparing: Option<String>,
    amendment: Option<Amendment>,
}

/// A client's connection, and ours to the server.
pub(super) struct Link {
    client: End,
    server: End,
    awaited: Mutex<HashMap<[u8; 2], Awaited>>,
    state: Weak<Mutex<State>>,
    scylla: Option<Connection>,
}

impl Link {
    pub fn open(client: TcpStream, server: SocketAddr, shared: &Arc<Mutex<State>>) -> io::Result<()> {
        let mut state = lock(shared);
        if state.is_disconnected {
            return Ok(());
        }
        let client = End::new(client)?;
        let server = End::new(TcpStream::connect(server)?)?;
        let scylla = state.scylla.as_ref().map(Scylla::accept);
        let link = Arc::new(Self {
            client,
            server,
            awaited: Mutex::default(),
            state: Arc::downgrade(shared),
            scylla,
        });
        state.links.push(Arc::downgrade(&link));
        for carry in [Self::carry_requests, Self::carry_responses] {
            let link = Arc::clone(&link);
            spawn(move || {
                // Each direction runs until an error, which means that its connection has ended.
                let _ = carry(&link);
                link.close();
            });
        }
        Ok(())
    }

    pub fn close(&self) {
        for end in [&self.client, &self.server] {
            let _ = end.stream.shutdown(Shutdown::Both);
        }
    }

    /// Sends a request on to the server.
    pub fn forward(&self, request: &Frame) -> io::Result<()> {
        self.server.send(request)
    }

    pub fn has_answered(&self, request: &Frame) -> bool {
        !lock(&self.awaited).contains_key(&request.stream())
    }

    fn carry_requests(self: &Arc<Self>) -> io::Result<()> {
        let mut requests = BufReader::new(&self.client.stream);
        loop {
            self.carry_request(Frame::read(&mut requests)?)?;
        }
    }

    fn carry_request(self: &Arc<Self>, mut request: Frame) -> io::Result<()> {
        let shared = self.state.upgrade().ok_or(io::ErrorKind::BrokenPipe)?;
        let mut state = lock(&shared);
        let execution = Execution::of(&request, &state.prepared);
        let action = execution.as_ref().map_or(Action::Pass, |it| state.decide(it, request.body()));
        let mut awaited = Awaited { action, preparing: request.text_to_prepare(), amendment: None };
        let mut refusal = None;
        if let Action::Reject(code) = action {
            refusal = Some(forged(&request, code));
        } else if let Some(scylla) = &self.scylla {
            match scylla.serve(&request, execution.as_ref()) {
                Ok(amendment) => awaited.amendment = amendment,
                Err((code, message)) => refusal = Some(Frame::error(request.stream(), code, &message)),
            }
            request = scylla.translate(request);
        }
        if let Some(refusal) = refusal {
            drop(state);
            return self.client.send(&refusal);
        }
        lock(&self.awaited).insert(request.stream(), awaited);
        if action == Action::Hold {
            state.held.push((Arc::clone(self), request));
            return Ok(());
        }
        drop(state);
        let Action::PassAt(time) = action else { return self.forward(&request) };
        let link = Arc::clone(self);
        spawn(move || {
            sleep(time.saturating_duration_since(Instant::now()));
            link.forward(&request)
        });
        Ok(())
    }

    fn carry_responses(self: &Arc<Self>) -> io::Result<()> {
        let mut responses = BufReader::new(&self.server.stream);
        loop {
            self.carry_response(Frame::read(&mut responses)?)?;
        }
    }

    fn carry_response(&self, mut response: Frame) -> io::Result<()> {
        // An event answers no request.
        let Some(awaited) = lock(&self.awaited).remove(&response.stream()) else {
            return self.client.send(&response);
        };
        if let Some((id, prepared)) = awaited.preparing.and_then(|cql| Prepared::of(cql, &response))
            && let Some(state) = self.state.upgrade()
        {
            lock(&state).prepared.insert(id, prepared);
        }
        if let (Some(scylla), Some(amendment)) = (&self.scylla, awaited.amendment) {
            response = scylla.amend(&response, amendment).unwrap_or(response);
        }
        match awaited.action {
            Action::ApplyAndFail(code) => self.client.send(&forged(&response, code)),
            Action::ApplyAndDropReply => Ok(()),
            Action::ApplyAndDisconnect => Err(io::ErrorKind::BrokenPipe.into()),
            Action::Pass | Action::PassAt(_) | Action::Hold | Action::Reject(_) => {
                self.client.send(&response)
            }
        }
    }
}
