//! Answers the RPC server, from the replica and the network.

use std::ops::Range;
use std::sync::Arc;

use bcube_consensus::chain::CommitteeProvider;
use bcube_ledger::{Address, B256, Setting, Settings, U256};
use bcube_net::{Net, Peer};
use bcube_proof::{Evidence, Proof};
use bcube_replica::{
    EpochReport, FinalityReport, Handle, Host, NodeError, NodeState, Pace, ProofUnavailable, Remedy,
    ResultRun, SlotReport, Status, UpgradeReport,
};
use bcube_rpc::{NodeView, Overview, PeerReport};
use parking_lot::Mutex;

use crate::host::SystemHost;
use crate::pool_log::PoolLog;

pub(crate) const STANDBY: &str = "a standby";

pub(crate) struct View {
    pub replica: Handle,
    pub net: Net,
    pub host: Arc<SystemHost>,
    /// The name of the attack that this node runs.
    pub attack: Option<String>,
    pub finalizes_by_proof: bool,
    pub fee_cap: Option<U256>,
    pub pool_log: PoolLog,
    /// Why the operator's last change of the config was not taken.
    pub config_alarm: Mutex<Option<String>>,
    /// It follows the chain while another node is its validator.
    pub is_standby: bool,
}

impl NodeView for View {
    fn status(&self) -> Status {
        let mut status = Status { bytes_sent: self.net.bytes_sent(), ..self.replica.status() };
        status.alarms.extend(self.config_alarm.lock().clone());
        if self.is_standby {
            status.name = STANDBY.into();
        }
        match self.attack.clone() {
            // It confirms nothing, and is meant not to.
            Some(attack) => Status { state: NodeState::Live, reason: None, attack: Some(attack), ..status },
            None => status,
        }
    }

    fn peers(&self) -> Vec<PeerReport> {
        let report = |peer: Peer| {
            let Some(seen) = peer.validator.map(|id| self.replica.validator_report(id)) else {
                return peer_report(peer);
            };
            PeerReport {
                name: seen.name,
                missed_votes: seen.missed_votes,
                equivocations: seen.equivocations,
                agrees_before_slot: seen.agrees_before.map(|slot| slot.0),
                ..peer_report(peer)
            }
        };
        let mut reports: Vec<_> = self.net.peers().into_iter().map(report).collect();
        reports.sort_by_key(|report| (report.validator.is_none(), report.validator));
        reports
    }

    fn overview(&self) -> Result<Overview, NodeError> {
        let (now, spec) = (self.host.now(), self.replica.spec());
        let (timeline, is_fixed) = (self.replica.timeline(), spec.open().is_none());
        let validators = self.replica.committees().latest_electorate();
        let checkpoint = self.replica.sync_report().checkpoint;
        Ok(Overview {
            genesis_hash: spec.genesis_hash().0.into(),
            membership: if is_fixed { "fixed" } else { "open" }.into(),
            validators: validators.as_ref().map_or(0, |validators| validators.len()),
            faulty: validators.filter(|_| is_fixed).map(|validators| validators.tolerated() as u64),
            is_validator: self.replica.own_id().is_some(),
            time_ms: now.0,
            genesis_ms: spec.first_era().schedule().genesis().0,
            slot_ms: timeline.era_at(now).schedule().slot_ms(),
            uptime_ms: self.host.uptime().as_millis() as u64,
            upload_budget_bytes_per_s: self.net.upload_budget_bytes_per_second(),
            checkpoint_slot: checkpoint.map(|slot| slot.0),
            checkpoint_age_ms: checkpoint.map(|slot| now.ms_since(timeline.start(slot))),
            totals: self.replica.totals(),
            slots: self.replica.recent_slots(now)?,
            can_confirm_early: spec.first_era().params().has_shortcuts(),
            step_lateness: Some(self.host.step_lateness.clone()),
        })
    }

    fn slot(&self, slot: u64) -> Option<SlotReport> {
        self.replica.slot(slot)
    }

    fn results(&self, slots: Range<u64>, most: usize) -> Result<Vec<ResultRun>, NodeError> {
        self.replica.results(slots, most)
    }

    fn epoch(&self, number: u64) -> Result<Option<EpochReport>, NodeError> {
        self.replica.epoch(number)
    }

    fn settings(&self, epoch: Option<u64>) -> Option<Settings> {
        Some(self.replica.settings(epoch))
    }

    fn finality(&self) -> FinalityReport {
        self.replica.finality()
    }

    fn finalizes_by_proof(&self) -> bool {
        self.finalizes_by_proof
    }

    fn finality_proof(
        &self,
        block: Option<u64>,
        from: Option<B256>,
    ) -> Result<Option<Proof>, ProofUnavailable> {
        self.replica.finality_proof(block, from)
    }

    fn evidence(&self) -> Result<Vec<Evidence>, ProofUnavailable> {
        self.replica.evidence()
    }

    fn next_block(&self) -> Option<(u64, u64)> {
        let (slot, timestamp) = self.replica.next_block();
        Some((slot.0, timestamp))
    }

    fn own_validator(&self) -> Option<(u32, Address)> {
        self.replica.own_id().map(|id| id.0).zip(self.replica.own_owner())
    }

    fn fee_cap(&self) -> Option<U256> {
        self.fee_cap
    }

    fn keep_transaction(&self, raw: &[u8]) {
        self.pool_log.append(raw);
    }

    fn pace(&self) -> Pace {
        self.replica.pace()
    }

    fn remedies(&self) -> Vec<Remedy> {
        self.replica.remedies()
    }

    fn upgrades(&self) -> Vec<UpgradeReport> {
        let (mut upgrades, current) =
            (self.replica.upgrades(), self.replica.settings(None)[Setting::Revision]);
        for upgrade in upgrades.iter_mut().filter(|upgrade| upgrade.revision > current) {
            let is_unready =
                |peer: &Peer| peer.stats.release.as_ref().is_none_or(|it| it.revision < upgrade.revision);
            let name =
                |peer: Peer| peer.validator.map_or(peer.name, |id| self.replica.validator_report(id).name);
            upgrade.unready_peers = self.net.peers().into_iter().filter(is_unready).map(name).collect();
        }
        upgrades
    }
}

/// What the network alone knows of a peer.
pub(crate) fn peer_report(peer: Peer) -> PeerReport {
    let sample = peer.stats.best_sample();
    PeerReport {
        name: peer.name,
        peer_id: peer.peer_id.to_string(),
        address: peer.address.map(|address| address.to_string()),
        validator: peer.validator.map(|id| id.0),
        connected: peer.is_connected,
        last_heard_ms: peer.stats.last_heard.map(|time| time.elapsed().as_millis() as u64),
        clock_offset_ms: sample.map(|sample| sample.clock_offset_ms),
        round_trip_ms: sample.map(|sample| sample.round_trip.as_millis() as u64),
        version: peer.stats.release.map(|release| release.software),
        problem: peer.problem,
        ..PeerReport::default()
    }
}
