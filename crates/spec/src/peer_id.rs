//! The name by which the network knows a node.

use std::fmt;
use std::str::FromStr;

use libp2p_identity::{PublicKey, ed25519};

/// A libp2p peer id. It parses from and prints as base 58, `12D3KooW…`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PeerId(libp2p_identity::PeerId);

/// Text that is not a peer id.
#[derive(Debug, thiserror::Error)]
#[error("not a peer id: expected 52 base-58 characters that start with 12D3KooW")]
#[non_exhaustive]
pub struct InvalidPeerId;

impl PeerId {
    /// The id of the node that has this secret network key. Any 32 bytes are a valid key.
    pub fn from_secret_key(bytes: [u8; 32]) -> Self {
        #[expect(clippy::expect_used, reason = "the only error is a length other than 32")]
        let secret = ed25519::SecretKey::try_from_bytes(bytes).expect("32 bytes");
        Self(PublicKey::from(ed25519::Keypair::from(secret).public()).to_peer_id())
    }

    /// Wraps libp2p's own type.
    pub fn from_libp2p(peer_id: libp2p_identity::PeerId) -> Self {
        Self(peer_id)
    }

    /// As libp2p's own type.
    pub fn to_libp2p(self) -> libp2p_identity::PeerId {
        self.0
    }
}

impl FromStr for PeerId {
    type Err = InvalidPeerId;

    fn from_str(text: &str) -> Result<Self, InvalidPeerId> {
        text.parse().map(Self).map_err(|_| InvalidPeerId)
    }
}

impl fmt::Display for PeerId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peer_id_parses_from_what_it_prints() {
        let peer_id = PeerId::from_secret_key([7; 32]);
        let text = peer_id.to_string();
        assert!(text.starts_with("12D3KooW") && text.len() == 52, "{text}");
        assert_eq!(text.parse::<PeerId>().unwrap(), peer_id);
        assert!("12D3KooW".parse::<PeerId>().is_err());
    }
}
