//! One node's upload where time passes within a round: a message leaves once the link has carried it.

use bcube_consensus::Time;

use super::mail::Post;
use super::uplink::Queue;

#[derive(Default)]
pub(super) struct TimedUplink {
    /// When all that the link has begun to send has left.
    busy_until_us: u64,
    /// The last that it has begun, until that has left.
    sending: Option<Post>,
}

impl TimedUplink {
    pub(super) fn is_idle(&self) -> bool {
        self.sending.is_none()
    }

    /// The rules' messages wait for nothing, but hold up the others.
    pub(super) fn carry_rules(&mut self, now: Time, bits: u64, bits_per_s: u64) {
        if bits > 0 {
            self.busy_until_us =
                self.busy_until_us.max(micros(now)).saturating_add(micros_for(bits, bits_per_s));
        }
    }

    /// Sends what has left by `until`, the most urgent first.
    pub(super) fn release(
        &mut self,
        now: Time,
        until: Time,
        bits_per_s: u64,
        queue: &mut Queue,
        posts: &mut Vec<Post>,
    ) {
        if self.sending.is_none() {
            self.busy_until_us = self.busy_until_us.max(micros(now));
        }
        while self.busy_until_us <= micros(until) {
            posts.extend(self.sending.take());
            let Some(post) = queue.take_most_urgent() else { return };
            let bits = post.bits * u64::from(post.to.len());
            self.busy_until_us = self.busy_until_us.saturating_add(micros_for(bits, bits_per_s));
            self.sending = Some(post);
        }
    }
}

fn micros(time: Time) -> u64 {
    time.0.saturating_mul(1000)
}

fn micros_for(bits: u64, bits_per_s: u64) -> u64 {
    bits.saturating_mul(1_000_000).div_ceil(bits_per_s.max(1))
}
