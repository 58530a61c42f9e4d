//! A malicious node of a devnet. Its attacker numbers links by validator, whatever the network does.

use std::collections::BTreeMap;
use std::sync::Arc;

use bcube_attacks::Attacker;
use bcube_consensus::chain::epochs::{Epoch, EpochConfig};
use bcube_consensus::chain::{Absence, CommitteeProvider, EngineConfig, Trust};
use bcube_consensus::crypto::{Signer, bls};
use bcube_consensus::wire::Packet;
use bcube_consensus::{Committee, Event, Link, LinkSet, Output, Slot, Time, ValidatorId};
use bytes::Bytes;

use super::Node;
use crate::{Attack, Settings};

pub struct Accomplice {
    attacker: Attacker,
    /// The attacker's number for each of the network's links.
    numbers: BTreeMap<Link, Link>,
    round: Time,
    round_ms: u64,
}

/// The first epoch's validators, in every slot.
struct Founders(Epoch, EpochConfig);

impl CommitteeProvider for Founders {
    fn committee(&self, slot: Slot) -> Option<Arc<Committee>> {
        Some(Arc::new(self.0.committee(slot, &self.1)))
    }
}

impl Accomplice {
    pub fn new(settings: &Settings, attack: &Attack, node: &Node, now: Time) -> Accomplice {
        let network = &settings.network;
        // It follows the chain only where it must, to know who is drawn.
        let setup = match node.members.roster.epoch(0).filter(|_| settings.open.is_none()) {
            Some(epoch) => {
                EngineConfig { roster: Arc::new(Founders(epoch, *node.members.charter())), ..network.setup() }
            }
            None => node.setup.clone(),
        };
        let (validators, own) = (network.keys.len() as u32, node.members.own_id().unwrap_or_default());
        let attacker = Attacker::with_keys(
            &setup,
            validators,
            own,
            keys(settings, attack),
            attack.kind,
            attack.seed,
            now,
        );
        let attacker = if settings.open.is_some() {
            attacker.with_epochs(node.members.roster.clone())
        } else {
            attacker
        };
        let ledger = node.ledger.clone();
        Accomplice {
            attacker: attacker.with_pool(Arc::new(move |slot| ledger.build_payload(slot.0))),
            numbers: BTreeMap::new(),
            round: now,
            round_ms: network.schedule.round_ms(),
        }
    }

    pub fn link_up(&mut self, link: Link, validator: Option<ValidatorId>) {
        self.link_down(link);
        if let Some(number) = validator.and_then(|validator| u16::try_from(validator.0).ok()).map(Link) {
            self.numbers.insert(link, number);
            self.attacker.link_up(number);
        }
    }

    pub fn link_down(&mut self, link: Link) {
        self.numbers.remove(&link).into_iter().for_each(|number| self.attacker.link_down(number));
    }

    pub fn receive(&mut self, from: Link, packet: &Packet) {
        self.numbers.get(&from).into_iter().for_each(|&number| self.attacker.receive(number, packet));
    }

    pub fn poll(&mut self, now: Time, output: &mut Output) -> Vec<(LinkSet, Bytes)> {
        let start = Time(now.0 - now.0 % self.round_ms);
        if std::mem::replace(&mut self.round, start) != start {
            // What its syncer, if it has one, needs to keep asking.
            output.events.push(Event::Missed { before: Slot::NEVER, absence: Absence::Started });
            output.events.push(Event::Round { start, is_in_touch: false });
        }
        let links = |to: LinkSet| {
            self.numbers.iter().filter(|(_, number)| to.contains(**number)).map(|(&link, _)| link).collect()
        };
        self.attacker.poll(now).into_iter().map(|(to, bytes)| (links(to), bytes)).collect()
    }

    pub fn next_wakeup(&self) -> Time {
        self.attacker.next_wakeup()
    }
}

/// An attacker witnesses nothing, so it takes the honest validators' word for every result.
pub fn trust_in_victims(settings: &Settings, attack: &Attack) -> Trust {
    let (coalition, validators) =
        (keys(settings, attack), (0..settings.network.keys.len() as u32).map(ValidatorId));
    let peers = validators.filter(|id| !coalition.contains_key(id)).map(|id| (id, Slot::NEVER)).collect();
    Trust { peers, ..Trust::default() }
}

fn keys(settings: &Settings, attack: &Attack) -> BTreeMap<ValidatorId, Arc<dyn Signer>> {
    let listed = |key: &bls::SecretKey| {
        Some((settings.network.validator_with(&key.public_key())?, Arc::new(key.clone()) as _))
    };
    attack.coalition.iter().filter_map(listed).collect()
}
