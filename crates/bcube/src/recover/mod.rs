//! `bcube recover`: records what the operator vouches for, and undoes what the node holds against it.

mod arguments;
mod beacon;
mod discard;
mod headers;
mod in_flight;
mod invocation;
mod local_chain;
mod peer;
mod removal;
mod report;
mod restart;
#[cfg(test)]
mod tests;
mod timeline;
mod trace;

use std::fs::File;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, bail, ensure};
use bcube_consensus::Time;
use bcube_spec::genesis::Genesis;
use bcube_spec::input::BadInput;
use bcube_spec::input::quantity::Millis;
use bcube_spec::recovery::{Recovery, RecoveryRecord};

use self::arguments::BlockName;
pub(crate) use self::arguments::{Arguments, EXAMPLES};
use self::discard::Discard;
use self::invocation::Invocation;
use self::local_chain::{LocalChain, Stopped};
use self::report::Report;
use crate::home::{Home, write_recovery};
use crate::output::print;
use crate::verify::{Claimed, refusal, warn_of_age};

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let now = Time(SystemTime::now().duration_since(UNIX_EPOCH)?.as_millis().try_into()?);
    let invocation = Invocation::new(arguments, now)?;
    let report = invocation.execute()?;
    print(if arguments.json {
        report.to_json(&invocation).to_string()
    } else {
        report.to_text(&invocation)
    })?;
    ensure!(report.is_applied, "nothing was changed; add --yes to discard all that is listed");
    Ok(())
}

/// Refuses to start a node whose chain contradicts its record.
pub(crate) fn check_before_start(home: &Home) -> anyhow::Result<()> {
    if !home.recovery_file().exists() {
        return Ok(());
    }
    let genesis = Genesis::read(&home.genesis_file())?;
    let recovery = Recovery::read(&home.recovery_file(), &genesis)?;
    // The node itself says so if its home is in use.
    let Some(stopped) = Stopped::open(home, &genesis)? else { return Ok(()) };
    let own = LocalChain::Stopped(stopped.into());
    if let Some(slot) = first_contradiction(&recovery, &own)? {
        bail!(
            "{} contradicts what this node has confirmed for slot {slot}; see what must be discarded with \
             `bcube recover --home {}`",
            home.recovery_file().display(),
            home.path().display()
        );
    }
    check_named_block(home, &recovery, &own)
}

fn first_contradiction(recovery: &Recovery, own: &LocalChain) -> anyhow::Result<Option<u64>> {
    let results = own.first_contradiction(&recovery.spans())?;
    Ok(results.into_iter().chain(removal::first_contradiction(recovery, own)?).min())
}

/// A record that was copied from another node may start after the slot where the chains part.
fn check_named_block(home: &Home, recovery: &Recovery, own: &LocalChain) -> anyhow::Result<()> {
    let Some((block, slot_after)) = recovery.named_block() else { return Ok(()) };
    let is_past = headers::slot_after(&*own.head()?) >= slot_after;
    if is_past && block.number >= own.oldest_block()? && own.header(BlockName::Hash(block.hash))?.is_none() {
        bail!(
            "{} names block {} ({}), and this node has another chain; run `bcube recover --home {} \
             --block-hash {2} --rpc URL` with a node that has the block. If the network has removed a validator, \
             give --record with that node's recovery.json in place of --block-hash",
            home.recovery_file().display(),
            block.number,
            block.hash,
            home.path().display()
        );
    }
    Ok(())
}

impl Invocation<'_> {
    fn execute(&self) -> anyhow::Result<Report> {
        if self.arguments.trust.is_any_given() && self.arguments.proof.is_none() {
            bail!(BadInput::new("--proof", "--trust and --two-thirds need it; did you mean --trust-peer?"));
        }
        // Two of these at once would lose one's record.
        let _turn = File::open(self.home.path())
            .and_then(|directory| directory.lock().map(|()| directory))
            .with_context(|| format!("cannot lock {}", self.home.path().display()))?;
        let recovery = Recovery::read_if_there(&self.home.recovery_file(), &self.genesis)?;
        match &self.arguments.trust_peer {
            Some(peer) => self.trust_peer(peer.trim(), recovery),
            None => self.fix_results(recovery),
        }
    }

    /// It settles only slots without a result, so it contradicts nothing.
    fn trust_peer(&self, peer: &str, mut recovery: Recovery) -> anyhow::Result<Report> {
        peer::check_name(peer, self)?;
        // A node that has just come back sits out some more rounds, and so misses those slots too.
        let era = self.timeline.era_at(self.now);
        let rounds = u64::from(era.connect_bound_rounds) + 3;
        let before_slot = self.first_slot_in(Millis(rounds * era.round_ms()));
        let records = vec![RecoveryRecord::TrustPeer { peer: peer.into(), before_slot }];
        recovery.records.extend(records.clone());
        write_recovery(&self.home.recovery_file(), &recovery, &self.genesis)?;
        Ok(Report { records, removed: Vec::new(), discard: None, is_applied: true })
    }

    fn fix_results(&self, mut recovery: Recovery) -> anyhow::Result<Report> {
        let own = LocalChain::open(&self.home, &self.genesis)?;
        let records = self.new_records(&recovery, &own)?;
        let earlier = recovery.clone();
        recovery.add(&records);
        let is_news = recovery != earlier;
        removal::check_change(&earlier, &recovery, &own, self.arguments.yes)?;
        restart::check_none_undone(&earlier, &recovery, self.arguments.yes)?;
        let restarts = records.iter().filter_map(RecoveryRecord::as_restart);
        let removed = removal::names(&restarts.flat_map(|it| it.removed.clone()).collect::<Vec<_>>(), &own)?;
        let save = || {
            if is_news {
                write_recovery(&self.home.recovery_file(), &recovery, &self.genesis)
            } else {
                Ok(())
            }
        };

        let redrawn = beacon::first_redrawn_block(&earlier, &recovery, &self.genesis, &own)?;
        let Some(slot) = first_contradiction(&recovery, &own)?.into_iter().chain(redrawn).min() else {
            check_named_block(&self.home, &recovery, &own)?;
            save()?;
            return Ok(Report { records, removed, discard: None, is_applied: true });
        };
        let LocalChain::Stopped(node) = own else {
            bail!(
                "what the node has confirmed from slot {slot} on does not fit the record, so nothing was changed; \
                 stop it and run this again, to see what must be discarded"
            );
        };
        let discard = Discard::prepare(&node, slot)?;
        if self.arguments.yes {
            // With the record on disk, the node refuses to start if the rest is cut short. But a start can't tell
            // by which beacon a block was executed, so such blocks go before the record comes.
            if redrawn.is_none() {
                save()?;
            }
            discard.apply(*node)?;
            if redrawn.is_some() {
                save()?;
            }
        }
        Ok(Report { records, removed, discard: Some(discard), is_applied: self.arguments.yes })
    }

    fn new_records(&self, recovery: &Recovery, own: &LocalChain) -> anyhow::Result<Vec<RecoveryRecord>> {
        let trace = |hash, url| {
            let source = self.arguments.credentials.at(url)?;
            Ok(trace::trace(hash, &source, own, self.first_slot_in(Millis(0)))?.1.into_iter().collect())
        };
        match self.arguments {
            Arguments { restart: true, .. } => restart::from_flags(self, recovery, own),
            Arguments { record: Some(file), .. } => restart::from_file(file, self, own),
            Arguments { block_hash: Some(hash), rpc: Some(url), .. } => trace(*hash, url),
            Arguments { proof: Some(file), rpc: Some(url), trust, .. } => {
                let proven = trust.verifier(&self.genesis)?.check_proof(&Claimed::read_proof(file)?);
                let proven = proven.map_err(|error| refusal(file, &error))?;
                warn_of_age(&proven, &self.genesis);
                trace(proven.header.hash, url)
            }
            _ => Ok(Vec::new()),
        }
    }
}
