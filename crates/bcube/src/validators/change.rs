//! The commands that change the validators, and what each says afterwards.

use std::path::Path;

use alloy_primitives::{Bytes, U256};
use anyhow::Context;
use bcube_consensus::crypto::bls;
use bcube_ledger::IGovernance::{Convicted, NoticeGiven, reportCall};
use bcube_ledger::IStaking::Slashed;
use bcube_ledger::IValidators::{self as abi, Approved};
use bcube_proof::Offence;
use bcube_spec::genesis::Validator;
use bcube_spec::input::quantity::{Millis, Wei};
use bcube_spec::input::{BadInput, Document};
use serde_json::json;

use super::arguments::{Approval, Change, spell_faulty};
use super::stake;
use crate::home::{Key, KeyKind, new_bls_key};
use crate::output::{note, plain};
use crate::system::{Owner, Receipt, Report};
use crate::verify::Claimed;

pub(super) fn make(change: &Change, owner: &Owner) -> anyhow::Result<Report> {
    let id_of =
        |name: &str| anyhow::Ok(owner.contract.view(abi::validatorNamedCall { name: name.into() })?.id);
    let (receipt, result) = match change {
        Change::Approve(Approval::Add { entry }) => {
            let newcomer = Validator::read(&Document::read_json(entry)?.root(), owner.chain_id)?;
            let call = abi::approveAddCall {
                entry: (&newcomer.to_entry()).into(),
                proof: newcomer.bls_proof.0.into(),
            };
            (owner.send(call)?, format!("{} is added", newcomer.name))
        }
        Change::Approve(Approval::Remove { name }) => {
            (owner.send(abi::approveRemoveCall { id: id_of(name)? })?, format!("{name} is removed"))
        }
        &Change::Approve(Approval::Faulty { faulty }) => (
            owner.send(abi::approveFaultyCall { faulty })?,
            format!("faulty is set to {}", spell_faulty(faulty)),
        ),
        Change::Bond { amount, name } => return stake::bond(*amount, name.as_deref(), owner),
        Change::Unbond { amount } => return stake::unbond(*amount, owner),
        Change::Rejoin => return stake::rejoin(owner),
        Change::Withdraw { proposal: None } => return stake::withdraw(owner),
        &Change::Withdraw { proposal: Some(proposal) } => {
            let receipt = owner.send(abi::withdrawApprovalCall { proposal })?;
            return Ok(report(&receipt, None, "The approval is withdrawn.".into()));
        }
        Change::SetAddress { address } => {
            let call = abi::setAddressCall { socketAddress: address.to_string() };
            (owner.send(call)?, format!("the address is set to {address}"))
        }
        Change::Register { name } => {
            let minimum_stake = owner.contract.view(abi::summaryCall)?.minimumStake;
            let (name, receipt) = register(name.as_deref(), owner, minimum_stake)?;
            (receipt, format!("{name} is registered"))
        }
        Change::Evict { name } => {
            (owner.send(abi::evictCall { id: id_of(name)? })?, format!("{name} is evicted"))
        }
        Change::Report { file } => {
            let receipt = owner.send(reportCall { equivocation: equivocation_in(file)? })?;
            if let Some(Slashed { owner: cheat, fine, reward, .. }) = receipt.event() {
                let result = format!(
                    "{cheat} is fined {} and ejected, and this owner gets {}",
                    Wei(fine),
                    Wei(reward)
                );
                let mut report = describe(change, &receipt, &result, owner)?;
                (report.json["fine"], report.json["reward"]) = (json!(fine), json!(reward));
                return Ok(report);
            }
            let Convicted { id, isEjected, .. } = receipt.event().context("the contract did not convict")?;
            if !isEjected {
                let text = format!(
                    "The contract has convicted validator #{id}. It removes it only with eject_on_evidence."
                );
                return Ok(report(&receipt, None, text));
            }
            (receipt, format!("validator #{id} is ejected"))
        }
        Change::Rotate => (rotate(owner)?, "the key is replaced".into()),
        Change::Resign => (owner.send(abi::resignCall)?, "the validator is removed".into()),
    };
    describe(change, &receipt, &plain(&result), owner)
}

/// The owner must keep `stake` wei beside the fee. Returns the name.
pub(super) fn register(name: Option<&str>, owner: &Owner, stake: U256) -> anyhow::Result<(String, Receipt)> {
    let home = owner.key_home()?;
    let name = name.map_or_else(|| home.default_name(), |name| Ok(name.into()))?;
    let (key, proof) = key_and_proof(&home.keys().read_newest_bls()?, owner);
    let call = abi::registerCall { name: name.clone(), blsKey: key, proof };
    Ok((name, owner.submit(owner.prepare(call, stake)?)?))
}

fn equivocation_in(file: &Path) -> Result<Bytes, BadInput> {
    let problem = match Claimed::read(file)? {
        Claimed::Evidence(evidence) => match evidence.offence {
            Offence::Equivocation(equivocation) => return Ok(alloy_rlp::encode(equivocation).into()),
            _ => {
                "signatures on two chains eject nobody, since healing a fork makes them; approve a removal instead"
            }
        },
        Claimed::Proof(_) => "it is a finality proof; give one item of bcube_getEvidence",
    };
    Err(BadInput::new(file.display(), problem))
}

fn rotate(owner: &Owner) -> anyhow::Result<Receipt> {
    let (home, secret_key) = (owner.key_home()?, new_bls_key()?);
    let (key, proof) = key_and_proof(&secret_key, owner);
    let transaction = owner.prepare(abi::rotateKeyCall { blsKey: key, proof }, U256::ZERO)?;
    // On disk first: the chain must never list a key that a crash has lost.
    let file = home.keys().add(&Key::new(KeyKind::Bls, secret_key.to_bytes())?)?;
    note(format!("the new key is in {}", file.display()));
    owner.submit(transaction)
}

fn key_and_proof(secret_key: &bls::SecretKey, owner: &Owner) -> (Bytes, Bytes) {
    let proof = secret_key.prove_possession(owner.chain_id, &owner.address.into_array());
    (secret_key.public_key().to_bytes().into(), proof.0.into())
}

fn describe(change: &Change, receipt: &Receipt, result: &str, owner: &Owner) -> anyhow::Result<Report> {
    let (block, approved) = (receipt.block_number, receipt.event::<Approved>());
    let report = match &approved {
        Some(Approved { proposal, approvals, needed, .. }) if approvals < needed => {
            let text = format!(
                "Approved in block {block}: {approvals} of {needed} approvals before {result}.\nProposal {proposal}"
            );
            let Some(NoticeGiven { neededMs: needed_ms, .. }) = receipt.event() else {
                return Ok(with_proposal(report(receipt, None, text), approved));
            };
            let period = Millis(needed_ms);
            let notice = format!(
                "All the other members have approved. If it makes no block while the chain goes on for {period}, {result}."
            );
            let mut report = report(receipt, None, format!("{text}\n{notice}"));
            report.json["absence_needed_ms"] = needed_ms.into();
            report
        }
        _ => {
            let contract = owner.contract.at(block);
            let (epoch, summary) =
                (contract.view(abi::effectiveEpochCall)?, contract.view(abi::summaryCall)?);
            let delay =
                if summary.isOpen { ", or from the first epoch after it with a fresh beacon" } else { "" };
            let mut text = format!("In block {block}, {result}. This counts from epoch {epoch}{delay}.");
            if let Some(changed) = receipt.event::<abi::FaultyChanged>() {
                text +=
                    &format!("\nOf {} members, {} may then fail.", summary.validatorCount, changed.faulty);
            }
            text += match change {
                Change::Rotate => "\nKeep the old key until then.",
                Change::Register { .. } if contract.is_bonded()? => {
                    "\nIt has no weight until `bcube validators bond`."
                }
                Change::Resign => "\nKeep the node running until then.",
                _ => "",
            };
            report(receipt, Some(epoch), text)
        }
    };
    Ok(with_proposal(report, approved))
}

fn with_proposal(mut report: Report, approved: Option<Approved>) -> Report {
    if let Some(Approved { proposal, approvals, needed, .. }) = approved {
        report.json["proposal"] = json!({"id": proposal, "approvals": approvals, "needed": needed});
    }
    report
}

/// `epoch` is `None` if the validators stay as they were.
pub(super) fn report(receipt: &Receipt, epoch: Option<u64>, text: String) -> Report {
    let mut json = receipt.to_json(epoch.is_some());
    json["epoch"] = epoch.into();
    Report { json, text }
}
