//! A TCP relay that acts like a container's published port: while the server is not up, it accepts each connection and
//! closes it at once.

use std::io;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use strait_tests::Must;

const ACCEPT_PAUSE: Duration = Duration::from_millis(10);

/// It listens on one port of both 127.0.0.1 and 127.0.0.2, and relays nothing until it is opened.
pub struct Relay {
    pub port: u16,
    /// The clients' connections, while it is open.
    clients: Arc<Mutex<Option<Vec<TcpStream>>>>,
}

impl Relay {
    pub fn in_front_of(server: &str) -> Self {
        let first = TcpListener::bind("127.0.0.1:0").must();
        let relay = Self { port: first.local_addr().must().port(), clients: Arc::default() };
        for listener in [first, TcpListener::bind(("127.0.0.2", relay.port)).must()] {
            listener.set_nonblocking(true).must();
            let server = server.to_owned();
            let clients = Arc::downgrade(&relay.clients);
            std::thread::spawn(move || serve(&listener, &server, &clients));
        }
        relay
    }

    pub fn open(&self) {
        self.clients.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert_default();
    }

    /// Breaks the current connections. New ones are still relayed.
    pub fn disconnect(&self) {
        let mut clients = self.clients.lock().unwrap_or_else(PoisonError::into_inner);
        for client in clients.replace(Vec::new()).unwrap_or_default() {
            let _ = client.shutdown(Shutdown::Both);
        }
    }
}

fn serve(listener: &TcpListener, server: &str, clients: &Weak<Mutex<Option<Vec<TcpStream>>>>) {
    while let Some(clients) = clients.upgrade() {
        let Ok((client, _)) = listener.accept() else {
            std::thread::sleep(ACCEPT_PAUSE);
            continue;
        };
        if let Some(clients) = clients.lock().unwrap_or_else(PoisonError::into_inner).as_mut()
            && join(&client, server).is_ok()
        {
            clients.push(client);
        }
    }
}

fn join(client: &TcpStream, server: &str) -> io::Result<()> {
    let server = TcpStream::connect(server)?;
    for (from, to) in [(client, &server), (&server, client)] {
        let mut from = from.try_clone()?;
        let mut to = to.try_clone()?;
        to.set_nodelay(true)?;
        std::thread::spawn(move || {
            let _ = io::copy(&mut from, &mut to);
            to.shutdown(Shutdown::Both)
        });
    }
    Ok(())
}
