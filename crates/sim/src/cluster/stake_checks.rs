//! The checks on bonded stake: who was punished, who had weight, and where the coins are.

use std::collections::{BTreeMap, BTreeSet};

use alloy_primitives::{Address, U256};
use alloy_sol_types::SolCall;
use bcube_consensus::ValidatorId;
use bcube_ledger::{CallRequest, IStaking, LedgerError, REGISTRY_ADDRESS, Snapshot};
use bcube_proof::{Equivocation, Offence};
use bcube_spec::weight_of_stake;

use super::keys::public_keys;
use super::network::Network;
use super::outcome::{Breach, Milestone};
use super::staking::{Act, Staking};

/// What became of the stake in a run that has bonds.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct StakeAudit {
    /// By number.
    pub epochs: BTreeMap<u64, EpochAudit>,
    /// The validators that were slashed.
    pub slashed: BTreeSet<u16>,
    /// Those that are set aside at the end.
    pub set_aside: BTreeSet<u16>,
    /// All rewards, in wei.
    pub minted: U256,
}

/// Equal runs compute equal shares, and none is NaN.
impl Eq for StakeAudit {}

/// One epoch of a [`StakeAudit`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct EpochAudit {
    /// How many had weight.
    pub validators: usize,
    /// The attackers' share of it.
    pub attacking: f64,
    /// The slots that some honest node witnessed.
    pub decided: usize,
    /// Those of them that all confirmed by a certificate.
    pub early: usize,
}

impl Network<'_> {
    /// Each piece goes to the contract twice, and also with each honest key in place of the accused's.
    pub(super) fn report_evidence(&mut self) {
        let slot = self.plan.schedule.latest_slot(self.clock());
        if self.layout.staking.as_ref().and_then(|it| it.reports_from).is_none_or(|from| Some(from) > slot) {
            return;
        }
        let held =
            self.machines.values().filter_map(|machine| machine.process.as_ref()?.handle().evidence().ok());
        for evidence in Vec::from_iter(held.flatten()) {
            let Offence::Equivocation(offence) = evidence.offence else { continue };
            if self.reported.insert(offence.key) {
                let honest =
                    self.plan.honest().into_iter().map(|node| public_keys(node).bls[0].to_bytes().into());
                for key in honest.chain([offence.key; 2]) {
                    let signed = [offence.first.clone(), offence.second.clone()];
                    self.clients.report(&Equivocation::new(offence.slot, key, signed), self.wires.now);
                }
            }
        }
    }

    pub(super) fn audit_stake(&mut self) -> StakeAudit {
        let mut audit = StakeAudit::default();
        let Some(staking) = &self.layout.staking else { return audit };
        audit.epochs = self.epoch_audits();
        let handles = self.machines.values().filter_map(|machine| Some(machine.process.as_ref()?.handle()));
        let longest = handles.max_by_key(|handle| handle.ledger().next_slot());
        let checked = longest.map(|it| self.check_stake(staking, &it.ledger().snapshot()?, &mut audit));
        let fault = checked.transpose().unwrap_or_else(|error| Some(Some(error.to_string()))).flatten();
        fault.into_iter().for_each(|fault| self.referee.report(Breach::Stake { fault }));
        self.referee.milestones.extend((!audit.slashed.is_empty()).then_some(Milestone::Slashed));
        self.referee.milestones.extend((!audit.set_aside.is_empty()).then_some(Milestone::SetAside));
        audit
    }

    fn epoch_audits(&self) -> BTreeMap<u64, EpochAudit> {
        let timeline = self.referee.timeline();
        let audit = |(&number, (epoch, _)): (&u64, &(bcube_consensus::chain::epochs::Epoch, _))| {
            let (set, paths) =
                (&epoch.roll.electorate, self.referee.were_early.range(timeline.slots_of(number)));
            let attacking: u128 =
                self.plan.attackers.keys().map(|&node| set.weight(ValidatorId(node.into()))).sum();
            let (decided, early) = (paths.clone().count(), paths.filter(|(_, is_early)| **is_early).count());
            let attacking = attacking as f64 / set.total_weight().max(1) as f64;
            (number, EpochAudit { validators: set.len(), attacking, decided, early })
        };
        self.referee.ledgers.epochs.iter().map(audit).collect()
    }

    /// Returns the first fault.
    fn check_stake(
        &self,
        staking: &Staking,
        chain: &Snapshot,
        audit: &mut StakeAudit,
    ) -> Result<Option<String>, LedgerError> {
        let (head, mut held, mut faults) = (chain.head()?.number, U256::ZERO, Vec::new());
        for node in 0..self.plan.validators {
            let bond = view(chain, IStaking::bondOfCall { owner: public_keys(node).account })?;
            held += bond.entering + bond.active + bond.idle + bond.unbonding + bond.withdrawable;
            audit.slashed.extend(bond.isSlashed.then_some(node));
            audit.set_aside.extend(bond.isSetAside.then_some(node));
            let is_spared = staking.spared.contains(&node) || self.layout.steady.contains(&node);
            faults.extend(
                (bond.isSlashed && !self.plan.attackers.contains_key(&node))
                    .then(|| format!("the honest node {node} is slashed")),
            );
            faults.extend(
                (bond.isSetAside && is_spared).then(|| format!("the honest node {node} is set aside")),
            );
            let bonded_later = staking.acts.iter().filter_map(|(_, act)| match *act {
                Act::Bond(owner, wei) if owner == node => Some(wei),
                _ => None,
            });
            let most =
                staking.bonds.get(&node).map(|first| weight_of_stake(first + bonded_later.sum::<U256>()));
            let weights = self
                .referee
                .ledgers
                .epochs
                .values()
                .map(|(it, _)| it.roll.electorate.weight(ValidatorId(node.into())));
            faults.extend(
                most.filter(|&most| weights.max() > Some(most))
                    .map(|_| format!("node {node} has had more weight than it bonded")),
            );
        }
        audit.minted = view(chain, IStaking::totalsCall)?.minted;
        let mut burnt = U256::ZERO;
        for header in (1..=head).filter_map(|number| chain.header(number).transpose()) {
            burnt +=
                header.map(|it| U256::from(it.gas_used) * U256::from(it.base_fee_per_gas.unwrap_or(0)))?;
        }
        let [first, last] = [supply(chain, 0)?, supply(chain, head)?];
        let contract = chain.account(REGISTRY_ADDRESS, head)?.balance;
        faults.extend((first + audit.minted != last + burnt).then(|| {
            format!("{first} wei have become {last}, with {} minted and {burnt} burnt", audit.minted)
        }));
        faults.extend(
            (contract != held).then(|| format!("the contract holds {contract} wei, and owes {held}")),
        );
        let is_slow = |number: &u64| audit.epochs.get(number).is_none_or(|it| it.early < it.decided.max(1));
        faults.extend(
            staking
                .early_epoch
                .filter(is_slow)
                .map(|epoch| format!("early confirmation is not back in epoch {epoch}")),
        );
        Ok(faults.into_iter().next())
    }
}

fn supply(chain: &Snapshot, number: u64) -> Result<U256, LedgerError> {
    let mut sum = U256::ZERO;
    chain.for_each_account(number, |_: Address, account| {
        sum += account.balance;
        Ok::<_, LedgerError>(())
    })?;
    Ok(sum)
}

fn view<C: SolCall>(chain: &Snapshot, call: C) -> Result<C::Return, LedgerError> {
    let request =
        CallRequest { to: Some(REGISTRY_ADDRESS), input: call.abi_encode().into(), ..CallRequest::default() };
    let output =
        chain.call(&request, chain.head()?.number).map_err(|error| LedgerError::Evm(error.to_string()))?;
    C::abi_decode_returns(&output).map_err(|error| LedgerError::Evm(error.to_string()))
}
