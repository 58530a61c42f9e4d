//! The commands that free a frozen node, apart from any text that others have chosen.

use bcube_consensus::chain::{Obstacle, SyncStatus};
use serde::Serialize;

use crate::handle::Handle;

/// One way to free a frozen node.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Remedy {
    /// When to choose it, as a clause.
    pub advice: String,
    /// Quoted for a shell. The operator fills in the words in capitals.
    pub command: String,
    /// Whether it takes a validator's word, who may be lying.
    pub trusts_a_peer: bool,
}

impl Handle {
    /// The safest first. Empty unless the node is frozen.
    pub fn remedies(&self) -> Vec<Remedy> {
        let health = self.board.health.lock().clone();
        let safe = |advice: &str, flags: &str| Remedy {
            advice: advice.into(),
            command: format!("{} {flags}", self.recover_command()),
            trusts_a_peer: false,
        };
        let by_hash = |advice| safe(advice, "--block-hash HASH --rpc URL");
        match health.status {
            _ if health.missing_restart.is_some() => {
                vec![safe(
                    "get recovery.json from an operator whom you trust, and stop the node first",
                    "--record FILE",
                )]
            }
            Some(SyncStatus::Forked) => {
                vec![by_hash(
                    "get a recent block's hash from an operator whom you trust, and stop the node first",
                )]
            }
            Some(SyncStatus::Syncing { obstacle: Some(Obstacle::Disputed(dispute)), .. }) => {
                let sides = dispute.claims.values().filter_map(|signers| {
                    Some(Remedy {
                        advice: format!("take the word of {}", self.names_of(signers.iter().copied())),
                        command: self.command_to_follow(signers.iter().copied())?,
                        trusts_a_peer: true,
                    })
                });
                let first = by_hash(
                    "get a recent block's hash from an operator whom you trust; the URL can be any node's",
                );
                [first].into_iter().chain(sides).collect()
            }
            _ => Vec::new(),
        }
    }
}
