//! Looks the node over once a round: it raises the alarms, and logs them and the node's state.

use std::collections::BTreeMap;
use std::time::Duration;

use bcube_consensus::{Link, Slot, Time, ValidatorId};
use tracing::{error, info, warn};

use super::clocks::Drift;
use crate::handle::Handle;
use crate::report::NodeState;

const PROGRESS_INTERVAL: Duration = Duration::from_secs(10);
/// An alarm is logged again only if it was gone this long, so that no neighbour can fill the log.
const FORGET_ALARM: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Alarm {
    Fork(ValidatorId),
    Clock(Drift),
    Twin,
    Trust,
    TrustedName,
    Key,
    Seats,
    Revision,
    Places,
    Search,
}

#[derive(Default)]
pub(crate) struct Monitor {
    /// Times are the host's uptime.
    last_raised: BTreeMap<Alarm, Duration>,
    /// The last line about a state other than live.
    logged: Option<(NodeState, String, Duration)>,
}

impl Monitor {
    pub(crate) fn review(
        &mut self,
        node: &Handle,
        rivals: &BTreeMap<ValidatorId, Slot>,
        trust_error: Option<&str>,
        now: Time,
    ) {
        let mut alarms = alarms(node, rivals, trust_error, now);
        alarms.extend(node.describe_unknown_revision().map(|text| (Alarm::Revision, text)));
        alarms.extend(node.describe_missing_key(now).map(|text| (Alarm::Key, text)));
        alarms.extend(node.describe_missing_seats(now).map(|text| (Alarm::Seats, text)));
        alarms.extend(node.describe_missing_places(now).map(|text| (Alarm::Places, text)));
        alarms.extend(node.describe_slow_search().map(|text| (Alarm::Search, text)));
        alarms.extend(node.chain.members.name_alarm().map(|text| (Alarm::TrustedName, text)));
        let uptime = node.host.uptime();
        self.last_raised.retain(|_, raised| uptime.saturating_sub(*raised) < FORGET_ALARM);
        for (alarm, text) in &alarms {
            if self.last_raised.insert(*alarm, uptime).is_none() {
                error!("alarm: {text}");
            }
        }
        node.board.health.lock().alarms = alarms.into_iter().map(|(_, text)| text).collect();
        self.log_state(node, now);
    }

    fn log_state(&mut self, node: &Handle, now: Time) {
        let (state, Some(reason)) = node.state(now) else {
            if self.logged.take().is_some() {
                info!("live again, at slot {}", node.ledger().next_slot());
            }
            return;
        };
        let is_news = self.logged.as_ref().is_none_or(|(logged_state, logged_reason, at)| {
            *logged_state != state
                || (*logged_reason != reason && node.host.uptime().saturating_sub(*at) >= PROGRESS_INTERVAL)
        });
        if is_news {
            match state {
                NodeState::Frozen => error!("frozen: {reason}"),
                _ => warn!("syncing: {reason}"),
            }
            self.logged = Some((state, reason, node.host.uptime()));
        }
    }
}

fn alarms(
    node: &Handle,
    rivals: &BTreeMap<ValidatorId, Slot>,
    trust_error: Option<&str>,
    now: Time,
) -> Vec<(Alarm, String)> {
    let forks = rivals.iter().map(|(&rival, slot)| {
        let text = format!(
            "{} has signed a chain that differs from this node's before slot {slot}: it lies, or the network has \
             forked; compare block hashes with its operator",
            node.name_of(rival)
        );
        (Alarm::Fork(rival), text)
    });
    let offsets = node.board.clocks.lock().end_round(node.round_ms(now) / 2);
    let clocks = offsets.into_iter().map(|offset| {
        let (relation, advice) = match offset.drift {
            Drift::Ahead => ("ahead of", "set the clock that is wrong, or find what delays their messages"),
            Drift::Behind => ("behind", "set the clock that is wrong"),
        };
        let name = |link: &Link| {
            node.links.validator_on(*link).map_or_else(|| format!("neighbour {link}"), |id| node.name_of(id))
        };
        let names = offset.neighbours.iter().map(name).collect::<Vec<_>>().join(", ");
        (
            Alarm::Clock(offset.drift),
            format!("this node's clock is {} ms {relation} that of {names}; {advice}", offset.ms),
        )
    });
    let twin = node.links.transport.has_twin().then(|| {
        let name = node.own_name();
        (Alarm::Twin, format!("another node is running with the keys of {name}; stop one, or they may sign conflicting blocks"))
    });
    let trust = trust_error.map(|error| (Alarm::Trust, error.into()));
    forks.chain(clocks).chain(twin).chain(trust).collect()
}
