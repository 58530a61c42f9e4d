//! Sends on one thread, and reads the blocks on another.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use alloy_primitives::B256;
use anyhow::anyhow;

use super::chain::{Chain, SignedTransaction};

const POLL_INTERVAL: Duration = Duration::from_millis(25);
const BACK_OFF: Duration = Duration::from_millis(250);
/// With nothing confirmed for this long, the rest is given up.
const PATIENCE: Duration = Duration::from_secs(120);

pub(super) struct SendLimits {
    pub batch: usize,
    pub window: usize,
    pub rate: Option<u64>,
    pub duration: Option<Duration>,
}

#[derive(Default)]
pub(super) struct Outcome {
    pub sent: usize,
    pub refusals: usize,
    /// From the first request to the last confirmation.
    pub elapsed: Duration,
    /// Of each confirmed transaction, from its first sending. In rising order.
    pub latencies: Vec<Duration>,
}

impl Outcome {
    pub(super) fn is_whole(&self) -> bool {
        self.latencies.len() == self.sent
    }
}

#[derive(Default)]
struct RunState {
    unconfirmed: HashMap<B256, Instant>,
    outcome: Outcome,
    is_all_sent: bool,
    is_given_up: bool,
}

struct Run<'a> {
    chain: &'a Chain,
    started: Instant,
    progress: Mutex<RunState>,
}

pub(super) fn send_and_follow(
    chain: &Chain,
    transactions: &[SignedTransaction],
    limits: &SendLimits,
) -> anyhow::Result<Outcome> {
    let first_block = chain.head()? + 1;
    let run = Run { chain, started: Instant::now(), progress: Mutex::default() };
    thread::scope(|scope| {
        let follower = scope.spawn(|| {
            let followed = run.follow(first_block);
            run.progress().is_given_up = true;
            followed
        });
        let sent = run.send(transactions, limits);
        let mut progress = run.progress();
        (progress.is_all_sent, progress.is_given_up) = (true, progress.is_given_up || sent.is_err());
        drop(progress);
        sent.and(follower.join().map_err(|_| anyhow!("reading the blocks broke off"))?)
    })?;
    let mut outcome = std::mem::take(&mut run.progress().outcome);
    outcome.latencies.sort_unstable();
    Ok(outcome)
}

impl Run<'_> {
    fn progress(&self) -> MutexGuard<'_, RunState> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn send(&self, transactions: &[SignedTransaction], limits: &SendLimits) -> anyhow::Result<()> {
        let batch_size = limits.batch.min(limits.window);
        for (index, batch) in transactions.chunks(batch_size).enumerate() {
            let due = limits.rate.map_or(Duration::ZERO, |rate| {
                Duration::from_secs_f64((index * batch_size) as f64 / rate as f64)
            });
            loop {
                let (elapsed, progress) = (self.started.elapsed(), self.progress());
                if progress.is_given_up || limits.duration.is_some_and(|duration| elapsed >= duration) {
                    return Ok(());
                }
                if elapsed >= due && progress.unconfirmed.len() + batch.len() <= limits.window {
                    break;
                }
                drop(progress);
                thread::sleep(POLL_INTERVAL);
            }
            self.send_until_taken(batch)?;
        }
        Ok(())
    }

    fn send_until_taken(&self, batch: &[SignedTransaction]) -> anyhow::Result<()> {
        let (now, mut progress) = (Instant::now(), self.progress());
        progress.unconfirmed.extend(batch.iter().map(|transaction| (transaction.hash, now)));
        progress.outcome.sent += batch.len();
        drop(progress);
        let mut refused = self.chain.send(&batch.iter().collect::<Vec<_>>())?;
        while !refused.is_empty() && !self.progress().is_given_up {
            self.progress().outcome.refusals += refused.len();
            thread::sleep(BACK_OFF);
            refused = self.chain.send(&refused)?;
        }
        Ok(())
    }

    fn follow(&self, mut number: u64) -> anyhow::Result<()> {
        let mut last_news = Instant::now();
        loop {
            let hashes = self.chain.hashes_in(number)?;
            let (now, mut progress) = (Instant::now(), self.progress());
            for hash in hashes.iter().flatten() {
                if let Some(sent) = progress.unconfirmed.remove(hash) {
                    progress.outcome.latencies.push(now - sent);
                    (progress.outcome.elapsed, last_news) = (now - self.started, now);
                }
            }
            if progress.unconfirmed.is_empty() {
                last_news = now;
            }
            if progress.is_given_up
                || now - last_news > PATIENCE
                || (progress.is_all_sent && progress.unconfirmed.is_empty())
            {
                return Ok(());
            }
            drop(progress);
            match hashes {
                Some(_) => number += 1,
                None => thread::sleep(POLL_INTERVAL),
            }
        }
    }
}
