//! The names of release 0.1.0.

use bcube_replica::NodeError;
use bcube_rpc::PeerReport;

use crate::settings::Settings;

/// See [`probe_peers`](crate::probe_peers).
#[deprecated(note = "renamed to `probe_peers`")]
pub fn survey(settings: &Settings) -> Result<Vec<PeerReport>, NodeError> {
    crate::probe::probe_peers(settings)
}
