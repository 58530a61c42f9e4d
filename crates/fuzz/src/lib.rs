//! Every decoder of ours, with samples and a check of what it makes of any input.
//!
//! libFuzzer drives them through the script `run`, and the tests do with seeded mutations. The checks
//! of private decoders are in their own crates, behind the feature `fuzz`.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a panic reports a finding")]

mod chain;
mod consensus;
mod proofs;
mod rpc;
mod scratch;
#[cfg(test)]
mod tests;

use bcube::fuzz as files;
use bcube_ledger::fuzz as ledger;
use bcube_node::fuzz as node;

use self::scratch::{in_file, in_scratch};

/// One input format, and how to fuzz it.
pub struct Decoder {
    /// Starts the names of its corpus files, and the messages of failed tests.
    pub name: &'static str,
    /// Inputs that it accepts.
    pub samples: fn() -> Vec<Vec<u8>>,
    /// Returns whether the input was accepted, and panics if it was mishandled.
    pub check: fn(&[u8]) -> bool,
}

const fn decoder(name: &'static str, samples: fn() -> Vec<Vec<u8>>, check: fn(&[u8]) -> bool) -> Decoder {
    Decoder { name, samples, check }
}

const NETWORK: &[Decoder] = &[
    decoder("hello", node::hello_samples, node::hello),
    decoder("frames", node::frames_samples, node::frames),
    decoder("packet", consensus::packet_samples, |input| consensus::packet(input).is_some()),
    decoder("proof-message", proofs::samples, proofs::message),
];

const CONSENSUS: &[Decoder] = &[
    decoder("witness", consensus::witness_samples, consensus::witness),
    decoder("catch-up", consensus::catch_up_samples, consensus::catch_up),
];

const LEDGER: &[Decoder] = &[
    decoder("transaction", chain::transactions, |input| ledger::transaction(input, &chain::config())),
    decoder("payload", || ledger::payload_samples(&chain::transactions()), chain::payload),
];

const RECORDS: &[Decoder] = &[
    decoder(
        "signing-log",
        || in_scratch(node::signing_log_samples),
        |input| in_scratch(|directory| node::signing_log(input, directory)),
    ),
    decoder("slot-record", node::slot_record_samples, node::slot_record),
    decoder("backup-item", node::backup_item_samples, node::backup_item),
    decoder("memo", consensus::memo_samples, consensus::memo),
    decoder("trie-node", ledger::trie_node_samples, ledger::trie_node),
    decoder("row", || ledger::row_samples(&chain::transactions()), ledger::row),
];

const RPC: &[Decoder] = &[decoder("request", rpc::samples, rpc::request)];

const FILES: &[Decoder] = &[
    decoder("quantity", files::quantity_samples, files::quantity),
    decoder("genesis", files::genesis_samples, |input| in_file(input, files::genesis)),
    decoder("config", files::config_samples, |input| in_file(input, files::config)),
    decoder("alloc", files::alloc_samples, |input| in_file(input, files::alloc)),
    decoder("key", files::key_samples, |input| in_file(input, files::key)),
    decoder("keystore", files::keystore_samples, |input| in_file(input, files::keystore)),
    decoder("recovery", files::recovery_samples, |input| in_file(input, files::recovery)),
    decoder("proof", files::proof_samples, |input| in_file(input, files::proof)),
    decoder("replay", files::replay_samples, |input| in_file(input, files::replay)),
];

/// The decoders that are fuzzed together under `name`.
pub fn target(name: &str) -> Option<&'static [Decoder]> {
    match name {
        "network" => Some(NETWORK),
        "consensus" => Some(CONSENSUS),
        "ledger" => Some(LEDGER),
        "records" => Some(RECORDS),
        "rpc" => Some(RPC),
        "files" => Some(FILES),
        _ => None,
    }
}
