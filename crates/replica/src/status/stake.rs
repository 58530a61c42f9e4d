//! What a node of an `open` network can't do that its stake or its chain asks of it.

use bcube_consensus::Time;
use bcube_consensus::chain::CommitteeProvider;
use bcube_consensus::overlay::{MOST_PLACES, places_wanted};
use bcube_consensus::plan::CORE_HASHES_PER_S;

use crate::handle::Handle;

impl Handle {
    /// Those that it turns away are left with the attackers that they drew, who always have room.
    pub(super) fn describe_missing_places(&self, now: Time) -> Option<String> {
        let ((degree, places), own) =
            (self.links.transport.degree_and_places()?, self.chain.members.own_id()?);
        let wanted =
            places_wanted(&*self.committees().electorate(self.current_slot(now))?, own, degree, places)?;
        let split = "spread the stake over several validators";
        let advice = match wanted {
            MOST_PLACES => split.into(),
            _ => format!(
                "set `neighbours = {wanted}` in config.toml, which takes {:.1} times the chain's bandwidth, or {split}",
                f64::from(wanted) / f64::from(degree)
            ),
        };
        Some(format!(
            "this validator's stake draws more neighbours than its {places} places can take; {advice}"
        ))
    }

    pub(super) fn describe_slow_search(&self) -> Option<String> {
        let rate =
            self.spec().open().filter(|_| self.board.health.lock().searches_too_slowly)?.rules.hash_rate;
        Some(format!(
            "this node can't keep up the chain's {rate} hashes a second in the search for a beacon, so more epochs will \
             reuse an old one; raise `beacon_cores` in config.toml, as that rate takes about {} idle",
            (rate as f64 / CORE_HASHES_PER_S).ceil()
        ))
    }
}
