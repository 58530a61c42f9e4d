//! Withholds ticks and statements from chosen honest nodes, and then lies to them about what they missed.
//!
//! Time is cut into episodes. The seed picks each one's victims and method, so the coalition needs no talk.
//! In the slots themselves it plays `late`, which splits the nodes if an honest seat has stopped signing.

use std::ops::Range;

use bcube_consensus::chain::Schedule;
use bcube_consensus::wire::{Account, BlockData, Finding, MAX_RUNS};
use bcube_consensus::{Choice, Hash, Link, Params, Slot, Time};

use super::lie::FalseHistory;

const EPISODE_ROUNDS: u64 = 16;

pub(crate) struct Isolation {
    pub params: Params,
    pub schedule: Schedule,
    pub seed: u64,
}

/// What one honest node is told of one slot.
enum Story {
    /// The coalition has no result, which lets the honest skip a slot that none of them has.
    Unknown,
    /// It may yet have one, which keeps this node waiting while another is lied to.
    Pending,
    Skipped,
    Forged(FalseHistory),
}

impl Isolation {
    /// For one round, which is all that it takes, or for a whole episode.
    pub(crate) fn withholds_tick(&self, to: Link, now: Time) -> bool {
        let round = now.ms_since(self.schedule.genesis()) / self.schedule.round_ms();
        let [method, chosen_round, ..] = self.draw(self.episode(now), None);
        self.is_victim(to, now)
            && match method % 4 {
                0 => true,
                1 | 2 => round % EPISODE_ROUNDS == u64::from(chosen_round) % EPISODE_ROUNDS,
                _ => false,
            }
    }

    /// The others get their own statements back, so that they confirm what the victims must ask about.
    pub(crate) fn withholds_statement(&self, to: Link, slot: Slot) -> bool {
        self.is_victim(to, self.schedule.start(slot))
    }

    pub(crate) fn account(&self, to: Link, slots: Range<Slot>) -> Account {
        let mut account = Account { start: slots.start, ..Account::default() };
        for slot in (slots.start.0..slots.end.0).take(MAX_RUNS).map(Slot) {
            let finding = match self.story(to, slot) {
                Story::Unknown => Finding::Unknown,
                Story::Pending => Finding::Pending,
                Story::Skipped => Finding::Final(Choice::Skip),
                Story::Forged(history) => Finding::Final(history.result(slot)),
            };
            account.push(slot.next(), finding);
        }
        account.push(slots.end, Finding::Unknown);
        account
    }

    pub(crate) fn block(&self, to: Link, slot: Slot) -> Option<BlockData> {
        if let Story::Forged(history) = self.story(to, slot) { history.block(slot) } else { None }
    }

    /// A lie that meets the truth freezes its victim for good. So some episodes have none, and the attack goes on.
    fn story(&self, to: Link, slot: Slot) -> Story {
        let episode = self.episode(self.schedule.start(slot));
        let ([_, _, style, ..], [_, side, ..]) = (self.draw(episode, None), self.draw(episode, Some(to)));
        let forged = |story: u16| {
            Story::Forged(FalseHistory { params: self.params, seed: self.seed ^ u64::from(story) })
        };
        match (style % 6, side % 2) {
            (0, _) => Story::Unknown,
            (1, _) | (2, 0) => Story::Skipped,
            (3, _) => forged(to.0),
            (4, 0) => Story::Pending,
            (5, 0) => Story::Unknown,
            _ => forged(u16::MAX),
        }
    }

    /// The first episode is calm, since a node signs nothing until it has once been in touch. One in four takes
    /// all honest nodes, so that none has a result.
    fn is_victim(&self, node: Link, time: Time) -> bool {
        let episode = self.episode(time);
        let ([_, _, _, breadth, ..], [lot, ..]) = (self.draw(episode, None), self.draw(episode, Some(node)));
        episode > 0 && (breadth % 4 == 0 || lot % 3 == 0)
    }

    fn episode(&self, time: Time) -> u64 {
        time.ms_since(self.schedule.genesis()) / (EPISODE_ROUNDS * self.schedule.round_ms())
    }

    fn draw(&self, episode: u64, node: Option<Link>) -> [u8; 32] {
        let node = node.map(|link| link.0.to_le_bytes().to_vec()).unwrap_or_default();
        Hash::of(&[b"bcube/isolate", &self.seed.to_le_bytes(), &episode.to_le_bytes(), &node]).0
    }
}
