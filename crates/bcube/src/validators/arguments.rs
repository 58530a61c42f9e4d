//! The subcommands that change the validators.

use std::path::PathBuf;

use alloy_primitives::B256;
use bcube_ledger::ALL_BUT_ONE;
use bcube_spec::genesis::parse_name;
use bcube_spec::input::quantity::Wei;
use bcube_spec::input::scalar;

#[derive(clap::Subcommand)]
pub(super) enum Change {
    /// Approve a change, which is made once more than `faulty` members have (fixed membership)
    #[command(subcommand)]
    Approve(Approval),
    /// Take back an approval (fixed membership) or, without PROPOSAL, the stake that has unbonded
    Withdraw {
        /// The proposal's id, as `proposals` shows it
        #[arg(value_parser = |text: &str| scalar::hex_array::<32>(text).map(B256::from))]
        proposal: Option<B256>,
    },
    /// Change where the others dial this validator (fixed membership)
    SetAddress {
        #[arg(value_parser = scalar::host_port)]
        address: bcube_ledger::HostPort,
    },
    /// Become a validator, with the owner's balance as the stake (open membership)
    Register {
        /// For logs and replies [default: the home directory's name]
        #[arg(long, value_parser = parse_name)]
        name: Option<String>,
    },
    /// Lock a part of the owner's balance as stake. It registers the validator first, if need be (bonded stake)
    Bond {
        /// With a unit, such as 5ether
        #[arg(allow_hyphen_values = true)]
        amount: Wei,
        /// For a validator that is not registered yet [default: the home directory's name]
        #[arg(long, value_parser = parse_name)]
        name: Option<String>,
    },
    /// Start to release stake. `withdraw` takes it once the unbonding period has passed (bonded stake)
    Unbond {
        /// With a unit, such as 5ether, or all
        #[arg(allow_hyphen_values = true, value_parser = parse_part)]
        amount: Part,
    },
    /// Ask for the weight back that the validator lost when it was set aside (bonded stake)
    Rejoin,
    /// Remove a validator whose stake is under the minimum (open membership)
    Evict { name: String },
    /// Send evidence that a validator has signed two blocks or votes. With eject_on_evidence that removes it, and with
    /// bonded stake it also slashes it, and pays this owner
    Report {
        /// One item of bcube_getEvidence
        file: PathBuf,
    },
    /// Make a new BLS key beside the old one, and have the chain switch to it
    Rotate,
    /// Stop being a validator
    Resign,
}

#[derive(clap::Subcommand)]
pub(super) enum Approval {
    /// Add a member
    Add {
        /// A file with the entry that `bcube init` printed for it
        entry: PathBuf,
    },
    /// Remove a member. Once all the others have approved, one that makes no block for absence_period is removed
    /// without its own approval
    Remove { name: String },
    /// Change how many members may fail
    Faulty {
        /// A count, or from revision 2 on all-but-one, which follows the number of members
        #[arg(value_name = "N", value_parser = parse_faulty)]
        faulty: u32,
    },
}

#[derive(Clone, Copy)]
pub(super) enum Part {
    All,
    Amount(Wei),
}

fn parse_part(text: &str) -> Result<Part, String> {
    match text.trim().eq_ignore_ascii_case("all") {
        true => Ok(Part::All),
        false => text.parse().map(Part::Amount).map_err(|problem| format!("{problem}, or all")),
    }
}

fn parse_faulty(text: &str) -> Result<u32, String> {
    match text.trim().to_lowercase().replace(['_', ' '], "-").as_str() {
        "all-but-one" => Ok(ALL_BUT_ONE),
        _ => scalar::number_in(0..=ALL_BUT_ONE - 1)(text)
            .map_err(|problem| format!("{problem}, or all-but-one")),
    }
}

/// As the flag spells it.
pub(super) fn spell_faulty(faulty: u32) -> String {
    if faulty == ALL_BUT_ONE { "all-but-one".into() } else { faulty.to_string() }
}
