//! Which of the past a node still needs: for pruning, snapshots and rewinds.

use std::time::Duration;

use bcube_consensus::Slot;
use bcube_consensus::chain::epochs::Progress;
use bcube_ledger::{Ledger, LedgerError, Snapshot, slot_of};
use bcube_proof::Member;
use bcube_spec::settings::begins_era;
use bcube_spec::{ChainSpec, weight_of_stake};

use crate::chain::Chain;
use crate::error::NodeError;
use crate::storage::SlotRecord;

/// `None` if the ledger has pruned what was asked for.
pub(crate) fn still_kept<T>(read: Result<T, LedgerError>) -> Result<Option<T>, LedgerError> {
    match read {
        Err(error) if error.is_pruned() => Ok(None),
        read => read.map(Some),
    }
}

/// What the slots up to block `number` have decided about epochs.
pub fn progress_at(spec: &ChainSpec, chain: &Snapshot, number: u64) -> Result<Progress, LedgerError> {
    let damaged = |error: &dyn std::error::Error| LedgerError::Damaged(error.to_string());
    let slot = chain.header(number)?.and_then(|header| slot_of(&header));
    let Some(stored) = slot.map(|slot| chain.slot(slot)).transpose()?.flatten() else {
        return Ok(Progress::start(&spec.first_era().config));
    };
    let record = SlotRecord::decode(&stored.record).map_err(|error| damaged(&error))?;
    Progress::decode(&record.epochs).map_err(|error| damaged(&error))
}

/// The blocks up to `number` whose validators or stakes the slots after it may need. It fails if one is pruned.
pub fn blocks_in_use(
    spec: &ChainSpec,
    ledger: &Ledger,
    chain: &Snapshot,
    number: u64,
) -> Result<Vec<u64>, LedgerError> {
    let (timeline, progress) = (spec.timeline_of(ledger)?, progress_at(spec, chain, number)?);
    let next = progress.next_slot();
    let epoch = timeline.epoch_of(next);
    let starts =
        [epoch, timeline.epoch_of(Slot(next.0.saturating_sub(1)))].map(|it| timeline.slots_of(it).start);
    let mut ends = [&starts[..], &[1, 2].map(|ahead| timeline.snapshot_end(epoch + ahead))].concat();
    if spec.open().is_some() {
        ends.push(progress.lot().snapshot_end);
    } else {
        ends.push(timeline.snapshot_end(epoch));
        for (_, upgrade) in ledger.upgrades().changes().filter(|(old, new)| begins_era(old, &new.settings)) {
            let end = timeline.snapshot_end(upgrade.epoch.saturating_sub(1));
            ends.extend(chain.recorded_count(number, end.0)?.is_none().then_some(end));
        }
    }
    let block_before = |end: Slot| {
        let block = chain.number_before(end.min(next).0)?;
        chain.check_validators(block).map(|()| block)
    };
    ends.into_iter().map(block_before).collect()
}

/// Whether these are the validators of the slot after the head's, with their keys and weights.
pub(crate) fn sit_next(
    spec: &ChainSpec,
    ledger: &Ledger,
    chain: &Snapshot,
    members: &[Member],
) -> Result<bool, LedgerError> {
    let (timeline, progress) = (spec.timeline_of(ledger)?, progress_at(spec, chain, chain.head()?.number)?);
    let end = match spec.open() {
        Some(_) => progress.lot().snapshot_end,
        None => timeline.snapshot_end(timeline.epoch_of(progress.next_slot())),
    };
    let listed = chain.validators(end.0)?.into_iter().flat_map(|set| set.validators).filter_map(|it| {
        let weight = if spec.open().is_some() { weight_of_stake(it.stake) } else { 1 };
        (weight > 0).then(|| Member::new(it.id, it.entry.name, it.entry.bls_key.into(), weight))
    });
    Ok(Vec::from_iter(listed) == members)
}

/// Lets the ledger and the archive drop what is older than `history`, counted back from the head, and not in use.
pub(crate) fn prune(chain: &Chain, history: Duration) -> Result<(), NodeError> {
    let (snapshot, timeline) = (chain.ledger.snapshot()?, chain.members.timeline());
    let head = snapshot.head()?;
    let time = timeline.start(Slot(slot_of(&head).unwrap_or(0)));
    let wanted = timeline.first_slot_after(time.minus_ms(history.as_millis().try_into().unwrap_or(u64::MAX)));
    let Some(oldest) = still_kept(snapshot.number_before(wanted.0))? else { return Ok(()) };
    // After a start, the prover goes on from what it has saved. If that is gone already, it has stopped for good.
    let followed = chain.archive.executed()?.map_or(0, |executed| executed.end);
    let in_use = |number| blocks_in_use(&chain.spec, &chain.ledger, &snapshot, number);
    let provers = still_kept(snapshot.number_before(followed).and_then(in_use))?.unwrap_or_default();
    chain.ledger.prune_before(provers.into_iter().chain(in_use(head.number)?).fold(oldest, u64::min));
    Ok(())
}
