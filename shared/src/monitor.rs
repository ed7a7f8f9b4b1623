//! Serves `/metrics`, `/healthz` and `/readyz` from a thread of its own, so they answer however busy the program is.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;
use prometheus::{IntGauge, Opts, Registry, TEXT_FORMAT, TextEncoder};

use crate::exit::Failure;

/// Where to listen, and what happens if that address is taken.
#[derive(Debug, Clone, Copy)]
pub enum Listen {
    /// The address from `--listen`. If it is taken, the program fails.
    Chosen(SocketAddr),
    /// The program's default. If it is taken, the program warns and runs without metrics.
    Default(SocketAddr),
}

/// Reads `--listen`: `HOST:PORT`, or `:PORT` for loopback.
pub fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let full = if text.starts_with(':') { format!("127.0.0.1{text}") } else { text.to_owned() };
    std::net::ToSocketAddrs::to_socket_addrs(&full)
        .ok()
        .and_then(|mut addresses| addresses.next())
        .ok_or_else(|| "write a host and a port, such as 127.0.0.1:9464".to_owned())
}

/// Starts the server. `readiness` gives the reason why the program is not ready, if there is one.
pub fn serve(
    listen: Listen,
    registry: Registry,
    readiness: impl Fn() -> Result<(), String> + Send + Sync + 'static,
) -> Result<(), Failure> {
    register_build(&registry).map_err(Failure::failed)?;
    let (Listen::Chosen(address) | Listen::Default(address)) = listen;
    match (spawn(address, routes(registry, Arc::new(readiness))), listen) {
        (Ok(address), _) => tracing::info!(%address, "serving /metrics, /healthz and /readyz"),
        (Err(error), Listen::Default(_)) => {
            tracing::warn!(%address, %error, "metrics are not served; choose a free port with --listen");
        }
        (Err(error), Listen::Chosen(_)) => {
            return Err(Failure::Failed(format!(
                "cannot listen on {address}: {error}; give --listen another address, or port 0 for any free one"
            )));
        }
    }
    Ok(())
}

fn register_build(registry: &Registry) -> prometheus::Result<()> {
    let options = Opts::new("strait_build_info", "Always 1. The label gives the program's version.");
    let build = IntGauge::with_opts(options.const_label("version", env!("CARGO_PKG_VERSION")))?;
    build.set(1);
    registry.register(Box::new(build))
}

fn routes(registry: Registry, readiness: Arc<dyn Fn() -> Result<(), String> + Send + Sync>) -> Router {
    let metrics = async move || match TextEncoder::new().encode_to_string(&registry.gather()) {
        Ok(text) => Ok(([(header::CONTENT_TYPE, TEXT_FORMAT)], text)),
        Err(error) => Err((StatusCode::INTERNAL_SERVER_ERROR, error.to_string())),
    };
    let ready = async move || match readiness() {
        Ok(()) => (StatusCode::OK, "ready\n".to_owned()),
        Err(reason) => (StatusCode::SERVICE_UNAVAILABLE, format!("not ready: {reason}\n")),
    };
    Router::new()
        .route("/metrics", get(metrics))
        .route("/healthz", get(async || "alive\n"))
        .route("/readyz", get(ready))
}

fn spawn(address: SocketAddr, routes: Router) -> io::Result<SocketAddr> {
    let listener = TcpListener::bind(address)?;
    listener.set_nonblocking(true)?;
    let bound = listener.local_addr()?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    std::thread::Builder::new().name("monitor".into()).spawn(move || {
        let served = runtime
            .block_on(async { axum::serve(tokio::net::TcpListener::from_std(listener)?, routes).await });
        if let Err(error) = served {
            tracing::error!(%error, "metrics are no longer served");
        }
    })?;
    Ok(bound)
}
