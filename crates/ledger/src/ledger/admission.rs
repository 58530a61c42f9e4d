//! What the pool lets in, and what it puts out again when the rules change.

use alloy_consensus::{Transaction as _, TxEnvelope};
use alloy_primitives::{Address, B256, Bytes, keccak256};
use revm::bytecode::Bytecode;

use super::{Ledger, LedgerEvent};
use crate::pool::PooledTransaction;
use crate::rules::Rules;
use crate::{LedgerError, Refusal, Setting, Settings, Snapshot, registry, transaction};

impl Ledger {
    /// Admits a signed transaction, from a client or a peer, and returns its hash.
    pub fn submit(&self, raw: &[u8]) -> Result<B256, Refusal> {
        // A client's transaction is seldom old, so the chain is searched only to explain a refusal.
        let hash = keccak256(raw);
        self.admit(raw, hash, true).or_else(|refusal| self.refuse_if_executed(hash).and(Err(refusal)))
    }

    /// As [`submit`](Self::submit), for one that may well have executed, as a neighbour's may. That is found out
    /// before the costly signature check.
    pub fn submit_relayed(&self, raw: &[u8]) -> Result<B256, Refusal> {
        let hash = keccak256(raw);
        self.refuse_if_pooled(hash)?;
        self.refuse_if_executed(hash)?;
        self.admit(raw, hash, true)
    }

    /// Admits again what an earlier run had admitted, in this order. Of several with one sender and nonce, the last
    /// stays. Those that have executed, or are refused now, are passed over.
    pub fn resubmit(&self, transactions: &[Bytes]) {
        for raw in transactions.iter().rev() {
            let hash = keccak256(raw);
            let _ = self.refuse_if_executed(hash).and_then(|()| self.admit(raw, hash, false));
        }
    }

    fn admit(&self, raw: &[u8], hash: B256, may_replace: bool) -> Result<B256, Refusal> {
        let rules = &self.outlook.read().pool_rules(self.config());
        transaction::check_size(raw, rules)?;
        self.refuse_if_pooled(hash)?;
        let decoded = transaction::decode_under(raw, rules)?;
        transaction::check(&decoded, rules)?;
        let sender = transaction::recover_sender(&decoded)?;
        let pooled = PooledTransaction::new(hash, raw, &decoded, rules.base_fee)?;

        // The state is read under the lock, so that a block that commits later also corrects the pool later.
        let mut pool = self.pool.lock();
        if !may_replace && pool.holds_nonce(sender, pooled.nonce) {
            return Err(Refusal::AlreadyKnown);
        }
        let snapshot = self.snapshot()?;
        let account = snapshot.latest_account(sender)?;
        if account.has_code() && !is_delegation(&snapshot.code(sender, snapshot.head()?.number)?) {
            return Err(Refusal::SenderHasCode(sender));
        }
        check_permission(&snapshot, rules, sender, &decoded)?;
        pool.admit(sender, &account, pooled)?;
        drop(pool);
        self.tell(LedgerEvent::Admitted);
        Ok(hash)
    }

    fn refuse_if_pooled(&self, hash: B256) -> Result<(), Refusal> {
        self.pool.lock().sender_of(&hash).map_or(Ok(()), |_| Err(Refusal::AlreadyKnown))
    }

    fn refuse_if_executed(&self, hash: B256) -> Result<(), Refusal> {
        let snapshot = self.snapshot()?;
        let Some(executed) = snapshot.transaction(hash)? else { return Ok(()) };
        let next = snapshot.latest_account(executed.transaction.signer())?.nonce;
        Err(Refusal::NonceTooLow { nonce: executed.transaction.nonce(), next })
    }

    /// Otherwise they would be proposed, and left out, until they expire.
    pub(super) fn drop_refused(&self, rules: &Rules) -> Result<(), LedgerError> {
        let (snapshot, pooled) = (self.snapshot()?, self.pool.lock().entries(None));
        for (sender, raw, _) in pooled {
            let checked = transaction::check_size(&raw, rules).and_then(|()| {
                let decoded = transaction::decode(&raw)?;
                transaction::check(&decoded, rules)?;
                check_permission(&snapshot, rules, sender, &decoded)
            });
            if let Err(refusal) = checked {
                self.pool.lock().drop_refused(&keccak256(&raw), refusal);
            }
        }
        Ok(())
    }
}

fn check_permission(
    snapshot: &Snapshot,
    rules: &Rules,
    sender: Address,
    transaction: &TxEnvelope,
) -> Result<(), Refusal> {
    if rules.settings[Setting::Permissions] == Settings::NO_PERMISSIONS {
        return Ok(());
    }
    let state = snapshot.state(snapshot.head()?.number)?;
    let access = registry::access(&state, snapshot.config().registry.as_ref(), &rules.settings, sender)?;
    access.check(sender, transaction.kind()).map_err(Refusal::Forbidden)
}

fn is_delegation(code: &Bytes) -> bool {
    Bytecode::new_raw_checked(code.clone()).is_ok_and(|code| code.is_eip7702())
}
