//! What happens to a request on its way. Once sent it goes on, even if its sender is killed.

use strait_engine::error::{ErrorKind, ServerError};
use strait_engine::ports::Reply;

use super::{World, note, pause};

/// The longest that a request is under way.
pub const LATEST_MS: i64 = 2_500;

#[derive(Debug, Clone, Copy, Default)]
pub struct Weather {
    pub slow_percent: u32,
    pub fault_percent: u32,
}

#[derive(Debug, Clone, Copy)]
pub enum Fate {
    Answered {
        there_ms: i64,
        back_ms: i64,
    },
    /// The sender hears of a fault. The request may arrive all the same, before that or after.
    Failed {
        kind: ErrorKind,
        heard_ms: i64,
        there_ms: Option<i64>,
    },
}

#[derive(Debug, Clone, Copy)]
pub enum Server {
    Database,
    Broker,
}

impl World {
    pub fn draw_fate(&mut self) -> Fate {
        use ErrorKind::{Interrupted, Overloaded, Timeout, Unavailable};
        let Self { dice, weather, .. } = self;
        if dice.percent(weather.fault_percent) {
            let kind = dice.pick(&[Unavailable, Overloaded, Timeout, Timeout, Interrupted]);
            let heard_ms = dice.within(1..if kind == Timeout { 400 } else { 10 });
            let latest_ms = dice.pick(&[heard_ms, LATEST_MS]);
            let there_ms = (kind != Unavailable && dice.percent(70)).then(|| dice.within(0..latest_ms));
            Fate::Failed { kind, heard_ms, there_ms }
        } else if dice.percent(weather.slow_percent) {
            Fate::Answered { there_ms: dice.within(1..400), back_ms: dice.within(0..200) }
        } else {
            Fate::Answered { there_ms: dice.within(1..5), back_ms: 0 }
        }
    }

    /// Sends a request, which has its `effect` if it arrives while `server` is up.
    pub fn send<T: Send + 'static>(
        &mut self,
        server: Server,
        fate: Fate,
        effect: impl FnOnce(&mut Self) -> Result<T, ServerError> + Send + 'static,
    ) -> Reply<'static, T> {
        let arrive = move |world: &mut Self| {
            let down_until_ms = match server {
                Server::Database => world.database.down_until_ms,
                Server::Broker => world.log.down_until_ms,
            };
            if world.now_ms() < down_until_ms {
                let kind = world.dice.pick(&[ErrorKind::Unavailable, ErrorKind::Interrupted]);
                return Err(ServerError::new(kind, "the server is down"));
            }
            effect(world)
        };
        let dispatch = |world: &mut Self, there_ms| {
            world.landed_ms = world.landed_ms.max(world.now_ms() + there_ms + 1);
            world.when(pause(there_ms), arrive)
        };
        match fate {
            Fate::Answered { there_ms, back_ms } => {
                let arrival = dispatch(self, there_ms);
                Box::pin(async move {
                    let answer = arrival.await.expect("the model has not panicked");
                    pause(back_ms).await;
                    answer
                })
            }
            Fate::Failed { kind, heard_ms, there_ms } => {
                note!(self, "a request to the {server:?} is {fate:?}");
                drop(there_ms.map(|there_ms| dispatch(self, there_ms)));
                Box::pin(async move {
                    pause(heard_ms).await;
                    Err(ServerError::new(kind, "the network failed"))
                })
            }
        }
    }
}
