//! The neighbours' process: 42 bare network layers, which send what [`Traffic`] says.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use bcube_consensus::chain::epochs::Registry;
use bcube_consensus::wire::Class;
use bcube_consensus::{Identity, Slot, ValidatorId};
use tempfile::TempDir;

use super::switch::take_events;
use super::traffic::{Drafts, Heard, Traffic};
use super::world::{self, FLOODING_LINKS, HONEST_LINKS, LINKS, World};
use super::{Wire, subject, wait_for};
use bcube_net::Net;
use bcube_node::parts::net_config;
use bcube_replica::{Connection, LinkEvent, Transport, Validators};

const PAUSE: Duration = Duration::from_millis(20);

pub(crate) fn run(mut wire: Wire) {
    let (world, mut traffic) = (World::new(), Traffic::new());
    let nets = listen(&world);
    wire.send(&nets.iter().map(|net| net.listen_address.port()).collect::<Vec<_>>());

    // Each turn is made while the node still works on the last.
    let mut start = world.start();
    for end in world.turns() {
        let deliveries = traffic.until(end);
        for (link, is_rule, packet) in wire.receive::<Heard>() {
            traffic.hear(link, if is_rule { Class::Rule } else { Class::Pull }, packet);
        }
        wire.send(&deliveries);
        start = end;
    }

    let connections: Vec<_> = nets.iter().map(accept).collect();
    // The node says which neighbour it has given each link to.
    let places: Vec<usize> = wire.receive();
    let started = Instant::now();
    let node_is_done = thread::spawn(move || wire.receive::<bool>());
    while !node_is_done.is_finished() {
        for (link, &place) in LINKS.zip(&places) {
            for event in take_events(&nets[place]) {
                if let LinkEvent::Packet(_, class, packet) = event
                    && [HONEST_LINKS.start, FLOODING_LINKS.start].contains(&link)
                {
                    traffic.hear(link, class, packet);
                }
            }
        }
        for delivery in traffic.until(start.plus_ms(started.elapsed().as_millis() as u64)) {
            for place in delivery.links.clone().map(|link| places[usize::from(link)]) {
                nets[place].send(
                    connections[place],
                    delivery.class(),
                    delivery.packet.clone(),
                    Duration::ZERO,
                );
            }
        }
        thread::sleep(PAUSE);
    }
}

fn listen(world: &World) -> Vec<Net> {
    let Ok(roll) = Drafts.roll(Slot(0));
    let mut settings = subject::settings(world, &TempDir::new().unwrap());
    let start = |validator| {
        let signer = Arc::new(world::key(world::secret_of(validator)));
        let identity = Some(Identity { validator: ValidatorId(validator), signer });
        settings.network_secret = world::network_secret(validator);
        let validators = Validators::Open { sets: vec![roll.electorate.clone()], identity };
        let (net, service) = Net::bind(net_config(&settings, validators, None), || {}).unwrap();
        thread::spawn(|| service.run());
        net
    };
    LINKS.map(world::validator_on).map(start).collect()
}

fn accept(net: &Net) -> Connection {
    let connection = |event| if let LinkEvent::Up(connection, _) = event { Some(connection) } else { None };
    wait_for(|| net.inbox().lock().take_lossless().into_iter().find_map(connection))
}
