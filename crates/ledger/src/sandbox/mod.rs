//! An EVM over a block's state that keeps nothing: for calls, estimates, traces and simulations.

mod budget;
mod calls;
mod error;
mod overrides;
mod probe;
mod run;
mod simulate;
mod tracers;

use alloy_consensus::{Header, Sealable};
use alloy_primitives::{Address, B256};
use alloy_rpc_types_eth::BlockOverrides;

pub use self::budget::Budget;
pub use self::error::{Invalidity, SandboxError};
use self::probe::Probe;
pub use self::run::Message;
pub use self::simulate::{SimulatedCall, SimulationOptions};
use crate::evm::{self, Evm, Overlay};
use crate::rules::Rules;
use crate::{ConfirmedSlot, ExecutedTransaction, LedgerError, Snapshot, block, execute, slot_of};

/// A copy of the state inside some block, real or made up, on which messages run one after the other.
pub struct Sandbox<'a> {
    chain: &'a Snapshot,
    evm: Evm<Probe>,
    rules: Rules,
    /// Of the block that messages run in.
    header: Header,
    /// What the caller has fixed of that block.
    overrides: BlockOverrides,
    /// Its simulated transactions so far.
    simulated: Vec<ExecutedTransaction>,
    /// By all the messages whose changes it has kept.
    gas_used: u64,
    budget: Budget,
}

impl Snapshot {
    /// At the end of block `number`.
    pub fn sandbox(&self, number: u64, budget: &Budget) -> Result<Sandbox<'_>, LedgerError> {
        let (state, header) = (self.state(number)?, self.existing_header(number)?.into_inner());
        let rules = Rules::at(self.config(), &state, slot_of(&header).unwrap_or(0))?;
        let evm = evm::new(self.config(), &rules, &header, Overlay::new(state), self.epoch_start(&rules)?);
        Ok(Sandbox::new(self, evm, rules, header, budget))
    }

    /// Inside block `number`, as its transaction at `index` found it. The earlier ones run again.
    pub fn sandbox_before(
        &self,
        number: u64,
        index: u64,
        budget: &Budget,
    ) -> Result<Sandbox<'_>, SandboxError> {
        let header = self.existing_header(number)?.into_inner();
        let Some(slot) = slot_of(&header) else { return Ok(self.sandbox(number, budget)?) };
        let state = self.state(number.saturating_sub(1))?;
        let rules = Rules::at(self.config(), &state, slot)?;
        let ground = execute::Ground { rules, state, epoch_start: self.epoch_start(&rules)? };
        let evm = execute::begin(self.config(), ground, &header, &self.struck(slot)?)?;
        let mut sandbox = Sandbox::new(self, evm, rules, header, budget);
        for index in 0..index {
            let Some(earlier) = self.transaction_at(number, index)? else { break };
            sandbox.run(Message::Executed(&earlier))?;
        }
        Ok(sandbox)
    }
}

impl<'a> Sandbox<'a> {
    fn new(chain: &'a Snapshot, evm: Evm, rules: Rules, header: Header, budget: &Budget) -> Self {
        let mut evm = evm.with_inspector(Probe::default());
        evm.ctx.journaled_state.database.end_history_at(header.number);
        let (overrides, simulated) = Default::default();
        Self { chain, evm, rules, header, overrides, simulated, gas_used: 0, budget: budget.clone() }
    }

    /// Of the block that messages run in.
    pub fn header(&self) -> &Header {
        &self.header
    }

    /// By all the messages whose changes it has kept, in any block.
    pub fn gas_used(&self) -> u64 {
        self.gas_used
    }

    /// The nonce that the account's next transaction must have.
    pub fn nonce(&mut self, address: Address) -> Result<u64, LedgerError> {
        Ok(self.state().account(address)?.unwrap_or_default().nonce)
    }

    /// Moves on to a made-up next block, under the rules of `slot`, with the same proposer.
    pub fn begin_block(&mut self, slot: u64, timestamp: u64) -> Result<(), LedgerError> {
        let (config, parent) = (self.chain.config(), self.header.clone().seal_slow());
        let state = &mut self.evm.ctx.journaled_state.database;
        state.name_block(parent.number, parent.hash());
        let (proposer, root, (payload, struck, record)) =
            (parent.beneficiary, B256::ZERO, Default::default());
        let made_up = ConfirmedSlot { slot, timestamp, proposer, root, payload, struck, record };
        self.rules = Rules::at(config, state, slot)?;
        self.header = block::next_header(config, &self.rules, &parent, &made_up);
        execute::open(state, config, &self.rules, &self.header, &[])?;
        evm::enter(&mut self.evm, config, &self.rules, &self.header, self.chain.epoch_start(&self.rules)?);
        (self.overrides, self.simulated) = Default::default();
        Ok(())
    }

    fn state(&mut self) -> &mut Overlay {
        &mut self.evm.ctx.journaled_state.database
    }
}
