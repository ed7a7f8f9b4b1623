//! Delays and fails requests. A request that has been sent stays in flight even if its sender is killed.

use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::Reply;

use super::{World, sleep_ms, trace};

/// The longest that a request takes to arrive.
pub const MAX_TRANSIT_MS: i64 = 2_500;

/// How often requests are slow, and how often they fail. The default is never.
#[derive(Debug, Clone, Copy, Default)]
pub struct FaultRates {
    pub slow_percent: u32,
    pub failure_percent: u32,
}

/// What the network does with one request.
#[derive(Debug, Clone, Copy)]
pub enum Delivery {
    /// The request arrives after `request_ms`, and its reply takes another `reply_ms`.
    Answered { request_ms: i64, reply_ms: i64 },
    /// The sender gets an error after `error_after_ms`. If there is a `request_ms`, the request still arrives, before
    /// the error or after it.
    Failed { kind: ErrorKind, error_after_ms: i64, request_ms: Option<i64> },
}

#[derive(Debug, Clone, Copy)]
pub enum Server {
    Database,
    Broker,
}

impl World {
    pub fn draw_delivery(&mut self) -> Delivery {
        use ErrorKind::{Interrupted, Overloaded, Timeout, Unavailable};
        let Self { random, fault_rates, .. } = self;
        if random.percent(fault_rates.failure_percent) {
            let kind = random.pick(&[Unavailable, Overloaded, Timeout, Timeout, Interrupted]);
            let max_error_after_ms = if kind == Timeout { 400 } else { 10 };
            let error_after_ms = random.in_range(1..max_error_after_ms);
            let max_request_ms = random.pick(&[error_after_ms, MAX_TRANSIT_MS]);
            let arrives = kind != Unavailable && random.percent(70);
            let request_ms = arrives.then(|| random.in_range(0..max_request_ms));
            Delivery::Failed { kind, error_after_ms, request_ms }
        } else if random.percent(fault_rates.slow_percent) {
            Delivery::Answered { request_ms: random.in_range(1..400), reply_ms: random.in_range(0..200) }
        } else {
            Delivery::Answered { request_ms: random.in_range(1..5), reply_ms: 0 }
        }
    }

    /// Sends a request, which has its `effect` if it arrives while `server` is up.
    pub fn send<T: Send + 'static>(
        &mut self,
        server: Server,
        delivery: Delivery,
        effect: impl FnOnce(&mut Self) -> Result<T, ServerError> + Send + 'static,
    ) -> Reply<'static, T> {
        let arrive = move |world: &mut Self| {
            let is_up = match server {
                Server::Database => world.database.is_up(world.now_ms()),
                Server::Broker => world.log.down_until_ms <= world.now_ms(),
            };
            if !is_up {
                let kind = world.random.pick(&[ErrorKind::Unavailable, ErrorKind::Interrupted]);
                return Err(ServerError::new(kind, "the server is down"));
            }
            effect(world)
        };
        let dispatch = |world: &mut Self, request_ms| {
            world.all_arrived_ms = world.all_arrived_ms.max(world.now_ms() + request_ms + 1);
            world.schedule_on(sleep_ms(request_ms), arrive)
        };
        match delivery {
            Delivery::Answered { request_ms, reply_ms } => {
                let arrival = dispatch(self, request_ms);
                Box::pin(async move {
                    let answer = arrival.await.expect("the model has not panicked");
                    sleep_ms(reply_ms).await;
                    answer
                })
            }
            Delivery::Failed { kind, error_after_ms, request_ms } => {
                trace!(self, "a request to the {server:?} is {delivery:?}");
                if let Some(request_ms) = request_ms {
                    // Dropping the handle leaves the task running.
                    drop(dispatch(self, request_ms));
                }
                Box::pin(async move {
                    sleep_ms(error_after_ms).await;
                    Err(ServerError::new(kind, "the network failed"))
                })
            }
        }
    }
}
