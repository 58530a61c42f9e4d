//! libp2p's Kademlia, with a bound on what it answers, remembers and dials.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::net::SocketAddr;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bcube_consensus::{Hash, ValidatorId};
use libp2p::core::Endpoint;
use libp2p::core::transport::PortUse;
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::swarm::{
    ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, NotifyHandler, THandler, THandlerInEvent,
    THandlerOutEvent, ToSwarm,
};
use libp2p::{Multiaddr, PeerId, StreamProtocol};
use libp2p_kad::{self as kad, GetRecordOk, InboundRequest, QueryId, QueryResult, Quorum};

use super::limits::Limits;
use super::reach::{Reach, multiaddress, socket_address};
use super::record::{AddressRecord, Book, key_of};
use super::token_bucket::TokenBucket;

const MOST_LOOKUPS: usize = 4;
const MOST_WAITING_LOOKUPS: usize = 64;
const QUERY_TIMEOUT: Duration = Duration::from_secs(30);
const MOST_ADDRESSES_PER_PEER: usize = 2;
const MOST_REQUESTS_PER_PEER_AND_ROUND: u32 = 64;
/// What each answer counts for: a record, and 20 peers with their addresses.
const ANSWER_BYTES: usize = 3 << 10;
/// Answers bypass the scheduler, so they get half of the tenth that it leaves.
const UPLOAD_SHARES: u64 = 20;

type Kademlia = kad::Behaviour<Book>;
type FromHandler = THandlerOutEvent<Kademlia>;
type ToHandler = THandlerInEvent<Kademlia>;

/// No record here has been verified.
#[derive(Debug)]
pub(crate) enum DhtEvent {
    Offered { source: PeerId, record: AddressRecord },
    Found(AddressRecord),
    LookupEnded(ValidatorId),
}

pub(crate) struct Dht {
    kademlia: Kademlia,
    pub reach: Reach,
    lookups: BTreeMap<ValidatorId, QueryId>,
    waiting_lookups: VecDeque<ValidatorId>,
    publications: Vec<QueryId>,
    answers: TokenBucket,
    requests_this_round: HashMap<PeerId, u32>,
    refusals: VecDeque<ToSwarm<DhtEvent, ToHandler>>,
}

impl Dht {
    pub(crate) fn new(
        own_peer: PeerId,
        genesis_hash: Hash,
        reach: Reach,
        limits: &Limits,
    ) -> std::io::Result<Self> {
        let protocol = StreamProtocol::try_from_owned(format!("/bcube/kad/1/{genesis_hash}"));
        let mut config = kad::Config::new(protocol.map_err(std::io::Error::other)?);
        config
            .set_query_timeout(QUERY_TIMEOUT)
            .set_record_filtering(kad::StoreInserts::FilterBoth)
            .set_caching(kad::Caching::Disabled)
            .set_record_ttl(None)
            .set_replication_interval(None)
            .set_publication_interval(None)
            .set_provider_publication_interval(None);
        let mut kademlia = Kademlia::with_config(own_peer, Book::default(), config);
        // It would otherwise wait for a confirmed external address.
        kademlia.set_mode(Some(kad::Mode::Server));
        let burst = limits.round.max(Duration::from_secs(2));
        Ok(Self {
            kademlia,
            reach,
            lookups: BTreeMap::new(),
            waiting_lookups: VecDeque::new(),
            publications: Vec::new(),
            answers: TokenBucket::new(
                limits.bandwidth_bytes_per_second / UPLOAD_SHARES,
                burst,
                Instant::now(),
            ),
            requests_this_round: HashMap::new(),
            refusals: VecDeque::new(),
        })
    }

    pub(crate) fn next_round(&mut self) {
        self.requests_this_round.clear();
    }

    pub(crate) fn book(&mut self) -> &mut Book {
        self.kademlia.store_mut()
    }

    /// Takes a verified record. If it is news, its lookup has done its job.
    pub(crate) fn store(&mut self, record: AddressRecord) {
        if self.book().insert(record) {
            self.add_peer(record.peer, record.address);
            self.waiting_lookups.retain(|validator| *validator != record.validator);
            if let Some(&query) = self.lookups.get(&record.validator) {
                self.finish(query);
            }
        }
    }

    pub(crate) fn add_peer(&mut self, peer: PeerId, address: SocketAddr) {
        if self.reach.covers(address) {
            self.kademlia.add_address(&peer, multiaddress(address));
        }
    }

    /// The routing table, each peer with its latest address.
    pub(crate) fn known_peers(&mut self) -> Vec<(PeerId, SocketAddr)> {
        let mut peers = Vec::new();
        for bucket in self.kademlia.kbuckets() {
            for entry in bucket.iter() {
                let address = entry.node.value.iter().last().and_then(socket_address);
                peers.extend(address.map(|address| (*entry.node.key.preimage(), address)));
            }
        }
        peers
    }

    pub(crate) fn look_up(&mut self, validator: ValidatorId) {
        let is_asked = self.lookups.contains_key(&validator) || self.waiting_lookups.contains(&validator);
        if !is_asked && self.waiting_lookups.len() < MOST_WAITING_LOOKUPS {
            self.waiting_lookups.push_back(validator);
        }
    }

    /// Sends the record to the peers closest to its key, and to `neighbours`.
    pub(crate) fn publish(&mut self, record: &AddressRecord, neighbours: Vec<PeerId>) {
        for query in std::mem::take(&mut self.publications) {
            self.finish(query);
        }
        self.publications.extend(self.kademlia.put_record(record.for_dht(), Quorum::All));
        self.publications.push(self.kademlia.put_record_to(
            record.for_dht(),
            neighbours.into_iter(),
            Quorum::All,
        ));
    }

    fn finish(&mut self, query: QueryId) {
        if let Some(mut query) = self.kademlia.query_mut(&query) {
            query.finish();
        }
    }

    fn may_answer(&mut self, peer: PeerId) -> bool {
        let (requests, now) = (self.requests_this_round.entry(peer).or_default(), Instant::now());
        let may = *requests < MOST_REQUESTS_PER_PEER_AND_ROUND && self.answers.blocked_until(now).is_none();
        if may {
            *requests += 1;
            self.answers.spend(ANSWER_BYTES, now);
        }
        may
    }

    fn translate(&mut self, event: kad::Event) -> Option<DhtEvent> {
        match event {
            kad::Event::InboundRequest { request: InboundRequest::PutRecord { source, record, .. } } => {
                Some(DhtEvent::Offered { source, record: AddressRecord::decode(&record?.value)? })
            }
            kad::Event::OutboundQueryProgressed {
                result: QueryResult::GetRecord(Ok(GetRecordOk::FoundRecord(found))),
                ..
            } => AddressRecord::decode(&found.record.value).map(DhtEvent::Found),
            kad::Event::OutboundQueryProgressed { id, step, .. } if step.last => {
                let (&validator, _) = self.lookups.iter().find(|(_, query)| **query == id)?;
                self.lookups.remove(&validator);
                Some(DhtEvent::LookupEnded(validator))
            }
            kad::Event::RoutingUpdated { peer, addresses, .. }
                if addresses.len() > MOST_ADDRESSES_PER_PEER =>
            {
                self.kademlia.remove_address(&peer, addresses.first());
                None
            }
            _ => None,
        }
    }
}

impl NetworkBehaviour for Dht {
    type ConnectionHandler = THandler<Kademlia>;
    type ToSwarm = DhtEvent;

    fn handle_pending_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: Option<PeerId>,
        given: &[Multiaddr],
        role: Endpoint,
    ) -> Result<Vec<Multiaddr>, ConnectionDenied> {
        let mut addresses =
            self.kademlia.handle_pending_outbound_connection(connection, peer, given, role)?;
        addresses.retain(|address| socket_address(address).is_some_and(|address| self.reach.covers(address)));
        addresses.truncate(2 * MOST_ADDRESSES_PER_PEER);
        Ok(addresses)
    }

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.kademlia.handle_established_inbound_connection(connection, peer, local, remote)
    }

    fn handle_established_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
        role: Endpoint,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        self.kademlia.handle_established_outbound_connection(connection, peer, address, role, port)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        self.kademlia.on_swarm_event(event);
    }

    fn on_connection_handler_event(&mut self, peer: PeerId, connection: ConnectionId, event: FromHandler) {
        if let FromHandler::FindNodeReq { request_id, .. }
        | FromHandler::GetProvidersReq { request_id, .. }
        | FromHandler::GetRecord { request_id, .. }
        | FromHandler::PutRecord { request_id, .. } = event
            && !self.may_answer(peer)
        {
            let (handler, event) = (NotifyHandler::One(connection), ToHandler::Reset(request_id));
            self.refusals.push_back(ToSwarm::NotifyHandler { peer_id: peer, handler, event });
        } else {
            self.kademlia.on_connection_handler_event(peer, connection, event);
        }
    }

    // The mesh polls the swarm again after each thing that it does, so no waker is needed.
    fn poll(&mut self, context: &mut Context<'_>) -> Poll<ToSwarm<DhtEvent, ToHandler>> {
        if let Some(refusal) = self.refusals.pop_front() {
            return Poll::Ready(refusal);
        }
        while self.lookups.len() < MOST_LOOKUPS
            && let Some(validator) = self.waiting_lookups.pop_front()
        {
            self.lookups.insert(validator, self.kademlia.get_record(key_of(validator)));
        }
        loop {
            let action = match std::task::ready!(self.kademlia.poll(context)) {
                ToSwarm::GenerateEvent(event) => self.translate(event).map(ToSwarm::GenerateEvent),
                // From the listening port, two nodes that dial each other would collide.
                ToSwarm::Dial { opts } => opts
                    .get_peer_id()
                    .map(|peer| ToSwarm::Dial { opts: DialOpts::peer_id(peer).allocate_new_port().build() }),
                ToSwarm::NotifyHandler { peer_id, handler, event } => {
                    Some(ToSwarm::NotifyHandler { peer_id, handler, event })
                }
                _ => None,
            };
            if let Some(action) = action {
                return Poll::Ready(action);
            }
        }
    }
}
