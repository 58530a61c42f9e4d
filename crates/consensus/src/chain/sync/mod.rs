//! The record of results: storing what this node witnessed, telling the others, and catching up on
//! what it missed.
//!
//! Under a malicious majority, counting answers proves nothing. A result is adopted on a checkpoint,
//! on the operator's word, or when nobody dissents. Where answers conflict, the node freezes.

mod answer_cache;
mod answer_set;
mod catch_up;
mod eras;
mod fetch;
mod flush;
mod foreign;
mod heads;
mod hearing;
mod inbox;
mod relay;
mod respond;
mod restarts;
mod review;
mod roll_call;
mod state;
mod store;
mod trust;
mod verdicts;

use std::collections::BTreeMap;
use std::ops::Range;

use self::answer_cache::{AnswerCache, Keys, Origin, Peer};
use self::fetch::Fetcher;
use self::foreign::ForeignSlots;
use self::heads::Heads;
use self::hearing::Hearing;
use self::inbox::SyncInbox;
pub use self::restarts::MissingRestart;
use self::restarts::Restarts;
use self::roll_call::RollCall;
use self::state::SyncState;
pub use self::state::{Dispute, SyncStateError, sync_state_before};
pub use self::store::{Store, Write};
pub use self::trust::{Trust, TrustedSpan};
pub use self::verdicts::AdoptionReason;
use super::{Absence, EngineConfig, Timeline};
use crate::wire::{RestartNotice, SyncMessage};
use crate::{Ban, Event, Identity, Link, LinkSet, Offence, Output, Slot, Time, ValidatorId};

/// Where a node stands.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SyncStatus {
    /// It has a result for every slot that it is not witnessing.
    Live,
    /// It lacks a result for the first of `slots`, and missed none after them.
    Syncing {
        /// From the first slot without a final result, up to the first that the node witnesses.
        slots: Range<Slot>,
        /// Why the node last missed slots.
        absence: Absence,
        /// `None` if it only has to wait.
        obstacle: Option<Obstacle>,
    },
    /// Too many validators are on another chain, or the node [lacks a record](Syncer::missing_restart) that
    /// theirs depends on. Nothing more may be executed.
    Forked,
}

/// Why the first missing slot has no result yet, where that is more than a matter of time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// The result is known, and the node is fetching its block.
    Fetching,
    /// Nobody has a result, and these validators have not said that they have none.
    Unanswered(Vec<ValidatorId>),
    /// The node is frozen, until a checkpoint or the operator settles this.
    Disputed(Dispute),
    /// The node is no validator, and waits until these validators have a final result.
    Undecided(Vec<ValidatorId>),
    /// The node has chosen a result, and these connected validators, or pinned peers, have not had their say.
    Unheard(Vec<ValidatorId>),
}

/// Why [`Syncer::open`] failed.
#[derive(Debug, thiserror::Error)]
pub enum OpenError<E> {
    /// The store could not be read.
    #[error(transparent)]
    Store(E),
    /// The notes that the syncer last stored do not decode.
    #[error(transparent)]
    Memo(SyncStateError),
}

/// Keeps one node's record. It waits for its [`Store`], so it runs apart from the steps.
///
/// The caller hands it the [`super::Engine`]'s events, changes of links and sync messages, all in the
/// order in which they happened, and then calls [`Syncer::poll`]. It counts time by those events,
/// so falling behind makes it slower and never makes it take silence for consent.
pub struct Syncer<S> {
    /// Whatever an upgrade can change is read from `timeline` instead.
    config: EngineConfig,
    timeline: Timeline,
    /// Of the neighbours, where that is longer than this node's.
    longest_round_ms: u64,
    identity: Option<Identity>,
    store: S,
    trust: Trust,
    state: SyncState,
    stored_state: SyncState,
    writes: Vec<Write>,
    /// The first slot without a final result.
    first: Slot,
    /// The engine will report no result for a slot before this.
    first_witnessed: Slot,
    absence: Absence,
    /// The start of the last round that the engine reported.
    round: Time,
    is_new_round: bool,
    is_in_touch: bool,
    /// The slots before this one began while the node was in touch, as its signing log records.
    first_unattended: Slot,
    foreign: ForeignSlots,
    is_dialling: bool,
    /// Until then, a neighbour with a say whose link has closed may be about to return.
    redial_end: Time,
    links: LinkSet,
    peers: BTreeMap<Link, Peer>,
    /// Those that have had hearsay in this round.
    told_hearsay: LinkSet,
    restarts: Restarts,
    roll_call: RollCall,
    inbox: SyncInbox,
    answers: AnswerCache,
    has_news: bool,
    /// The links that have had the current query, and where it starts.
    asked: LinkSet,
    asked_from: Slot,
    queries_this_round: u32,
    hearing: Option<Hearing>,
    /// For how long choices have waited for one.
    rounds_without_hearing: u32,
    fetcher: Fetcher,
    obstacle: Option<Obstacle>,
    heads: Heads,
    is_forked: bool,
    checkpoint: Option<Slot>,
    adoptions: BTreeMap<AdoptionReason, u64>,
}

impl<S: Store> Syncer<S> {
    /// Resumes after the last final result in `store`. `identity` signs its answers, and is `None` for a follower.
    pub fn open(
        config: EngineConfig,
        identity: Option<Identity>,
        store: S,
    ) -> Result<Self, OpenError<S::Error>> {
        let state = store.memo().map_err(OpenError::Store)?;
        let state =
            state.as_deref().map(SyncState::decode).transpose().map_err(OpenError::Memo)?.unwrap_or_default();
        let mut syncer = Syncer {
            first: store.executed().map_err(OpenError::Store)?,
            timeline: config.timeline(),
            longest_round_ms: 0,
            config,
            identity,
            store,
            trust: Trust::default(),
            stored_state: state.clone(),
            state,
            writes: Vec::new(),
            first_witnessed: Slot(0),
            absence: Absence::Started,
            round: Time(0),
            is_new_round: false,
            is_in_touch: false,
            links: LinkSet::default(),
            peers: BTreeMap::new(),
            first_unattended: Slot(0),
            foreign: ForeignSlots::default(),
            is_dialling: false,
            redial_end: Time(0),
            told_hearsay: LinkSet::default(),
            restarts: Restarts::default(),
            roll_call: RollCall::default(),
            inbox: SyncInbox::default(),
            answers: AnswerCache::default(),
            has_news: true,
            asked: LinkSet::default(),
            asked_from: Slot(0),
            queries_this_round: 0,
            hearing: None,
            rounds_without_hearing: 0,
            fetcher: Fetcher::default(),
            obstacle: None,
            heads: Heads::default(),
            is_forked: false,
            checkpoint: None,
            adoptions: BTreeMap::new(),
        };
        syncer.pass_final_results().map_err(OpenError::Store)?;
        Ok(syncer)
    }

    /// For reading results. Only the syncer writes to it.
    pub fn store(&self) -> &S {
        &self.store
    }

    /// Replaces all that the operator vouches for. The next `poll` acts on it.
    pub fn set_trust(&mut self, trust: Trust) {
        let has_beacon = self.config.roster.has_beacon();
        let needed =
            trust.spans.iter().filter(|span| !span.removed.is_empty() || (span.is_restart && has_beacon));
        self.restarts.set_own(needed.map(|span| RestartNotice::new(span.slots.clone(), &span.removed)));
        (self.trust, self.has_news) = (trust, true);
    }

    /// The caller sets this from a start until each of its peers has been reached, or has failed to answer a
    /// dial. Meanwhile the node takes nobody's silence for consent.
    pub fn set_dialling(&mut self, is_dialling: bool) {
        (self.is_dialling, self.has_news) = (is_dialling, true);
    }

    /// Another machine of this validator's may have a result for these runs of slots, which are in order. This node then never says
    /// that the validator has no result for one of them.
    pub fn set_foreign_slots(&mut self, runs: Vec<Range<Slot>>) {
        self.foreign = ForeignSlots::new(runs);
    }

    /// `validator` is who the transport has shown the neighbour to be, if it is one.
    pub fn link_up(&mut self, link: Link, validator: Option<ValidatorId>) {
        self.asked.remove(link);
        self.fetcher.link_down(link);
        self.restarts.link_up(link);
        self.roll_call.forget(link);
        self.links.insert(link);
        self.peers.insert(link, Peer { validator, is_pinned: false });
        if let Some(validator) = validator {
            self.state.unlinked.remove(&validator);
            // It must have the whole time to object.
            self.hearing = None;
            self.roll_call.outdate();
        }
    }

    /// Follows `link_up` for a peer that the operator has pinned, or bootstraps from.
    pub fn mark_pinned(&mut self, link: Link) {
        self.peers.entry(link).and_modify(|peer| peer.is_pinned = true);
    }

    /// The neighbour's last answer still counts. If it was a validator or pinned, the hearing starts again.
    pub fn link_down(&mut self, link: Link) {
        self.links.remove(link);
        self.asked.remove(link);
        // Attackers can load a link until it closes, so that is no consent either.
        if self.peers.remove(&link).is_some_and(|peer| peer.validator.is_some() || peer.is_pinned) {
            (self.hearing, self.redial_end) = (None, self.round.plus_ms(self.patience_ms()));
        }
        self.inbox.link_down(link);
        self.roll_call.forget(link);
        self.restarts.link_down(link);
        self.fetcher.link_down(link);
    }

    /// Notes one of the engine's events. A result reaches the store with the next `poll`.
    pub fn handle_event(&mut self, event: &Event) {
        self.follow_timeline();
        match event {
            Event::Decided(decision) => self.writes.push(Write::Decided(decision.clone())),
            &Event::Missed { before, absence } => {
                (self.first_witnessed, self.absence) = (before, absence);
                if !absence.keeps_touch() {
                    (self.is_in_touch, self.hearing) = (false, None);
                }
            }
            &Event::Round { start, is_in_touch } => {
                (self.round, self.is_in_touch, self.is_new_round) = (start, is_in_touch, true);
                // The clock may have been set back.
                self.redial_end = self.redial_end.min(start.plus_ms(self.patience_ms()));
                // Who had a link when a slot began is known only once it has begun, by every honest clock.
                let begun = self.begun_before(start);
                self.first_unattended = self.first_unattended.max(if is_in_touch { begun } else { Slot(0) });
            }
            Event::ProposalDue(_) | Event::Seen { .. } => {}
        }
    }

    /// Keeps a message for the next `poll`. One that is over the limits bans its link.
    pub fn receive(&mut self, from: Link, message: &SyncMessage, out: &mut Output) {
        let Some(&peer) = self.peers.get(&from) else { return };
        match message {
            _ if !message.is_well_formed() => {
                self.link_down(from);
                out.bans.push(Ban { link: from, slot: self.first, offence: Offence::WrongSize });
            }
            SyncMessage::Blocks(blocks) => {
                self.has_news |= self.fetcher.receive(from, blocks, &self.timeline)
            }
            // Nobody relays a head, so another's is a replay, perhaps of a chain that its signer has given up.
            SyncMessage::Head(head) if peer.validator != Some(head.signer) => {}
            SyncMessage::Head(head) => self.heads.receive(from, head),
            SyncMessage::Restarts(restarts) => self.restarts.receive(from, restarts),
            &SyncMessage::Present(number) => self.roll_call.note_present(from, number),
            _ => self.inbox.put(Origin { link: from, peer, call: self.roll_call.stamp(from) }, message),
        }
    }

    /// Stores, answers, and asks. After an error the node must stop.
    pub fn poll(&mut self, now: Time, out: &mut Output) -> Result<(), S::Error> {
        self.follow_timeline();
        // A clock that is behind the events was set back, and would end the hearing at once.
        if let Some(hearing) = self.hearing.as_mut().filter(|_| now >= self.round) {
            hearing.start_clock(now);
        }
        if std::mem::take(&mut self.is_new_round) {
            self.begin_round(now, out)?;
        }
        self.flush(out)?;
        self.restarts.tell(&self.links, out);
        for (from, message) in self.inbox.take() {
            self.handle_message(from, message, now, out)?;
        }
        if self.has_news {
            self.review_restarts()?;
        }
        self.catch_up(now, out)
    }

    /// Whether the node is live, catching up or on a fork.
    pub fn standing(&self) -> SyncStatus {
        let slots = self.first..self.first_witnessed;
        match (self.is_forked || self.restarts.missing.is_some(), slots.is_empty()) {
            (true, _) => SyncStatus::Forked,
            (false, true) => SyncStatus::Live,
            (false, false) => {
                SyncStatus::Syncing { slots, absence: self.absence, obstacle: self.obstacle.clone() }
            }
        }
    }

    /// Why the status is [`SyncStatus::Forked`], if that is for want of a restart's record.
    pub fn missing_restart(&self) -> Option<&MissingRestart> {
        self.restarts.missing.as_ref()
    }

    /// The fork alarm: the validators that have signed another chain, and the slot by which it differs.
    pub fn rivals(&self) -> &BTreeMap<ValidatorId, Slot> {
        self.heads.rivals()
    }

    /// For each validator among the neighbours, the slot before which it has this node's chain.
    pub fn agreed(&self) -> &BTreeMap<ValidatorId, Slot> {
        self.heads.agreed()
    }

    /// The slot before which more validators than can be faulty have had this node's chain.
    pub fn checkpoint(&self) -> Option<Slot> {
        self.checkpoint
    }

    /// How often, since its start, this node has chosen or settled results for each reason.
    pub fn grounds(&self) -> &BTreeMap<AdoptionReason, u64> {
        &self.adoptions
    }

    fn identity_at(&self, slot: Slot) -> Option<Identity> {
        self.config.roster.identity(slot).or_else(|| self.identity.clone())
    }

    /// `None` until the node knows who the validators of its first missing slot are.
    fn keys(&self, now: Time) -> Option<Keys> {
        let (committees, today) = (&self.config.roster, self.timeline.latest_slot(now).unwrap_or_default());
        let (of_slot, current) = (committees.electorate(self.first)?, committees.electorate(today));
        Some(Keys {
            domain: self.timeline.era_of(self.first).signing_domain(),
            are_stale: current.is_none(),
            lacks_next: committees.electorate(committees.term(today).end).is_none(),
            term_ends: [self.first, if current.is_some() { today } else { self.first }]
                .map(|slot| committees.term(slot).end),
            latest: current.or_else(|| committees.latest_electorate()).unwrap_or(of_slot.clone()),
            next: committees.latest_electorate(),
            of_slot,
        })
    }

    fn begin_round(&mut self, now: Time, out: &mut Output) -> Result<(), S::Error> {
        (self.asked, self.queries_this_round, self.has_news) = (LinkSet::default(), 0, true);
        self.rounds_without_hearing =
            self.rounds_without_hearing.saturating_add(self.awaits_hearing().into());
        self.told_hearsay = LinkSet::default();
        self.inbox.next_round();
        self.fetcher.next_round();
        let executed = self.store.executed()?;
        let Some(validator_set) = self.config.roster.electorate(executed) else { return Ok(()) };

        // A tick counts at a neighbour whose clock is up to a round behind, and for the whole round.
        let since = self.timeline.first_slot_after(now.max(self.round).plus_ms(2 * self.round_ms()));
        // The node may have stated a result in any slot that it sits out after its clock was set back.
        let since = since.max(self.first_witnessed);
        let own = self.identity_at(executed).map(|identity| identity.validator);
        let is_unlinked = |id: &ValidatorId| {
            Some(*id) != own && !self.peers.values().any(|peer| peer.validator == Some(*id))
        };
        self.state.unlinked.retain(|&id, _| validator_set.weight(id) > 0);
        // Only the others' ticks show that the clock is right. A slow one would deny links that there were.
        if self.is_in_touch {
            for validator in validator_set.validators().take(crate::wire::MAX_UNLINKED).filter(is_unlinked) {
                // One that is later was counted in slots that have since turned out to be longer.
                self.state.unlinked.entry(validator).and_modify(|at| *at = since.min(*at)).or_insert(since);
            }
        }
        self.review_heads(&validator_set, executed, out)
    }

    fn handle_message(
        &mut self,
        from: Origin,
        message: SyncMessage,
        now: Time,
        out: &mut Output,
    ) -> Result<(), S::Error> {
        let is_lacking = self.first < self.first_witnessed;
        let keys = is_lacking.then(|| self.keys(now)).flatten();
        keys.iter().for_each(|keys| self.answers.use_keys(keys));
        match message {
            SyncMessage::Query { slots, hearsay_of } => {
                return self.answer(from.link, slots, &hearsay_of, now, out);
            }
            SyncMessage::Fetch(slots) => return self.serve(from.link, &slots, out),
            SyncMessage::RollCall(number) => {
                out.send_sync(LinkSet::only(from.link), SyncMessage::Present(number));
                return Ok(());
            }
            SyncMessage::Answer(testimony) if is_lacking => {
                self.answers.add_answer(from, testimony, keys.as_ref())
            }
            // Anyone may hold a retired key, and a node that lags or whose clock is slow can't tell one.
            SyncMessage::Hearsay(all) if let Some(keys) = keys.filter(|_| from.peer.validator.is_some()) => {
                self.answers.add_hearsay(from.link, all, self.first, &keys)
            }
            SyncMessage::Summary(summary) if is_lacking => self.answers.add_summary(from, summary),
            _ => return Ok(()),
        }
        self.has_news = true;
        Ok(())
    }
}
