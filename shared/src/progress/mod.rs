//! Shows on standard error how far a command has come.
//!
//! On a terminal, that is one line which is redrawn in place and erased when the work ends. Log lines never mix
//! with it, because the logger prints through [`aside`]. A process shows one such line at a time.
//!
//! - [`Progress`] is for work that has named steps. Without a terminal, it logs its progress instead.
//! - [`watch_during`] is for work that words its own status line. Without a terminal, it shows nothing.

mod terminal;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub use terminal::aside;

const REDRAW_PERIOD: Duration = Duration::from_millis(200);
const LOG_PERIOD: Duration = Duration::from_secs(10);

/// The progress of work that has named steps. It is reported until this is dropped.
///
/// ```
/// use strait_shared::progress::{self, Progress};
///
/// let progress = Progress::shown();
/// progress.begin("comparing", Some(1_000));
/// progress.advance(1);
/// progress::aside(|| println!("a difference"));
/// ```
#[derive(Debug)]
pub struct Progress {
    counter: Arc<StepCounter>,
    /// The thread that reports. Dropping the sender stops it.
    reporter: Option<(Sender<()>, JoinHandle<()>)>,
    is_logged: bool,
}

impl Progress {
    /// Reports on the terminal. If there is none, or logs are JSON, it logs each step as it begins and then
    /// every ten seconds.
    pub fn shown() -> Self {
        if terminal::is_live() {
            Self::reported(REDRAW_PERIOD, Status::draw)
        } else {
            let mut progress = Self::reported(LOG_PERIOD, Status::log);
            progress.is_logged = true;
            progress
        }
    }

    /// Counts, and reports nothing.
    pub fn hidden() -> Self {
        let step = Mutex::new(Step { name: "starting", total: None, began: Instant::now() });
        let counter = Arc::new(StepCounter { step, done: AtomicU64::new(0) });
        Self { counter, reporter: None, is_logged: false }
    }

    fn reported(period: Duration, report: impl Fn(Status) + Send + 'static) -> Self {
        let mut progress = Self::hidden();
        let counter = Arc::clone(&progress.counter);
        let (stop, stopped) = mpsc::channel();
        let spawned = thread::Builder::new()
            .name("progress".into())
            .spawn(move || repeat_until(&stopped, period, || report(counter.status(Instant::now()))));
        // If no thread can be started, the work goes on without reports.
        progress.reporter = spawned.ok().map(|thread| (stop, thread));
        progress
    }

    /// Starts the next step. `total` is the number of items in it, if that is known.
    pub fn begin(&self, name: &'static str, total: Option<u64>) {
        self.counter.begin(Step { name, total, began: Instant::now() });
        if self.is_logged {
            tracing::info!("{name}");
        }
    }

    /// Counts `count` more items of the current step as done. It is cheap enough to call for every item.
    pub fn advance(&self, count: u64) {
        self.counter.done.fetch_add(count, Ordering::Relaxed);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.reporter.take() {
            drop(stop);
            // Waiting ensures that the line is erased before the caller prints its result.
            let _ = thread.join();
        }
    }
}

/// Runs `work`, and meanwhile calls `watch` five times a second. A terminal shows the line that `watch` returns.
///
/// `watch` runs on another thread, with or without a terminal, so it can also warn when the work is stuck.
pub fn watch_during<T>(mut watch: impl FnMut() -> Option<String> + Send, work: impl FnOnce() -> T) -> T {
    let is_live = terminal::is_live();
    let redraw = move || {
        if let Some(line) = watch()
            && is_live
        {
            terminal::draw(line, None);
        }
    };
    thread::scope(|scope| {
        let (_stop, stopped) = mpsc::channel();
        scope.spawn(move || repeat_until(&stopped, REDRAW_PERIOD, redraw));
        work()
    })
}

/// Calls `report` once per `period` until the sender of `stopped` is dropped, and then erases the line.
fn repeat_until(stopped: &Receiver<()>, period: Duration, mut report: impl FnMut()) {
    while stopped.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
        report();
    }
    terminal::erase();
}

#[derive(Debug)]
struct Step {
    name: &'static str,
    total: Option<u64>,
    began: Instant,
}

/// The current step, and how many of its items are done.
#[derive(Debug)]
struct StepCounter {
    step: Mutex<Step>,
    done: AtomicU64,
}

impl StepCounter {
    fn begin(&self, next: Step) {
        let mut step = self.step();
        *step = next;
        self.done.store(0, Ordering::Relaxed);
    }

    fn status(&self, now: Instant) -> Status {
        let step = self.step();
        let done = self.done.load(Ordering::Relaxed);
        let seconds = now.saturating_duration_since(step.began).as_secs_f64();
        Status {
            name: step.name,
            done,
            percent: step.total.map(|total| (done.saturating_mul(100) / total.max(1)).min(100)),
            per_second: (done as f64 / seconds) as u64,
        }
    }

    fn step(&self) -> MutexGuard<'_, Step> {
        self.step.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// How far the current step has come at one moment.
#[derive(Debug, PartialEq)]
struct Status {
    name: &'static str,
    done: u64,
    percent: Option<u64>,
    per_second: u64,
}

impl Status {
    fn draw(self) {
        let Self { name, done, percent, per_second } = self;
        let amount = percent.map_or_else(|| done.to_string(), |percent| format!("{percent}%"));
        terminal::draw(format!("{name}: {amount}, {per_second} a second"), percent);
    }

    fn log(self) {
        let Self { name, done, percent, per_second } = self;
        tracing::info!(done, percent, per_second, "{name}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(30);

    fn status_after_two_seconds(progress: &Progress) -> Status {
        let began = progress.counter.step().began;
        progress.counter.status(began + Duration::from_secs(2))
    }

    #[test]
    fn each_step_counts_from_zero_and_never_passes_a_hundred_percent() {
        let progress = Progress::hidden();
        for (total, done, percent) in
            [(Some(200), 50, Some(25)), (None, 8, None), (Some(4), 6, Some(100)), (Some(0), 0, Some(0))]
        {
            progress.begin("reading", total);
            progress.advance(done);
            let expected = Status { name: "reading", done, percent, per_second: done / 2 };
            assert_eq!(status_after_two_seconds(&progress), expected);
        }
    }

    #[test]
    fn reports_repeat_until_the_progress_is_dropped() {
        let (sender, reports) = mpsc::channel();
        let progress =
            Progress::reported(Duration::from_millis(1), move |status| sender.send(status).unwrap());
        for _ in 0..3 {
            assert_eq!(reports.recv_timeout(TIMEOUT).unwrap().name, "starting");
        }
        drop(progress);
        reports.try_iter().for_each(drop);
        assert_eq!(reports.try_recv(), Err(mpsc::TryRecvError::Disconnected));
    }

    #[test]
    fn work_that_is_stuck_is_still_watched() {
        let (sender, calls) = mpsc::channel();
        let watch = move || {
            sender.send(()).unwrap();
            None
        };
        assert_eq!(watch_during(watch, || calls.recv_timeout(TIMEOUT)), Ok(()));
    }

    #[test]
    fn printing_aside_may_itself_log() {
        // The logger calls `aside` too, so a lock that was held during the call would deadlock here.
        assert_eq!(aside(|| aside(|| "logged")), "logged");
    }
}
