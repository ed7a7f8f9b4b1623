//! Runs prepared statements on Strait's own tables and the server's.

use futures_util::{Stream, StreamExt, TryStreamExt};
use scylla::deserialize::row::DeserializeRow;
use scylla::serialize::row::SerializeRow;
use scylla::statement::prepared::PreparedStatement;
use strait_engine::error::ServerError;

use super::Database;

/// A row type that owns its values.
pub(super) trait OwnedRow:
    for<'frame, 'metadata> DeserializeRow<'frame, 'metadata> + Send + 'static
{
}

impl<R: for<'frame, 'metadata> DeserializeRow<'frame, 'metadata> + Send + 'static> OwnedRow for R {}

impl Database {
    pub(super) async fn execute(
        &self,
        statement: &PreparedStatement,
        values: impl SerializeRow,
    ) -> Result<(), ServerError> {
        self.session.execute_unpaged(statement, values).await.map(drop).map_err(|error| self.error(error))
    }

    /// Streams the rows, which are fetched a page at a time.
    pub(super) async fn stream<R: OwnedRow, V: SerializeRow>(
        &self,
        statement: &PreparedStatement,
        values: V,
    ) -> Result<impl Stream<Item = Result<R, ServerError>> + Unpin + use<'_, R, V>, ServerError> {
        let pages = self
            .session
            .execute_iter(statement.clone(), values)
            .await
            .map_err(|error| self.first_page_error(error))?;
        let rows = pages.rows_stream::<R>().map_err(|error| self.column_type_error(error))?;
        Ok(rows.map(|row| row.map_err(|error| self.next_row_error(error))))
    }

    pub(super) async fn select<R: OwnedRow>(
        &self,
        statement: &PreparedStatement,
        values: impl SerializeRow,
    ) -> Result<Vec<R>, ServerError> {
        self.stream(statement, values).await?.try_collect().await
    }
}
