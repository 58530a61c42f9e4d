//! What stands in for the real network layer: who connects to whom, and who each takes the other for.

use bcube_consensus::{Hash, Link, Time, ValidatorId};
use bcube_replica::{Arrival, Connection, LinkEvent, Task, Validators};
use rand::Rng;

use super::network::Network;
use super::wires::{Content, Due, Input};

fn arrival(bootstrap: Option<u16>, peer: u16, validator: Option<ValidatorId>) -> Arrival {
    Arrival { validator, is_pinned: bootstrap == Some(peer), link_was_anothers: false }
}

impl Network<'_> {
    pub(super) fn deliver(&mut self, to: u16, input: Input) {
        let (now, from) = (self.wires.now, input.from);
        if matches!(input.content, Content::Packet(..)) && self.wires.are_apart(from, to) {
            return;
        }
        let shown = matches!(input.content, Content::Up).then(|| self.shown_validator(to, from)).flatten();
        let link = self.link(from, shown);
        let Some(machine) = self.machines.get_mut(&to) else { return self.attackers.deliver(to, input, now) };
        let Some(process) = &mut machine.process else { return };
        let current = process.neighbours.get(&from).map(|(connection, _)| *connection);
        let delivered = match (input.content, current.filter(|current| current.id() == input.connection)) {
            // It may be about a process that has since been killed.
            (Content::Dialled, _) if machine.dialled_at <= now => {
                process.transport.end_dialling();
                process.wake(Task::Steps, now);
                Ok(())
            }
            (Content::Up, _) => {
                let connection = Connection::new(link, input.connection);
                process.neighbours.insert(from, (connection, shown));
                let up =
                    LinkEvent::Up(connection, arrival(self.layout.bootstrap(to, self.plan), from, shown));
                current
                    .map(LinkEvent::Down)
                    .into_iter()
                    .chain([up])
                    .try_for_each(|it| process.deliver(it, now))
            }
            (Content::Down, Some(connection)) => {
                process.neighbours.remove(&from);
                process.deliver(LinkEvent::Down(connection), now)
            }
            (Content::Packet(class, bytes), Some(connection)) => {
                process.deliver(LinkEvent::Packet(connection, class, bytes), now)
            }
            _ => Ok(()),
        };
        if delivered.is_err() {
            self.hang_up(to, from, 1);
        }
    }

    /// Nothing more from `other` reaches `node`, until they connect again after `rounds`.
    pub(super) fn hang_up(&mut self, node: u16, other: u16, rounds: u64) {
        let now = self.wires.now;
        if let Some(process) = self.process_mut(node)
            && let Some((connection, _)) = process.neighbours.remove(&other)
        {
            // `Down` always fits.
            let _ = process.deliver(LinkEvent::Down(connection), now);
        }
        self.wires.close(node, other, 0);
        self.wires.schedule(now.plus_ms(self.plan.rounds_ms(rounds)), Due::Dial(node, other));
    }

    /// With `fixed` validators, a member's link has its id as its number, and any other peer's has another.
    fn link(&self, node: u16, shown: Option<ValidatorId>) -> Link {
        let is_renumbered = shown.is_none() && self.layout.open.is_none() && node < self.plan.validators;
        Link(if is_renumbered { self.layout.nodes(self.plan) + node } else { node })
    }

    pub(super) fn node_on(&self, link: Link) -> u16 {
        link.0 % self.layout.nodes(self.plan)
    }

    /// A `fixed` validator is known by its peer id. An `open` one signs with the latest key that it knows to be
    /// its own, which must be the latest that `node` knows of. Once shown, it counts for as long as it is listed.
    fn shown_validator(&self, node: u16, peer: u16) -> Option<ValidatorId> {
        let (process, id) = (self.process(node)?, ValidatorId(peer.into()));
        match &process.validators {
            Validators::Fixed(members) => members.iter().any(|member| member.validator == id).then_some(id),
            Validators::Open { sets, .. } => {
                let latest = sets.iter().rfind(|set| set.weight(id) > 0)?;
                let claim = match self.process(peer).map(|peer| &peer.validators) {
                    Some(Validators::Open { identity, .. }) => identity.clone(),
                    _ => self.chain.secrets.identity(peer, false),
                };
                let digest = Hash::default();
                claim
                    .is_some_and(|claim| latest.verify(id, &digest, &claim.signer.sign(&digest)))
                    .then_some(id)
            }
        }
    }

    /// `node` has just learnt of other validators, or of its own new key.
    pub(super) fn follow_validators(&mut self, node: u16) {
        for peer in self.layout.neighbours(node, self.plan) {
            self.review_link(node, peer);
            self.review_link(peer, node);
        }
    }

    fn review_link(&mut self, node: u16, peer: u16) {
        let (shown, now, is_open) =
            (self.shown_validator(node, peer), self.wires.now, self.layout.open.is_some());
        let bootstrap = self.layout.bootstrap(node, self.plan);
        let Some(process) = self.process_mut(node) else { return };
        let Some(&(connection, told)) = process.neighbours.get(&peer) else { return };
        let stays = match &process.validators {
            Validators::Open { sets, .. } => told.filter(|id| sets.iter().any(|set| set.weight(*id) > 0)),
            Validators::Fixed(_) => None,
        };
        let validator = shown.or(stays);
        if validator == told {
            return;
        }
        process.neighbours.insert(peer, (connection, validator));
        let event = LinkEvent::Shown(connection, arrival(bootstrap, peer, validator));
        if !is_open || process.deliver(event, now).is_err() {
            self.hang_up(node, peer, 1);
        }
    }

    /// Returns when the last dial ends.
    pub(super) fn dial_all(&mut self, node: u16) -> Time {
        let mut last = self.wires.now;
        let rounds = self.wires.rng.random_range(0..self.plan.connect_bound_rounds.max(1));
        for other in self.layout.neighbours(node, self.plan) {
            let at = self.wires.within(u64::from(rounds) * self.plan.shortest_round_ms());
            self.wires.schedule(at, Due::Dial(node, other));
            last = last.max(at);
        }
        last
    }

    pub(super) fn connect(&mut self, left: u16, right: u16) {
        let is_up = |node| self.machines.get(&node).is_none_or(|machine| machine.process.is_some());
        if is_up(left) && is_up(right) && !self.wires.are_apart(left, right) {
            self.wires.connect(left, right);
        }
    }
}
