//! Wakes one sleeping thread from any other.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
pub struct Doorbell {
    rung: Mutex<bool>,
    sleeper: Condvar,
}

impl Doorbell {
    pub fn ring(&self) {
        *self.rung.lock() = true;
        self.sleeper.notify_one();
    }

    /// Returns at once if the bell was rung since the last wait.
    pub fn wait(&self, timeout: Duration) {
        let mut rung = self.rung.lock();
        self.sleeper.wait_while_for(&mut rung, |rung| !*rung, timeout);
        *rung = false;
    }
}
