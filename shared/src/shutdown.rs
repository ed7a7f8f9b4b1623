//! SIGTERM and Ctrl-C ask for an orderly stop. A second signal ends the process at once.

use std::io;
use std::time::{Duration, Instant};

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::exit::Failure;

/// Signals this close together count as one, because `timeout` signals its child and then the whole process group.
const DUPLICATE_SIGNAL_WINDOW: Duration = Duration::from_millis(50);

/// A request to stop, seen by every clone.
#[derive(Debug, Clone, Default)]
pub struct Shutdown(CancellationToken);

impl Shutdown {
    /// A shutdown that SIGTERM or Ctrl-C requests. It listens on its own thread, so the caller needs no runtime.
    pub fn on_signal() -> Result<Self, Failure> {
        Self::catch_signals().map_err(|error| Failure::Failed(format!("cannot catch signals: {error}")))
    }

    fn catch_signals() -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let (mut terminate, mut interrupt) = {
            let _context = runtime.enter();
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?)
        };
        let shutdown = Self::default();
        let requester = shutdown.clone();
        std::thread::Builder::new().name("signals".into()).spawn(move || {
            let mut wait_for_signal = || {
                runtime.block_on(async {
                    tokio::select! {
                        _ = terminate.recv() => {}
                        _ = interrupt.recv() => {}
                    }
                });
            };
            wait_for_signal();
            tracing::info!("stopping; a second signal ends the process at once");
            requester.request();
            let first = Instant::now();
            wait_for_signal();
            while first.elapsed() < DUPLICATE_SIGNAL_WINDOW {
                wait_for_signal();
            }
            tracing::warn!("ended by a second signal");
            std::process::exit(1);
        })?;
        Ok(shutdown)
    }

    /// Asks for the stop.
    pub fn request(&self) {
        self.0.cancel();
    }

    /// Whether the stop was asked for.
    pub fn is_requested(&self) -> bool {
        self.0.is_cancelled()
    }

    /// Waits until the stop is asked for.
    pub async fn requested(&self) {
        self.0.cancelled().await;
    }
}
