//! The genesis hash, which names a chain in every signature and handshake.
//!
//! It covers the parsed values, so spelling, order and white space don't matter. Each value goes in
//! under its name. A field that is added later must be put in only where it differs from its default:
//! existing chains then keep their hash. For the same reason the file's version stays out.

use alloy_primitives::{B256, Keccak256};
use bcube_ledger::{GenesisAccount, Settings};

use super::{ADDED_SETTINGS, FORK, Genesis, Open, Validator};

impl Genesis {
    /// The genesis hash, which names the chain in every signature and handshake.
    pub fn hash(&self) -> B256 {
        let validators = self.validators.iter().map(hash_validator);
        let accounts = self.alloc.iter().map(|(address, account)| hash_account(address.as_slice(), account));
        let released = FieldHasher::new("BCube genesis")
            .number("chain_id", self.chain_id)
            .number("start_time", self.schedule.genesis().0)
            .bytes("protocol", self.params.protocol().to_string())
            .number("round", self.schedule.round_ms())
            .number("slot_interval", self.schedule.slot_ms())
            .number("fragments", self.params.leaves())
            .number("block_size", self.params.max_block_bytes())
            .number("diameter", self.params.diameter())
            .number("bandwidth", self.bandwidth.0)
            .bytes("membership", self.membership())
            .each("validators", validators)
            .number("faulty", self.faulty())
            .number("require_online", self.require_online)
            .number("connect_bound", self.connect_bound_rounds)
            .number("epoch_slots", self.epoch_slots)
            .bytes("fork", FORK)
            .number("gas_limit", self.gas_limit)
            .number("base_fee", self.base_fee)
            .number("min_gas_charge_percent", self.min_gas_charge_percent)
            .number("allow_unprotected_transactions", self.allow_unprotected_transactions)
            .each("alloc", accounts)
            .each("open", self.open.iter().map(|open| hash_open(open, self.params.seats())));
        let added =
            ADDED_SETTINGS.into_iter().filter(|&setting| self.added[setting] != Settings::default()[setting]);
        added
            .fold(released, |record, setting| record.number(setting.name(), self.added[setting]))
            .each("all_but_one", (self.has_revision_2() && self.is_all_but_one()).then_some([1]).into_iter())
            .each(
                "bonds",
                self.bonds.iter().map(|(owner, wei)| [&owner[..], &wei.to_be_bytes::<32>()].concat()),
            )
            .finish()
    }
}

fn hash_open(open: &Open, committee: u16) -> B256 {
    FieldHasher::new("open")
        .number("faulty", open.faulty.millionths)
        .number("error_bits", open.error_bits)
        .number("committee", committee)
        .number("tau", open.rules.tau)
        .number("vote_threshold", open.rules.drawn_vote_threshold.unwrap_or(0))
        .number("degree", open.degree)
        .bytes("minimum_stake", open.minimum_stake.to_be_bytes::<32>())
        .number("difficulty", open.rules.difficulty)
        .number("hash_rate", open.rules.hash_rate)
        .number("trust_period", open.trust_period.0)
        .finish()
}

fn hash_validator(validator: &Validator) -> B256 {
    FieldHasher::new("validator")
        .bytes("name", &validator.name)
        .bytes("owner", validator.owner)
        .bytes("bls_key", validator.bls_key.to_bytes())
        .bytes("bls_proof", validator.bls_proof.0)
        .bytes("peer_id", validator.peer_id.to_string())
        .bytes("address", validator.address.to_string())
        .finish()
}

fn hash_account(address: &[u8], account: &GenesisAccount) -> B256 {
    let storage = account.storage.iter().map(|(slot, value)| [slot.0, value.to_be_bytes()].concat());
    FieldHasher::new("account")
        .bytes("address", address)
        .bytes("balance", account.balance.to_be_bytes::<32>())
        .number("nonce", account.nonce)
        .bytes("code", &account.code)
        .each("storage", storage)
        .finish()
}

/// Keccak-256 over names and values, each after its length in eight big-endian bytes.
struct FieldHasher(Keccak256);

impl FieldHasher {
    fn new(kind: &str) -> Self {
        Self(Keccak256::new()).bytes("record", kind)
    }

    fn bytes(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        for part in [name.as_bytes(), value.as_ref()] {
            self.0.update((part.len() as u64).to_be_bytes());
            self.0.update(part);
        }
        self
    }

    fn number(self, name: &str, value: impl Into<u64>) -> Self {
        self.bytes(name, value.into().to_be_bytes())
    }

    fn each(self, name: &str, values: impl Iterator<Item = impl AsRef<[u8]>>) -> Self {
        values.fold(self, |record, value| record.bytes(name, value))
    }

    fn finish(self) -> B256 {
        self.0.finalize()
    }
}
