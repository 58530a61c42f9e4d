//! Where the node stands, and what its operator can do about it.

use std::collections::BTreeMap;

use bcube_consensus::chain::{Absence, CommitteeProvider, Dispute, MissingRestart, Obstacle, SyncStatus};
use bcube_consensus::{Choice, Params, Slot, Step, Time, ValidatorId};
use bcube_ledger::Endpoint;

use super::board::Health;
use crate::handle::Handle;
use crate::members::printable_name;
use crate::report::NodeState;

/// A node is behind once it has not executed a slot this long after the slot's last step.
const EXECUTION_GRACE_MS: u64 = 5000;

const CHECK_LINKS: &str = "Check its own links with `bcube doctor`: if the others are going on without it, a restart would fork it. \
    If they were replaced while this node was away, pin a current member and give `bcube recover` one of its blocks with `--block-hash`. ";

impl Handle {
    /// The state, and the reason if it isn't live.
    pub(crate) fn state(&self, now: Time) -> (NodeState, Option<String>) {
        let Health { status, first_absence, rivals, missing_restart, .. } = self.board.health.lock().clone();
        let lack = self.describe_missing_key(now);
        let (state, reason) = match status {
            None => (NodeState::Syncing, lack.unwrap_or("the node is starting".into())),
            _ if let Some(missing) = missing_restart => {
                (NodeState::Frozen, self.describe_missing_restart(&missing))
            }
            Some(SyncStatus::Forked) => (NodeState::Frozen, self.describe_fork(&rivals)),
            Some(SyncStatus::Syncing { obstacle: Some(Obstacle::Disputed(dispute)), .. }) => {
                (NodeState::Frozen, self.describe_dispute(&dispute))
            }
            _ if let Some(lack) = lack => (NodeState::Syncing, lack),
            Some(SyncStatus::Syncing {
                absence: Absence::Following | Absence::TooFewTicks { .. } | Absence::Unseconded { .. },
                ..
            }) if self.chain.members.own_id().is_none() && !self.lags(now, self.following_rounds(now)) => {
                return (NodeState::Live, None);
            }
            Some(SyncStatus::Syncing { slots, absence, obstacle }) => {
                let cause = describe_cause(first_absence.unwrap_or(absence), absence);
                let progress = format!("at slot {} of {}", self.ledger().next_slot(), slots.end);
                let obstacle =
                    obstacle.map(|obstacle| self.describe_obstacle(slots.start, &obstacle, absence));
                (NodeState::Syncing, format!("{progress}, because {cause}{}", obstacle.unwrap_or_default()))
            }
            Some(SyncStatus::Live) => match self.describe_lag(now).or_else(|| self.describe_lone_wait(now)) {
                Some(lag) => (NodeState::Syncing, lag),
                None => return (NodeState::Live, None),
            },
        };
        (state, Some(reason))
    }

    /// Before the first slot a node has missed nothing, even if it can reach nobody.
    fn describe_lone_wait(&self, now: Time) -> Option<String> {
        let others = self.committees().latest_electorate()?.len() > usize::from(self.own_id().is_some());
        (others && self.links.count() == 0 && now < self.timeline().start(Slot(0))).then(|| {
            "the chain has not started, and this node has no peers yet; `bcube doctor` says why for each"
                .into()
        })
    }

    /// A member without its key would pass for a healthy follower.
    pub(super) fn describe_missing_key(&self, now: Time) -> Option<String> {
        if let Some(trouble) = self.chain.members.keys().trouble() {
            return Some(trouble);
        }
        let epoch = self.timeline().epoch_of(self.current_slot(now));
        let members =
            self.chain.members.known(epoch).filter(|members| members.epoch.roll.identity.is_none())?;
        let is_own = |endpoint: &Endpoint| endpoint.peer_id == *self.peer_id;
        let member =
            members.set.validators.iter().find(|it| it.entry.endpoint.as_ref().is_some_and(is_own))?;
        Some(format!(
            "this node has the peer id of {}, but not the BLS key that epoch {epoch} lists for it, so it signs nothing; put \
             that key in keys/, and start it again with the --password-file that opens it",
            printable_name(member)
        ))
    }

    /// The chain needs every member on each committee, and has no room for that.
    pub(crate) fn describe_missing_seats(&self, now: Time) -> Option<String> {
        let slot = self.current_slot(now);
        let validator_set = self.committees().electorate(slot)?;
        let (members, required) =
            (validator_set.len(), validator_set.others_required(self.timeline().era_of(slot).require_online));
        let is_unsafe = self.spec().open().is_none()
            && validator_set.can_be_starved(required)
            && validator_set.seats() < members;
        is_unsafe.then(|| {
            format!(
                "with faulty {} and require_online {required}, all {members} validators must sit on each committee, and \
                 this chain's bandwidth or epoch has no room for that, so attackers can fork it; lower faulty to {} with \
                 `bcube validators`, or raise bandwidth or epoch_slots with `bcube upgrade approve`",
                validator_set.tolerated(),
                members - required as usize - 1
            )
        })
    }

    pub(super) fn names_of(&self, validators: impl IntoIterator<Item = ValidatorId>) -> String {
        validators.into_iter().map(|id| self.name_of(id)).collect::<Vec<_>>().join(", ")
    }

    /// With as many seats as the committees of that time have.
    pub(crate) fn current_params(&self, now: Time) -> Params {
        let slot = self.current_slot(now);
        let config = self.timeline().era_of(slot).config;
        self.committees().epoch(config.epoch_of(slot)).map_or(config.params, |epoch| epoch.params(&config))
    }

    /// Whether the next slot to execute ended longer ago than `spare_rounds` and the grace.
    fn lags(&self, now: Time, spare_rounds: u32) -> bool {
        let end = Step(self.current_params(now).steps() + spare_rounds);
        now > self.timeline().time_of(Slot(self.ledger().next_slot()), end).plus_ms(EXECUTION_GRACE_MS)
    }

    /// A follower waits for late results, may wait out another slot's hearing, and then holds its own.
    fn following_rounds(&self, now: Time) -> u32 {
        3 * (2 * self.timeline().era_at(now).params().diameter() + 3)
    }

    fn describe_lag(&self, now: Time) -> Option<String> {
        // A result may wait a round for the ticks.
        let (next, latest) =
            (self.ledger().next_slot(), self.timeline().latest_slot(now).filter(|_| self.lags(now, 1))?);
        Some(format!("at slot {next} of {latest}, because storing and executing blocks has fallen behind"))
    }

    fn describe_obstacle(&self, slot: Slot, obstacle: &Obstacle, absence: Absence) -> String {
        match obstacle {
            Obstacle::Unanswered(missing) if self.own_id().is_some_and(|own| missing.contains(&own)) => {
                format!(
                    ". Nobody has a result for slot {slot}, but another node on this validator's signer may have. If the \
                 signer is down, start it. Otherwise start that node, and stop this one so that it takes over. If that \
                 node is gone for good, run `{} --restart`",
                    self.recover_command()
                )
            }
            Obstacle::Unanswered(missing) => format!(
                ". Nobody has a result for slot {slot}, so it waits for {}. {}If they are gone for good, run `{} \
                 --restart`",
                self.names_of(missing.iter().copied()),
                if matches!(absence, Absence::TooFewTicks { .. }) { CHECK_LINKS } else { "" },
                self.recover_command()
            ),
            Obstacle::Undecided(validators) if !validators.is_empty() => format!(
                ". It is no validator, so it waits until {} have a final result for slot {slot}; to go on without them, name a \
                 validator in `trusted_peers`",
                self.names_of(validators.iter().copied())
            ),
            Obstacle::Unheard(validators) => format!(
                ". It has chosen a result for slot {slot}, and waits for an answer from {}, or through them; to go on \
                 without one, name a validator in `trusted_peers`. One that joined from a later snapshot never answers",
                match validators.is_empty() {
                    true => "its pinned peers".into(),
                    false => self.names_of(validators.iter().copied()),
                }
            ),
            Obstacle::Fetching => ". It is fetching blocks".into(),
            Obstacle::Disputed(_) | Obstacle::Undecided(_) => String::new(),
        }
    }

    fn describe_dispute(&self, Dispute { slot, claims }: &Dispute) -> String {
        let describe = |(choice, signers): (&Choice, &Vec<ValidatorId>)| {
            let claim = match choice {
                Choice::Skip => "It was skipped".into(),
                Choice::Block(root) => format!("It has the block with root {root}"),
            };
            match signers.is_empty() {
                true => format!("{claim}, according to a peer that is no known validator, or to this node"),
                false => {
                    let names = self.names_of(signers.iter().copied());
                    let way = self.command_to_follow(signers.iter().copied());
                    let way = way.map(|command| format!("; to take that side, run `{command}`"));
                    format!("{claim}, according to {names}{}", way.unwrap_or_default())
                }
            }
        };
        let sides: Vec<_> = claims.iter().map(describe).collect();
        format!(
            "the node missed slot {slot}, and the answers conflict. The safe way on is `{} --block-hash HASH --rpc URL`, \
             with a block's hash from an operator whom you trust; to trust a validator that lies gives a false chain. {}",
            self.recover_command(),
            sides.join(". ")
        )
    }

    fn describe_fork(&self, rivals: &BTreeMap<ValidatorId, Slot>) -> String {
        let slot = rivals.values().min().copied().unwrap_or_default();
        format!(
            "this node is on a fork. A validator that it trusts, or too many for it to go on, have signed a chain that \
             differs before slot {slot}: {}. To join them, stop the node and run `{} --block-hash HASH --rpc URL` with one \
             of their blocks",
            self.names_of(rivals.keys().copied()),
            self.recover_command()
        )
    }

    fn describe_missing_restart(
        &self,
        MissingRestart { restart, according_to, .. }: &MissingRestart,
    ) -> String {
        let removal = match restart.removed.is_empty() {
            true => String::new(),
            false => format!(" and removed {}", self.names_of(restart.removed.iter().copied())),
        };
        let sources = Some(self.names_of(according_to.iter().copied())).filter(|names| !names.is_empty());
        format!(
            "this node lacks the record of a restart that skipped the slots from {} until {}{removal}, according to {}. \
             Without it the node would execute another chain. Get recovery.json from an operator whom you trust, stop \
             the node, and run `{} --record FILE`",
            restart.slots.start,
            restart.slots.end,
            sources.as_deref().unwrap_or("its pinned peers"),
            self.recover_command()
        )
    }

    /// `None` for a side that has only this node.
    pub(super) fn command_to_follow(&self, mut side: impl Iterator<Item = ValidatorId>) -> Option<String> {
        let name = self.chain.members.trust_name(side.find(|id| Some(*id) != self.chain.members.own_id())?);
        Some(format!("{} {}", self.recover_command(), flag("--trust-peer", &name)))
    }

    pub(super) fn recover_command(&self) -> String {
        format!("bcube recover {}", flag("--home", &self.home_directory.to_string_lossy()))
    }
}

fn describe_cause(first: Absence, latest: Absence) -> String {
    if first == latest { first.to_string() } else { format!("{first}, and then {latest}") }
}

/// A flag and its value, safe to paste into a shell whoever chose the value.
fn flag(name: &str, value: &str) -> String {
    let separator = if value.starts_with('-') { '=' } else { ' ' };
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./:@+,".contains(c);
    match !value.is_empty() && value.chars().all(is_plain) {
        true => format!("{name}{separator}{value}"),
        false => format!("{name}{separator}'{}'", value.replace('\'', r"'\''")),
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    #[test]
    fn a_shell_reads_back_any_value_unchanged() {
        assert_eq!(flag("--home", "/srv/node-0"), "--home /srv/node-0");
        assert_eq!(flag("--trust-peer", "-x"), "--trust-peer=-x");
        for value in ["", "a b", "it's", "$(echo x)", "`echo x`", "a;b", "~", "*", "\\", "\"", "é"] {
            let script = format!("printf '%s|' {}", flag("name", value));
            let output = Command::new("sh").args(["-c", &script]).output().unwrap();
            assert_eq!(String::from_utf8(output.stdout).unwrap(), format!("name|{value}|"));
        }
    }
}
