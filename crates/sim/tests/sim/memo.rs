//! A syncer alone with a liar.

use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::chain::{Absence, EngineConfig, Rotation, Schedule, Store, Syncer, Write};
use bcube_consensus::wire::{Account, BlockData, Finding, SyncMessage, Testimony};
use bcube_consensus::{Choice, Event, Hash, Link, Output, Params, Protocol, Slot, Time, ValidatorId};
use bcube_sim::{Keyring, Signatures};

/// Holds no result, and notes the size of the last memo.
struct MemoBytes(usize);

impl Store for MemoBytes {
    type Error = ();

    fn results(&self, _: Range<Slot>, _: usize) -> Result<Vec<(Range<Slot>, Choice)>, ()> {
        Ok(Vec::new())
    }

    fn block(&self, _: Slot) -> Result<Option<BlockData>, ()> {
        Ok(None)
    }

    fn executed(&self) -> Result<Slot, ()> {
        Ok(Slot(0))
    }

    fn chain_hash(&self, _: Slot) -> Result<Option<Hash>, ()> {
        Ok(None)
    }

    fn memo(&self) -> Result<Option<Vec<u8>>, ()> {
        Ok(None)
    }

    fn write(&mut self, writes: Vec<Write>) -> Result<(), ()> {
        let [Write::Memo(memo)] = &writes[..] else { return Err(()) };
        self.0 = memo.len();
        Ok(())
    }
}

#[test]
fn a_liar_that_keeps_claiming_other_slots_does_not_make_the_memo_grow() {
    let (genesis_hash, keys) = (Hash::default(), Keyring::new(Signatures::Modelled, 3, 0).verifier());
    let setup = EngineConfig {
        trust_period_ms: None,
        genesis_hash,
        params: Params::new(Protocol::Express, 1, 3, 3, 24).unwrap(),
        schedule: Schedule::new(Time(0), 100, 100).unwrap(),
        require_online: 1,
        connect_bound_rounds: 4,
        roster: Arc::new(Rotation { genesis_hash, validators: 3, seats: 3, keys }),
    };
    let (now, out) = (setup.schedule.start(Slot(100_000)), &mut Output::default());
    let mut syncer = Syncer::open(setup, None, MemoBytes(0)).unwrap();
    syncer.link_up(Link(1), Some(ValidatorId(1)));
    syncer.handle_event(&Event::Missed { before: Slot(100_000), absence: Absence::Started });
    for start in (1..50).rev().map(|thousands| thousands * 1_000) {
        let finding =
            |end: u64| if end.is_multiple_of(2) { Finding::Final(Choice::Skip) } else { Finding::Unknown };
        let runs = (start + 1..start + 200).map(|end| (Slot(end), finding(end))).collect();
        let account = Account { start: Slot(start), runs, unlinked: Vec::new() };
        syncer.handle_event(&Event::Round { start: now, is_in_touch: true });
        syncer.receive(Link(1), &SyncMessage::Answer(Testimony { account, signed: None }.into()), out);
        syncer.poll(now, out).unwrap();
    }
    assert!((2_000..10_000).contains(&syncer.store().0), "{} bytes", syncer.store().0);
}
