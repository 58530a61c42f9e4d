//! Progress on standard error.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const NOTCHES: u64 = 1_000;

/// Opening a ledger may migrate it, or make a large block 0.
pub(crate) fn show_ledgers() {
    let logger = tracing_subscriber::fmt().with_env_filter("bcube_ledger=info").with_writer(std::io::stderr);
    logger.without_time().with_level(false).with_target(false).log_internal_errors(false).init();
}

/// A bar, if standard error is a terminal.
pub(crate) struct Progress(ProgressBar);

impl Progress {
    /// The bar is wiped when it is dropped.
    pub(crate) fn new() -> Progress {
        let style = ProgressStyle::with_template("{bar:24} {percent:>3}% {elapsed:>3}  {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        Progress(ProgressBar::new(NOTCHES).with_style(style).with_finish(ProgressFinish::AndClear))
    }

    /// `done` goes from 0 to 1.
    pub(crate) fn show(&self, done: f64, activity: &str) {
        let notch = (done * NOTCHES as f64) as u64;
        if notch != self.0.position() || notch == 0 {
            self.0.set_position(notch);
            self.0.set_message(activity.to_owned());
        }
    }

    /// Keeps the bar out of what `print` writes.
    pub(crate) fn aside<T>(&self, print: impl FnOnce() -> T) -> T {
        self.0.suspend(print)
    }
}
