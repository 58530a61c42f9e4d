//! How many seats a `fixed` chain's committees have: `faulty + 1`, or one for every member.

use bcube_consensus::Params;
use bcube_ledger::ConsensusRules;

use super::Genesis;
use super::rules::Rules;

/// A `fixed` chain's members in some epoch, and how many of them may fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Headcount {
    /// How many validators there are.
    pub members: u32,
    /// How many of them may be malicious or offline.
    pub faulty: u32,
}

impl Headcount {
    /// The seats that keep the chain safe. Attackers that can freeze an honest member could otherwise take the
    /// one honest seat off a committee.
    pub fn safe_seats(self, require_online: u32) -> u32 {
        if self.faulty > self.most_that_cannot_freeze(require_online) {
            self.members
        } else {
            self.faulty + 1
        }
    }

    /// So many attackers leave each honest member `require_online` honest others.
    pub fn most_that_cannot_freeze(self, require_online: u32) -> u32 {
        self.members.saturating_sub(1).saturating_sub(require_online)
    }
}

impl Genesis {
    /// `None` with `open` validators.
    pub fn first_headcount(&self) -> Option<Headcount> {
        self.open
            .is_none()
            .then(|| Headcount { members: self.validators.len() as u32, faulty: self.faulty() })
    }

    /// What the first epoch runs with. It may have more seats than `params`, which the hash covers.
    pub fn first_params(&self) -> Params {
        self.first_headcount().map_or(self.params, |headcount| self.params_for(headcount))
    }

    /// What an epoch with so many `fixed` members runs with.
    pub fn params_for(&self, headcount: Headcount) -> Params {
        let seats = match self.shortage(headcount) {
            None => headcount.safe_seats(self.require_online),
            Some(_) => headcount.faulty.saturating_add(1),
        };
        self.params.with_seats(seats as usize)
    }

    /// What to tell the operators, if the chain has no room for the seats that keep it safe.
    pub fn seat_warning(&self, headcount: Headcount) -> Option<String> {
        let (shortage, Headcount { members, faulty }) = (self.shortage(headcount)?, headcount);
        let lower = headcount.most_that_cannot_freeze(self.require_online);
        Some(format!(
            "with faulty {faulty} and require_online {}, all {members} validators should sit on each committee, \
             but {shortage}. Committees keep {} seats, so over {lower} attackers can fork the chain. Lower faulty \
             to at most {lower} (`bcube validators approve faulty {lower}`), or raise bandwidth or \
             epoch_slots with `bcube upgrade approve`",
            self.require_online,
            faulty.saturating_add(1),
        ))
    }

    fn shortage(&self, headcount: Headcount) -> Option<String> {
        let seats = headcount.safe_seats(self.require_online);
        if seats <= headcount.faulty.saturating_add(1) {
            return None;
        }
        let refusal = Rules::of(self, self.hash()).check_size(headcount.members, seats - 1).err()?;
        // The advice after the cause is for a change of members.
        refusal.split(';').next().map(String::from)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::super::tests::{parse, sample, validator};
    use super::*;

    fn of_five(
        faulty: u32,
        require_online: u32,
        epoch_slots: u64,
        bandwidth: &str,
    ) -> Result<Genesis, String> {
        let mut file = sample();
        file["validators"] = (1..=5).map(|index| validator(index, 7)).collect();
        (file["faulty"], file["require_online"]) = (json!(faulty), json!(require_online));
        (file["epoch_slots"], file["bandwidth"]) = (json!(epoch_slots), json!(bandwidth));
        parse(&file)
    }

    #[test]
    fn all_members_sit_just_where_attackers_could_freeze_an_honest_one() {
        for (faulty, require_online, seats) in
            [(3, 1, 4), (3, 2, 5), (2, 2, 3), (2, 3, 5), (0, 4, 1), (4, 0, 5)]
        {
            let genesis = of_five(faulty, require_online, 100, "1Gbps").unwrap();
            assert_eq!(genesis.first_params().seats(), seats, "{faulty}, {require_online}");
            assert_eq!(genesis.seat_warning(genesis.first_headcount().unwrap()), None);
        }
        // Members have left since the genesis file asked for four others.
        assert_eq!([0, 1].map(|faulty| Headcount { members: 3, faulty }.safe_seats(4)), [1, 3]);
    }

    #[test]
    fn a_chain_without_room_keeps_its_seats_and_is_told_a_faulty_that_mends_it() {
        let refusal = of_five(2, 3, 100, "1Mbps").unwrap_err();
        let just_enough = refusal.rsplit(' ').next().unwrap();
        for (epoch_slots, bandwidth, cause) in
            [(17, "1Gbps", "epochs of 21 slots"), (100, just_enough, "budget")]
        {
            let genesis = of_five(2, 3, epoch_slots, bandwidth).unwrap();
            assert_eq!(genesis.first_params().seats(), 3);
            let warning = genesis.seat_warning(genesis.first_headcount().unwrap()).unwrap();
            assert!(warning.contains(cause) && warning.contains("approve faulty 1`"), "{warning}");
            assert_eq!(genesis.seat_warning(Headcount { members: 5, faulty: 1 }), None);
        }
    }
}
