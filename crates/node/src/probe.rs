//! Tries a stopped node's links. It sends no tick and signs nothing in any slot.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use bcube_ledger::Ledger;
use bcube_net::{Contact, Net, Peer};
use bcube_replica::{ExecutedChain, NodeError, Transport, Validators};
use bcube_rpc::PeerReport;

use crate::home::DataDirectory;
use crate::net_config::net_config;
use crate::patience::LONGEST_PROBE;
use crate::settings::Settings;
use crate::threads::Threads;
use crate::view::peer_report;

const DIAL_INTERVAL: Duration = Duration::from_secs(1);

/// Connects as the node would, and reports on each peer once all have answered or the time is up.
pub fn probe_peers(settings: &Settings) -> Result<Vec<PeerReport>, NodeError> {
    let directory = DataDirectory::lock(&settings.data_directory)?;
    let ledger = Arc::new(Ledger::open(&directory.ledger(), settings.chain.clone())?);
    let mut config =
        net_config(settings, ExecutedChain::open(settings.replica_config(), ledger)?.validators(), None);
    config.limits.round = config.limits.round.min(DIAL_INTERVAL);
    // A member would wait for some of the others to dial it. What is pinned is dialled at once.
    if let Validators::Fixed(members) = &config.validators {
        let contacts = members.iter().map(|member| {
            let address = config.address_overrides.get(&member.name).unwrap_or(&member.address);
            Contact { peer_id: member.peer_id, address: address.clone() }
        });
        config.pinned.splice(..0, contacts.collect::<Vec<_>>());
    }
    let (net, service) = Net::bind(config, || {})
        .map_err(|cause| NodeError::listening("peer", settings.listen_address, cause))?;
    let mut threads = Threads::default();
    threads.spawn("network", || {
        service.run();
        Ok(())
    })?;

    let (started, has_answered) = (Instant::now(), |peer: &Peer| peer.stats.best_sample().is_some());
    let peers = loop {
        net.inbox().lock().take_lossless();
        let peers = net.peers();
        let expects_more = !peers.iter().all(has_answered) || (peers.is_empty() && settings.open.is_some());
        if !expects_more || started.elapsed() > LONGEST_PROBE {
            break peers;
        }
        thread::sleep(Duration::from_millis(50));
    };
    net.stop();
    threads.join()?;
    Ok(peers.into_iter().map(peer_report).collect())
}
