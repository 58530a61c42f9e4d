//! Stalls of the network fork nothing, take no receipt back, and heal unaided.
//!
//! Each test tries a sample. With `BCUBE_ALL_STALLS=1` it tries every length on every set of nodes.

use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{env, panic, thread};

use serde_json::json;

use super::Namespace;
use super::firewall::Firewall;
use super::payments::Payments;
use crate::harness::{Node, Site, wait_for};

const NODES: usize = 4;
const LENGTHS_MS: [u64; 4] = [1200, 500, 3000, 10_000];
/// The stall is in place by the time that the proposer sends its block.
const LEAD_MS: u64 = 150;
const PAYMENT_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
enum Direction {
    Upload,
    Download,
    Both,
}

#[derive(Clone, Debug)]
struct Group {
    /// The stall starts with a slot of the first.
    nodes: Vec<usize>,
    /// They still hear each other, as one side of a partition does.
    is_side: bool,
}

impl Group {
    fn each(nodes: &[usize]) -> Self {
        Self { nodes: nodes.into(), is_side: false }
    }

    fn side(nodes: &[usize]) -> Self {
        Self { nodes: nodes.into(), is_side: true }
    }

    /// Every set of at most so many nodes, and also as a side where that differs.
    fn all(most_nodes: usize) -> Vec<Self> {
        let set = |bits: usize| (0..NODES).filter(|node| bits >> node & 1 == 1).collect::<Vec<_>>();
        let sets: Vec<_> = (1..1 << NODES).map(set).filter(|set| set.len() <= most_nodes).collect();
        let sides = sets.iter().filter(|set| (2..NODES).contains(&set.len())).map(|set| Self::side(set));
        sets.iter().map(|set| Self::each(set)).chain(sides).collect()
    }

    fn stalls(&self, direction: Direction, sender: usize, receiver: usize) -> bool {
        let (sends, receives) = (self.nodes.contains(&sender), self.nodes.contains(&receiver));
        match direction {
            _ if self.is_side && sends && receives => false,
            Direction::Upload => sends,
            Direction::Download => receives,
            Direction::Both => sends || receives,
        }
    }
}

/// The sample's groups take the lengths in turn, and each direction starts with another.
fn choose(direction: Direction, sample: &[Group]) -> Vec<(Group, u64)> {
    if env::var_os("BCUBE_ALL_STALLS").is_none() {
        return sample.iter().cloned().zip(LENGTHS_MS.into_iter().cycle().skip(direction as usize)).collect();
    }
    let groups = Group::all(sample.iter().map(|group| group.nodes.len()).max().unwrap());
    groups.iter().flat_map(|group| LENGTHS_MS.map(|length_ms| (group.clone(), length_ms))).collect()
}

fn survives(flags: &str, direction: Direction, sample: &[Group]) {
    let (namespace, site) = (Namespace::enter(), Site::new());
    let devnet = site.start(flags);
    let (nodes, mut payments) = (&devnet.nodes[..], Payments::new(&devnet));
    thread::scope(|scope| {
        let stalling = scope.spawn(|| {
            wait_until_whole(nodes, NODES as u64);
            for (group, length_ms) in choose(direction, sample) {
                stall(&namespace, nodes, &group, direction, length_ms);
            }
        });
        while !stalling.is_finished() {
            payments.pay_and_collect();
            thread::sleep(PAYMENT_INTERVAL);
        }
        stalling.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
    });
    payments.assert_all_stay();
    wait_until_whole(nodes, nodes[0].status()["slot"].as_u64().unwrap());
}

fn stall(namespace: &Namespace, nodes: &[Node], group: &Group, direction: Direction, length_ms: u64) {
    let overview = nodes[0].get("bcube_getOverview", json!([]));
    let [genesis_ms, slot_ms] = ["genesis_ms", "slot_ms"].map(|key| overview[key].as_u64().unwrap());
    let age_ms = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_millis() as u64 - genesis_ms;
    let firewall =
        Firewall::new(namespace, nodes, |sender, receiver| group.stalls(direction, sender, receiver));

    let (proposer, soonest) = (group.nodes[0], (age_ms() + LEAD_MS).div_ceil(slot_ms));
    let slot = (soonest..).find(|slot| *slot as usize % NODES == proposer).unwrap();
    println!("slot {slot}: {direction:?} stalls for {length_ms} ms at {group:?}");
    thread::sleep(Duration::from_millis((slot * slot_ms - LEAD_MS).saturating_sub(age_ms())));
    firewall.hold(namespace, Duration::from_millis(length_ms));

    // TCP doubles its wait with each loss, so the data may take as long again to flow.
    wait_until_whole(nodes, (age_ms() + length_ms.min(3000)).div_ceil(slot_ms));
    assert_eq!(nodes[0].wait_for_slot(slot)["proposer"], json!(nodes[proposer].owner), "the aim was off");
}

/// Waits until all nodes are live and linked, and have executed `slot`. Their chains must never differ.
fn wait_until_whole(nodes: &[Node], slot: u64) {
    wait_for(&format!("all nodes to be live after slot {slot}"), || {
        let has_slot = |node: &Node| {
            let report = node.get("bcube_getSlot", json!([slot]));
            !report.is_null() && report["outcome"] != "pending"
        };
        let all_have_slot = nodes.iter().all(has_slot);
        let statuses: Vec<_> = nodes.iter().map(Node::status).collect();
        // Against the longest chain, as a node that stands still would hide a fork between the others.
        let heads: Vec<_> =
            statuses.iter().map(|status| status["block"].as_u64().unwrap()).zip(nodes).collect();
        let (_, longest) = heads.iter().max_by_key(|(head, _)| head).unwrap();
        for &(head, node) in &heads {
            assert_eq!(node.block(head)["hash"], longest.block(head)["hash"], "FORK by block {head}");
        }
        let are_live =
            statuses.iter().all(|status| status["state"] == "live" && status["peers"] == NODES - 1);
        (all_have_slot && are_live).then_some(())
    });
}

fn any_one_node(direction: Direction) {
    survives("", direction, &Group::all(1));
}

fn any_set(direction: Direction) {
    let (each, side) = (Group::each, Group::side);
    let sample = [side(&[1, 2]), each(&[3]), each(&[0, 1, 2, 3]), each(&[2, 0]), each(&[1, 3, 0])];
    survives("--require-online 2", direction, &sample);
}

#[test]
#[ignore = "needs root"]
fn netns_a_stalled_upload_at_any_one_node_forks_nothing() {
    any_one_node(Direction::Upload);
}

#[test]
#[ignore = "needs root"]
fn netns_a_stalled_download_at_any_one_node_forks_nothing() {
    any_one_node(Direction::Download);
}

#[test]
#[ignore = "needs root"]
fn netns_a_two_way_stall_at_any_one_node_forks_nothing() {
    any_one_node(Direction::Both);
}

#[test]
#[ignore = "needs root"]
fn netns_with_half_required_stalled_uploads_at_any_set_fork_nothing() {
    any_set(Direction::Upload);
}

#[test]
#[ignore = "needs root"]
fn netns_with_half_required_stalled_downloads_at_any_set_fork_nothing() {
    any_set(Direction::Download);
}

#[test]
#[ignore = "needs root"]
fn netns_with_half_required_two_way_stalls_at_any_set_fork_nothing() {
    any_set(Direction::Both);
}
