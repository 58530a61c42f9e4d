//! What the syncer must remember across a crash, beside the final results.

use std::collections::BTreeMap;
use std::ops::Range;

use borsh::{BorshDeserialize, BorshSerialize};

use crate::{Choice, Slot, ValidatorId};

const VERSION: u8 = 1;

/// Who claims what for a slot.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Dispute {
    /// The slot for which answers conflict.
    pub slot: Slot,
    /// Each result, and the validators that signed it. A claim from a node without a key has none.
    pub claims: BTreeMap<Choice, Vec<ValidatorId>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(super) struct SyncState {
    /// In slot order. Others may have heard of these, so they stand until something settles the slot.
    pub choices: Vec<(Range<Slot>, Choice)>,
    /// Kept so that a restart, or the dissenter's absence, does not settle a dispute.
    pub disputes: Vec<Dispute>,
    /// For each validator without a link, the first slot that began after the last one closed.
    pub unlinked: BTreeMap<ValidatorId, Slot>,
}

/// Why the stored bytes of a [`Write::Memo`](super::Write::Memo) can't be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SyncStateError {
    /// Their first byte is a version that this release does not read.
    #[error("the catch-up notes have version {0}, and this release reads only {VERSION}")]
    UnknownVersion(u8),
    /// They are empty, malformed, or out of order.
    #[error("the catch-up notes are damaged")]
    Damaged,
}

impl SyncState {
    pub(super) fn encode(&self) -> Vec<u8> {
        borsh::to_vec(&(VERSION, self)).unwrap_or_default()
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<SyncState, SyncStateError> {
        match bytes {
            [VERSION, rest @ ..] => {
                borsh::from_slice(rest).ok().filter(SyncState::is_in_order).ok_or(SyncStateError::Damaged)
            }
            [version, ..] => Err(SyncStateError::UnknownVersion(*version)),
            [] => Err(SyncStateError::Damaged),
        }
    }

    fn is_in_order(&self) -> bool {
        self.choices.iter().flat_map(|(slots, _)| [slots.start, slots.end]).is_sorted()
    }

    /// The choice for `slot`, and the slot at which that changes.
    pub(super) fn choice_at(&self, slot: Slot) -> (Option<Choice>, Slot) {
        match self.choices.get(self.choices.partition_point(|(slots, _)| slots.end <= slot)) {
            Some((slots, choice)) if slots.start <= slot => (Some(*choice), slots.end),
            Some((slots, _)) => (None, slots.start),
            None => (None, Slot::NEVER),
        }
    }

    /// Replaces whatever was chosen for `slots`.
    pub(super) fn set_choice(&mut self, slots: Range<Slot>, choice: Option<Choice>) {
        if slots.is_empty() {
            return;
        }
        // Only the choices that overlap or touch `slots` can change.
        let near = self.choices.partition_point(|(chosen, _)| chosen.end < slots.start)
            ..self.choices.partition_point(|(chosen, _)| chosen.start <= slots.end);
        let old = || self.choices[near.clone()].iter();
        let before = old().map(|(chosen, choice)| (chosen.start..chosen.end.min(slots.start), *choice));
        let after = old().map(|(chosen, choice)| (chosen.start.max(slots.end)..chosen.end, *choice));
        let new = choice.map(|choice| (slots.clone(), choice));
        let mut parts: Vec<_> = before.chain(new).chain(after).filter(|(part, _)| !part.is_empty()).collect();
        parts.dedup_by(|(later, later_choice), (earlier, choice)| {
            let joins =
                earlier.end == later.start && (*choice, *later_choice) == (Choice::Skip, Choice::Skip);
            if joins {
                earlier.end = later.end;
            }
            joins
        });
        self.choices.splice(near, parts);
    }
}

/// The stored bytes of a [`Write::Memo`](super::Write::Memo), without its choices and disputes from `slot` on.
pub fn sync_state_before(stored: &[u8], slot: Slot) -> Result<Vec<u8>, SyncStateError> {
    let mut state = SyncState::decode(stored)?;
    state.set_choice(slot..Slot::NEVER, None);
    state.disputes.retain(|dispute| dispute.slot < slot);
    Ok(state.encode())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Hash;

    #[test]
    fn a_choice_replaces_only_its_own_slots() {
        let (mut state, block) = (SyncState::default(), Choice::Block(Hash([1; 32])));
        state.set_choice(Slot(2)..Slot(5), Some(Choice::Skip));
        state.set_choice(Slot(5)..Slot(9), Some(Choice::Skip));
        state.set_choice(Slot(4)..Slot(5), Some(block));
        state.set_choice(Slot(0)..Slot(3), None);
        assert_eq!(
            state.choices,
            [(Slot(3)..Slot(4), Choice::Skip), (Slot(4)..Slot(5), block), (Slot(5)..Slot(9), Choice::Skip)]
        );
        assert_eq!(
            [0, 4, 9].map(|slot| state.choice_at(Slot(slot))),
            [(None, Slot(3)), (Some(block), Slot(5)), (None, Slot::NEVER)]
        );
    }

    #[test]
    fn stored_bytes_change_only_with_the_version() {
        let state = SyncState {
            choices: vec![(Slot(1)..Slot(2), Choice::Skip)],
            disputes: vec![Dispute { slot: Slot(3), claims: [(Choice::Skip, vec![ValidatorId(4)])].into() }],
            unlinked: [(ValidatorId(5), Slot(6))].into(),
        };
        let (one, slot) = ([1, 0, 0, 0], |slot: u64| slot.to_le_bytes());
        let choices = [&one[..], &slot(1), &slot(2), &[0]].concat();
        let disputes = [&one[..], &slot(3), &one, &[0], &one, &[4, 0, 0, 0]].concat();
        let stored = [&[1][..], &choices, &disputes, &one, &[5, 0, 0, 0], &slot(6)].concat();
        assert_eq!((state.encode(), SyncState::decode(&stored)), (stored.clone(), Ok(state)));
        assert_eq!(sync_state_before(&stored, Slot(4)).as_ref(), Ok(&stored));
        let forgotten = SyncState::decode(&sync_state_before(&stored, Slot(1)).unwrap()).unwrap();
        assert_eq!((forgotten.choices.len(), forgotten.disputes.len(), forgotten.unlinked.len()), (0, 0, 1));
        assert_eq!(SyncState::decode(&stored[..9]), Err(SyncStateError::Damaged));
        let backwards = SyncState { choices: vec![(Slot(2)..Slot(1), Choice::Skip)], ..SyncState::default() };
        assert_eq!(SyncState::decode(&backwards.encode()), Err(SyncStateError::Damaged));
        assert_eq!(SyncState::decode(&[2]), Err(SyncStateError::UnknownVersion(2)));
    }
}
