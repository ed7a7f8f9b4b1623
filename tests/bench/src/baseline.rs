//! The simplest sink that pipelines its writes: a `serde_json::Value` and one prepared INSERT for each record.

use anyhow::{Context, Result};
use futures_util::{StreamExt, TryStreamExt};
use jiff::Timestamp;
use rdkafka::Message;
use rdkafka::consumer::StreamConsumer;
use scylla::client::session::Session;
use scylla::statement::prepared::PreparedStatement;
use scylla::value::{CqlDate, CqlTimestamp, MaybeUnset};
use serde_json::Value;
use uuid::Uuid;

/// The one social table that has a row for every event.
pub const ACTIVITY: &str = "activity_by_user";
pub const ACTIVITY_COLUMNS: &str = "user_id, day, occurred_at, event_id, type, post_id, target_id";
/// CQL's date of 1970-01-01.
const EPOCH_DAY: u32 = 1 << 31;
const DAY_MS: i64 = 86_400_000;

/// Reads `records` and calls `send` for each, with at most `in_flight` calls under way.
pub async fn drain(
    consumer: &StreamConsumer,
    records: u64,
    in_flight: usize,
    send: impl AsyncFn(Value) -> Result<()>,
) -> Result<()> {
    let records = consumer.stream().take(records as usize);
    let values = records.map(|record| Ok(serde_json::from_slice(record?.payload().context("no value")?)?));
    values.try_for_each_concurrent(in_flight, |value| send(value)).await
}

pub async fn send_reading(session: &Session, insert: &PreparedStatement, value: Value) -> Result<()> {
    let text = |name| value[name].as_str();
    let integer = |name| value[name].as_i64();
    let row =
        (text("device"), integer("seq"), integer("n"), value["reading"].as_f64(), text("kind"), text("note"));
    session.execute_unpaged(insert, row).await?;
    Ok(())
}

pub async fn send_activity(session: &Session, insert: &PreparedStatement, event: Value) -> Result<()> {
    let id = |value: &Value| value.as_str().map(Uuid::try_parse).transpose();
    let data = &event["data"];
    let time_ms = event["occurred_at"].as_str().context("no time")?.parse::<Timestamp>()?.as_millisecond();
    let row = (
        id(&data["user_id"])?,
        CqlDate(EPOCH_DAY + u32::try_from(time_ms / DAY_MS)?),
        CqlTimestamp(time_ms),
        id(&event["id"])?,
        event["type"].as_str(),
        // A null would be a tombstone.
        MaybeUnset::from_option(id(&data["post_id"])?),
        MaybeUnset::from_option(id(&data["target_id"])?),
    );
    session.execute_unpaged(insert, row).await?;
    Ok(())
}
