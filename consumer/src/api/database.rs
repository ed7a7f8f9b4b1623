//! The connection that [`read`](crate::read::read) works through.

use std::sync::Arc;

use strait_pipeline::config::Pipeline;

use crate::fault::ServerFault;
use crate::servers;

/// A connection to the database, for one pipeline.
pub struct Database(pub(super) Arc<strait_scylla::database::Database>);

impl Database {
    /// Makes one attempt to connect.
    pub async fn connect(pipeline: &Pipeline) -> Result<Arc<Self>, ServerFault> {
        let database = servers::connect_database(pipeline).await?;
        Ok(Arc::new(Self(database)))
    }
}
