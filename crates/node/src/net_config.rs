//! What the network is told, from a node's settings.

use std::time::Duration;

use bcube_consensus::ValidatorId;
use bcube_consensus::wire::{self, Sizes};
use bcube_net::{self as net, Contact, Discovery, Hello, Limits};
use bcube_replica::{GOSSIP_PACKET_BYTES, Validators, queued_bytes};

use crate::settings::Settings;

/// Two roots, the seal and a certificate, each of the last two with its aggregate.
const MESSAGES_PER_STEP: usize = 6;

/// Sizes the queues for the rules' worst case.
pub fn net_config(settings: &Settings, validators: Validators, own_id: Option<ValidatorId>) -> net::Config {
    let (params, schedule) = (&settings.network.params, &settings.network.schedule);
    let (neighbours, listed_address) = match (&settings.open, &validators) {
        (Some(open), _) => (open.degree.into(), open.public_address.map(Into::into)),
        (None, Validators::Fixed(members)) => {
            let own = members.iter().rfind(|member| Some(member.validator) == own_id);
            let address =
                own.map(|own| settings.address_overrides.get(&own.name).unwrap_or(&own.address).clone());
            (settings.network.keys.len().saturating_sub(1), address)
        }
        (None, Validators::Open { .. }) => (0, None),
    };
    // `fixed` validators may enlarge the committee, so their queues get room to spare.
    let slots_in_flight = (u64::from(params.steps()) * schedule.round_ms()).div_ceil(schedule.slot_ms());
    let slots_in_flight = if settings.open.is_some() {
        slots_in_flight
    } else {
        slots_in_flight.max((settings.epoch_slots / 2).min(4 * slots_in_flight))
    };
    let step_bytes =
        (Sizes::Wire.link_step_bits(params) / 8) as usize + MESSAGES_PER_STEP * queued_bytes(&[]);
    let limits = Limits::new(
        settings.upload_bits_per_second,
        Duration::from_millis(schedule.round_ms()),
        neighbours,
        wire::max_consensus_packet_bytes(params).max(GOSSIP_PACKET_BYTES),
        step_bytes.saturating_mul(slots_in_flight as usize),
    );
    net::Config {
        secret: settings.network_secret.clone(),
        listen_address: settings.listen_address,
        listed_address,
        validators,
        address_overrides: settings.address_overrides.clone(),
        pinned: settings
            .pinned
            .iter()
            .cloned()
            .map(|(peer_id, address)| Contact { peer_id, address })
            .collect(),
        discovery: settings.open.as_ref().map_or_else(Discovery::default, |open| Discovery {
            degree: open.degree,
            bootstrap: open.bootstrap.clone(),
            dials_by_dht: open.dials_by_dht,
        }),
        hello: Hello { version: wire::VERSION, genesis_hash: settings.network.genesis_hash.0.into() },
        limits,
        clock_offset_ms: settings.clock_offset_ms,
    }
}
