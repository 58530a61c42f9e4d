//! What nodes send each other to make proofs.

use bcube_proof::samples::Chain;
use bcube_proof::wire::{HANDOVER, Message, Signatures, Single, Want};

/// A message has one encoding.
pub(crate) fn message(input: &[u8]) -> bool {
    Message::decode(input).map(|message| assert_eq!(message.encode(), input)).is_ok()
}

pub(crate) fn samples() -> Vec<Vec<u8>> {
    let attestation = Chain::new(&[0]).grow(&[1]).proof(1, &[0]).attestation;
    let (claim, singles) =
        (attestation.claim, vec![Single { validator: 0, signature: attestation.signature }]);
    let ask = Message::Ask(vec![Want { tenure: claim.tenure, block: HANDOVER }]);
    [Message::Signatures(Signatures { claim, singles }), Message::Attestation(attestation), ask]
        .iter()
        .map(Message::encode)
        .collect()
}
