//! The miner's task: it searches for the next beacon, and floods solutions.

use std::collections::BTreeMap;
use std::mem;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bcube_consensus::chain::epochs::{BeaconMiner, Solution};
use bcube_consensus::{Hash, Link, Output, Slot};
use parking_lot::Mutex;

use super::worker::Worker;
use crate::error::NodeError;
use crate::handle::Handle;
use crate::host::{Host, Search, Task};
use crate::links::Connections;

/// A busy moment may cut a search short. So many in a row mean too few cores.
const ALARMING_SHORT_SEARCHES: u32 = 8;

/// The best solution so far, and the slots whose blocks should carry it.
pub(crate) type Candidate = Arc<Mutex<Option<(Range<Slot>, Solution)>>>;

type Offers = Arc<Mutex<BTreeMap<Link, (u64, Solution)>>>;

pub(crate) struct MinerOutbox {
    offers: Offers,
    host: Arc<dyn Host>,
}

pub(crate) struct Miner {
    node: Handle,
    miner: BeaconMiner,
    offers: Offers,
    candidate: Candidate,
    connections: Connections,
    /// In a row.
    short_searches: u32,
}

pub(crate) fn new(node: &Handle) -> Result<(MinerOutbox, Candidate, Miner), NodeError> {
    let (offers, candidate) = (Offers::default(), Candidate::default());
    let miner = BeaconMiner::new(node.committees().clone(), Some(Hash(node.host.random()?)));
    Ok((
        MinerOutbox { offers: offers.clone(), host: node.host.clone() },
        candidate.clone(),
        Miner {
            node: node.clone(),
            miner,
            offers,
            candidate,
            connections: Connections::new(),
            short_searches: 0,
        },
    ))
}

impl MinerOutbox {
    /// Only a neighbour's latest offer is kept.
    pub(super) fn offer(&self, from: Link, epoch: u64, solution: Solution) {
        self.offers.lock().insert(from, (epoch, solution));
        self.host.wake(Task::Miner);
    }
}

impl Worker for Miner {
    fn pass(&mut self) -> Result<Option<Duration>, NodeError> {
        self.follow_links();
        let offers = mem::take(&mut *self.offers.lock());
        for (from, (epoch, solution)) in offers {
            self.miner.receive(from, epoch, solution);
        }
        let (now, mut output) = (self.node.host.now(), Output::default());
        let (host, pace) = (&self.node.host, Duration::from_millis(self.node.round_ms(now)) / 2);
        let began = host.uptime();
        let search = |puzzle: &_, seed: &_, attempts: Range<u64>| {
            match (!attempts.is_empty()).then(|| host.search(puzzle, seed, attempts, pace))? {
                Search::Found(solution) => return Some(solution),
                Search::Exhausted => self.short_searches = 0,
                Search::CutShort => self.short_searches = self.short_searches.saturating_add(1),
            }
            None
        };
        self.miner.poll_with(now, search, &mut output);
        self.node.board.health.lock().searches_too_slowly = self.short_searches >= ALARMING_SHORT_SEARCHES;
        self.node.links.send_on(&self.connections, output.sends);
        let puzzle = self.node.committees().puzzle();
        let slots =
            puzzle.map(|puzzle| self.node.committees().config_of(puzzle.epoch).candidate_slots(puzzle.epoch));
        *self.candidate.lock() =
            slots.and_then(|slots| Some((slots.clone(), self.miner.candidate(slots.start)?)));
        Ok(Some(pace.saturating_sub(host.uptime() - began)))
    }
}

impl Miner {
    fn follow_links(&mut self) {
        let earlier = mem::replace(&mut self.connections, self.node.links.connections());
        let gone = earlier.keys().filter(|link| !self.connections.contains_key(link));
        gone.for_each(|&link| self.miner.link_down(link));
        let new = self.connections.iter().filter(|&(link, connection)| earlier.get(link) != Some(connection));
        new.for_each(|(&link, _)| self.miner.link_up(link));
    }
}
