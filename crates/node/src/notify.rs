//! Wakes one sleeping thread from any other.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub(crate) struct Notify {
    state: Mutex<State>,
    sleeper: Condvar,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Quiet,
    Woken,
    Closed,
}

impl Notify {
    pub(crate) fn wake(&self) {
        let mut state = self.state.lock();
        if *state == State::Quiet {
            *state = State::Woken;
            self.sleeper.notify_one();
        }
    }

    /// No wait lasts from now on.
    pub(crate) fn close(&self) {
        *self.state.lock() = State::Closed;
        self.sleeper.notify_one();
    }

    pub(crate) fn is_closed(&self) -> bool {
        *self.state.lock() == State::Closed
    }

    /// Returns at once if there was a wake since the last wait.
    pub(crate) fn wait(&self, timeout: Option<Duration>) {
        let (mut state, is_quiet) = (self.state.lock(), |state: &mut State| *state == State::Quiet);
        match timeout {
            Some(timeout) => _ = self.sleeper.wait_while_for(&mut state, is_quiet, timeout),
            None => self.sleeper.wait_while(&mut state, is_quiet),
        }
        if *state == State::Woken {
            *state = State::Quiet;
        }
    }
}
