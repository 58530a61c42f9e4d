//! A node's transport key.

use bcube_spec::PeerId;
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
        PeerId::from_libp2p(self.0.public().to_peer_id())
    }

    pub(crate) fn keypair(&self) -> &Keypair {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_has_the_peer_id_that_a_genesis_file_gives_it() {
        assert_eq!(NetworkSecret::from_bytes([7; 32]).peer_id(), PeerId::from_secret_key([7; 32]));
    }
}
