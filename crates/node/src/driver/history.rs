//! The syncer's thread: it stores results, answers the neighbours, and catches up.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{SyncSender, sync_channel};

use bcube_consensus::chain::epochs::Epochs;
use bcube_consensus::chain::{OpenError, SyncStatus, Syncer};
use bcube_consensus::{Event, Link, LinkSet, Output};
use parking_lot::Mutex;

use super::archive::Archive;
use super::mailbox::{Input, Mailbox, MailboxFull};
use super::monitor::Monitor;
use super::{Clock, Node, Snapshots, accomplice, executor};
use crate::net::Connection;
use crate::threads::Threads;
use crate::{NodeError, Settings, TrustSource};

/// The links whose coming up is not on disk yet, each with the input that tells of it.
type Unstored = Arc<Mutex<BTreeMap<Link, Input>>>;

/// The step thread's handle. Once it is dropped, the thread stores what is left and ends.
pub struct History {
    mailbox: Arc<Mutex<Mailbox>>,
    unstored: Unstored,
    bell: SyncSender<()>,
}

struct Keeper {
    node: Arc<Node>,
    clock: Clock,
    mailbox: Arc<Mutex<Mailbox>>,
    unstored: Unstored,
    syncer: Syncer<Archive>,
    /// As of the input that the syncer has had, so that a reply goes to the connection that asked.
    connections: BTreeMap<Link, Connection>,
    read_trust: TrustSource,
    trust_error: Option<String>,
    /// Until the engine has said what the node missed, the syncer takes it for live.
    knows_absence: bool,
    monitor: Monitor,
}

pub fn spawn(
    node: Arc<Node>,
    settings: &Settings,
    epochs: Epochs<Snapshots>,
    clock: Clock,
    threads: &mut Threads,
) -> Result<History, NodeError> {
    let archive = Archive { node: node.clone(), executor: executor::spawn(node.clone(), epochs, threads)? };
    let opened = Syncer::open(node.setup.clone(), None, archive);
    let mut syncer = opened.map_err(|error| match error {
        OpenError::Store(error) => error,
        OpenError::SyncState(error) => node.journal.damaged(error),
    })?;
    syncer.set_dialling(true);
    let (mailbox, (bell, rings)) = (Arc::<Mutex<Mailbox>>::default(), sync_channel(1));
    let unstored = Unstored::default();
    let mut keeper = Keeper {
        node,
        clock,
        mailbox: mailbox.clone(),
        unstored: unstored.clone(),
        syncer,
        connections: BTreeMap::new(),
        read_trust: match settings
            .attack
            .as_ref()
            .map(|attack| accomplice::trust_in_victims(settings, attack))
        {
            Some(trust) => Arc::new(move || Ok(trust.clone())),
            None => settings.trust.clone(),
        },
        trust_error: None,
        knows_absence: false,
        monitor: Monitor::default(),
    };
    keeper.refresh_trust();
    threads.spawn("syncer", move || rings.iter().try_for_each(|()| keeper.pass()))?;
    Ok(History { mailbox, unstored, bell })
}

impl History {
    /// Never waits. Only a result can be refused.
    pub fn tell(&self, input: Input) -> Result<(), MailboxFull> {
        match input {
            Input::Up(connection, _) => self.unstored.lock().insert(connection.neighbour, input.clone()),
            Input::Down(link) => self.unstored.lock().remove(&link),
            _ => None,
        };
        let pushed = self.mailbox.lock().push(input);
        // If the channel is full, the thread has yet to look.
        let _ = self.bell.try_send(());
        pushed
    }

    /// These must get no tick or statement yet: after a crash, the disk would deny that there was a link.
    pub fn unstored_links(&self) -> LinkSet {
        self.unstored.lock().keys().copied().collect()
    }
}

impl Keeper {
    fn pass(&mut self) -> Result<(), NodeError> {
        // Under one lock, so that the syncer knows of every link that had come or gone by `now`.
        let (now, inputs) = {
            let mut mailbox = self.mailbox.lock();
            ((self.clock)(), mailbox.take())
        };
        let is_new_round = inputs.iter().any(|input| matches!(input, Input::Event(Event::Round { .. })));
        let mut output = Output::default();
        let new_links: Vec<Input> =
            inputs.iter().filter(|input| matches!(input, Input::Up(..))).cloned().collect();
        inputs.into_iter().for_each(|input| self.hand_over(input, &mut output));
        if is_new_round && (self.syncer.standing() != SyncStatus::Live || self.trust_error.is_some()) {
            self.refresh_trust();
        }
        self.syncer.poll(now, &mut output)?;
        self.send(output);
        if !new_links.is_empty() {
            self.unstored.lock().retain(|_, input| !new_links.contains(input));
            self.node.doorbell.ring();
        }

        if self.knows_absence {
            self.node.health.lock().set_standing(&self.syncer);
        }
        if is_new_round {
            let mut health = self.node.health.lock();
            (health.agreed, health.checkpoint) = (self.syncer.agreed().clone(), self.syncer.checkpoint());
            drop(health);
            self.monitor.review(&self.node, self.syncer.rivals(), self.trust_error.as_deref(), now);
        }
        Ok(())
    }

    fn hand_over(&mut self, input: Input, output: &mut Output) {
        match input {
            Input::Event(event) => {
                self.knows_absence |= matches!(event, Event::Missed { .. });
                self.syncer.handle_event(&event);
            }
            Input::Up(connection, arrival) => {
                let link = connection.neighbour;
                self.connections.insert(link, connection);
                self.syncer.link_up(link, arrival.validator);
                if arrival.is_pinned {
                    self.syncer.mark_pinned(link);
                }
            }
            Input::Dialled => self.syncer.set_dialling(false),
            Input::Down(link) => {
                self.connections.remove(&link);
                self.syncer.link_down(link);
            }
            Input::Message(from, message) => self.syncer.receive(from, &message, output),
        }
    }

    /// After an error, what was last read still counts.
    fn refresh_trust(&mut self) {
        self.trust_error = (self.read_trust)().map(|trust| self.syncer.set_trust(trust)).err();
    }

    fn send(&self, output: Output) {
        self.node.send_on(&self.connections, output.sends);
        for ban in output.bans {
            self.node.net.ban(ban.link, ban.offence.to_string());
        }
    }
}
