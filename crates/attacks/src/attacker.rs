//! One malicious node of a full mesh.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_consensus::chain::{Network, Ticker};
use bcube_consensus::crypto::{Signer, bls};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Link, LinkSet, Output, Time, ValidatorId};
use bytes::Bytes;

use crate::{Adversary, AttackKind, Audience, Coalition, Payload, Pool};

/// Runs in place of the honest engine. It ticks, and sends its share of the coalition's attack.
pub struct Attacker {
    adversary: Adversary,
    ticker: Ticker,
    links: LinkSet,
    lane: u16,
    /// Half a round, so that a strike lands between two steps.
    lead_ms: u64,
}

impl Attacker {
    /// `own` is this node's key, and `pooled` has those of the whole coalition.
    pub fn new(
        network: &Network,
        own: &bls::SecretKey,
        pooled: &[bls::SecretKey],
        kind: AttackKind,
        seed: u64,
        now: Time,
    ) -> Attacker {
        let place_of = |key: &bls::SecretKey| network.validator_with(&key.public_key());
        let keys: BTreeMap<ValidatorId, Arc<dyn Signer>> = (pooled.iter().chain([own]))
            .filter_map(|key| Some((place_of(key)?, Arc::new(key.clone()) as _)))
            .collect();
        let validators = (0..network.keys.len() as u32).map(ValidatorId);
        let victims = validators.filter(|validator| !keys.contains_key(validator)).collect();
        let lane = place_of(own).map_or(0, |own| keys.range(..own).count() as u16);
        let coalition = Coalition { lanes: keys.len() as u16, keys, victims };
        let (schedule, roster) = (network.schedule, Arc::new(network.roster()));
        Attacker {
            adversary: Adversary::new(network.params, schedule, roster, coalition, kind.strategy(), seed),
            ticker: Ticker::new(schedule.round_ms(), now),
            links: LinkSet::default(),
            lane,
            lead_ms: schedule.round_ms() / 2,
        }
    }

    /// Gives `censor` real transactions to park, in place of noise.
    pub fn with_pool(mut self, pool: Pool) -> Attacker {
        self.adversary.pool = Some(pool);
        self
    }

    pub fn link_up(&mut self, link: Link) {
        self.ticker.link_up(link);
        self.links.insert(link);
    }

    pub fn link_down(&mut self, link: Link) {
        self.links.remove(link);
    }

    pub fn receive(&mut self, packet: &Packet) {
        if let Packet::Slot(slot, message) = packet {
            self.adversary.observe(*slot, message);
        }
    }

    pub fn next_wakeup(&self) -> Time {
        self.ticker.next_wakeup().min(self.adversary.next_step().minus_ms(self.lead_ms))
    }

    /// Returns encoded packets, all as urgent as a rule's.
    pub fn poll(&mut self, now: Time) -> Vec<(LinkSet, Bytes)> {
        let (mut ticks, mut strikes) = (Output::default(), Vec::new());
        self.ticker.poll(now, &self.links, &mut ticks);
        self.adversary.strike(now.plus_ms(self.lead_ms), &mut strikes);
        let ticks = ticks.sends.into_iter().map(|tick| (tick.to, tick.packet.encode()));
        let strikes = strikes.into_iter().filter_map(|strike| {
            let to = Some(self.links_in(strike.to)).filter(|to| !to.is_empty())?;
            match strike.payload {
                Payload::Packet(packet) => Some((to, packet.encode())),
                Payload::Raw(bytes) => Some((to, bytes)),
            }
        });
        ticks.chain(strikes).collect()
    }

    fn links_in(&self, audience: Audience) -> LinkSet {
        (self.adversary.coalition().victims.iter().enumerate())
            .filter(|&(place, &victim)| Audience::of_link(victim, place, self.lane).contains(&audience))
            .map(|(_, victim)| Link(victim.0 as u16))
            .filter(|&link| self.links.contains(link))
            .collect()
    }
}
