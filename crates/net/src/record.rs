//! A validator's signed address, and the store of those that were verified.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::iter::{Empty, empty};
use std::net::SocketAddr;

use bcube_consensus::crypto::{Notice, Signature};
use bcube_consensus::{Hash, Identity, ValidatorId};
use libp2p::PeerId;
use libp2p_kad::store::{self, RecordStore};
use libp2p_kad::{self as kad, ProviderRecord, RecordKey};

use crate::stakes::Stakes;

/// A record from further in the future could keep its validator's later ones out.
const MOST_AHEAD_MS: u64 = 60_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AddressRecord {
    pub validator: ValidatorId,
    pub peer: PeerId,
    pub address: SocketAddr,
    /// Since the Unix epoch.
    pub time_ms: u64,
    pub signature: Signature,
}

impl AddressRecord {
    /// `None` if its signer is away.
    pub fn sign(
        identity: &Identity,
        genesis_hash: Hash,
        peer: PeerId,
        address: SocketAddr,
        time_ms: u64,
    ) -> Option<Self> {
        let unsigned =
            Self { validator: identity.validator, peer, address, time_ms, signature: Signature::NONE };
        let signature = identity.sign_notice(Notice::Address, unsigned.notice(genesis_hash))?;
        Some(Self { signature, ..unsigned })
    }

    /// Takes milliseconds, so it is not for the network's thread.
    pub fn verify(&self, validator_set: &dyn Stakes, genesis_hash: Hash, now_ms: u64) -> bool {
        self.time_ms <= now_ms.saturating_add(MOST_AHEAD_MS)
            && validator_set.verify(self.validator, &self.digest(genesis_hash), &self.signature)
    }

    /// Less than 256 bytes.
    pub fn encode(&self) -> Vec<u8> {
        [&self.signed_bytes()[..], &self.signature.0].concat()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (validator, peer, address, time_ms, signature): (_, Vec<u8>, _, _, _) =
            borsh::from_slice(bytes).ok()?;
        Some(Self { validator, peer: PeerId::from_bytes(&peer).ok()?, address, time_ms, signature })
    }

    pub fn for_dht(&self) -> kad::Record {
        kad::Record::new(key_of(self.validator), self.encode())
    }

    fn signed_bytes(&self) -> Vec<u8> {
        // Writing to a vector does not fail.
        borsh::to_vec(&(self.validator, self.peer.to_bytes(), self.address, self.time_ms)).unwrap_or_default()
    }

    fn digest(&self, genesis_hash: Hash) -> Hash {
        Notice::Address.digest(&self.notice(genesis_hash))
    }

    fn notice(&self, genesis_hash: Hash) -> Vec<u8> {
        [&genesis_hash.0[..], &self.signed_bytes()].concat()
    }
}

pub(crate) fn key_of(validator: ValidatorId) -> RecordKey {
    RecordKey::new(&validator.0.to_be_bytes())
}

/// The newest verified record of each validator, so it is never larger than the set.
#[derive(Default)]
pub(crate) struct Book(BTreeMap<ValidatorId, AddressRecord>);

impl Book {
    pub(crate) fn record_of(&self, validator: ValidatorId) -> Option<&AddressRecord> {
        self.0.get(&validator)
    }

    pub(crate) fn is_news(&self, record: &AddressRecord) -> bool {
        self.record_of(record.validator).is_none_or(|known| known.time_ms < record.time_ms)
    }

    /// Takes a verified record, and returns whether it was news.
    pub(crate) fn insert(&mut self, record: AddressRecord) -> bool {
        let is_news = self.is_news(&record);
        if is_news {
            self.0.insert(record.validator, record);
        }
        is_news
    }

    pub(crate) fn keep_only(&mut self, validator_set: &dyn Stakes) {
        self.0.retain(|validator, _| validator_set.contains(*validator));
    }
}

/// Kademlia only reads the book. Nothing gets in unchecked, and each validator republishes its own record.
impl RecordStore for Book {
    type RecordsIter<'a> = Empty<Cow<'a, kad::Record>>;
    type ProvidedIter<'a> = Empty<Cow<'a, ProviderRecord>>;

    fn get(&self, key: &RecordKey) -> Option<Cow<'_, kad::Record>> {
        let validator = ValidatorId(u32::from_be_bytes(key.as_ref().try_into().ok()?));
        self.record_of(validator).map(|record| Cow::Owned(record.for_dht()))
    }

    fn put(&mut self, _: kad::Record) -> store::Result<()> {
        Ok(())
    }

    fn remove(&mut self, _: &RecordKey) {}

    fn records(&self) -> Self::RecordsIter<'_> {
        empty()
    }

    fn add_provider(&mut self, _: ProviderRecord) -> store::Result<()> {
        Err(store::Error::MaxProvidedKeys)
    }

    fn providers(&self, _: &RecordKey) -> Vec<ProviderRecord> {
        Vec::new()
    }

    fn provided(&self) -> Self::ProvidedIter<'_> {
        empty()
    }

    fn remove_provider(&mut self, _: &RecordKey, _: &PeerId) {}
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::{identity, peer, validator_set};

    const GENESIS: Hash = Hash([1; 32]);

    fn record(validator: u32, time_ms: u64) -> AddressRecord {
        AddressRecord::sign(
            &identity(validator),
            GENESIS,
            peer(validator),
            "[::1]:9".parse().unwrap(),
            time_ms,
        )
        .unwrap()
    }

    #[test]
    fn signature_covers_every_field_and_the_genesis() {
        let (validator_set, honest) = (validator_set(0..2), record(0, 5));
        assert!(
            honest.verify(&*validator_set, GENESIS, 0) && !honest.verify(&*validator_set, Hash([2; 32]), 0)
        );
        for forged in [
            AddressRecord { validator: ValidatorId(1), ..honest },
            AddressRecord { peer: peer(1), ..honest },
            AddressRecord { address: "[::1]:8".parse().unwrap(), ..honest },
            AddressRecord { time_ms: 6, ..honest },
            record(2, 5),
            record(0, MOST_AHEAD_MS + 1),
        ] {
            assert!(!forged.verify(&*validator_set, GENESIS, 0), "{forged:?}");
        }
    }

    #[test]
    fn only_a_whole_record_decodes() {
        let bytes = record(0, 5).encode();
        assert_eq!(AddressRecord::decode(&bytes), Some(record(0, 5)));
        assert!((0..bytes.len()).all(|length| AddressRecord::decode(&bytes[..length]).is_none()));
    }

    #[test]
    fn book_keeps_the_newest_record_of_each_member_and_no_other() {
        let mut book = Book::default();
        let taken = [(0, 5), (0, 4), (0, 5), (0, 6), (1, 1)].map(|(id, time)| book.insert(record(id, time)));
        assert_eq!(taken, [true, false, false, true, true]);
        book.keep_only(&*validator_set(0..1));
        assert_eq!(book.0.into_values().collect::<Vec<_>>(), [record(0, 6)]);
    }
}
