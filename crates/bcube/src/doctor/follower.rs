//! A follower of `fixed` validators dials them all, but only those that pin it let it in.

use bcube_node::{PeerId, PeerReport};

use super::finding::Finding;
use crate::home::Config;

/// Takes the validators that the follower can do without out of `peers`, and reports on them.
pub(super) fn check(peers: &mut Vec<PeerReport>, own_id: PeerId, config: &Config) -> Vec<Finding> {
    if !peers.iter().any(|peer| peer.connected) {
        let fault = format!(
            "no validator lets this follower in; have one put `pinned = [\"{own_id}@HOST:{}\"]` in its \
             config.toml, with this host as HOST. If one has, see why it has no link",
            config.listen.port()
        );
        return vec![Finding::new("pinned", Err(fault))];
    }
    // A refusal looks like any closed connection, so what counts is whether the follower relies on the peer.
    let is_spare = |peer: &mut PeerReport| {
        // A standby pins the standby key of the node that is the validator, which does not use that key meanwhile.
        let is_pinned =
            config.signer.is_none() && config.pinned.iter().any(|(id, _)| id.to_string() == peer.peer_id);
        !peer.connected && !is_pinned && !config.trusted_peers.contains(&peer.name)
    };
    let excuse = |peer: PeerReport| {
        let problem = peer.problem.map_or(String::new(), |problem| format!(" ({problem})"));
        Finding::new(&peer.name, Ok(format!("no link, as is usual unless it pins this follower{problem}")))
    };
    peers.extract_if(.., is_spare).map(excuse).collect()
}

#[cfg(test)]
mod tests {
    use bcube_node::NetworkSecret;

    use super::*;

    #[test]
    fn a_follower_misses_only_the_validators_that_it_relies_on() {
        let id = |seed| NetworkSecret::from_bytes([seed; 32]).peer_id();
        let address = std::net::SocketAddr::from(([127, 0, 0, 1], 30303)).into();
        let config = Config {
            trusted_peers: vec!["v2".into()],
            pinned: vec![(id(3), address)],
            ..Config::new(([127, 0, 0, 1], 30304).into(), ([127, 0, 0, 1], 8545).into())
        };
        let peer = |seed| PeerReport {
            name: format!("v{seed}"),
            peer_id: id(seed).to_string(),
            connected: seed == 1,
            ..Default::default()
        };
        let mut peers = Vec::from([1, 2, 3, 4].map(peer));
        let findings = check(&mut peers, id(9), &config);
        assert!(matches!(&findings[..], [it] if it.ok && it.subject == "v4"), "{findings:?}");
        assert_eq!(peers.iter().map(|peer| &*peer.name).collect::<Vec<_>>(), ["v1", "v2", "v3"]);
    }
}
