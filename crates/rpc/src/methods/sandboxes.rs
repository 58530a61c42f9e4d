//! The state and the block that a request's messages run in.

use std::time::{Duration, Instant};

use alloy_consensus::Transaction as _;
use alloy_primitives::B256;
use bcube_ledger::{Budget, ExecutedTransaction, Message, Sandbox, SandboxError, Snapshot};

use super::message::Unsigned;
use super::{Context, Result};
use crate::block_ref::BlockRef;
use crate::error::RpcError;
use crate::limits::{MAX_PENDING_GAS, MAX_PENDING_TRANSACTIONS, MAX_RECORDED_BYTES};

/// One request's view of the chain, and its limits.
pub(super) struct Session<'a> {
    context: &'a Context,
    pub chain: Snapshot,
    pub budget: Budget,
}

impl Context {
    pub(super) fn session(&self) -> Result<Session<'_>> {
        self.session_within(None)
    }

    /// A client may ask for less time than the node allows.
    pub(super) fn session_within(&self, timeout: Option<Duration>) -> Result<Session<'_>> {
        let end = Instant::now() + timeout.unwrap_or(Duration::MAX).min(self.execution_timeout);
        let budget = Budget::new(MAX_RECORDED_BYTES, move || Instant::now() >= end);
        Ok(Session { context: self, chain: self.ledger.snapshot()?, budget })
    }
}

impl Session<'_> {
    pub(super) fn number(&self, block: BlockRef) -> Result<u64> {
        block.require(&self.chain, self.context.node())
    }

    /// At the end of `block`. At `pending`, that is the next block, after the pooled transactions of the call's sender.
    pub(super) fn sandbox(&self, block: BlockRef, call: Option<&Unsigned>) -> Result<Sandbox<'_>> {
        if block != BlockRef::Pending {
            return Ok(self.chain.sandbox(self.number(block)?, &self.budget)?);
        }
        let mut sandbox = self.next_block()?;
        if let Some(call) = call {
            self.run_pooled(&mut sandbox, call)?;
        }
        Ok(sandbox)
    }

    /// At the start of the first block that a transaction which is sent now can be in.
    pub(super) fn next_block(&self) -> Result<Sandbox<'_>> {
        let (head, next_slot) = (self.chain.head()?, self.chain.next_slot()?);
        let (slot, timestamp) = self.context.node.next_block().unwrap_or_default();
        let mut sandbox = self.chain.sandbox(head.number, &self.budget)?;
        sandbox.begin_block(slot.max(next_slot), timestamp.max(head.timestamp))?;
        Ok(sandbox)
    }

    fn run_pooled(&self, sandbox: &mut Sandbox<'_>, call: &Unsigned) -> Result<()> {
        let (sender, ledger) = (call.request.from, &self.context.ledger);
        let mut pooled = ledger.pool_content(Some(sender)).map(|(transaction, _)| transaction).peekable();
        // The pool may have let go of some that executed after this session's snapshot.
        let newer = ledger.snapshot()?;
        let mut executed = Vec::new();
        for number in self.chain.head()?.number + 1..=newer.head()?.number {
            let all = newer.block(number)?.into_iter().flat_map(|block| block.transactions);
            executed.extend(all.map(|it| it.transaction).filter(|it| it.signer() == sender));
        }
        let next_nonce = executed.last().map_or(sandbox.nonce(sender)?, |last| last.nonce() + 1);
        while pooled.next_if(|it| it.nonce() < next_nonce).is_some() {}
        for transaction in executed.into_iter().chain(pooled).take(MAX_PENDING_TRANSACTIONS) {
            if sandbox.gas_used() >= MAX_PENDING_GAS
                || call.nonce.is_some_and(|own| own <= transaction.nonce())
            {
                break;
            }
            match sandbox.run(Message::Signed(&transaction)) {
                Ok(_) => {}
                // As behind a gap. No later one can run either.
                Err(SandboxError::Invalid(..)) => break,
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    pub(super) fn executed(&self, hash: B256) -> Result<ExecutedTransaction> {
        let not_found = || RpcError::Rejected(format!("transaction not found: {hash} has not executed"));
        self.chain.transaction(hash)?.ok_or_else(not_found)
    }

    /// Gives `run` the transaction, and the sandbox in which it is next.
    pub(super) fn replay<T>(
        &self,
        executed: &ExecutedTransaction,
        run: impl FnOnce(&mut Sandbox<'_>, Message<'_>) -> std::result::Result<T, SandboxError>,
    ) -> Result<T> {
        let mut sandbox = self.chain.sandbox_before(executed.block_number, executed.index, &self.budget)?;
        Ok(run(&mut sandbox, Message::Executed(executed))?)
    }

    /// Likewise for each transaction of a block. `run` must run it.
    pub(super) fn replay_block<T>(
        &self,
        number: u64,
        mut run: impl FnMut(&mut Sandbox<'_>, &ExecutedTransaction) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.chain.transaction_count(number)? == 0 {
            return Ok(Vec::new());
        }
        let mut sandbox = self.chain.sandbox_before(number, 0, &self.budget)?;
        let transactions = self.chain.block(number)?.into_iter().flat_map(|block| block.transactions);
        transactions.map(|executed| run(&mut sandbox, &executed)).collect()
    }
}
