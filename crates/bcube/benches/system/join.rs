//! A chain grows by payments to fresh addresses. Snapshots at two sizes are restored, beside the time that executing took.

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use alloy_consensus::TxEip1559;
use alloy_primitives::{Address, U256, keccak256};
use bcube_consensus::chain::epochs::Progress;
use bcube_consensus::{Hash, Slot};
use bcube_ledger::{Confirmed, ConfirmedSlot, Ledger};
use bcube_replica::SlotRecord;
use bcube_spec::Genesis;
use rayon::prelude::*;
use serde_json::Value;

use crate::gauges::{disk_bytes, figure, median};
use crate::harness::{Run, Site, bcube, text};
use crate::wallet::{Wallet, payment};

const BLOCK_PAYMENTS: u64 = 4000;
/// As a node that catches up, whose batches end after half a second.
const BATCH_BLOCKS: u64 = 2;
const SIZES: [u64; 2] = [100_000, 1_000_000];
const RESTORES: usize = 3;

pub(crate) fn measure() {
    let site = Site::new();
    let mut devnet = site.start("--nodes 1");
    let (home, senders) = (devnet.nodes[0].home.clone(), std::mem::take(&mut devnet.accounts));
    drop(devnet);
    std::fs::remove_dir_all(home.join("data")).and_then(|()| std::fs::create_dir(home.join("data"))).unwrap();
    let (mut replayed, genesis) = (Duration::ZERO, Genesis::read(&home.join("genesis.json")).unwrap());
    let snapshots = SIZES.map(|accounts| {
        replayed += grow(&home, &genesis, &senders, accounts);
        let (file, bytes) =
            (site.path().join(format!("{accounts}.snapshot")), disk_bytes(&home.join("data")) / accounts);
        let saved =
            Run::expect(0, &["snapshot", "--home", text(&home), "--out", text(&file), "--json"]).stdout();
        println!(
            "{accounts} payments: {replayed:.1?} to execute, {bytes} bytes of disk each; a snapshot of {} MB",
            disk_bytes(&file) / 1_000_000
        );
        (file, serde_json::from_str::<Value>(&saved).unwrap()["hash"].as_str().unwrap().to_owned())
    });
    let runs = [(); RESTORES].map(|()| snapshots.each_ref().map(|(file, hash)| restore(file, hash)));
    let [few, many] = [0, 1].map(|side| median(runs.iter().map(|run| run[side].0).collect()));
    let peak_mb = runs.iter().map(|[_, many]| many.1).fold(0.0, f64::max);
    println!("restoring: {few:.2} s and {many:.2} s; ratio {:.1}", many / few);
    println!(
        "the larger is {:.1} times as fast as executing, in {peak_mb:.0} MB",
        replayed.as_secs_f64() / many
    );
}

/// Returns the time that executing and storing took.
fn grow(home: &Path, genesis: &Genesis, senders: &[Wallet], accounts: u64) -> Duration {
    let ledger = Ledger::open(&home.join("data/ledger.redb"), genesis.clone().into_parts().1).unwrap();
    let sign = |number: u64| {
        let (to, count) = (Address::from_word(keccak256(number.to_le_bytes())).into(), senders.len() as u64);
        let raw = senders[(number % count) as usize].sign(TxEip1559 {
            to,
            value: U256::ONE,
            gas_limit: 21_000,
            ..payment(number / count)
        });
        [&(raw.len() as u32).to_be_bytes()[..], &raw].concat()
    };
    let block = |slot: u64| {
        let entries: Vec<_> =
            (slot * BLOCK_PAYMENTS..(slot + 1) * BLOCK_PAYMENTS).into_par_iter().map(sign).collect();
        let record = SlotRecord::of_snapshot(
            Hash::default(),
            &Progress::start(&genesis.charter()).at_block_of(Slot(slot)),
        )
        .encode();
        let (payload, (proposer, root, struck)) =
            (Some([vec![1], entries.concat()].concat().into()), Default::default());
        Confirmed::Slot(ConfirmedSlot { slot, timestamp: slot, proposer, root, payload, struck, record })
    };
    let end = accounts / BLOCK_PAYMENTS;
    let execute = |first: u64| {
        let (batch, began) =
            (Vec::from_iter((first..end.min(first + BATCH_BLOCKS)).map(block)), Instant::now());
        let applied = ledger.apply_all(&batch).unwrap();
        assert!(applied.into_iter().all(|it| it.block.unwrap().transactions as u64 == BLOCK_PAYMENTS));
        began.elapsed()
    };
    (ledger.next_slot()..end).step_by(BATCH_BLOCKS as usize).map(execute).sum()
}

/// The seconds that it takes, and its peak of memory in MB.
fn restore(file: &Path, hash: &str) -> (f64, f64) {
    let (home, began, mut peak) = (tempfile::tempdir().unwrap(), Instant::now(), 0.0);
    let mut run =
        Run::start(&mut bcube(&["restore", text(file), "--home", text(home.path()), "--block-hash", hash]));
    while run.child.try_wait().unwrap().is_none() {
        peak = figure(run.child.id(), "status", "VmHWM:").unwrap_or(peak);
        thread::sleep(Duration::from_millis(5));
    }
    assert!(run.wait().success());
    (began.elapsed().as_secs_f64(), peak * 1024e-6)
}
