//! Upgrades that a seed draws, beside its faults.

use bcube_consensus::Slot;
use bcube_consensus::chain::Schedule;
use bcube_consensus::chain::epochs::least_epoch_slots;
use bcube_consensus::{Params, ParamsError};
use bcube_ledger::{Setting, Settings};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::case::{Case, Trouble};
use super::plan::Upgrade;

impl Case {
    /// Has the owners change some of the settings, and move to revision 2 if the chain does not start there. The
    /// chain must have epochs. Its faults keep to the shorter of the two rounds.
    pub(super) fn draw_upgrade(&mut self, rng: &mut ChaCha8Rng) -> Result<(), ParamsError> {
        let (plan, layout) = (&mut self.plan, &mut self.layout);
        let (old, tau) = (plan.schedule, layout.open.map(|open| open.rules.tau));
        let round_ms = old.round_ms() * [1, 2, 2, 3, 6].choose(rng).copied().unwrap_or(2) / 2;
        let slot_ms = old.slot_ms() * [1, 2, 2, 5].choose(rng).copied().unwrap_or(2) / 2;
        let fragments = if rng.random() { plan.params.leaves().into() } else { rng.random_range(2..=5) };
        let bytes = u64::from(plan.params.max_block_bytes()) * rng.random_range(1..=3);
        let seats = if tau.is_some() { plan.params.seats() } else { plan.validators };
        let params = Params::new(
            plan.params.protocol(),
            plan.params.diameter().into(),
            seats.into(),
            fragments,
            bytes,
        )?;
        let schedule = Schedule::new(old.genesis(), round_ms, slot_ms)?;

        let mut changes = vec![
            (Setting::Revision, 2),
            (Setting::Round, schedule.round_ms()),
            (Setting::SlotInterval, schedule.slot_ms()),
            (Setting::Fragments, fragments),
            (Setting::BlockSize, bytes),
            (
                Setting::EpochSlots,
                least_epoch_slots(&params, round_ms, slot_ms, tau) + rng.random_range(0..3),
            ),
            (Setting::GasLimit, 20_000_000),
        ];
        changes.extend(rng.random_ratio(1, 4).then_some((Setting::EmptyBlocks, 2 * slot_ms)));
        changes.extend(rng.random_ratio(1, 4).then_some((Setting::BaseFeeRule, Settings::EIP1559_FEE)));
        // Without attackers, a higher one keeps to the same promise.
        let may_need_more = matches!(self.trouble, Trouble::Anything | Trouble::Outages)
            && layout.unlinked.is_empty()
            && layout.change.is_none()
            && plan.require_online + 1 < plan.validators.into();
        changes.extend(
            (may_need_more && rng.random())
                .then_some((Setting::RequireOnline, u64::from(plan.require_online) + 1)),
        );
        let slot = Slot(rng.random_range(0..layout.epoch_slots.unwrap_or(2) / 2));
        plan.upgrade = Some(Upgrade { slot, epoch: 0, changes, is_from_revision_1: rng.random() });
        Ok(())
    }
}
