//! Owns the live line on the terminal, and keeps it off the screen while anything else is printed.

use std::sync::{Mutex, MutexGuard, PoisonError};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::logging;

/// `wide_msg` cuts the text to the terminal's width, so the line never wraps.
const TEXT_ONLY: &str = "{wide_msg}";
const BAR_AND_TEXT: &str = "[{bar:20}] {wide_msg}";

static SCREEN: Mutex<Screen> = Mutex::new(Screen { line: None, printers: 0 });

struct Screen {
    /// The live line, while it is on the screen.
    line: Option<ProgressBar>,
    /// How many calls of [`aside`] are under way. Nothing is drawn meanwhile.
    printers: usize,
}

impl Screen {
    fn lock() -> MutexGuard<'static, Self> {
        SCREEN.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn erase(&mut self) {
        if let Some(line) = self.line.take() {
            line.finish_and_clear();
        }
    }
}

/// Erases the live line, and keeps it away while `print` writes to the terminal. It returns at the next redraw.
///
/// No lock is held during `print`, unlike in `ProgressBar::suspend`. So `print` may log, and if it blocks on a
/// full pipe, other threads can still log.
pub fn aside<T>(print: impl FnOnce() -> T) -> T {
    {
        let mut screen = Screen::lock();
        screen.printers += 1;
        screen.erase();
    }
    let result = print();
    Screen::lock().printers -= 1;
    result
}

/// Whether standard error is a terminal that can redraw a line, and may hold more than JSON.
pub(super) fn is_live() -> bool {
    !logging::is_json() && !ProgressDrawTarget::stderr().is_hidden()
}

/// Replaces the live line with `text`, after a bar if `percent` is known.
pub(super) fn draw(text: String, percent: Option<u64>) {
    let mut screen = Screen::lock();
    if screen.printers > 0 {
        return;
    }
    let template = if percent.is_some() { BAR_AND_TEXT } else { TEXT_ONLY };
    let style = ProgressStyle::with_template(template).expect("the template is valid").progress_chars("=> ");
    let line = screen.line.take().unwrap_or_else(|| ProgressBar::new(100));
    // Unlike the setters, these do not draw, so no half-updated line is ever shown.
    let line = line.with_style(style).with_position(percent.unwrap_or(0)).with_message(text);
    line.force_draw();
    screen.line = Some(line);
}

pub(super) fn erase() {
    Screen::lock().erase();
}
