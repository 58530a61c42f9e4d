//! A node's transport key, and the peer id that others know it by.

use std::fmt;
use std::str::FromStr;

use libp2p::identity::{Keypair, ed25519};

/// The ed25519 key that authenticates a node's connections.
#[derive(Clone)]
pub struct NetworkSecret(Keypair);

impl NetworkSecret {
    /// Any 32 bytes are a valid key.
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        #[expect(clippy::expect_used, reason = "the only error is a length other than 32")]
        let secret = ed25519::SecretKey::try_from_bytes(bytes).expect("32 bytes");
        Self(ed25519::Keypair::from(secret).into())
    }

    /// The public identity that goes in the genesis file.
    pub fn peer_id(&self) -> PeerId {
        PeerId(self.0.public().to_peer_id())
    }

    pub(crate) fn keypair(&self) -> &Keypair {
        &self.0
    }
}

/// A libp2p peer id. It parses from and prints as base 58, `12D3KooW…`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PeerId(pub(crate) libp2p::PeerId);

/// Text that is not a peer id.
#[derive(Debug, thiserror::Error)]
#[error("not a peer id: expected 52 base-58 characters that start with 12D3KooW")]
#[non_exhaustive]
pub struct InvalidPeerId;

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
        let peer_id = NetworkSecret::from_bytes([7; 32]).peer_id();
        let text = peer_id.to_string();
        assert!(text.starts_with("12D3KooW") && text.len() == 52, "{text}");
        assert_eq!(text.parse::<PeerId>().unwrap(), peer_id);
        assert!("12D3KooW".parse::<PeerId>().is_err());
    }
}
