//! What the adversary sends at one instant.

use std::collections::BTreeMap;

use bcube_attacks::{Adversary, Audience, Payload};
use bcube_consensus::Time;
use bcube_consensus::wire::{self, Packet};

use crate::Scenario;

pub(super) struct AttackPacket {
    pub bits: u64,
    /// `None` for bytes that don't decode.
    pub packet: Option<Packet>,
}

pub(super) struct SendBatch(BTreeMap<Audience, Vec<AttackPacket>>);

impl SendBatch {
    pub(super) fn new(adversary: &mut Adversary, now: Time, scenario: &Scenario) -> SendBatch {
        let (mut attack_messages, mut packets) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        if scenario.malicious > 0 {
            adversary.strike(now, &mut attack_messages);
        }
        for message in attack_messages {
            packets.entry(message.to).or_default().push(match message.payload {
                Payload::Packet(packet) => AttackPacket {
                    bits: scenario.sizes.packet_bits(&scenario.params, &packet),
                    packet: Some(packet),
                },
                Payload::Raw(bytes) => AttackPacket {
                    bits: 8 * wire::framed_bytes(bytes.len()) as u64,
                    packet: Packet::decode(&bytes).ok(),
                },
            });
        }
        SendBatch(packets)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn has_lanes(&self) -> bool {
        self.0.range(Audience::Lane(0)..=Audience::Lane(u16::MAX)).next().is_some()
    }

    pub(super) fn packets_to(&self, audience: Audience) -> &[AttackPacket] {
        self.0.get(&audience).map_or(&[], Vec::as_slice)
    }
}
