//! One sender's pooled transactions, and the nonces and balance that they reserve.

use std::collections::BTreeMap;

use alloy_consensus::{Transaction as _, TxEnvelope};
use alloy_primitives::{B256, Bytes, U256};

use crate::{Account, Refusal, transaction};

/// As in geth. Without it, the whole network would relay a transaction again for each extra wei.
const REPLACEMENT_PERCENT: u128 = 10;

#[derive(Clone)]
pub(crate) struct PooledTransaction {
    pub hash: B256,
    pub raw: Bytes,
    pub nonce: u64,
    pub gas_limit: u64,
    pub fee_cap: u128,
    pub tip_cap: u128,
    /// What the proposer gets for each gas, at the lowest base fee.
    pub tip: u128,
    pub cost: U256,
    /// Its place in the order of admission.
    pub arrival: u64,
    /// The pool's clock at its admission.
    pub admitted_slot: u64,
}

impl PooledTransaction {
    pub(crate) fn new(hash: B256, raw: &[u8], decoded: &TxEnvelope, base_fee: u64) -> Result<Self, Refusal> {
        Ok(Self {
            hash,
            raw: Bytes::copy_from_slice(raw),
            nonce: decoded.nonce(),
            gas_limit: decoded.gas_limit(),
            fee_cap: decoded.max_fee_per_gas(),
            tip_cap: decoded.priority_fee_or_price(),
            tip: decoded.effective_tip_per_gas(base_fee).unwrap_or(0),
            cost: transaction::max_cost(decoded)?,
            arrival: 0,
            admitted_slot: 0,
        })
    }

    pub(super) fn tip_at(&self, base_fee: u128) -> u128 {
        self.tip_cap.min(self.fee_cap.saturating_sub(base_fee))
    }

    fn outbids(&self, old: &Self) -> bool {
        let raised = |price: u128| price.saturating_add(price.saturating_mul(REPLACEMENT_PERCENT) / 100);
        // Where gas is free, a sender may have no ether to raise with.
        (self.fee_cap > old.fee_cap || old.fee_cap == 0)
            && self.fee_cap >= raised(old.fee_cap)
            && self.tip_cap >= raised(old.tip_cap)
    }
}

/// A full pool gives up its lowest rank first: whatever waits behind a gap, then the lowest tip.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    is_ready: bool,
    tip: u128,
}

#[derive(Default)]
pub(super) struct Queue {
    /// Boxed, as a tree node has room for eleven and most senders have one.
    by_nonce: BTreeMap<u64, Box<PooledTransaction>>,
    /// The account's nonce.
    next_nonce: u64,
    /// The first nonce from `next_nonce` on that is missing. Those below it are ready.
    gap: u64,
    /// The sum of the costs, which the account's balance covers.
    reserved: U256,
    /// The pool's clock when one free transaction last replaced another.
    pub freely_replaced_at: Option<u64>,
}

impl Queue {
    pub(super) fn get(&self, nonce: u64) -> Option<&PooledTransaction> {
        self.by_nonce.get(&nonce).map(Box::as_ref)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &PooledTransaction> {
        self.by_nonce.values().map(Box::as_ref)
    }

    pub(super) fn last(&self) -> Option<&PooledTransaction> {
        self.by_nonce.values().next_back().map(Box::as_ref)
    }

    /// The nonces that could execute now, one after the other.
    pub(super) fn ready(&self) -> std::ops::Range<u64> {
        self.next_nonce..self.gap
    }

    pub(super) fn first_missing_from(&self, nonce: u64) -> u64 {
        let mut missing = nonce.max(self.gap);
        while self.by_nonce.contains_key(&missing) {
            missing += 1;
        }
        missing
    }

    pub(super) fn rank(&self, transaction: &PooledTransaction) -> Rank {
        Rank { is_ready: transaction.nonce <= self.gap, tip: transaction.tip }
    }

    /// Whether `new` may join, or replace the transaction with its nonce.
    pub(super) fn check(
        &self,
        new: &PooledTransaction,
        account: &Account,
        limit: u64,
    ) -> Result<(), Refusal> {
        let (nonce, next) = (new.nonce, account.nonce);
        if nonce < next {
            return Err(Refusal::NonceTooLow { nonce, next });
        }
        if nonce - next >= limit {
            return Err(Refusal::NonceTooHigh { nonce, next, limit });
        }
        let old = self.get(nonce);
        if old.is_some_and(|old| !new.outbids(old)) {
            return Err(Refusal::ReplacementUnderpriced { percent: REPLACEMENT_PERCENT });
        }
        let reserved = self.reserved - old.map_or(U256::ZERO, |old| old.cost);
        if reserved.checked_add(new.cost).is_none_or(|total| total > account.balance) {
            return Err(Refusal::InsufficientFunds { balance: account.balance, reserved, cost: new.cost });
        }
        Ok(())
    }

    /// Returns the transaction that this one replaces.
    pub(super) fn insert(&mut self, transaction: PooledTransaction) -> Option<PooledTransaction> {
        let cost = transaction.cost;
        let old = self.by_nonce.insert(transaction.nonce, Box::new(transaction)).map(|old| *old);
        self.reserved = self.reserved - old.as_ref().map_or(U256::ZERO, |old| old.cost) + cost;
        self.gap = self.first_missing_from(self.next_nonce);
        old
    }

    pub(super) fn remove(&mut self, nonce: u64) -> Option<PooledTransaction> {
        let removed = *self.by_nonce.remove(&nonce)?;
        self.reserved -= removed.cost;
        self.gap = self.gap.min(nonce);
        Some(removed)
    }

    /// Catches up with the account, and returns the transactions whose nonce or funds are gone.
    pub(super) fn follow(&mut self, account: &Account) -> Vec<PooledTransaction> {
        let kept = self.by_nonce.split_off(&account.nonce);
        let spent = std::mem::replace(&mut self.by_nonce, kept);
        let mut dropped: Vec<_> = spent.into_values().map(|spent| *spent).collect();
        self.reserved -= dropped.iter().map(|spent| spent.cost).sum::<U256>();
        self.next_nonce = account.nonce;
        self.gap = self.first_missing_from(account.nonce);
        while self.reserved > account.balance
            && let Some(nonce) = self.last().map(|last| last.nonce)
        {
            dropped.extend(self.remove(nonce));
        }
        dropped
    }
}
