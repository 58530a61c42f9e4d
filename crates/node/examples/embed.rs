//! Embeds a node in a program: a chain of one validator on loopback, which makes three blocks and stops.
//!
//!     cargo run --example embed

use std::error::Error;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, SystemTime};

use bcube_consensus::chain::Schedule;
use bcube_consensus::crypto::bls;
use bcube_consensus::{Params, Protocol, Time};
use bcube_ledger::Address;
use bcube_node::{NetworkSecret, Node, Options, Settings};
use bcube_spec::{Genesis, Validator};
use futures::FutureExt;

const CHAIN_ID: u64 = 1337;

fn main() -> Result<(), Box<dyn Error>> {
    // A real node draws its secrets at random, and keeps them.
    let (key, secret) = (bls::SecretKey::from_seed(&[1; 32])?, NetworkSecret::from_bytes([2; 32]));
    let (owner, address) = (Address::repeat_byte(3), "127.0.0.1:30333".parse()?);
    let validator = Validator::new("alice".into(), owner, &key, CHAIN_ID, secret.peer_id(), address);

    // `Genesis::read` takes a file in place of these lines.
    let now = Time(SystemTime::UNIX_EPOCH.elapsed()?.as_millis().try_into()?);
    let (round_ms, slot_ms) = (100, 200);
    let schedule = Schedule::new(now.plus_ms(1000), round_ms, slot_ms)?;
    let (diameter, seats, fragments, block_bytes) = (1, 1, 2, 100_000);
    let params = Params::new(Protocol::Express, diameter, seats, fragments, block_bytes)?;
    let genesis = Genesis::new(CHAIN_ID, schedule, params, vec![validator], None);

    let home = tempfile::tempdir()?;
    let settings = Settings::new(genesis, Arc::new(move || vec![key.clone()]), secret, home.path());
    let node = Node::start(&settings, Options::default())?;
    println!("JSON-RPC is at http://{}", node.rpc_address());

    while node.status().block < 3 && node.failed().now_or_never().is_none() {
        thread::sleep(Duration::from_millis(round_ms));
    }
    let head = node.ledger().snapshot()?.head()?;
    println!("block {} is {}", head.number, head.hash());
    Ok(node.stop()?)
}
