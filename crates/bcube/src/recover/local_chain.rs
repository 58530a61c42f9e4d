//! What the node of a home has confirmed: from its files if it is stopped, and from its RPC if it runs.

use std::ops::Range;

use alloy_consensus::{Header, Sealed};
use alloy_primitives::U64;
use anyhow::{Context, ensure};
use bcube_consensus::{Choice, Slot};
use bcube_ledger::{Ledger, Run};
use bcube_node::{Archive, DataDirectory, Journal, NodeError, ResultRun};
use bcube_spec::genesis::Genesis;
use bcube_spec::recovery::Span;
use serde_json::json;

use super::arguments::BlockName;
use super::headers;
use crate::client::{Client, Endpoint};
use crate::home::Home;

const RUNS_PER_READ: usize = 1 << 10;

pub(super) enum LocalChain {
    Stopped(Box<Stopped>),
    Running(Client),
}

/// No node can start in the home while this is open.
pub(super) struct Stopped {
    pub spec: bcube_spec::ChainSpec,
    pub ledger: Ledger,
    /// Has the results that are final but not executed.
    pub journal: Journal,
    pub archive: Archive,
    /// Held until the rest has closed.
    _directory: DataDirectory,
}

impl Stopped {
    /// `None` if a node runs in the home.
    pub(super) fn open(home: &Home, genesis: &Genesis) -> anyhow::Result<Option<Self>> {
        let directory = match DataDirectory::lock(&home.data_directory()) {
            Err(NodeError::HomeInUse { .. }) => return Ok(None),
            locked => locked?,
        };
        let (spec, chain) = genesis.clone().into_spec();
        let ledger = Ledger::open(&directory.ledger(), chain)?;
        Ok(Some(Self {
            ledger,
            journal: directory.journal(spec.genesis_hash())?,
            archive: directory.archive(spec.genesis_hash())?,
            spec,
            _directory: directory,
        }))
    }

    /// The first `most` runs of final results among those of `slots` that have not been executed.
    pub(super) fn waiting_runs(&self, slots: Range<u64>, most: usize) -> anyhow::Result<Vec<Run>> {
        let results =
            self.journal.results(Slot(slots.start.max(self.ledger.next_slot()))..Slot(slots.end), most)?;
        let root_of = |choice| match choice {
            Choice::Block(root) => Some(root.0.into()),
            Choice::Skip => None,
        };
        Ok(results.into_iter().map(|(run, choice)| (run.start.0..run.end.0, root_of(choice))).collect())
    }
}

impl LocalChain {
    pub(super) fn open(home: &Home, genesis: &Genesis) -> anyhow::Result<Self> {
        if let Some(stopped) = Stopped::open(home, genesis)? {
            return Ok(Self::Stopped(stopped.into()));
        }
        let url = Endpoint::of_home(home)?;
        let client = headers::client(&url);
        let first = headers::fetch(&client, BlockName::Number(0))
            .context("the database is in use, but its node does not answer; stop the node and try again")?;
        ensure!(
            first.is_some_and(|first| first.extra_data[..] == genesis.hash()[..]),
            "the node at {url} is of another chain; check `rpc` in {}",
            home.config_file().display()
        );
        Ok(Self::Running(client))
    }

    pub(super) fn is_running(&self) -> bool {
        matches!(self, Self::Running(_))
    }

    pub(super) fn head(&self) -> anyhow::Result<Sealed<Header>> {
        match self {
            Self::Stopped(node) => Ok(node.ledger.snapshot()?.head()?),
            Self::Running(client) => {
                let number: U64 = client.call("eth_blockNumber", json!([]))?;
                self.header(BlockName::Number(number.to()))?.context("the node does not serve its head")
            }
        }
    }

    /// The state after this block is the oldest that the node has. It is 0 unless the node has pruned.
    pub(super) fn oldest_block(&self) -> anyhow::Result<u64> {
        match self {
            Self::Stopped(node) => Ok(node.ledger.snapshot()?.oldest_block()),
            Self::Running(client) => {
                let kept: serde_json::Value = client.ask("eth_capabilities", json!([]))?.unwrap_or_default();
                Ok(serde_json::from_value::<U64>(kept["state"]["oldestBlock"].clone())
                    .unwrap_or_default()
                    .to())
            }
        }
    }

    pub(super) fn header(&self, name: BlockName) -> anyhow::Result<Option<Sealed<Header>>> {
        let snapshot = match self {
            Self::Stopped(node) => node.ledger.snapshot()?,
            Self::Running(client) => return headers::fetch(client, name),
        };
        let number = match name {
            BlockName::Number(number) => Some(number),
            BlockName::Hash(hash) => snapshot.block_number(hash)?,
        };
        Ok(number.map(|number| snapshot.header(number)).transpose()?.flatten())
    }

    /// The first slot that `pick` finds in the final results among `slots`, executed or not.
    pub(super) fn find(
        &self,
        mut slots: Range<u64>,
        pick: impl Fn(&Run) -> Option<u64>,
    ) -> anyhow::Result<Option<u64>> {
        while !slots.is_empty() {
            let runs = self.first_runs(slots.clone())?;
            if let Some(found) = runs.iter().find_map(&pick) {
                return Ok(Some(found));
            }
            slots.start =
                runs.last().map(|(last, _)| last.end).filter(|end| *end > slots.start).unwrap_or(slots.end);
        }
        Ok(None)
    }

    /// The first of `slots` that has no final result.
    pub(super) fn first_gap(&self, mut slots: Range<u64>) -> anyhow::Result<Option<u64>> {
        while !slots.is_empty() {
            match self.first_runs(slots.clone())?.first() {
                Some((run, _)) if run.contains(&slots.start) => slots.start = run.end,
                _ => return Ok(Some(slots.start)),
            }
        }
        Ok(None)
    }

    /// The first slot for which the node has confirmed something else than the spans say.
    pub(super) fn first_contradiction(&self, spans: &[Span]) -> anyhow::Result<Option<u64>> {
        let firsts = spans.iter().map(|span| self.find(span.slots.clone(), |run| span.first_difference(run)));
        Ok(firsts.collect::<anyhow::Result<Vec<_>>>()?.into_iter().flatten().min())
    }

    fn first_runs(&self, slots: Range<u64>) -> anyhow::Result<Vec<Run>> {
        match self {
            Self::Running(client) => {
                let runs: Vec<ResultRun> =
                    client.call("bcube_getResults", json!([slots.start, slots.end]))?;
                Ok(runs.into_iter().map(|run| (run.from..run.to, run.root)).collect())
            }
            Self::Stopped(node) if slots.start < node.ledger.next_slot() => {
                Ok(node.ledger.snapshot()?.runs(slots, RUNS_PER_READ)?)
            }
            Self::Stopped(node) => node.waiting_runs(slots, RUNS_PER_READ),
        }
    }
}
