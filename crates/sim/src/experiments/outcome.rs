//! What one trial gave, in the units that the tables use.

use bcube_attacks::AttackKind;

use super::figure::grouped;
use crate::{Report, TraceEvent, Trial, TrialError};

pub(super) struct Outcome {
    pub trial: Trial,
    pub report: Report,
    /// What the honest node with the most neighbours sent in each second.
    pub upload_bytes: Vec<u64>,
    /// When the last honest node confirmed the last slot.
    pub confirmed_ms: u64,
}

impl Outcome {
    pub(super) fn of(trial: &Trial, progress: &mut dyn FnMut(f64)) -> Result<Outcome, TrialError> {
        let (mut upload_bytes, mut confirmed_ms) = (Vec::new(), 0);
        let report = trial.run(&mut |event| {
            if let &TraceEvent::Step { time_ms, watched_node_bytes, .. } = event {
                let second = (time_ms / 1000) as usize;
                upload_bytes.resize(upload_bytes.len().max(second + 1), 0);
                upload_bytes[second] += watched_node_bytes;
            }
            if let &TraceEvent::Confirmed { time_ms, .. } = event {
                confirmed_ms = time_ms;
            }
            event.share_done().inspect(|&done| progress(done));
        })?;
        Ok(Outcome { trial: trial.clone(), report, upload_bytes, confirmed_ms })
    }

    /// A baseline promises nothing under `flood`.
    pub(super) fn broken_promise(&self) -> Option<String> {
        let is_promised = self.trial.baseline.is_none() || self.trial.attack != AttackKind::Flood;
        let violation = self.report.violations.first().filter(|_| is_promised)?;
        Some(format!("{}, seed {}: {violation}", describe(&self.trial), self.report.seed))
    }

    pub(super) fn protocol(&self) -> String {
        self.trial.protocol_name()
    }

    pub(super) fn attack(&self) -> &'static str {
        attack_name(&self.trial)
    }

    pub(super) fn slot_interval_s(&self) -> f64 {
        self.trial.scenario.schedule.slot_ms() as f64 / 1e3
    }

    pub(super) fn throughput_kbps(&self) -> f64 {
        self.report.throughput_bps / 1e3
    }

    pub(super) fn latency_h(&self) -> f64 {
        self.hours(self.report.latency_rounds.max)
    }

    pub(super) fn worst_latency_h(&self) -> f64 {
        self.hours(self.trial.rounds())
    }

    pub(super) fn round_s(&self) -> f64 {
        self.trial.scenario.schedule.round_ms() as f64 / 1e3
    }

    /// How much of a node's bandwidth it takes to send `bytes` in `seconds`.
    pub(super) fn upload_percent(&self, bytes: u64, seconds: f64) -> f64 {
        800.0 * bytes as f64 / seconds / self.trial.scenario.bandwidth_bps as f64
    }

    fn hours(&self, rounds: u32) -> f64 {
        f64::from(rounds) * self.round_s() / 3600.0
    }
}

pub(super) fn describe(trial: &Trial) -> String {
    let (protocol, nodes) = (trial.protocol_name(), grouped(trial.scenario.nodes.into(), 0));
    format!("{protocol}, {nodes} nodes, f = {}, attack {}", trial.plan.setting.faulty, attack_name(trial))
}

fn attack_name(trial: &Trial) -> &'static str {
    if trial.scenario.malicious == 0 { "none" } else { trial.attack.name() }
}

/// The first outcome's nodes, for a section's text.
pub(super) fn nodes(outcomes: &[&Outcome]) -> String {
    grouped(outcomes.first().map_or(0, |outcome| outcome.trial.scenario.nodes).into(), 0)
}
