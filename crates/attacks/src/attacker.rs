//! One malicious node of a full mesh.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::chain::epochs::EpochCommittees;
use bcube_consensus::chain::{ConsensusGenesis, EngineConfig, Schedule, Ticker};
use bcube_consensus::crypto::{Signer, bls};
use bcube_consensus::wire::{
    Account, BlockData, Finding, Head, MAX_HEARSAY, Packet, Summary, SyncMessage, Testimony,
};
use bcube_consensus::{Choice, Hash, Identity, Link, LinkSet, Output, Slot, Time, ValidatorId};
use bytes::Bytes;

use crate::attacks::isolate::Isolation;
use crate::attacks::lie::FalseHistory;
use crate::{Adversary, AttackKind, Audience, Coalition, Payload, Pool};

/// Runs in place of the honest engine. It ticks, echoes statements, answers queries, and sends its share of
/// the coalition's attack.
pub struct Attacker {
    adversary: Adversary,
    kind: AttackKind,
    ticker: Ticker,
    links: LinkSet,
    lane: u16,
    /// Half a round, so that a message lands between two steps.
    lead_ms: u64,
    config: EngineConfig,
    /// That of the era that it plays in.
    schedule: Schedule,
    identity: Option<Identity>,
    /// Keys that honest validators have given up.
    retired: Vec<Identity>,
    validators: u32,
    responder: SyncResponder,
    replies: Vec<(LinkSet, Bytes)>,
}

/// What it says of past slots.
enum SyncResponder {
    /// That it doesn't know.
    Ignorant,
    /// One false history. It signs false heads too, unless that would leave the honest too few to go on.
    Liar {
        history: FalseHistory,
        signs_heads: bool,
    },
    Isolator(Isolation),
}

impl Attacker {
    /// `own` is this node's key, and `pooled` has those of the whole coalition.
    pub fn new(
        genesis: &ConsensusGenesis,
        own: &bls::SecretKey,
        pooled: &[bls::SecretKey],
        kind: AttackKind,
        seed: u64,
        now: Time,
    ) -> Attacker {
        let place_of = |key: &bls::SecretKey| genesis.validator_with(&key.public_key());
        let keys: BTreeMap<ValidatorId, Arc<dyn Signer>> = (pooled.iter().chain([own]))
            .filter_map(|key| Some((place_of(key)?, Arc::new(key.clone()) as _)))
            .collect();
        let own = place_of(own).unwrap_or_default();
        Attacker::with_keys(&genesis.setup(), genesis.keys.len() as u32, own, keys, kind, seed, now)
    }

    /// The same for any kind of signature. `keys` are the whole coalition's, out of `validators`.
    pub fn with_keys(
        config: &EngineConfig,
        validators: u32,
        own: ValidatorId,
        keys: BTreeMap<ValidatorId, Arc<dyn Signer>>,
        kind: AttackKind,
        seed: u64,
        now: Time,
    ) -> Attacker {
        let EngineConfig { params, schedule, .. } = *config;
        let victims =
            (0..validators).map(ValidatorId).filter(|validator| !keys.contains_key(validator)).collect();
        let lane = keys.range(..own).count() as u16;
        let identity = keys.get(&own).map(|signer| Identity { validator: own, signer: signer.clone() });
        let responder = match kind {
            AttackKind::Lie => {
                let signs_heads = validators.saturating_sub(keys.len() as u32) > config.require_online;
                SyncResponder::Liar { history: FalseHistory { params, seed }, signs_heads }
            }
            AttackKind::Isolate => SyncResponder::Isolator(Isolation { params, schedule, seed }),
            _ => SyncResponder::Ignorant,
        };
        let coalition = Coalition { lanes: keys.len() as u16, keys, victims };
        Attacker {
            adversary: Adversary::new(
                params,
                schedule,
                config.roster.clone(),
                coalition,
                kind.strategy(),
                seed,
            ),
            kind,
            ticker: Ticker::new(schedule.round_ms(), now),
            links: LinkSet::default(),
            lane,
            lead_ms: schedule.round_ms() / 2,
            config: config.clone(),
            schedule,
            identity,
            retired: Vec::new(),
            validators,
            responder,
            replies: Vec::new(),
        }
    }

    /// Gives `censor` real transactions to park, in place of noise.
    pub fn with_pool(mut self, pool: Pool) -> Attacker {
        self.adversary.pool = Some(pool);
        self
    }

    /// Lets `grind` and `mixed` mine. `committees` is the provider of the [`EngineConfig`], and the caller keeps it filled.
    pub fn with_epochs(mut self, committees: Arc<EpochCommittees>) -> Attacker {
        if matches!(self.kind, AttackKind::Grind | AttackKind::Mixed) {
            self.adversary.grind(committees);
        }
        self
    }

    /// From now on it tells its lies in that validator's name too, as hearsay.
    pub fn add_retired_key(&mut self, key: Identity) {
        self.retired.push(key);
    }

    /// Link `i` leads to validator `i`, or beyond the last validator to a node without a key.
    pub fn link_up(&mut self, link: Link) {
        self.ticker.link_up(link);
        self.links.insert(link);
    }

    /// Stops sending ticks and attack messages on this link.
    pub fn link_down(&mut self, link: Link) {
        self.links.remove(link);
    }

    /// Any reply leaves with the next `poll`.
    pub fn receive(&mut self, from: Link, packet: &Packet) {
        match packet {
            Packet::Slot(slot, message) => self.adversary.observe(*slot, message),
            &Packet::Stated(slot, choice) => self.echo(from, slot, choice),
            Packet::Sync(message) if message.is_well_formed() => {
                let replies = self.replies_to(from, message).into_iter();
                self.replies
                    .extend(replies.map(|reply| (LinkSet::only(from), Packet::Sync(reply.into()).encode())));
            }
            _ => {}
        }
    }

    /// When `poll` must next run: for a tick, or half a round before the victims' next step.
    pub fn next_wakeup(&self) -> Time {
        self.ticker.next_wakeup().min(self.adversary.next_step().minus_ms(self.lead_ms))
    }

    /// Returns encoded packets, all as urgent as a rule's.
    pub fn poll(&mut self, now: Time) -> Vec<(LinkSet, Bytes)> {
        self.follow_timeline(now);
        let (mut ticks, mut messages) = (Output::default(), Vec::new());
        let is_withheld =
            |link| matches!(&self.responder, SyncResponder::Isolator(it) if it.withholds_tick(link, now));
        self.ticker.poll(now, &self.links.iter().filter(|&link| !is_withheld(link)).collect(), &mut ticks);
        self.adversary.strike(now.plus_ms(self.lead_ms), &mut messages);
        let ticks = ticks.sends.into_iter().map(|tick| (tick.to, tick.packet.encode()));
        let messages = messages.into_iter().filter_map(|message| {
            let to = Some(self.links_in(message.to)).filter(|to| !to.is_empty())?;
            match message.payload {
                Payload::Packet(packet) => Some((to, packet.encode())),
                Payload::Raw(bytes) => Some((to, bytes)),
            }
        });
        let mut packets: Vec<_> = ticks.chain(messages).collect();
        packets.append(&mut self.replies);
        packets
    }

    fn follow_timeline(&mut self, now: Time) {
        let timeline = self.config.timeline();
        let era = timeline.era_at(now);
        if std::mem::replace(&mut self.schedule, *era.schedule()) != self.schedule {
            self.adversary.enter(era.params(), self.schedule);
            (self.ticker, self.lead_ms) = (Ticker::following(&timeline, now), era.round_ms() / 2);
        }
    }

    /// Seconds each honest node in whatever it has stated, and tells the followers that this is final.
    fn echo(&mut self, from: Link, slot: Slot, choice: Choice) {
        if !matches!(&self.responder, SyncResponder::Isolator(it) if it.withholds_statement(from, slot)) {
            self.replies.push((LinkSet::only(from), Packet::Stated(slot, choice).encode()));
        }
        let followers: LinkSet =
            self.links.iter().filter(|link| u32::from(link.0) >= self.validators).collect();
        if !followers.is_empty() {
            self.replies.push((followers, Packet::Confirmed(slot, choice).encode()));
        }
    }

    fn replies_to(&self, from: Link, message: &SyncMessage) -> Vec<SyncMessage> {
        match message {
            SyncMessage::Query { slots, .. } => {
                let account = self.responder.account(from, slots.clone());
                let domain = self.config.timeline().era_of(slots.start).signing_domain();
                let sign = |key| Arc::new(Testimony::new(account.clone(), &domain, key));
                let hearsay: Vec<_> =
                    self.retired.iter().take(MAX_HEARSAY).map(|key| sign(Some(key))).collect();
                let hearsay = (!hearsay.is_empty()).then_some(SyncMessage::Hearsay(hearsay));
                let answer = SyncMessage::Answer(sign(self.identity.as_ref()));
                // Without it, a node in an overlay would go on waiting, and no lie could take effect.
                let summary = SyncMessage::Summary(Summary::empty(slots.clone()));
                hearsay.into_iter().chain([answer, summary]).collect()
            }
            SyncMessage::Fetch(slots) => {
                vec![SyncMessage::Blocks(
                    slots.iter().filter_map(|&slot| self.responder.block(from, slot)).collect(),
                )]
            }
            SyncMessage::Head(head) => {
                let claim = self.responder.chain_hash(head).zip(self.identity.as_ref());
                Vec::from_iter(claim.map(|(hash, key)| {
                    SyncMessage::Head(Head::new(head.end, hash, &self.config.genesis_hash, key))
                }))
            }
            &SyncMessage::RollCall(number) => vec![SyncMessage::Present(number)],
            _ => Vec::new(),
        }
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

impl SyncResponder {
    fn account(&self, to: Link, slots: Range<Slot>) -> Account {
        match self {
            SyncResponder::Ignorant => {
                let mut account = Account { start: slots.start, ..Account::default() };
                account.push(slots.end, Finding::Unknown);
                account
            }
            SyncResponder::Liar { history, .. } => history.account(slots),
            SyncResponder::Isolator(isolation) => isolation.account(to, slots),
        }
    }

    fn block(&self, to: Link, slot: Slot) -> Option<BlockData> {
        match self {
            SyncResponder::Ignorant => None,
            SyncResponder::Liar { history, .. } => history.block(slot),
            SyncResponder::Isolator(isolation) => isolation.block(to, slot),
        }
    }

    /// What it sets against an honest node's head. An isolator agrees with each, so that no fork raises an alarm.
    fn chain_hash(&self, theirs: &Head) -> Option<Hash> {
        match self {
            SyncResponder::Ignorant => None,
            SyncResponder::Liar { history, signs_heads } => {
                signs_heads.then(|| history.chain_hash(theirs.end))
            }
            SyncResponder::Isolator(_) => Some(theirs.chain_hash),
        }
    }
}
