//! Puts TLS with a chosen certificate in front of a server that takes plain text.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread::spawn;
use std::time::Duration;

use anyhow::Result;
use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod};
use strait_tests::{Certificates, Must};

/// A TLS stream cannot be shared between threads, so one thread reads each side in turn, for this long.
const READ_TIMEOUT: Duration = Duration::from_millis(2);

/// Starts a gateway on 127.0.0.1 that shows the certificate `name`, and returns its port.
pub fn start(server: &str, certificates: &Certificates, name: &str) -> u16 {
    let mut acceptor = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls_server()).must();
    acceptor.set_certificate_chain_file(certificates.path(&format!("{name}.crt"))).must();
    acceptor.set_private_key_file(certificates.path(&format!("{name}.key")), SslFiletype::PEM).must();
    let acceptor = acceptor.build();
    let listener = TcpListener::bind("127.0.0.1:0").must();
    let port = listener.local_addr().must().port();
    let server = server.to_owned();
    spawn(move || {
        for client in listener.incoming().flatten() {
            let acceptor = acceptor.clone();
            let server = server.clone();
            spawn(move || serve(&acceptor, client, &server));
        }
    });
    port
}

fn serve(acceptor: &SslAcceptor, client: TcpStream, server: &str) -> Result<()> {
    let mut client = acceptor.accept(client)?;
    let mut server = TcpStream::connect(server)?;
    for socket in [client.get_ref(), &server] {
        socket.set_read_timeout(Some(READ_TIMEOUT))?;
        socket.set_nodelay(true)?;
    }
    loop {
        carry(&mut client, &mut server)?;
        carry(&mut server, &mut client)?;
    }
}

fn carry(from: &mut impl Read, to: &mut impl Write) -> io::Result<()> {
    let mut bytes = [0; 16 << 10];
    match from.read(&mut bytes) {
        Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
        Ok(length) => to.write_all(&bytes[..length]),
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(()),
        Err(error) => Err(error),
    }
}
