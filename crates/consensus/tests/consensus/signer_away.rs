//! A node whose remote signer gives no signature.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bcube_consensus::chain::{Absence, ConsensusGenesis, Engine, Resume};
use bcube_consensus::crypto::{Signable, Signature, Signer};
use bcube_consensus::{Hash, Identity, Protocol, Slot};

use crate::mesh::{Mesh, ROUND_MS, identity, network, payload_for, secret};

struct Remote(AtomicBool);

impl Signer for Remote {
    fn sign(&self, _: &Hash) -> Signature {
        panic!("a node asks a remote signer for no bare digest")
    }

    fn try_sign(&self, digest: &Hash, signable: &Signable) -> Option<Signature> {
        let &Signable::Statement { domain, slot, statement, proposer } = signable else {
            panic!("{signable:?}")
        };
        assert_eq!(statement.digest(domain, slot, proposer), *digest);
        self.0.load(Ordering::Relaxed).then(|| secret(0).sign(digest))
    }

    fn try_attend(&self, _: Slot) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

#[test]
fn it_reports_no_result_for_a_slot_that_it_could_not_sign_in_and_takes_part_again_at_once() {
    for protocol in [Protocol::Express, Protocol::Classic] {
        let mut mesh = Mesh::new(ConsensusGenesis { require_online: 0, ..network(protocol, 3) });
        let remote = Arc::new(Remote(true.into()));
        let own = Identity { signer: remote.clone(), ..identity(0) };
        mesh.nodes[0].engine = Engine::new(&mesh.network.setup(), Some(own), Resume::default(), mesh.now);
        mesh.connect_to_all(0);
        // Slot 3 is its own.
        for (slot, is_there) in [(3, false), (4, true)] {
            mesh.run_until(mesh.network.schedule.start(Slot(slot)).minus_ms(ROUND_MS / 4));
            remote.0.store(is_there, Ordering::Relaxed);
        }
        mesh.run_slots(7);
        let decided = mesh.decided_slots(0);
        assert!(!decided.contains(&3) && [4, 5, 6].iter().all(|slot| decided.contains(slot)), "{decided:?}");
        assert_eq!(mesh.nodes[0].stuck.map(|(_, absence)| absence), Some(Absence::NoCommittee));
        assert_eq!(mesh.payloads(1)[..7], mesh.payloads(2)[..7]);
        assert_eq!([&mesh.payloads(1)[3], &mesh.payloads(1)[6]], [&None, &Some(payload_for(Slot(6)))]);
    }
}

/// Else a standby would not know that this node may have confirmed the slot.
#[test]
fn nor_for_a_slot_in_which_it_has_nothing_to_sign() {
    let classic = network(Protocol::Classic, 3);
    let one_seat = ConsensusGenesis { faulty: 0, params: classic.params.with_seats(1), ..classic };
    for (is_there, expected) in [(true, vec![0, 1, 2]), (false, vec![])] {
        let mut mesh = Mesh::new(one_seat.clone());
        let own = Identity { signer: Arc::new(Remote(is_there.into())), ..identity(0) };
        mesh.nodes[0].engine = Engine::new(&mesh.network.setup(), Some(own), Resume::default(), mesh.now);
        mesh.connect_to_all(0);
        mesh.run_slots(3);
        assert_eq!(mesh.decided_slots(0), expected);
    }
}
