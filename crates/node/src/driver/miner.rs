//! The miner's thread: it searches for the next beacon, and floods solutions.

use std::collections::BTreeMap;
use std::mem;
use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, SyncSender, sync_channel};

use bcube_consensus::chain::epochs::{BeaconMiner, Solution};
use bcube_consensus::{Hash, Link, Output, Slot};
use parking_lot::Mutex;

use super::{Clock, Node, random_bytes};
use crate::NodeError;
use crate::net::Connection;
use crate::threads::Threads;

/// A solution, and the slots whose blocks should carry it.
pub type Candidate = (Range<Slot>, Solution);

type Offers = BTreeMap<Link, (u64, Solution)>;

/// The step thread's handle. Dropping it ends the thread.
pub struct Miner {
    offers: Arc<Mutex<Offers>>,
    bell: SyncSender<()>,
}

pub fn spawn(node: Arc<Node>, clock: Clock, threads: &mut Threads) -> Result<Miner, NodeError> {
    let (offers, (bell, rings)) = (Arc::<Mutex<Offers>>::default(), sync_channel(1));
    let mut miner = BeaconMiner::new(node.members.roster.clone(), Some(Hash(random_bytes()?)));
    let handle = Miner { offers: offers.clone(), bell };
    threads.spawn("miner", move || {
        let mut connections = BTreeMap::new();
        while rings.recv_timeout(node.round() / 2) != Err(RecvTimeoutError::Disconnected) {
            let earlier = mem::replace(&mut connections, node.connections.lock().clone());
            follow_links(&mut miner, &earlier, &connections);
            for (from, (epoch, solution)) in mem::take(&mut *offers.lock()) {
                miner.receive(from, epoch, solution);
            }
            let mut output = Output::default();
            miner.poll(clock(), &mut output);
            node.send_on(&connections, output.sends);
            let slots = node
                .members
                .roster
                .puzzle()
                .map(|puzzle| node.members.charter().candidate_slots(puzzle.epoch));
            *node.candidate.lock() =
                slots.and_then(|slots| Some((slots.clone(), miner.candidate(slots.start)?)));
        }
        Ok(())
    })?;
    Ok(handle)
}

impl Miner {
    /// Never waits. Only a neighbour's latest offer is kept.
    pub fn offer(&self, from: Link, epoch: u64, solution: Solution) {
        self.offers.lock().insert(from, (epoch, solution));
        // If the channel is full, the thread has yet to look.
        let _ = self.bell.try_send(());
    }
}

fn follow_links(
    miner: &mut BeaconMiner,
    earlier: &BTreeMap<Link, Connection>,
    now: &BTreeMap<Link, Connection>,
) {
    earlier.keys().filter(|link| !now.contains_key(link)).for_each(|&link| miner.link_down(link));
    let new = now.iter().filter(|&(link, connection)| earlier.get(link) != Some(connection));
    new.for_each(|(&link, _)| miner.link_up(link));
}
