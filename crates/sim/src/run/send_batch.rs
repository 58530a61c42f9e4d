//! What the adversary sends at one instant.

use std::collections::BTreeMap;

use bcube_attacks::{Adversary, Audience, Payload};
use bcube_consensus::Time;
use bcube_consensus::wire::{self, Packet};

use crate::Scenario;

pub struct Shot {
    pub bits: u64,
    /// `None` for bytes that don't decode.
    pub packet: Option<Packet>,
}

pub struct SendBatch(BTreeMap<Audience, Vec<Shot>>);

impl SendBatch {
    pub fn new(adversary: &mut Adversary, now: Time, scenario: &Scenario) -> SendBatch {
        let (mut strikes, mut shots) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        if scenario.malicious > 0 {
            adversary.strike(now, &mut strikes);
        }
        for strike in strikes {
            shots.entry(strike.to).or_default().push(match strike.payload {
                Payload::Packet(packet) => {
                    Shot { bits: scenario.sizes.packet_bits(&scenario.params, &packet), packet: Some(packet) }
                }
                Payload::Raw(bytes) => Shot {
                    bits: 8 * wire::framed_bytes(bytes.len()) as u64,
                    packet: Packet::decode(&bytes).ok(),
                },
            });
        }
        SendBatch(shots)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_lanes(&self) -> bool {
        self.0.range(Audience::Lane(0)..=Audience::Lane(u16::MAX)).next().is_some()
    }

    pub fn shots_at(&self, audience: Audience) -> &[Shot] {
        self.0.get(&audience).map_or(&[], Vec::as_slice)
    }
}
