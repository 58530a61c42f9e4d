//! Bonded stake: coins that the contract holds, which give a validator its weight and answer for its conduct.
//!
//! ```text
//! balance ─bond─▶ entering ─queue─▶ active ─unbond, queue─▶ unbonding ─time─▶ withdrawable ─withdraw─▶ balance
//!                     ▲                │ skipped turns          ▲
//!                     └───rejoin──── idle ────unbond, queue─────┘
//! ```

mod block_end;
mod calls;
mod departures;
mod queue;

use alloy_primitives::{Address, U256};
use alloy_rlp::{RlpDecodable, RlpEncodable};

pub(super) use block_end::end_block;
pub(super) use departures::Clock;
use departures::Departure;
use queue::Queue;

use super::storage::{Host, Place, Stop};

/// What all bonds share. A chain on which nobody has bonded has none.
#[derive(Clone, Default, PartialEq, RlpEncodable, RlpDecodable)]
pub(super) struct Head {
    /// False while balances give weight too.
    is_bonded: bool,
    active: U256,
    minted: U256,
    /// The first slot of the epoch whose room the queues have.
    epoch_start: u64,
    entries: Queue,
    exits: Queue,
    departures: departures::Log,
}

/// One account's. `IStaking.sol` says what each amount is.
#[derive(Clone, Default, RlpEncodable, RlpDecodable)]
struct Bond {
    entering: U256,
    active: U256,
    idle: U256,
    unbonding: U256,
    withdrawable: U256,
    leaving: U256,
    /// Of the latest part of `unbonding`.
    departure: Departure,
    /// It answers for offences from this slot on.
    since: u64,
    skipped_turns: u32,
    /// The block that followed the first of those.
    skipping_since: u64,
    is_slashed: bool,
}

impl Bond {
    fn of(host: &mut impl Host, owner: Address) -> Result<Self, Stop> {
        Ok(host.get(Place::Bond(owner))?.unwrap_or_default())
    }

    fn write(&self, host: &mut impl Host, owner: Address) -> Result<(), Stop> {
        if self.at_risk().is_zero() && self.withdrawable.is_zero() && !self.is_slashed {
            return host.clear(Place::Bond(owner));
        }
        host.set(Place::Bond(owner), self)
    }

    fn held(&self) -> U256 {
        self.entering.saturating_add(self.active).saturating_add(self.idle)
    }

    fn at_risk(&self) -> U256 {
        self.held().saturating_add(self.unbonding)
    }

    /// What will be held once the queue has passed.
    fn staying(&self) -> U256 {
        self.held().saturating_sub(self.leaving)
    }

    /// Idle stake is the first to leave.
    fn set_aside(&self) -> U256 {
        self.idle.saturating_sub(self.leaving)
    }
}

/// Free of gas where there is none, so that the released calls cost what they always did.
pub(super) fn head(host: &mut impl Host) -> Result<Option<Head>, Stop> {
    if host.peek(Place::StakingHead)?.is_zero() { Ok(None) } else { host.get(Place::StakingHead) }
}

/// A validator's weight in wei, before the minimum applies.
pub(super) fn stake_of(host: &mut impl Host, head: Option<&Head>, owner: Address) -> Result<U256, Stop> {
    match head {
        None => host.balance(owner),
        Some(Head { is_bonded: true, .. }) => Ok(Bond::of(host, owner)?.active),
        // Who bonds ahead of the move must not lose weight by that.
        Some(_) => Ok(host.balance(owner)?.saturating_add(Bond::of(host, owner)?.held())),
    }
}

/// Gives the founders their bonds in block 0. Returns the sum, which the contract must hold.
pub(super) fn seed(host: &mut impl Host, bonds: &[(Address, U256)]) -> Result<U256, Stop> {
    // No epoch starts there, so the first block gives the queues their room.
    let mut head = Head { is_bonded: true, epoch_start: u64::MAX, ..Head::default() };
    for &(owner, active) in bonds {
        super::members::id_of(host, owner)?;
        Bond { active, ..Bond::default() }.write(host, owner)?;
        head.active = head.active.checked_add(active).ok_or_else(|| Stop::refused("the bonds overflow"))?;
    }
    host.set(Place::StakingHead, &head).map(|()| head.active)
}

/// `part` hundredths of `whole`, rounded down.
fn percent(whole: U256, part: u64) -> U256 {
    whole.saturating_mul(U256::from(part)) / U256::from(100)
}
