//! One malicious node of a full mesh.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_consensus::chain::epochs::EpochRoster;
use bcube_consensus::chain::{Network, Setup, Ticker};
use bcube_consensus::crypto::{Signer, bls};
use bcube_consensus::wire::{Account, Finding, Head, Packet, SyncMessage, Testimony};
use bcube_consensus::{Hash, Identity, Link, LinkSet, Output, Time, ValidatorId};
use bytes::Bytes;

use crate::attacks::lie::FalseHistory;
use crate::{Adversary, AttackKind, Audience, Coalition, Payload, Pool};

/// Runs in place of the honest engine. It ticks, answers queries, and sends its share of the
/// coalition's attack.
pub struct Attacker {
    adversary: Adversary,
    kind: AttackKind,
    ticker: Ticker,
    links: LinkSet,
    lane: u16,
    /// Half a round, so that a strike lands between two steps.
    lead_ms: u64,
    genesis_hash: Hash,
    identity: Option<Identity>,
    /// Without one, it says of every slot that it doesn't know.
    false_history: Option<FalseHistory>,
    replies: Vec<(LinkSet, Bytes)>,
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
        let own = place_of(own).unwrap_or_default();
        Attacker::with_keys(&network.setup(), network.keys.len() as u32, own, keys, kind, seed, now)
    }

    /// The same for any kind of signature. `keys` are the whole coalition's, out of `validators`.
    pub fn with_keys(
        setup: &Setup,
        validators: u32,
        own: ValidatorId,
        keys: BTreeMap<ValidatorId, Arc<dyn Signer>>,
        kind: AttackKind,
        seed: u64,
        now: Time,
    ) -> Attacker {
        let Setup { params, schedule, genesis_hash, .. } = *setup;
        let victims =
            (0..validators).map(ValidatorId).filter(|validator| !keys.contains_key(validator)).collect();
        let lane = keys.range(..own).count() as u16;
        let identity = keys.get(&own).map(|signer| Identity { validator: own, signer: signer.clone() });
        let coalition = Coalition { lanes: keys.len() as u16, keys, victims };
        Attacker {
            adversary: Adversary::new(
                params,
                schedule,
                setup.roster.clone(),
                coalition,
                kind.strategy(),
                seed,
            ),
            kind,
            ticker: Ticker::new(schedule.round_ms(), now),
            links: LinkSet::default(),
            lane,
            lead_ms: schedule.round_ms() / 2,
            genesis_hash,
            identity,
            false_history: (kind == AttackKind::Lie).then_some(FalseHistory { params, seed }),
            replies: Vec::new(),
        }
    }

    /// Gives `censor` real transactions to park, in place of noise.
    pub fn with_pool(mut self, pool: Pool) -> Attacker {
        self.adversary.pool = Some(pool);
        self
    }

    /// Lets `grind` and `mixed` mine. `roster` is that of the [`Setup`], and the caller keeps it filled.
    pub fn with_epochs(mut self, roster: Arc<EpochRoster>) -> Attacker {
        if matches!(self.kind, AttackKind::Grind | AttackKind::Mixed) {
            self.adversary.grind(roster);
        }
        self
    }

    /// Link `i` leads to validator `i`.
    pub fn link_up(&mut self, link: Link) {
        self.ticker.link_up(link);
        self.links.insert(link);
    }

    pub fn link_down(&mut self, link: Link) {
        self.links.remove(link);
    }

    /// Any reply leaves with the next `poll`.
    pub fn receive(&mut self, from: Link, packet: &Packet) {
        match packet {
            Packet::Slot(slot, message) => self.adversary.observe(*slot, message),
            Packet::Sync(message) if message.is_well_formed() => {
                let reply = self.reply_to(message).map(|reply| Packet::Sync(reply.into()).encode());
                self.replies.extend(reply.map(|reply| (LinkSet::only(from), reply)));
            }
            _ => {}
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
        let mut packets: Vec<_> = ticks.chain(strikes).collect();
        packets.append(&mut self.replies);
        packets
    }

    fn reply_to(&self, message: &SyncMessage) -> Option<SyncMessage> {
        let testify = |account| {
            SyncMessage::Answer(Testimony::new(account, &self.genesis_hash, self.identity.as_ref()).into())
        };
        Some(match (message, &self.false_history) {
            (SyncMessage::Query { slots, .. }, None) => {
                let mut account = Account { start: slots.start, ..Account::default() };
                account.push(slots.end, Finding::Unknown);
                testify(account)
            }
            (SyncMessage::Query { slots, .. }, Some(lie)) => testify(lie.account(slots.clone())),
            (SyncMessage::Fetch(slots), Some(lie)) => {
                SyncMessage::Blocks(slots.iter().filter_map(|&slot| lie.block(slot)).collect())
            }
            (SyncMessage::Head(head), Some(lie)) => SyncMessage::Head(Head::new(
                head.end,
                lie.chain_hash(head.end),
                &self.genesis_hash,
                self.identity.as_ref()?,
            )),
            _ => return None,
        })
    }

    fn links_in(&self, audience: Audience) -> LinkSet {
        let Coalition { keys, victims, .. } = self.adversary.coalition();
        let is_in_audience = |link: &Link| {
            let victim = ValidatorId(link.0.into());
            let place = victims.binary_search(&victim).unwrap_or(link.0.into());
            !keys.contains_key(&victim) && Audience::of_link(victim, place, self.lane).contains(&audience)
        };
        self.links.iter().filter(is_in_audience).collect()
    }
}
