//! Plays an attack in every slot.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_consensus::chain::epochs::EpochCommittees;
use bcube_consensus::chain::{CommitteeProvider, Schedule};
use bcube_consensus::wire::Message;
use bcube_consensus::{Params, Slot, Step, Time};

use crate::attacks::grind::Grinder;
use crate::{Attack, AttackMessage, AttackMessages, Coalition, Pool, Scene};

/// Builds the attack for a slot.
pub type Strategy = Arc<dyn Fn(&mut Scene) -> Box<dyn Attack> + Send + Sync>;

struct Play {
    scene: Scene,
    attack: Box<dyn Attack>,
    next_step: Step,
}

/// Runs one [`Attack`] in each slot in flight, for the whole coalition.
pub struct Adversary {
    params: Params,
    schedule: Schedule,
    committees: Arc<dyn CommitteeProvider>,
    coalition: Arc<Coalition>,
    strategy: Strategy,
    seed: u64,
    pub(crate) pool: Option<Pool>,
    grinder: Option<Grinder>,
    plays: BTreeMap<Slot, Play>,
    next_slot: Slot,
}

impl Adversary {
    /// Starts at slot 0. Copies with the same `seed` make the same random choices.
    pub fn new(
        params: Params,
        schedule: Schedule,
        committees: Arc<dyn CommitteeProvider>,
        coalition: Coalition,
        strategy: Strategy,
        seed: u64,
    ) -> Adversary {
        let (coalition, plays) = (Arc::new(coalition), BTreeMap::new());
        Adversary {
            params,
            schedule,
            committees,
            coalition,
            strategy,
            seed,
            pool: None,
            plays,
            next_slot: Slot(0),
            grinder: None,
        }
    }

    /// Goes on with another era's slots, or with the same era's up to another end.
    pub(crate) fn enter(&mut self, params: Params, schedule: Schedule) {
        (self.params, self.schedule) = (params, schedule);
        self.plays.retain(|slot, _| schedule.slots().contains(slot));
        self.next_slot = self.plays.keys().next_back().map_or(schedule.slots().start, |last| last.next());
    }

    pub(crate) fn grind(&mut self, committees: Arc<EpochCommittees>) {
        self.grinder = Some(Grinder::new(committees, self.seed));
    }

    /// The malicious nodes that it plays for, and their victims.
    pub fn coalition(&self) -> &Coalition {
        &self.coalition
    }

    /// Shows the slot's attack what an honest node sent. It is dropped if the slot is not in play.
    pub fn observe(&mut self, slot: Slot, message: &Message) {
        if let Some(play) = self.plays.get_mut(&slot) {
            play.attack.observe(message);
        }
    }

    /// The time of the first step that has not been played yet.
    pub fn next_step(&self) -> Time {
        let running = self.plays.iter().map(|(&slot, play)| self.schedule.time_of(slot, play.next_step));
        running.fold(self.schedule.start(self.next_slot), Time::min)
    }

    /// Adds what should arrive in time for the steps that honest nodes take by `horizon`.
    pub fn strike(&mut self, horizon: Time, list: &mut Vec<AttackMessage>) {
        self.grinder.iter_mut().for_each(|grinder| grinder.mine(horizon, &self.coalition));
        self.open_slots(horizon);
        let schedule = self.schedule;
        self.plays.retain(|&slot, play| {
            let steps = play.scene.params.steps();
            while play.next_step.0 < steps && schedule.time_of(slot, play.next_step) <= horizon {
                play.attack.strike(play.next_step, &mut play.scene, &mut AttackMessages { slot, list });
                play.next_step.0 += 1;
            }
            play.next_step.0 < steps
        });
    }

    /// Leaves out slots that started over a round ago: the attacker was not running then.
    fn open_slots(&mut self, horizon: Time) {
        if let Some(missed_by) = horizon.0.checked_sub(self.schedule.round_ms()) {
            self.next_slot = self.next_slot.max(self.schedule.first_slot_after(Time(missed_by)));
        }
        while self.schedule.start(self.next_slot) <= horizon {
            if let Some(committee) = self.committees.committee(self.next_slot) {
                let mut scene = Scene::new(self.params, committee, self.coalition.clone(), self.seed);
                scene.pool = self.pool.clone();
                scene.solution = self.grinder.as_ref().and_then(|grinder| grinder.candidate(self.next_slot));
                let attack = (self.strategy)(&mut scene);
                self.plays.insert(self.next_slot, Play { scene, attack, next_step: Step(0) });
            }
            self.next_slot = self.next_slot.next();
        }
    }
}
