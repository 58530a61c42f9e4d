//! `bcube verify`: checks a finality proof or evidence with no node.

mod files;
mod trust;

use std::path::PathBuf;
use std::time::Duration;

use alloy_consensus::ReceiptEnvelope;
use alloy_eips::eip2718::Decodable2718;
use anyhow::{Context, bail};
use bcube_proof::{AccountProof, Evidence, Offence, Proof, ProvenBlock, ReceiptProof, Verifier};
use bcube_spec::Genesis;
use bcube_spec::input::BadInput;
use serde_json::json;

pub(crate) use self::files::Claimed;
pub(crate) use self::trust::{TrustFlags, refusal, warn_of_age};
use crate::output::{counted, note, plain, print};
use crate::system::Report;

pub(crate) const EXAMPLES: &str = "\
Examples:
  cast rpc bcube_getFinalityProof > proof.json
  bcube verify proof.json --genesis genesis.json
  bcube verify proof.json --genesis genesis.json --account account.json    what eth_getProof gave for that block
  bcube verify proof.json --genesis genesis.json --against other.json      who signed both of two chains

Exit status: 0 if it is true, 1 if it is false, 2 if a file can't be read.";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The result of bcube_getFinalityProof, or one item of bcube_getEvidence
    file: PathBuf,
    /// The chain's genesis file, from someone whom you trust
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    #[command(flatten)]
    trust: TrustFlags,
    /// Write the newest point that the proof shows, for --trust next time
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// Also check an account and its storage: the result of eth_getProof at the same block
    #[arg(long, value_name = "FILE")]
    account: Option<PathBuf>,
    /// Also check a receipt of that block: the result of bcube_getReceiptProof
    #[arg(long, value_name = "FILE")]
    receipt: Option<PathBuf>,
    /// Compare it with another proof. If they conflict, name who signed both, and end with status 1
    #[arg(long, value_name = "FILE")]
    against: Option<PathBuf>,
    /// Print one JSON value
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let genesis = Genesis::read(&arguments.genesis)?;
    let verifier = arguments.trust.verifier(&genesis)?;
    let Arguments { save, account, receipt, against, .. } = arguments;
    let report = match Claimed::read(&arguments.file)? {
        Claimed::Proof(proof) => arguments.check_proof(&proof, &verifier, &genesis)?,
        Claimed::Evidence(_) if [save, account, receipt, against].iter().any(|flag| flag.is_some()) => {
            let problem = "it is evidence, and --save, --account, --receipt and --against need a proof";
            bail!(BadInput::new(arguments.file.display(), problem))
        }
        Claimed::Evidence(evidence) => arguments.check_evidence(&evidence, &verifier)?,
    };
    arguments.print(report)
}

impl Arguments {
    fn print(&self, report: Report) -> anyhow::Result<()> {
        print(if self.json { format!("{:#}\n", report.json) } else { report.text + "\n" }).map(drop)
    }

    fn check_proof(&self, proof: &Proof, verifier: &Verifier, genesis: &Genesis) -> anyhow::Result<Report> {
        let proven = verifier.check_proof(proof).map_err(|error| refusal(&self.file, &error))?;
        if let Some(path) = &self.against
            && let Some(evidence) =
                verifier.compare(proof, &Claimed::read_proof(path)?).map_err(|it| refusal(path, &it))?
        {
            let mut report = self.check_evidence(&evidence, verifier)?;
            report.json["evidence"] = json!(evidence);
            self.print(report)?;
            bail!("the two proofs conflict");
        }
        let (ProvenBlock { header, signed_weight, total_weight, point, .. }, (age_s, is_stale)) =
            (proven, warn_of_age(&proven, genesis));
        let mut report = Report {
            json: json!({
                "block": header.number, "hash": header.hash, "slot": header.slot, "timestamp": header.timestamp,
                "state_root": header.state_root, "signed_weight": signed_weight.to_string(),
                "total_weight": total_weight.to_string(), "handovers": proof.lineage.handovers.len(),
                "tenure": point.tenure, "trusted_point_age_s": age_s, "past_trust_period": is_stale,
            }),
            text: format!(
                "Block {} is final: {}\nIt is signed by a weight of {signed_weight} of {total_weight}, after {}.\n\
                 The trusted point is {} old.",
                header.number,
                header.hash,
                counted(proof.lineage.handovers.len(), "handover"),
                humantime::format_duration(Duration::from_secs(age_s)),
            ),
        };
        self.check_contents(&proven, &mut report)?;
        if let Some(path) = &self.save {
            std::fs::write(path, format!("{:#}\n", json!(point)))
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(report)
    }

    fn check_contents(&self, proven: &ProvenBlock, report: &mut Report) -> anyhow::Result<()> {
        if let Some(path) = &self.account {
            let account: AccountProof = files::read(path, "result of eth_getProof")?;
            proven.check_account(&account).map_err(|error| refusal(path, &error))?;
            let AccountProof { address, balance, nonce, code_hash, storage_proof: words, .. } = account;
            report.text += &format!("\nAccount {address} then has {balance} wei and the nonce {nonce}.");
            words
                .iter()
                .for_each(|it| report.text += &format!("\n  Its slot {:#x} holds {:#x}.", it.key, it.value));
            let storage =
                Vec::from_iter(words.iter().map(|word| json!({"key": word.key, "value": word.value})));
            report.json["account"] = json!({"address": address, "balance": balance, "nonce": nonce, "code_hash": code_hash, "storage": storage});
        }
        if let Some(path) = &self.receipt {
            let proof: ReceiptProof = files::read(path, "result of bcube_getReceiptProof")?;
            let hash = proven.check_receipt(&proof).map_err(|error| refusal(path, &error))?;
            let receipt = ReceiptEnvelope::decode_2718_exact(&proof.receipt)
                .context("the proven receipt does not decode")?;
            let (outcome, logs) = (if receipt.status() { "succeeded" } else { "failed" }, receipt.logs());
            report.text +=
                &format!("\nIts transaction {hash} {outcome}, with {}.", counted(logs.len(), "log"));
            report.json["receipt"] =
                json!({"transaction": hash, "index": proof.index, "success": receipt.status(), "logs": logs});
        }
        Ok(())
    }

    fn check_evidence(&self, evidence: &Evidence, verifier: &Verifier) -> anyhow::Result<Report> {
        let guilty = verifier.check_evidence(evidence).map_err(|error| refusal(&self.file, &error))?;
        let (names, slot) = (Vec::from_iter(guilty.iter().map(|member| member.name.as_str())), evidence.slot);
        let (kind, what) = match &evidence.offence {
            Offence::Equivocation(it) if it.is_of_roots() => {
                ("two_roots", format!("two blocks as the proposer of slot {slot}"))
            }
            Offence::Equivocation(_) => ("two_votes", format!("two votes of one grade in slot {slot}")),
            _ => ("two_chains", "blocks of two chains".into()),
        };
        let keys = Vec::from_iter(guilty.iter().map(|member| member.key));
        if !evidence.lineage.handovers.is_empty() {
            note(
                "warning: the keys are proven guilty, but whose they are rests on handovers. Retired validators could \
                 forge those, as could two thirds with --two-thirds; compare the keys with those of bcube_getEpoch",
            );
        }
        let lines =
            guilty.iter().map(|it| format!("{} signed {what}, with the key {}.", plain(&it.name), it.key));
        Ok(Report {
            json: json!({"validator": evidence.validator, "validators": names, "keys": keys, "slot": slot, "offence": kind}),
            text: Vec::from_iter(lines).join("\n"),
        })
    }
}
