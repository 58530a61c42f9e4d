//! The ledger's public face: it joins the pool, execution and the store.

mod admission;
mod upkeep;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use alloy_consensus::TxEnvelope;
use alloy_consensus::transaction::Recovered;
use alloy_primitives::{Address, B256, Bytes, keccak256};
use bcube_disk::{File, Folder, MemoryFolder};
use parking_lot::{Mutex, RwLock};

use crate::outlook::Outlook;
use crate::pool::{Pool, PoolLimits, Room, SWEEP_SLOTS};
use crate::rules::Rules;
use crate::senders::Senders;
use crate::store::{Pace, Store};
use crate::{
    Applied, ChainConfig, Confirmed, ConfirmedSlot, LedgerError, PoolStanding, PoolStatus, Refusal, Snapshot,
    StoredSlot, Upgrades, payload, transaction,
};

/// One chain's pool, state and history. Only applying slots waits for execution or for a commit.
pub struct Ledger {
    file: PathBuf,
    store: Store,
    /// Never held during execution, a commit or a signature check.
    pool: Mutex<Pool>,
    /// Held while slots are applied. It has the senders that were recovered for the next ones.
    applying: Mutex<Senders>,
    head: AtomicU64,
    /// In thousandths.
    unbegun: AtomicU32,
    outlook: RwLock<Arc<Outlook>>,
    listeners: RwLock<Vec<Listener>>,
}

type Listener = Box<dyn Fn(LedgerEvent) + Send + Sync>;

/// What a [listener](Ledger::listen) is told of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LedgerEvent {
    /// The pool has admitted a transaction.
    Admitted,
    /// Slots have been stored, and the pool has moved past them.
    Committed,
}

/// How far the chain and the pool have come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Activity {
    /// A block that every later snapshot has.
    pub head: u64,
    /// How many transactions the pool has admitted since the ledger opened.
    pub arrivals: u64,
}

impl Ledger {
    /// Opens the database, or creates it with block 0. It also has [a folder](crate::LedgerFiles) beside `file`. One of
    /// version 1 is migrated first, which logs its progress.
    pub fn open(file: &Path, config: ChainConfig) -> Result<Self, LedgerError> {
        config.validate()?;
        Self::over(file, Store::open(file, config)?)
    }

    /// As [`open`](Self::open), on any storage, such as a simulated disk. An empty file gets block 0, which a crash can
    /// leave unfinished. `name` stands for it in errors, and [`verify`](Self::verify) takes it for a path.
    pub fn open_on(
        file: File,
        folder: Arc<dyn Folder>,
        name: &Path,
        config: ChainConfig,
    ) -> Result<Self, LedgerError> {
        config.validate()?;
        Self::over(name, Store::open_on(file, folder, name, config)?)
    }

    /// One that ends with its process.
    pub fn in_memory(config: ChainConfig) -> Result<Self, LedgerError> {
        let file = Arc::new(redb::backends::InMemoryBackend::new());
        Self::open_on(file, Arc::new(MemoryFolder::default()), "ledger".as_ref(), config)
    }

    fn over(file: &Path, store: Store) -> Result<Self, LedgerError> {
        let pool = Mutex::new(Pool::new(PoolLimits::default(), store.snapshot()?.next_slot()?));
        let head = store.snapshot()?.head()?.number.into();
        let (applying, listeners, unbegun) = Default::default();
        let outlook = RwLock::new(Outlook::read(&store.snapshot()?, None)?.into());
        let ledger = Self { file: file.into(), store, pool, applying, head, unbegun, outlook, listeners };
        ledger.offer_returned()?;
        Ok(ledger)
    }

    /// The rules that it was opened with.
    pub fn config(&self) -> &ChainConfig {
        self.store.config()
    }

    /// The settings from genesis on, with the changes that the applied slots have scheduled. It reads no disk.
    pub fn upgrades(&self) -> Arc<Upgrades> {
        self.outlook.read().upgrades.clone()
    }

    /// The base fee of the first slot that has not been applied. It reads no disk.
    pub fn next_base_fee(&self) -> u64 {
        self.outlook.read().next_rules(self.config()).base_fee
    }

    /// Whether the proposer of `slot` should make a block even of an empty payload. `latest_in_flight` is the last
    /// earlier slot that it has seen a block for. It reads no disk.
    pub fn needs_block(&self, slot: u64, latest_in_flight: Option<u64>) -> bool {
        self.outlook.read().needs_block(slot, latest_in_flight)
    }

    fn rules_at(&self, slot: u64) -> Rules {
        self.outlook.read().rules_at(self.config(), slot)
    }

    /// The chain as of the last commit. Drop it soon: the file cannot reuse space while it lives.
    pub fn snapshot(&self) -> Result<Snapshot, LedgerError> {
        self.store.snapshot()
    }

    /// What to gossip: the transactions admitted since the last call, and now and then those that have
    /// waited long. One call returns at most 4 MiB, and leaves the rest for the next.
    pub fn take_new_transactions(&self) -> Vec<Bytes> {
        self.pool.lock().take_announcements()
    }

    /// The whole pool, each sender's transactions in nonce order.
    pub fn pooled_transactions(&self) -> Vec<Bytes> {
        self.pool.lock().all()
    }

    /// A transaction leaves the pool only after its block is stored. So to miss none, ask here first and
    /// take a snapshot second.
    pub fn pooled_transaction(&self, hash: B256) -> Option<Recovered<TxEnvelope>> {
        let (sender, raw) =
            self.pool.lock().get(&hash).map(|(sender, pooled)| (sender, pooled.raw.clone()))?;
        Some(Recovered::new_unchecked(transaction::decode(&raw).ok()?, sender))
    }

    /// The pooled transactions of one sender or of all, in the order of their nonces, each with whether it could
    /// execute now.
    pub fn pool_content(
        &self,
        sender: Option<Address>,
    ) -> impl Iterator<Item = (Recovered<TxEnvelope>, bool)> + use<> {
        let entries = self.pool.lock().entries(sender);
        entries.into_iter().filter_map(|(sender, raw, is_ready)| {
            Some((Recovered::new_unchecked(transaction::decode(&raw).ok()?, sender), is_ready))
        })
    }

    /// The sender's next nonce, counting its pooled transactions, in flight or not, up to the first gap.
    pub fn pending_nonce(&self, sender: Address) -> Result<u64, LedgerError> {
        let pool = self.pool.lock();
        Ok(pool.pending_nonce(sender, self.snapshot()?.latest_account(sender)?.nonce))
    }

    /// `None` if the pool doesn't hold it, and doesn't remember dropping it. As for
    /// [`pooled_transaction`](Self::pooled_transaction), a snapshot taken afterwards has the last word.
    pub fn pool_standing(&self, hash: B256) -> Option<PoolStanding> {
        self.pool.lock().standing(&hash)
    }

    /// Why the transaction left the pool without executing, if the pool remembers that.
    pub fn drop_reason(&self, hash: B256) -> Option<String> {
        self.pool.lock().recent().drop_reason(&hash)
    }

    /// It reads no disk, so it is cheap to poll.
    pub fn activity(&self) -> Activity {
        Activity { head: self.head.load(Ordering::Acquire), arrivals: self.pool.lock().recent().arrivals }
    }

    /// Calls `listener` after each change, for as long as the ledger is open. It runs on the thread that made the
    /// change, so it should only wake another.
    pub fn listen(&self, listener: impl Fn(LedgerEvent) + Send + Sync + 'static) {
        self.listeners.write().push(Box::new(listener));
    }

    fn tell(&self, event: LedgerEvent) {
        self.listeners.read().iter().for_each(|listener| listener(event));
    }

    /// The first `most` transactions admitted after arrival `seen`, each with its own arrival. Only the
    /// newest are remembered.
    pub fn arrivals_after(&self, seen: u64, most: usize) -> Vec<(u64, B256)> {
        self.pool.lock().recent().arrivals_after(seen, most)
    }

    /// How much the pool holds now. It reads no disk.
    pub fn pool_status(&self) -> PoolStatus {
        self.pool.lock().status()
    }

    /// The payload that this node proposes in `slot`, which then counts as in flight. It reads no disk.
    pub fn build_payload(&self, slot: u64) -> Vec<u8> {
        self.build_payload_behind(slot, 0)
    }

    /// As [`build_payload`](Self::build_payload), for a node with `backlog` confirmed blocks still to
    /// execute: it fills only `1 / backlog` of the block, so that execution can catch up.
    pub fn build_payload_behind(&self, slot: u64, backlog: usize) -> Vec<u8> {
        self.build_payload_within(slot, u64::MAX, backlog)
    }

    /// The same, for a node that can execute only `gas` in a slot. That never rules the largest transaction out.
    pub fn build_payload_within(&self, slot: u64, gas: u64, backlog: usize) -> Vec<u8> {
        let rules = self.rules_at(slot);
        // The eighth lets small transactions in beside it.
        let gas = gas.max(rules.transaction_gas_cap() + rules.transaction_gas_cap() / 8);
        let room = Room::of_block(&rules).with_gas_up_to(gas).divided_by(backlog);
        let transactions = self.pool.lock().propose(slot, room);
        payload::encode(&transactions)
    }

    /// The least tip that puts a transaction ahead of enough pooled ones for the next block to have room for it. It
    /// is 0 while they all fit. It reads no disk.
    pub fn asking_tip(&self) -> u128 {
        let room = Room::of_block(&self.outlook.read().next_rules(self.config()));
        self.pool.lock().asking_tip(room)
    }

    /// The share of the executing block's gas whose transactions have yet to begin, or 0. It reads no disk.
    pub fn unbegun_share(&self) -> f64 {
        f64::from(self.unbegun.load(Ordering::Relaxed)) / 1000.0
    }

    /// Notes another proposer's unconfirmed payload, so that this node proposes other transactions first.
    /// Only the first payload of a slot counts.
    pub fn note_in_flight(&self, slot: u64, payload: &[u8]) {
        if let Ok(entries) = payload::split(payload, &self.rules_at(slot)) {
            let hashes = entries.into_iter().map(keccak256).collect();
            self.pool.lock().note_in_flight(slot, hashes);
        }
    }

    /// Executes the next slot and stores all of it in one durable commit. On an error, the node must stop.
    pub fn apply(&self, slot: ConfirmedSlot) -> Result<Applied, LedgerError> {
        let unapplied = Applied { slot: slot.slot, block: None };
        Ok(self.apply_all(&[Confirmed::Slot(slot)])?.pop().unwrap_or(unapplied))
    }

    /// As [`apply`](Self::apply), for consecutive slots: all are stored in one commit, or none is. What
    /// they change is held in memory until then.
    pub fn apply_all(&self, slots: &[Confirmed]) -> Result<Vec<Applied>, LedgerError> {
        self.apply_all_before(slots, &[])
    }

    /// As [`apply_all`](Self::apply_all), for a node that catches up. The signatures in `upcoming` are checked
    /// during the commit, which spares the next call that work.
    pub fn apply_all_before(
        &self,
        slots: &[Confirmed],
        upcoming: &[Bytes],
    ) -> Result<Vec<Applied>, LedgerError> {
        self.apply_until(slots, upcoming, &|| false)
    }

    /// As [`apply_all_before`](Self::apply_all_before), but it commits after the first slot at which `is_overdue`. The
    /// result has only those that it has applied.
    pub fn apply_until(
        &self,
        slots: &[Confirmed],
        upcoming: &[Bytes],
        is_overdue: &(dyn Fn() -> bool + Sync),
    ) -> Result<Vec<Applied>, LedgerError> {
        if slots.is_empty() {
            return Ok(Vec::new());
        }
        let mut recovered = self.applying.lock();
        let mut batch = self.store.batch()?;
        let pooled_sender = |hash: &B256| self.pool.lock().sender_of(hash);
        let (earlier, pace) = (
            std::mem::take(&mut *recovered),
            Pace { is_overdue: Some(is_overdue), unbegun: Some(&self.unbegun) },
        );
        let applied = batch.apply_all(
            slots,
            &|hash| earlier.get(hash).copied().or_else(|| pooled_sender(hash)),
            &pace,
        )?;
        let (done, rest) = slots.split_at(applied.len());
        let committed;
        (committed, *recovered) =
            batch.commit_before(done, if rest.is_empty() { upcoming } else { &[] }, &pooled_sender)?;
        let next_slot = done.last().map_or(0, |last| last.slots().end);
        let earlier = self.outlook.read().clone();
        let outlook = Arc::new(Outlook::read(&self.snapshot()?, Some(&earlier))?);
        *self.outlook.write() = outlook.clone();
        self.head.store(committed.head, Ordering::Release);
        let mut pool = self.pool.lock();
        let earlier_clock = pool.clock_slots();
        pool.advance(next_slot, committed.accounts, &committed.executed);
        let clock = pool.clock_slots();
        drop(pool);
        self.tell(LedgerEvent::Committed);
        if outlook.is_stricter_than(&earlier) {
            self.drop_refused(&outlook.pool_rules(self.config()))?;
        }
        if clock >= PoolLimits::default().lifetime_slots {
            self.store.remove_returned(&self.snapshot()?.returned()?)?;
        } else if clock > earlier_clock && clock.is_multiple_of(SWEEP_SLOTS) {
            self.store.remove_returned(&self.offer_returned()?)?;
        }
        Ok(applied)
    }

    /// The transactions of a payload that could execute, with their senders.
    pub fn transactions_in(&self, payload: &[u8]) -> Vec<Recovered<TxEnvelope>> {
        let rules = &self.outlook.read().pool_rules(self.config());
        let recover = |raw| {
            let decoded = transaction::decode_under(raw, rules).ok()?;
            transaction::check(&decoded, rules).ok()?;
            let sender = transaction::recover_sender(&decoded).ok()?;
            Some(Recovered::new_unchecked(decoded, sender))
        };
        payload::split(payload, rules).unwrap_or_default().into_iter().filter_map(recover).collect()
    }

    /// Stores transactions for the pool to take at each start, until they execute or expire.
    pub fn return_at_next_start(&self, transactions: &[Bytes]) -> Result<(), LedgerError> {
        self.store.add_returned(transactions)
    }

    /// Gives those that can never execute. The others may wait for a transaction that funds them.
    fn offer_returned(&self) -> Result<Vec<Bytes>, LedgerError> {
        let mut returned = self.snapshot()?.returned()?;
        returned.retain(|raw| {
            matches!(
                self.submit(raw),
                Err(Refusal::NonceTooLow { .. } | Refusal::ReplacementUnderpriced { .. })
            )
        });
        Ok(returned)
    }

    /// The slot that [`apply`](Self::apply) takes next.
    pub fn next_slot(&self) -> u64 {
        self.pool.lock().next_slot()
    }

    /// `None` if the slot has not been applied.
    pub fn slot(&self, slot: u64) -> Result<Option<StoredSlot>, LedgerError> {
        self.snapshot()?.slot(slot)
    }

    /// The payload as it was confirmed. `None` if the slot was skipped or has not been applied.
    pub fn payload(&self, slot: u64) -> Result<Option<Bytes>, LedgerError> {
        self.snapshot()?.payload(slot)
    }
}
