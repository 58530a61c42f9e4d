//! What the network is told, from a node's settings.

use bcube_consensus::chain::Timeline;
use bcube_consensus::{Time, ValidatorId};
use bcube_ledger::HostPort;
use bcube_net::{self as net, Contact, Discovery, Hello, Limits};
use bcube_replica::{LinkBudget, Validators};
use bcube_spec::PeerId;

use crate::settings::Settings;

/// Sizes the queues for the rules' worst case at genesis. A replica passes on what upgrades have changed.
pub fn net_config(settings: &Settings, validators: Validators, own_id: Option<ValidatorId>) -> net::Config {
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
    let budget = LinkBudget::new(&Timeline::new(*settings.spec().first_era()), Time(0));
    let limits = Limits::for_budget(budget, settings.upload_bits_per_second, neighbours);
    net::Config {
        secret: settings.network_secret.clone(),
        listen_address: settings.listen_address,
        listed_address,
        validators,
        address_overrides: settings.address_overrides.clone(),
        pinned: contacts(&settings.pinned),
        discovery: settings.open.as_ref().map_or_else(Discovery::default, |open| Discovery {
            degree: open.degree,
            places: None,
            bootstrap: open.bootstrap.clone(),
            dials_by_dht: open.dials_by_dht,
        }),
        hello: Hello::new(settings.network.genesis_hash.0.into()),
        limits,
        clock_offset_ms: settings.clock_offset_ms,
    }
}

pub(crate) fn contacts(pinned: &[(PeerId, HostPort)]) -> Vec<Contact> {
    pinned.iter().cloned().map(|(peer_id, address)| Contact { peer_id, address }).collect()
}
