//! How fast `express` confirms a small block when nobody cheats.

use crate::Params;

/// The links of a network, as far as they decide its speed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Speeds {
    /// The links that a message crosses to reach everyone.
    pub hops: u32,
    diameter: u32,
    round_ms: u64,
    /// What a message takes on one link.
    pub delay_ms: u64,
}

/// The ways in which a slot can end when nobody cheats, the fastest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Speed {
    /// By instant votes, as fast as the links.
    Instant,
    /// By unopposed votes, which wait for step `2d`.
    Unopposed,
    /// After all steps.
    Full,
}

impl Speed {
    /// The most of `members` that may be down at this speed, if up to `faulty` may fail.
    pub fn most_down(self, members: u32, faulty: u32) -> u32 {
        let needed = match self {
            Speed::Instant => (members + faulty) / 2 + 1,
            Speed::Unopposed => faulty + 1,
            Speed::Full => 0,
        };
        members.saturating_sub(needed).min(faulty)
    }

    /// The fastest that is left with `down` of `members` down. `None` if that is more than may fail.
    pub fn with_down(down: u32, members: u32, faulty: u32) -> Option<Speed> {
        [Speed::Instant, Speed::Unopposed, Speed::Full]
            .into_iter()
            .find(|it| down <= it.most_down(members, faulty))
    }
}

impl Speeds {
    /// Without `delay_ms`, every message takes a whole round.
    pub fn new(params: &Params, is_mesh: bool, round_ms: u64, delay_ms: Option<u64>) -> Speeds {
        let diameter = params.diameter();
        Speeds {
            hops: if is_mesh { 1 } else { diameter },
            diameter,
            round_ms,
            delay_ms: delay_ms.unwrap_or(round_ms),
        }
    }

    /// From the slot's start until its block is confirmed by instant votes.
    pub fn instant_ms(&self) -> u64 {
        self.confirmed_after_votes_at(self.block_spreads_ms())
    }

    /// The same by unopposed votes, which are cast at a step.
    pub fn unopposed_ms(&self) -> u64 {
        self.confirmed_after_votes_at(
            self.block_spreads_ms().next_multiple_of(self.round_ms).max(self.silence_ms()),
        )
    }

    /// Until the slot of a silent proposer is skipped.
    pub fn skip_ms(&self) -> u64 {
        self.confirmed_after_votes_at(self.silence_ms())
    }

    /// On each link an offer, a request and the data.
    fn block_spreads_ms(&self) -> u64 {
        3 * u64::from(self.hops) * self.delay_ms
    }

    fn silence_ms(&self) -> u64 {
        2 * u64::from(self.diameter) * self.round_ms
    }

    /// In a full mesh, the statements then confirm it. In an overlay a node hears too few to know that one is honest.
    /// So it waits until the next step has sent its endorsement, and that step is over.
    fn confirmed_after_votes_at(&self, ms: u64) -> u64 {
        let certified = ms + u64::from(self.hops) * self.delay_ms;
        if self.hops == 1 {
            certified + self.delay_ms
        } else {
            certified.next_multiple_of(self.round_ms) + self.round_ms
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Ballot, Hash, Protocol, ValidatorId, Voters};

    #[test]
    fn in_a_full_mesh_only_the_slower_speeds_depend_on_the_round() {
        let params = Params::new(Protocol::Express, 1, 4, 5, 1000).unwrap();
        let times = |round_ms| {
            let speeds = Speeds::new(&params, true, round_ms, Some(50));
            [speeds.instant_ms(), speeds.unopposed_ms(), speeds.skip_ms()]
        };
        assert_eq!([500, 10_000].map(times), [[250, 1_100, 1_100], [250, 20_100, 20_100]]);
    }

    #[test]
    fn the_members_that_may_be_down_leave_just_enough_for_a_certificate() {
        for (members, faulty) in (1..12).flat_map(|members| (0..members).map(move |faulty| (members, faulty)))
        {
            let voters = Voters::equal((0..members).map(ValidatorId), faulty);
            for down in 0..=faulty {
                let certifies = |ballot| voters.certify(ballot, &(down as u16..members as u16).collect());
                let expected = match [Ballot::Instant, Ballot::Unopposed]
                    .map(|grade| certifies(grade(Hash::default())))
                {
                    [true, _] => Speed::Instant,
                    [_, true] => Speed::Unopposed,
                    _ => Speed::Full,
                };
                assert_eq!(Speed::with_down(down, members, faulty), Some(expected));
            }
            assert_eq!(Speed::with_down(faulty + 1, members, faulty), None);
        }
    }
}
