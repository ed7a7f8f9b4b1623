//! What can go wrong with a server.

pub use strait_engine::error::ErrorKind as FaultKind;
use strait_engine::error::ServerError;
use strait_shared::exit::Failure;

/// A failed call to a server.
// Callers may build and destructure it, so it cannot gain the `source` field of the engine's `ServerError`.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct ServerFault {
    /// What kind of failure it is.
    pub kind: FaultKind,
    /// The cause, and how to fix it where that is known.
    pub message: String,
}

impl ServerFault {
    /// A failure of this kind.
    pub fn new(kind: FaultKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }
}

#[doc(hidden)]
impl From<ServerError> for ServerFault {
    fn from(error: ServerError) -> Self {
        Self::new(error.kind, error.message)
    }
}

impl From<ServerFault> for Failure {
    fn from(error: ServerFault) -> Self {
        Self::Failed(error.message)
    }
}
