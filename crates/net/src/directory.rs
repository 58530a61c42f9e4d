//! An open network's records and tickets: publishing this node's, and checking the others' off the network's thread.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use bcube_consensus::overlay::Ticket;
use bcube_consensus::{Hash, Identity, ValidatorId};
use libp2p::PeerId;
use tokio::sync::Semaphore;
use tokio::task::{JoinError, JoinSet, spawn_blocking};

use super::dht::{Dht, DhtEvent};
use super::hello::Credentials;
use super::limits::Limits;
use super::overlay::{Action, Overlay, Proven, Target};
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
    degree: u16,
    own_validator: Option<ValidatorId>,
    hello_permits: Arc<Semaphore>,
}

/// What a peer's hello said about the peer itself.
pub(crate) struct Claim {
    credentials: Credentials,
    proven_in: Option<Arc<dyn Stakes>>,
    /// In that set, its ticket names this node.
    is_guest: bool,
}

pub(crate) enum Checked {
    FromDht { record: AddressRecord, is_valid: bool },
    Neighbour { peer: PeerId, proven: Option<AddressRecord>, is_guest: bool },
}

/// A neighbour may switch keys before or after this node does, so two of its records are kept.
#[derive(Default)]
struct Claims {
    latest: Option<AddressRecord>,
    proven: Option<AddressRecord>,
    ticket: Option<Ticket>,
    needs_check: bool,
}

struct OwnRecord {
    peer: PeerId,
    address: SocketAddr,
    identity: Option<Identity>,
    record: Option<AddressRecord>,
    tickets: Vec<Ticket>,
    /// A remote signer was away when the validators were last set.
    lacks_signatures: bool,
    wait_rounds: u32,
    waited_rounds: u32,
}

impl Directory {
    pub(crate) fn new(
        overlay: Overlay,
        validator_set: Arc<dyn Stakes>,
        (genesis_hash, degree): (Hash, u16),
        peer: PeerId,
        address: SocketAddr,
    ) -> Self {
        Self {
            overlay,
            checker: Checker {
                validator_set,
                genesis_hash,
                degree,
                own_validator: None,
                hello_permits: Arc::new(Semaphore::new(MOST_CHECKS)),
            },
            own: OwnRecord {
                peer,
                address,
                identity: None,
                record: None,
                tickets: Vec::new(),
                lacks_signatures: false,
                wait_rounds: 0,
                waited_rounds: 0,
            },
            claims: HashMap::new(),
            checks: JoinSet::new(),
            being_checked: Vec::new(),
        }
    }

    pub(crate) fn credentials_for(&self, peer: PeerId, dht: &mut Dht) -> Option<Credentials> {
        Some(Credentials { record: self.own.record?, ticket: self.overlay.ticket_for(peer, dht.book()) })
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
        let signed_again = before.zip(identity.as_ref()).map(|(record, identity)| {
            AddressRecord::sign(identity, genesis_hash, record.peer, record.address, record.time_ms)
        });
        // While its signer is away, what the node has is the best guess.
        let is_away = signed_again == Some(None);
        let signs_alike = is_away || (before.is_some() && signed_again == Some(before));
        let is_unchanged =
            signs_alike && is_member(&*validator_set) == is_member(&*self.checker.validator_set);

        if !signs_alike || self.own.tickets.is_empty() {
            let sign = |identity| Ticket::all_of(identity, genesis_hash, self.checker.degree);
            self.own.tickets = identity.as_ref().map(sign).unwrap_or_default();
        }
        self.own.lacks_signatures = identity.is_some() && (is_away || self.own.tickets.is_empty());
        self.checker.own_validator = identity.as_ref().map(|identity| identity.validator);
        self.overlay.set_validators(validator_set.clone(), self.checker.own_validator, &self.own.tickets);
        dht.book().keep_only(&*validator_set);
        (self.checker.validator_set, self.own.identity) = (validator_set, identity);
        self.claims.values_mut().for_each(|claims| claims.needs_check = true);
        if !is_unchanged {
            self.own.wait_rounds = 0;
            self.own.lacks_signatures |= self.sign_anew(dht).is_none() && self.own.identity.is_some();
        }
    }

    /// Works the hosts and places out again, for the same validators.
    pub(crate) fn review(&mut self, dht: &mut Dht) {
        self.set_validators(self.checker.validator_set.clone(), self.own.identity.clone(), dht);
    }

    pub(crate) fn admit(
        &mut self,
        peer: PeerId,
        claim: Option<Claim>,
        target: Option<Target>,
        has_shown_ticket: bool,
        dht: &mut Dht,
    ) -> bool {
        let latest = claim.as_ref().map(|claim| claim.credentials.record);
        let (ticket, is_guest) =
            claim.as_ref().map_or((None, false), |it| (it.credentials.ticket, it.is_guest));
        let is_current = |set: &Arc<dyn Stakes>| Arc::ptr_eq(set, &self.checker.validator_set);
        let proven =
            latest.filter(|_| claim.and_then(|claim| claim.proven_in).as_ref().is_some_and(is_current));
        let validator = proven.and_then(|record| self.take_proven(record, dht));
        let is_admitted =
            self.overlay.admit(peer, validator.map(|id| Proven { id, is_guest }), target, has_shown_ticket);
        if is_admitted {
            self.claims.insert(peer, Claims { latest, proven, ticket, needs_check: latest != proven });
            // A node that lags knows no validator, and still needs peers to ask.
            latest.inspect(|record| dht.add_peer(peer, record.address));
        }
        is_admitted
    }

    pub(crate) fn next_round(&mut self, limits: &Limits, dht: &mut Dht) -> Vec<Action> {
        dht.next_round();
        if self.own.lacks_signatures {
            self.review(dht);
        }
        self.claims.retain(|peer, _| self.overlay.place_of(*peer).is_some());
        self.check_neighbours();

        let known_peers = dht.known_peers();
        self.own.waited_rounds = self.own.waited_rounds.saturating_add(1);
        let has_waited = self.own.waited_rounds > self.own.wait_rounds
            || limits.round.saturating_mul(self.own.waited_rounds) > LONGEST_PUBLICATION_WAIT;
        if has_waited
            && !(known_peers.is_empty() && self.claims.is_empty())
            && let Some(record) = self.sign_anew(dht)
        {
            (self.own.wait_rounds, self.own.waited_rounds) = (self.own.waited_rounds.saturating_mul(2), 0);
            dht.publish(&record, self.claims.keys().copied().collect());
        }
        self.overlay.next_round(dht.book(), &known_peers, limits.slot_rounds)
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
            Checked::Neighbour { peer, proven, is_guest } => {
                let validator = proven.and_then(|record| self.take_proven(record, dht));
                if let Some(claims) = self.claims.get_mut(&peer) {
                    claims.proven = proven.or(claims.proven);
                    self.overlay.identify(peer, validator.map(|id| Proven { id, is_guest }));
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
        let signed = self.own.identity.as_ref().and_then(sign);
        self.own.record = signed.or(record.filter(|_| self.own.identity.is_some()));
        signed.inspect(|record| _ = self.take_proven(*record, dht))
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
                let ticket = claims.ticket;
                self.checks.spawn_blocking(move || {
                    let proven = records.into_iter().flatten().find(|record| checker.verify(record));
                    let is_guest =
                        proven.is_some_and(|record| checker.is_guest(&Credentials { record, ticket }));
                    Checked::Neighbour { peer, proven, is_guest }
                });
            }
        }
    }
}

impl Checker {
    /// If too many wait, the record of a peer that was not dialled is left unproven for now.
    pub(crate) async fn check_hello(self, credentials: Credentials, was_dialled: bool) -> Claim {
        let (permits, unproven) =
            (self.hello_permits.clone(), Claim { credentials, proven_in: None, is_guest: false });
        let permit =
            if was_dialled { permits.acquire_owned().await.ok() } else { permits.try_acquire_owned().ok() };
        let Some(permit) = permit else { return unproven };
        let check = spawn_blocking(move || {
            let _held_until_checked = permit;
            let is_guest = self.verify(&credentials.record).then(|| self.is_guest(&credentials))?;
            Some(Claim { credentials, proven_in: Some(self.validator_set), is_guest })
        });
        check.await.ok().flatten().unwrap_or(unproven)
    }

    fn is_guest(&self, &Credentials { record, ticket }: &Credentials) -> bool {
        let (set, guest) = (&*self.validator_set, record.validator);
        ticket.zip(set.latest()).zip(self.own_validator).is_some_and(|((ticket, latest), own)| {
            ticket.host(guest, latest) == Some(own)
                && ticket.is_valid(self.genesis_hash, self.degree, |digest, signature| {
                    set.verify(guest, digest, signature)
                })
        })
    }

    fn verify(&self, record: &AddressRecord) -> bool {
        record.verify(&*self.validator_set, self.genesis_hash, now_ms())
    }
}

fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_millis() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::{identity, peer, validator_set};

    #[test]
    fn a_ticket_counts_only_for_its_own_validator_and_at_its_own_host() {
        let (validator_set, genesis_hash) = (validator_set(0..4), Hash([1; 32]));
        let ticket = Ticket::all_of(&identity(0), genesis_hash, 2)[0];
        let host = ticket.host(ValidatorId(0), validator_set.latest().unwrap()).unwrap();
        let mut guests = Vec::new();
        for (own, guest) in (0..4).flat_map(|own| (0..4).map(move |guest| (ValidatorId(own), guest))) {
            let (validator_set, hello_permits) = (validator_set.clone(), Semaphore::new(1).into());
            let checker =
                Checker { validator_set, genesis_hash, degree: 2, own_validator: Some(own), hello_permits };
            let record = AddressRecord::sign(
                &identity(guest),
                genesis_hash,
                peer(guest),
                ([127, 0, 0, 1], 1).into(),
                0,
            )
            .unwrap();
            guests.extend(
                checker.is_guest(&Credentials { record, ticket: Some(ticket) }).then_some((own, guest)),
            );
        }
        assert_eq!(guests, [(host, 0)]);
    }
}
