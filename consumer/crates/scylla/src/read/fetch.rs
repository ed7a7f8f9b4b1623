//! Fetches the next rows of a cursor. A slow request is hedged, and a failed one is retried a few times.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, select};
use strait_codec::mutation::Cells;
use strait_engine::retry::RetryPolicy;

use super::cursor::Cursor;
use super::plan::Plan;
use super::{ReadError, Row};
use crate::database::TableReader;

/// Someone is waiting for the answer, so an outage is reported instead of waited out.
const RETRIES: RetryPolicy = RetryPolicy { max_attempts: Some(3), ..RetryPolicy::FOREVER };

/// Fetches up to `max_rows` more rows into `cursor`. `reader` must have prepared the cursor's slice.
pub(super) async fn fill(
    cursor: &mut Cursor,
    max_rows: usize,
    reader: &TableReader<'_>,
    plan: &Plan,
    hedge_after: Duration,
) -> Result<(), ReadError> {
    let (slice, from) = cursor.request();
    let page =
        RETRIES.run(rand::random, || hedged(hedge_after, || reader.page(slice, from, max_rows))).await?;
    let selected = plan.selected();
    let rows = page.rows.into_iter().map(|cells| unpack(&cells, &selected, plan.columns.len()));
    Ok(cursor.accept(plan, rows.collect(), page.next)?)
}

/// Puts the cells of the `selected` columns where they belong in a row of `width` columns.
fn unpack(cells: &[u8], selected: &[usize], width: usize) -> Row {
    let mut row = vec![None; width];
    for (cell, column) in Cells(cells).zip(selected) {
        row[*column] = cell.value().map(<[u8]>::to_vec);
    }
    row
}

/// Sends a second request if the first takes longer than `delay`, and returns the first success. The driver's own
/// speculative execution needs another node, so it cannot help a request that is stuck on its way to the only one.
async fn hedged<T, E, F: Future<Output = Result<T, E>>>(
    delay: Duration,
    request: impl Fn() -> F,
) -> Result<T, E> {
    let mut first = pin!(request());
    if let Ok(outcome) = tokio::time::timeout(delay, &mut first).await {
        return outcome;
    }
    let second = pin!(request());
    match select(first, second).await {
        Either::Left((Ok(answer), _)) | Either::Right((Ok(answer), _)) => Ok(answer),
        Either::Left((Err(_), other)) | Either::Right((Err(_), other)) => other.await,
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use strait_codec::mutation::Cell;
    use tokio::time::{Instant, sleep};

    use super::*;

    type Answer = Result<&'static str, &'static str>;

    /// Hedges requests that each give their answer after so many milliseconds. Returns the outcome, the milliseconds
    /// that it took, and the number of requests that were sent.
    async fn hedge(answers: [(u64, Answer); 2]) -> (Answer, u128, usize) {
        let unsent = RefCell::new(answers.into_iter());
        let start = Instant::now();
        let request = || {
            let (millis, answer) = unsent.borrow_mut().next().unwrap();
            async move {
                sleep(Duration::from_millis(millis)).await;
                answer
            }
        };
        let outcome = hedged(Duration::from_millis(100), request).await;
        (outcome, start.elapsed().as_millis(), 2 - unsent.into_inner().len())
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_slow_request_is_sent_again_and_the_first_success_counts() {
        assert_eq!(hedge([(99, Ok("first")), (1, Ok("second"))]).await, (Ok("first"), 99, 1));
        assert_eq!(hedge([(900, Ok("first")), (5, Ok("second"))]).await, (Ok("second"), 105, 2));
        assert_eq!(hedge([(110, Ok("first")), (50, Ok("second"))]).await, (Ok("first"), 110, 2));
        assert_eq!(hedge([(900, Ok("first")), (5, Err("second"))]).await, (Ok("first"), 900, 2));
        assert_eq!(hedge([(110, Err("first")), (50, Err("second"))]).await, (Err("second"), 150, 2));
    }

    #[test]
    fn an_unselected_column_is_null_and_an_empty_value_is_not() {
        let mut cells = Vec::new();
        for cell in [Cell::Value(b"a"), Cell::Null, Cell::Value(b"")] {
            cell.append_to(&mut cells);
        }
        assert_eq!(unpack(&cells, &[0, 2, 3], 4), [Some(b"a".to_vec()), None, None, Some(Vec::new())]);
    }
}
