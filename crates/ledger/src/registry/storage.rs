//! Typed values in the contract's storage, whether a transaction pays for them or not.

use std::fmt::Display;

use alloy_primitives::map::B256Map;
use alloy_primitives::{Address, B256, LogData, U256, keccak256};
use alloy_rlp::{Decodable, Encodable};
use alloy_sol_types::SolEvent;

use crate::LedgerError;

/// Why the contract did not finish.
#[derive(Debug, thiserror::Error)]
pub enum Stop {
    #[error("{0}")]
    Refused(String),
    #[error("out of gas")]
    OutOfGas,
    #[error(transparent)]
    Ledger(#[from] LedgerError),
}

impl Stop {
    pub fn refused(reason: impl Display) -> Self {
        Self::Refused(reason.to_string())
    }

    pub fn damaged(what: impl Display) -> Self {
        LedgerError::Damaged(format!("the list of validators does not read ({what})")).into()
    }
}

impl From<Stop> for LedgerError {
    fn from(stop: Stop) -> Self {
        match stop {
            Stop::Ledger(error) => error,
            other => Self::Evm(other.to_string()),
        }
    }
}

/// Where a value lies. Any change here changes state roots.
#[derive(Clone, Copy)]
pub(crate) enum Place<'a> {
    Head,
    /// The id at this position of the list.
    Listed(u32),
    /// The position of this id.
    Position(u32),
    Entry(u32),
    IdOfOwner(Address),
    IdOfName(&'a str),
    IdOfPeer(&'a str),
    OwnerOfKey(&'a [u8]),
    /// The proposal at this position.
    Proposal(u32),
    PositionOfProposal(B256),
    /// How many approvals this id has open.
    Approvals(u32),
    UpgradesHead,
    /// The upgrade at this position.
    Upgrade(u32),
    MotionsHead,
    /// The serial number of the motion at this position.
    ListedMotion(u32),
    /// The motion with this serial number, while it is open.
    Motion(u32),
    SerialOfMotion(B256),
    /// One page of the approvers of the motion with this serial number.
    Approvers(u32, u32),
    /// The serial numbers of the motions that this id has approved.
    MotionsOf(u32),
    GrantsHead,
    /// The account at this position.
    ListedGrant(u32),
    Grant(Address),
    Tolerance,
    /// The first slot in which this id sits.
    SeatedFrom(u32),
    Notices,
    BaseFee,
    /// The first epoch in which evidence against this replaced key comes too late.
    KeyExpiry(&'a [u8]),
    /// How many headcounts there are.
    Headcounts,
    /// The headcount at this position.
    Headcount(u32),
    EpochDigest,
    StakingHead,
    Bond(Address),
    /// The request at this position of a queue.
    StakeEntry(u64),
    StakeExit(u64),
    /// The snapshot at this position of their log.
    Takeover(u64),
    KeyDeparture(&'a [u8]),
    /// Set once this key has been convicted for this slot.
    Conviction(&'a [u8], u64),
}

impl Place<'_> {
    /// A tag, 30 bytes of subject, and a last byte that counts the value's words.
    fn first_key(self) -> B256 {
        let number = |number: u32| B256::right_padding_from(&number.to_be_bytes());
        let long = |number: u64| B256::right_padding_from(&number.to_be_bytes());
        let (tag, subject) = match self {
            Self::Head => (0, B256::ZERO),
            Self::Listed(position) => (1, number(position)),
            Self::Position(id) => (2, number(id)),
            Self::Entry(id) => (3, number(id)),
            Self::IdOfOwner(owner) => (4, B256::right_padding_from(owner.as_slice())),
            // Only ASCII is folded, since Unicode's tables differ between releases.
            Self::IdOfName(name) => (5, keccak256(name.to_ascii_lowercase())),
            Self::IdOfPeer(peer_id) => (6, keccak256(peer_id)),
            Self::OwnerOfKey(key) => (7, keccak256(key)),
            Self::Proposal(position) => (8, number(position)),
            Self::PositionOfProposal(id) => (9, id),
            Self::Approvals(id) => (10, number(id)),
            Self::UpgradesHead => (11, B256::ZERO),
            Self::Upgrade(position) => (12, number(position)),
            Self::MotionsHead => (13, B256::ZERO),
            Self::ListedMotion(position) => (14, number(position)),
            Self::Motion(serial) => (15, number(serial)),
            Self::SerialOfMotion(id) => (16, id),
            Self::Approvers(serial, page) => {
                (17, B256::right_padding_from([serial, page].map(u32::to_be_bytes).as_flattened()))
            }
            Self::MotionsOf(id) => (18, number(id)),
            Self::GrantsHead => (19, B256::ZERO),
            Self::ListedGrant(position) => (20, number(position)),
            Self::Grant(account) => (21, B256::right_padding_from(account.as_slice())),
            Self::Tolerance => (22, B256::ZERO),
            Self::SeatedFrom(id) => (23, number(id)),
            Self::Notices => (24, B256::ZERO),
            Self::BaseFee => (25, B256::ZERO),
            Self::KeyExpiry(key) => (26, keccak256(key)),
            Self::Headcounts => (27, B256::ZERO),
            Self::Headcount(position) => (28, number(position)),
            Self::EpochDigest => (29, B256::ZERO),
            Self::StakingHead => (30, B256::ZERO),
            Self::Bond(owner) => (31, B256::right_padding_from(owner.as_slice())),
            Self::StakeEntry(position) => (32, long(position)),
            Self::StakeExit(position) => (33, long(position)),
            Self::Takeover(position) => (34, long(position)),
            Self::KeyDeparture(key) => (35, keccak256(key)),
            Self::Conviction(key, slot) => (36, keccak256([key, &slot.to_be_bytes()].concat())),
        };
        let mut key = B256::ZERO;
        key[0] = tag;
        key[1..31].copy_from_slice(&subject[..30]);
        key
    }

    fn keys(self) -> impl Iterator<Item = B256> {
        let first = self.first_key();
        (0..=u8::MAX).map(move |word| first | B256::with_last_byte(word))
    }
}

const LENGTH_BYTES: usize = 2;

/// A value is its length in two bytes and its RLP, across as many words as that takes.
pub(crate) trait Host {
    fn read_word(&mut self, key: B256) -> Result<U256, Stop>;
    fn peek_word(&mut self, key: B256) -> Result<U256, Stop>;
    fn write_word(&mut self, key: B256, value: U256) -> Result<(), Stop>;
    fn balance(&mut self, account: Address) -> Result<U256, Stop>;
    fn log(&mut self, log: LogData) -> Result<(), Stop>;
    fn charge(&mut self, gas: u64) -> Result<(), Stop>;

    /// The first word of a value, for no gas. It is zero if there is none.
    fn peek(&mut self, place: Place<'_>) -> Result<U256, Stop> {
        self.peek_word(place.first_key())
    }

    fn emit(&mut self, event: impl SolEvent) -> Result<(), Stop> {
        self.log(event.encode_log_data())
    }

    fn get<T: Decodable>(&mut self, place: Place<'_>) -> Result<Option<T>, Stop> {
        let first = self.read_word(place.first_key())?;
        let Some(end) = framed_bytes(first) else { return Ok(None) };
        let mut bytes = first.to_be_bytes_vec();
        for key in place.keys().take(end.div_ceil(32)).skip(1) {
            bytes.extend(self.read_word(key)?.to_be_bytes::<32>());
        }
        let encoded = bytes.get(LENGTH_BYTES..end).unwrap_or_default();
        alloy_rlp::decode_exact(encoded).map(Some).map_err(Stop::damaged)
    }

    /// For a value that another one points to.
    fn get_present<T: Decodable>(&mut self, place: Place<'_>) -> Result<T, Stop> {
        self.get(place)?.ok_or_else(|| Stop::damaged("a value is missing"))
    }

    /// The longest value, a proposal with 511 approvers, fills a third of a place's words.
    fn set(&mut self, place: Place<'_>, value: &impl Encodable) -> Result<(), Stop> {
        let encoded = alloy_rlp::encode(value);
        self.overwrite(place, &[&(encoded.len() as u16).to_be_bytes()[..], &encoded].concat())
    }

    fn clear(&mut self, place: Place<'_>) -> Result<(), Stop> {
        self.overwrite(place, &[])
    }

    fn overwrite(&mut self, place: Place<'_>, framed: &[u8]) -> Result<(), Stop> {
        let old_bytes = framed_bytes(self.read_word(place.first_key())?).unwrap_or(0);
        let mut words = framed.chunks(32).map(B256::right_padding_from);
        for key in place.keys().take(old_bytes.max(framed.len()).div_ceil(32)) {
            self.write_word(key, words.next().unwrap_or_default().into())?;
        }
        Ok(())
    }
}

fn framed_bytes(first_word: U256) -> Option<usize> {
    let length = usize::from(u16::from_be_bytes([first_word.byte(31), first_word.byte(30)]));
    (length > 0).then_some(LENGTH_BYTES + length)
}

/// What the contract reads of the state after some block.
pub(crate) trait StoredState {
    /// A word of the contract's own storage.
    fn contract_word(&self, key: B256) -> Result<U256, LedgerError>;
    fn balance(&self, address: Address) -> Result<U256, LedgerError>;
}

/// The contract outside any transaction: no gas and no logs.
pub(super) struct Unmetered<'a> {
    /// `None` before block 0.
    state: Option<&'a dyn StoredState>,
    pub written: B256Map<U256>,
}

impl<'a> Unmetered<'a> {
    pub(super) fn over(state: Option<&'a dyn StoredState>) -> Self {
        Self { state, written: B256Map::default() }
    }
}

impl Host for Unmetered<'_> {
    fn read_word(&mut self, key: B256) -> Result<U256, Stop> {
        Ok(match (self.written.get(&key), self.state) {
            (Some(value), _) => *value,
            (None, Some(state)) => state.contract_word(key)?,
            (None, None) => U256::ZERO,
        })
    }

    fn peek_word(&mut self, key: B256) -> Result<U256, Stop> {
        self.read_word(key)
    }

    fn write_word(&mut self, key: B256, value: U256) -> Result<(), Stop> {
        self.written.insert(key, value);
        Ok(())
    }

    fn balance(&mut self, account: Address) -> Result<U256, Stop> {
        Ok(self.state.map(|state| state.balance(account)).transpose()?.unwrap_or_default())
    }

    fn log(&mut self, _: LogData) -> Result<(), Stop> {
        Ok(())
    }

    fn charge(&mut self, _: u64) -> Result<(), Stop> {
        Ok(())
    }
}
