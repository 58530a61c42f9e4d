//! A validator's entry: what it may hold, and how it is stored.

use alloy_primitives::Address;
use alloy_rlp::{BufMut, Decodable, Encodable, Header};

use super::IValidators::Entry;
use super::storage::{Host, Stop};
use super::{ConsensusRules, Endpoint, HostPort, InvalidHostPort, ValidatorEntry};

const LONGEST_NAME_CHARACTERS: usize = 64;
const LONGEST_PEER_ID_BYTES: usize = 64;
/// About what the same check costs through the precompiles of EIP-2537.
const PROOF_GAS: u64 = 150_000;

pub(super) fn check_name(Entry { name, .. }: &Entry) -> Result<(), Stop> {
    if !(1..=LONGEST_NAME_CHARACTERS).contains(&name.chars().count()) || name.contains(char::is_control) {
        return Err(Stop::refused(format!(
            "a name must have 1 to {LONGEST_NAME_CHARACTERS} printable characters"
        )));
    }
    Ok(())
}

pub(super) fn check_peer_id(rules: &dyn ConsensusRules, peer_id: &str) -> Result<(), Stop> {
    if !(1..=LONGEST_PEER_ID_BYTES).contains(&peer_id.len()) || !rules.is_peer_id(peer_id) {
        return Err(Stop::refused("the peer id is not valid; give the one that `bcube init` prints"));
    }
    Ok(())
}

pub(super) fn check_address(text: &str) -> Result<(), Stop> {
    if !text.parse().is_ok_and(|address: HostPort| address.can_be_dialled()) {
        return Err(Stop::refused(format!("the address cannot be dialled; {InvalidHostPort}")));
    }
    Ok(())
}

pub(super) fn check_proof(
    host: &mut impl Host,
    rules: &dyn ConsensusRules,
    key: &[u8],
    owner: Address,
    proof: &[u8],
) -> Result<(), Stop> {
    let (Ok(key), Ok(proof)) = (key.try_into(), proof.try_into()) else {
        return Err(Stop::refused("a BLS key has 48 bytes, and its proof has 96"));
    };
    host.charge(PROOF_GAS)?;
    if !rules.proves_possession(key, owner, proof) {
        return Err(Stop::refused(format!(
            "the proof does not show that {owner} holds this key on this chain; \
             each key, owner and chain id needs a proof of its own"
        )));
    }
    Ok(())
}

pub(super) fn parse_stored(entry: Entry) -> Result<ValidatorEntry, Stop> {
    let Entry { name, owner, blsKey: key, peerId: peer_id, socketAddress: address } = entry;
    let endpoint = match peer_id.is_empty() {
        true => None,
        false => Some(Endpoint { peer_id, address: address.parse().map_err(Stop::damaged)? }),
    };
    Ok(ValidatorEntry { name, owner, bls_key: key[..].try_into().map_err(Stop::damaged)?, endpoint })
}

impl From<&ValidatorEntry> for Entry {
    fn from(entry: &ValidatorEntry) -> Self {
        let endpoint = entry.endpoint.as_ref();
        Self {
            name: entry.name.clone(),
            owner: entry.owner,
            blsKey: entry.bls_key.into(),
            peerId: endpoint.map(|endpoint| endpoint.peer_id.clone()).unwrap_or_default(),
            socketAddress: endpoint.map(|endpoint| endpoint.address.to_string()).unwrap_or_default(),
        }
    }
}

impl Encodable for Entry {
    fn encode(&self, out: &mut dyn BufMut) {
        let fields: [&dyn Encodable; 5] =
            [&self.name, &self.owner, &self.blsKey, &self.peerId, &self.socketAddress];
        alloy_rlp::encode_list::<_, dyn Encodable>(&fields, out);
    }
}

impl Decodable for Entry {
    fn decode(bytes: &mut &[u8]) -> alloy_rlp::Result<Self> {
        let fields = &mut Header::decode_bytes(bytes, true)?;
        Ok(Self {
            name: Decodable::decode(fields)?,
            owner: Decodable::decode(fields)?,
            blsKey: Decodable::decode(fields)?,
            peerId: Decodable::decode(fields)?,
            socketAddress: Decodable::decode(fields)?,
        })
    }
}
