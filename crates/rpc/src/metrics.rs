//! The node's figures for Prometheus. `docs/deploying.md` lists them.

use std::sync::atomic::AtomicU64;

use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::Registry;

use super::overview::PeerReport;
use super::overview::Report;
use bcube_replica::{NodeState, SlotPath};

pub(super) const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Label = [(&'static str, String); 1];

struct Metrics(Registry);

pub(super) fn encode(report: &Report) -> String {
    let mut metrics = Metrics(Registry::with_prefix("bcube"));
    metrics.add_node(report);
    metrics.add_slots(report);
    metrics.add_peers(&report.peers);
    let mut output = String::new();
    // Writing to a string can't fail.
    let _ = text::encode(&mut output, &metrics.0);
    output
}

impl Metrics {
    fn add_node(&mut self, Report { status, overview, pool, version, .. }: &Report) {
        self.0.register("build", "The software", Info::new([("version", *version)]));
        let states =
            [("live", NodeState::Live), ("syncing", NodeState::Syncing), ("frozen", NodeState::Frozen)];
        let states = states.map(|(name, state)| (name, f64::from(status.state == state)));
        self.gauges("state", "1 for the state that the node is in", "state", states);
        self.gauge("alarms", "Alarms that need an operator", status.alarms.len() as f64);
        self.gauge("validators", "Validators of the newest known epoch", overview.validators as f64);
        self.gauge("peers", "Neighbours that are connected", status.peers as f64);
        self.counter("upload_bytes", "Bytes sent to neighbours", status.bytes_sent);
        self.gauge(
            "upload_budget_bytes_per_second",
            "The pace of the upload",
            overview.upload_budget_bytes_per_s as f64,
        );
        let pooled = [("pending", pool.pending as f64), ("queued", pool.queued as f64)];
        self.gauges(
            "pool_transactions",
            "Transactions that can execute now, or wait for a nonce",
            "state",
            pooled,
        );
        self.gauge("pool_bytes", "The size of the pooled transactions", pool.bytes as f64);
        self.gauge(
            "pool_limit_transactions",
            "The most transactions in the pool",
            bcube_ledger::MAX_POOLED as f64,
        );
    }

    fn add_slots(&mut self, Report { status, overview, finality, .. }: &Report) {
        self.gauge("slot", "The newest slot that has started", status.slot as f64);
        self.gauge("block", "The last executed block", status.block as f64);
        self.gauge(
            "proven_block",
            "The last block with a finality proof",
            finality.proven_block.unwrap_or(0) as f64,
        );
        self.gauge(
            "proofs_stopped",
            "1 while a block has waited too long for its proof",
            finality.proofs_stopped.into(),
        );
        self.gauge("epoch", "The current epoch", status.epoch as f64);
        self.gauge("round_seconds", "The bound on delay and clock error", seconds(status.round_ms));
        let worst_case = seconds(status.round_ms * status.worst_case_rounds);
        self.gauge("worst_case_seconds", "The time within which a slot is decided", worst_case);
        if let Some(lateness) = &overview.step_lateness {
            self.0.register(
                "step_lateness_seconds",
                "From when a step was due until it had left",
                lateness.clone(),
            );
        }
        let totals = overview.totals;
        self.counter("late_steps", "Steps that were over half a round late", totals.late_steps);
        let paths = [("early", totals.early), ("full", totals.full), ("synced", totals.synced)];
        self.counters("slots", "Executed slots, by how they were confirmed", "path", paths);
        self.counter("skipped_slots", "Executed slots that made no block", totals.skipped);
        self.counter("transactions", "Executed transactions", totals.transactions);
        let paths: Vec<SlotPath> = overview.slots.iter().filter_map(|slot| slot.report.path).collect();
        let early = paths.iter().filter(|path| **path == SlotPath::Early).count();
        if overview.can_confirm_early {
            let ratio = early as f64 / paths.len().max(1) as f64;
            self.gauge("early_ratio", "The share of recent results that came early", ratio);
        }
        let age = seconds(overview.checkpoint_age_ms.unwrap_or(overview.uptime_ms));
        self.gauge("checkpoint_age_seconds", "How long ago more validators than may fail last agreed", age);
    }

    fn add_peers(&mut self, peers: &[PeerReport]) {
        let each = |read: fn(&PeerReport) -> Option<f64>| {
            peers.iter().filter_map(move |peer| Some((&*peer.name, read(peer)?)))
        };
        self.gauges(
            "peer_connected",
            "1 while the peer has a link",
            "peer",
            each(|peer| Some(peer.connected.into())),
        );
        let silences = each(|peer| peer.last_heard_ms.map(seconds));
        self.gauges("peer_last_heard_seconds", "The time since the peer's last bytes", "peer", silences);
        let offsets = each(|peer| peer.clock_offset_ms.map(|ms| ms as f64 / 1000.0));
        self.gauges("peer_clock_offset_seconds", "How far the peer's clock is ahead", "peer", offsets);
        let round_trips = each(|peer| peer.round_trip_ms.map(seconds));
        self.gauges("peer_round_trip_seconds", "The quickest of the last pings", "peer", round_trips);
        let counts = |read: fn(&PeerReport) -> u64| peers.iter().map(move |peer| (&*peer.name, read(peer)));
        self.counters(
            "peer_missed_votes",
            "Slots in which the peer sent no vote",
            "peer",
            counts(|peer| peer.missed_votes),
        );
        let equivocations = counts(|peer| peer.equivocations);
        self.counters(
            "peer_equivocations",
            "Slots for which the peer signed two blocks",
            "peer",
            equivocations,
        );
    }

    fn gauge(&mut self, name: &str, help: &str, value: f64) {
        self.0.register(name, help, ConstGauge::new(value));
    }

    fn counter(&mut self, name: &str, help: &str, value: u64) {
        self.0.register(name, help, ConstCounter::new(value));
    }

    fn gauges<'a>(
        &mut self,
        name: &str,
        help: &str,
        label: &'static str,
        values: impl IntoIterator<Item = (&'a str, f64)>,
    ) {
        let family = Family::<Label, Gauge<f64, AtomicU64>>::default();
        for (which, value) in values {
            family.get_or_create(&[(label, which.into())]).set(value);
        }
        self.0.register(name, help, family);
    }

    fn counters<'a>(
        &mut self,
        name: &str,
        help: &str,
        label: &'static str,
        values: impl IntoIterator<Item = (&'a str, u64)>,
    ) {
        let family = Family::<Label, Counter>::default();
        for (which, value) in values {
            family.get_or_create(&[(label, which.into())]).inc_by(value);
        }
        self.0.register(name, help, family);
    }
}

fn seconds(ms: u64) -> f64 {
    ms as f64 / 1000.0
}
