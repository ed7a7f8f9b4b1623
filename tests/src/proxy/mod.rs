//! A proxy in front of one real database node. A test's rule chooses what happens to each request, and the
//! proxy can answer as [ScyllaDB](Scylla) would.
//!
//! The driver dials the address that a node advertises, but with the port that it was given. A proxy on another port
//! of the node's own address therefore carries all of a consumer's traffic.
//!
//! The `scylla-proxy` crate does not do this job, because it matches requests and replies separately. It cannot drop
//! the reply to a chosen write, hold a request until it is released, or serve at a fixed rate.

mod link;
mod scylla;
mod statement;
mod wire;

use std::collections::HashMap;
use std::net::{SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::spawn;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use link::Link;
pub use scylla::{Distribution, Scylla, Served};
pub use statement::RequestKind;
use statement::{Execution, Prepared};
pub use wire::ErrorCode;
use wire::Frame;

use crate::{Database, TIMEOUT, poll};

/// What the proxy does with a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    /// It is served.
    Pass,
    /// It is served, but not before this time.
    PassAt(Instant),
    /// It waits for [`Proxy::release`].
    Hold,
    /// It never reaches the server, and gets this error.
    Reject(ErrorCode),
    /// The server applies it, but the client gets this error.
    ApplyAndFail(ErrorCode),
    /// The server applies it, but the client gets no reply.
    ApplyAndDropReply,
    /// The server applies it, and then the connection breaks.
    ApplyAndDisconnect,
}

/// A request that runs a statement or a batch.
pub struct Request<'a> {
    /// How it carries its statements.
    pub kind: RequestKind,
    /// Its first statement.
    pub cql: String,
    body: &'a [u8],
}

impl Request<'_> {
    /// Whether it writes to a table whose name contains `table`.
    pub fn writes(&self, table: &str) -> bool {
        let mut words = self.cql.split(' ');
        let name = match words.next() {
            Some("INSERT" | "DELETE") => words.nth(1),
            Some("UPDATE") => words.next(),
            _ => None,
        };
        name.and_then(|name| name.rsplit('.').next()).is_some_and(|name| name.contains(table))
    }

    /// Whether its body, which includes the bound values, contains `text`.
    pub fn contains(&self, text: &str) -> bool {
        self.body.windows(text.len()).any(|window| window == text.as_bytes())
    }
}

type Rule = Box<dyn FnMut(&Request) -> Action + Send>;

#[derive(Default)]
struct State {
    rule: Option<Rule>,
    intercepted: usize,
    held: Vec<(Arc<Link>, Frame)>,
    is_disconnected: bool,
    links: Vec<Weak<Link>>,
    prepared: HashMap<Vec<u8>, Arc<Prepared>>,
    scylla: Option<Scylla>,
}

/// A running proxy. It passes every request until it is given a rule.
pub struct Proxy {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    /// Starts one in front of `node`, which must be the database's only node, and on this machine.
    pub fn in_front_of(node: &str) -> Result<Self> {
        let unsuitable = || format!("a fault test needs a database of one node on this machine, not {node}");
        let server =
            node.to_socket_addrs().with_context(unsuitable)?.find(|address| address.ip().is_loopback());
        let server = server.with_context(unsuitable)?;
        let listener = TcpListener::bind((server.ip(), 0))?;
        let proxy = Self { address: listener.local_addr()?, state: Arc::default() };
        let state = Arc::downgrade(&proxy.state);
        spawn(move || {
            for client in listener.incoming().flatten() {
                let Some(state) = state.upgrade() else { break };
                // If the server is down, the client sees its connection close, as it would without a proxy.
                let _ = Link::open(client, server, &state);
            }
        });
        Ok(proxy)
    }

    /// `HOST:PORT`.
    pub fn address(&self) -> String {
        self.address.to_string()
    }

    /// Answers as a ScyllaDB node with this many shards, on the connections that are opened from now on. `database` is
    /// a client of the real node.
    pub fn imitate_scylla(
        &self,
        database: &Database,
        shards: u16,
        distribution: Distribution,
    ) -> Result<Scylla> {
        let scylla = Scylla::new(database, shards, distribution)?;
        lock(&self.state).scylla = Some(scylla.clone());
        Ok(scylla)
    }

    /// Lets `rule` decide from now on.
    pub fn set_rule(&self, rule: impl FnMut(&Request) -> Action + Send + 'static) {
        let mut state = lock(&self.state);
        state.rule = Some(Box::new(rule));
        state.intercepted = 0;
    }

    /// Applies `action` to every request that `is_chosen` accepts, and passes the others.
    pub fn intercept(&self, action: Action, mut is_chosen: impl FnMut(&Request) -> bool + Send + 'static) {
        self.set_rule(move |request| if is_chosen(request) { action } else { Action::Pass });
    }

    /// Applies `action` to the first `count` requests that `is_chosen` accepts, and passes all others.
    pub fn intercept_first(
        &self,
        mut count: usize,
        action: Action,
        is_chosen: impl Fn(&Request) -> bool + Send + 'static,
    ) {
        self.intercept(action, move |request| {
            let is_due = count > 0 && is_chosen(request);
            if is_due {
                count -= 1;
            }
            is_due
        });
    }

    /// Limits the writes to `table` to a fixed rate, in the order of their arrival.
    pub fn throttle(&self, table: &'static str, writes_per_second: u32) {
        let mut next_slot = Instant::now();
        self.set_rule(move |request| {
            if !request.writes(table) {
                return Action::Pass;
            }
            next_slot = Instant::now().max(next_slot + Duration::from_secs(1) / writes_per_second);
            Action::PassAt(next_slot)
        });
    }

    /// How many requests the current rule has given an action other than [`Action::Pass`].
    pub fn intercepted(&self) -> usize {
        lock(&self.state).intercepted
    }

    /// Forwards the requests that were held, and waits until the server has answered them.
    pub fn release(&self) -> Result<()> {
        let held = std::mem::take(&mut lock(&self.state).held);
        for (link, request) in held {
            link.forward(&request)?;
            poll("the answer to a held request", TIMEOUT, || Ok(link.has_answered(&request).then_some(())))?;
        }
        Ok(())
    }

    /// Breaks every connection, and accepts no new one.
    pub fn disconnect(&self) {
        let mut state = lock(&self.state);
        state.is_disconnected = true;
        for link in state.links.drain(..).filter_map(|link| link.upgrade()) {
            link.close();
        }
    }

    /// Removes the rule, and accepts connections again.
    pub fn restore(&self) {
        let mut state = lock(&self.state);
        state.rule = None;
        state.is_disconnected = false;
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.disconnect();
        drop(std::mem::take(&mut self.state));
        // Wakes the listener, which then finds the state gone.
        let _ = TcpStream::connect(self.address);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl State {
    fn decide(&mut self, execution: &Execution, body: &[u8]) -> Action {
        let Some(rule) = &mut self.rule else { return Action::Pass };
        let action = rule(&Request { kind: execution.kind, cql: execution.cql.clone(), body });
        self.intercepted += usize::from(action != Action::Pass);
        action
    }
}
