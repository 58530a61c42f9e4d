//! An open network's records: publishing this node's, and checking the others' off the network's thread.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bcube_consensus::{Hash, Identity, ValidatorId};
use libp2p::PeerId;
use tokio::sync::Semaphore;
use tokio::task::{JoinError, JoinSet, spawn_blocking};

use super::dht::{Dht, DhtEvent};
use super::overlay::{Action, Overlay, Target};
use super::record::AddressRecord;
use crate::stakes::Stakes;

/// How many records may wait for a check: of hellos, of offers, and of lookups.
const MOST_CHECKS: usize = 32;
/// The wait between two publications starts at a round, and doubles up to this.
const LONGEST_PUBLICATION_WAIT: Duration = Duration::from_secs(600);

pub(crate) struct Directory {
    pub overlay: Overlay,
    checker: Checker,
    own: OwnRecord,
    claims: HashMap<PeerId, Claims>,
    checks: JoinSet<Checked>,
    /// Those from the DHT that are in `checks`.
    being_checked: Vec<AddressRecord>,
}

/// Verifies records against one set of validators.
#[derive(Clone)]
pub(crate) struct Checker {
    validator_set: Arc<dyn Stakes>,
    genesis_hash: Hash,
    hello_permits: Arc<Semaphore>,
}

/// What a peer's hello said about the peer itself.
pub(crate) struct Claim {
    record: AddressRecord,
    proven_in: Option<Arc<dyn Stakes>>,
}

pub(crate) enum Checked {
    FromDht { record: AddressRecord, is_valid: bool },
    Neighbour { peer: PeerId, proven: Option<AddressRecord> },
}

/// A neighbour may switch keys before or after this node does, so two of its records are kept.
#[derive(Default)]
struct Claims {
    latest: Option<AddressRecord>,
    proven: Option<AddressRecord>,
    needs_check: bool,
}

struct OwnRecord {
    peer: PeerId,
    address: SocketAddr,
    identity: Option<Identity>,
    record: Option<AddressRecord>,
    wait_rounds: u32,
    waited_rounds: u32,
}

impl Directory {
    pub(crate) fn new(
        overlay: Overlay,
        validator_set: Arc<dyn Stakes>,
        genesis_hash: Hash,
        peer: PeerId,
        address: SocketAddr,
    ) -> Self {
        Self {
            overlay,
            checker: Checker {
                validator_set,
                genesis_hash,
                hello_permits: Arc::new(Semaphore::new(MOST_CHECKS)),
            },
            own: OwnRecord { peer, address, identity: None, record: None, wait_rounds: 0, waited_rounds: 0 },
            claims: HashMap::new(),
            checks: JoinSet::new(),
            being_checked: Vec::new(),
        }
    }

    pub(crate) fn own_record(&self) -> Option<AddressRecord> {
        self.own.record
    }

    pub(crate) fn checker(&self) -> Checker {
        self.checker.clone()
    }

    pub(crate) fn set_validators(
        &mut self,
        validator_set: Arc<dyn Stakes>,
        identity: Option<Identity>,
        dht: &mut Dht,
    ) {
        let (before, genesis_hash) = (self.own.record, self.checker.genesis_hash);
        let is_member = |set: &dyn Stakes| before.is_some_and(|record| set.contains(record.validator));
        let signs_alike = before.zip(identity.as_ref()).is_some_and(|(record, identity)| {
            AddressRecord::sign(identity, genesis_hash, record.peer, record.address, record.time_ms) == record
        });
        let is_unchanged =
            signs_alike && is_member(&*validator_set) == is_member(&*self.checker.validator_set);

        self.overlay
            .set_validators(validator_set.clone(), identity.as_ref().map(|identity| identity.validator));
        dht.book().keep_only(&*validator_set);
        (self.checker.validator_set, self.own.identity) = (validator_set, identity);
        self.claims.values_mut().for_each(|claims| claims.needs_check = true);
        if !is_unchanged {
            self.own.wait_rounds = 0;
            self.sign_anew(dht);
        }
    }

    pub(crate) fn admit(
        &mut self,
        peer: PeerId,
        claim: Option<Claim>,
        target: Option<Target>,
        dht: &mut Dht,
    ) -> bool {
        let latest = claim.as_ref().map(|claim| claim.record);
        let is_current = |set: &Arc<dyn Stakes>| Arc::ptr_eq(set, &self.checker.validator_set);
        let proven =
            latest.filter(|_| claim.and_then(|claim| claim.proven_in).as_ref().is_some_and(is_current));
        let validator = proven.and_then(|record| self.take_proven(record, dht));
        let is_admitted = self.overlay.admit(peer, validator, target);
        if is_admitted {
            self.claims.insert(peer, Claims { latest, proven, needs_check: latest != proven });
            // A node that lags knows no validator, and still needs peers to ask.
            latest.inspect(|record| dht.add_peer(peer, record.address));
        }
        is_admitted
    }

    pub(crate) fn next_round(&mut self, round: Duration, dht: &mut Dht) -> Vec<Action> {
        dht.next_round();
        self.claims.retain(|peer, _| self.overlay.place_of(*peer).is_some());
        self.check_neighbours();

        let known_peers = dht.known_peers();
        self.own.waited_rounds = self.own.waited_rounds.saturating_add(1);
        let has_waited = self.own.waited_rounds > self.own.wait_rounds
            || round.saturating_mul(self.own.waited_rounds) > LONGEST_PUBLICATION_WAIT;
        if has_waited
            && !(known_peers.is_empty() && self.claims.is_empty())
            && let Some(record) = self.sign_anew(dht)
        {
            (self.own.wait_rounds, self.own.waited_rounds) = (self.own.waited_rounds.saturating_mul(2), 0);
            dht.publish(&record, self.claims.keys().copied().collect());
        }
        self.overlay.next_round(dht.book(), &known_peers)
    }

    pub(crate) fn on_dht_event(&mut self, event: DhtEvent, dht: &mut Dht) {
        match event {
            DhtEvent::Offered { source, record } => match self.claims.get_mut(&source) {
                Some(claims) if record.peer == source => {
                    (claims.latest, claims.needs_check) = (Some(record), true)
                }
                _ => self.check(record, MOST_CHECKS, dht),
            },
            // Offers can't crowd out what this node has asked for.
            DhtEvent::Found(record) => self.check(record, 2 * MOST_CHECKS, dht),
            DhtEvent::LookupEnded(validator) => self.overlay.lookup_ended(validator),
        }
    }

    pub(crate) async fn next_checked(&mut self) -> Option<Result<Checked, JoinError>> {
        self.checks.join_next().await
    }

    pub(crate) fn on_checked(&mut self, checked: Checked, dht: &mut Dht) {
        match checked {
            Checked::FromDht { record, is_valid } => {
                self.being_checked.retain(|other| *other != record);
                if is_valid {
                    self.take_proven(record, dht);
                }
            }
            Checked::Neighbour { peer, proven } => {
                let validator = proven.and_then(|record| self.take_proven(record, dht));
                if let Some(claims) = self.claims.get_mut(&peer) {
                    claims.proven = proven.or(claims.proven);
                    self.overlay.identify(peer, validator);
                }
            }
        }
    }

    /// Returns the record's validator, unless it has left the set, or has since moved to another peer id.
    fn take_proven(&self, record: AddressRecord, dht: &mut Dht) -> Option<ValidatorId> {
        if self.checker.validator_set.contains(record.validator) {
            dht.store(record);
        }
        dht.book()
            .record_of(record.validator)
            .filter(|newest| newest.peer == record.peer)
            .map(|_| record.validator)
    }

    fn sign_anew(&mut self, dht: &mut Dht) -> Option<AddressRecord> {
        let OwnRecord { peer, address, record, .. } = self.own;
        let time_ms = now_ms().max(record.map_or(0, |record| record.time_ms + 1));
        let sign =
            |identity| AddressRecord::sign(identity, self.checker.genesis_hash, peer, address, time_ms);
        self.own.record = self.own.identity.as_ref().map(sign);
        self.own.record.inspect(|record| _ = self.take_proven(*record, dht))
    }

    fn check(&mut self, record: AddressRecord, most_waiting: usize, dht: &mut Dht) {
        if self.being_checked.len() < most_waiting
            && self.checker.validator_set.contains(record.validator)
            && dht.book().is_news(&record)
            && !self.being_checked.contains(&record)
        {
            self.being_checked.push(record);
            let checker = self.checker();
            self.checks
                .spawn_blocking(move || Checked::FromDht { record, is_valid: checker.verify(&record) });
        }
    }

    /// Once a round at most, whatever a neighbour sends.
    fn check_neighbours(&mut self) {
        if self.checks.len() > self.being_checked.len() {
            return;
        }
        for (&peer, claims) in &mut self.claims {
            if std::mem::take(&mut claims.needs_check) {
                let (records, checker) = ([claims.latest, claims.proven], self.checker.clone());
                let proven = move || records.into_iter().flatten().find(|record| checker.verify(record));
                self.checks.spawn_blocking(move || Checked::Neighbour { peer, proven: proven() });
            }
        }
    }
}

impl Checker {
    /// If too many wait, the record of a peer that was not dialled is left unproven for now.
    pub(crate) async fn check_hello(self, record: AddressRecord, was_dialled: bool) -> Claim {
        let permits = self.hello_permits.clone();
        let permit =
            if was_dialled { permits.acquire_owned().await.ok() } else { permits.try_acquire_owned().ok() };
        let Some(permit) = permit else { return Claim { record, proven_in: None } };
        let check = spawn_blocking(move || {
            let _held_until_checked = permit;
            self.verify(&record).then_some(self.validator_set)
        });
        Claim { record, proven_in: check.await.ok().flatten() }
    }

    fn verify(&self, record: &AddressRecord) -> bool {
        record.verify(&*self.validator_set, self.genesis_hash, now_ms())
    }
}

fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}
