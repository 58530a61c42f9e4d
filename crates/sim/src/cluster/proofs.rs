//! The checks on finality proofs and evidence. They hold under any network, so also where the chain has forked.

use std::collections::BTreeSet;

use bcube_proof::{Evidence, Member, Offence, Proof, Threshold, TrustedPoint, Verifier};
use bcube_replica::Handle;

use super::network::Network;
use super::outcome::{Breach, Milestone, ProofAudit};

/// After the healing, the last proofs get this long. Asking again waits twice as long each time.
const PROOF_WAIT_MS: u64 = 500;
const PROOF_WAITS: usize = 40;

impl Network<'_> {
    pub(super) fn audit_proofs(&mut self, has_healed: bool) -> ProofAudit {
        let mut audit = ProofAudit::default();
        let is_whole = has_healed && self.referee.breach.is_none() && self.plan.attackers.is_empty();
        let result = if is_whole { self.wait_for_proofs() } else { Ok(()) };
        audit.fault = result.and_then(|()| self.check_proofs(&mut audit)).err();
        audit.fault.clone().into_iter().for_each(|fault| self.referee.report(Breach::Proofs { fault }));
        audit
    }

    fn handles(&self) -> Vec<(u16, Handle)> {
        self.machines.keys().filter_map(|&node| Some((node, self.process(node)?.handle().clone()))).collect()
    }

    /// With every validator honest and back, each gets a proof of its head that leads back to the genesis file.
    fn wait_for_proofs(&mut self) -> Result<(), String> {
        let is_member =
            |node: &u16| *node < self.plan.validators && Some(*node) != self.layout.part_timer(self.plan);
        let mut lacking = Vec::from_iter(self.handles().into_iter().filter(|(node, _)| is_member(node)).map(
            |(node, it)| {
                let head = it.ledger().activity().head;
                (node, it, head)
            },
        ));
        for _ in 0..PROOF_WAITS {
            lacking.retain(|(_, handle, head)| {
                let proof = handle.finality_proof(Some(*head), None).ok().flatten();
                // One that has left may have taken a part of the last quorum with it.
                *head > 0
                    && proof.is_none_or(|it| it.lineage.start.first_slot > 0 && self.layout.change.is_none())
            });
            if lacking.is_empty() {
                break;
            }
            self.run_until(self.wires.now.plus_ms(PROOF_WAIT_MS));
        }
        lacking
            .first()
            .map_or(Ok(()), |(node, _, head)| Err(format!("node {node} gets no whole proof of block {head}")))
    }

    fn check_proofs(&mut self, audit: &mut ProofAudit) -> Result<(), String> {
        let (handles, secrets, genesis) =
            (self.handles(), self.chain.secrets.clone(), self.chain.trusted_point);
        let verifier = |start: &bcube_proof::Tenure| {
            // Where a handover is missing, a verifier has to accept the next tenure on trust.
            let point = if start.first_slot == 0 {
                genesis
            } else {
                TrustedPoint::new(genesis.genesis_hash, start.id())
            };
            Verifier::new(point).with_threshold(Threshold::TwoThirds).with_scheme(&*secrets)
        };
        let proof_of = |(node, handle): &(u16, Handle), block| -> Result<Option<Proof>, String> {
            let proof =
                handle.finality_proof(block, None).map_err(|error| format!("node {node} fails: {error}"))?;
            let refusal = proof.as_ref().and_then(|it| verifier(&it.lineage.start).check_proof(it).err());
            refusal.map_or(Ok(proof), |error| Err(format!("node {node} serves a false proof: {error}")))
        };
        let mut newest = Vec::new();
        for node in &handles {
            let Some(proof) = proof_of(node, None)? else { continue };
            proof_of(node, Some(proof.block / 2))?;
            if proof.lineage.start.first_slot == 0 {
                self.referee.milestones.insert(Milestone::Proof);
                self.referee.milestones.extend(proof.lineage.handovers.first().map(|_| Milestone::Handover));
                newest.push((node, proof.block));
            }
        }
        for (place, &(node, block)) in newest.iter().enumerate() {
            for &(other, other_block) in &newest[..place] {
                let block = Some(block.min(other_block));
                let (Some(one), Some(two)) = (proof_of(node, block)?, proof_of(other, block)?) else {
                    continue;
                };
                if one.hash == two.hash {
                    continue;
                }
                let (verifier, what) =
                    (verifier(&one.lineage.start), format!("proofs of block {}", one.block));
                let evidence = verifier.compare(&one, &two).ok().flatten();
                let evidence = evidence.ok_or_else(|| format!("two {what} conflict, and name nobody"))?;
                let guilty = self.convict(&verifier, &evidence)?;
                let weight: u128 = guilty.iter().map(|member| member.weight.to::<u128>()).sum();
                if 3 * weight <= evidence.lineage.last().total_weight() {
                    return Err(format!("two {what} conflict, and name no more than a third"));
                }
                audit.exposed.extend(nodes(&guilty));
                self.referee.milestones.insert(Milestone::Exposure);
            }
        }
        for (node, handle) in &handles {
            for evidence in handle.evidence().map_err(|error| format!("node {node} fails: {error}"))? {
                audit.accused.extend(nodes(&self.convict(&verifier(&evidence.lineage.start), &evidence)?));
                self.referee.milestones.insert(Milestone::Evidence);
            }
        }
        Ok(())
    }

    /// The evidence must be true, and against attackers. Only one that has lost its disk may sign two chains too.
    fn convict<'e>(&self, verifier: &Verifier, evidence: &'e Evidence) -> Result<Vec<&'e Member>, String> {
        let guilty =
            verifier.check_evidence(evidence).map_err(|error| format!("evidence is false: {error}"))?;
        let is_excused =
            |node: &u16| matches!(evidence.offence, Offence::Fork(_)) && self.wiped.contains(node);
        match nodes(&guilty)
            .into_iter()
            .find(|node| !self.plan.attackers.contains_key(node) && !is_excused(node))
        {
            Some(node) => Err(format!("evidence of slot {} convicts the honest node {node}", evidence.slot)),
            None => Ok(guilty),
        }
    }
}

fn nodes(members: &[&Member]) -> BTreeSet<u16> {
    members.iter().map(|member| member.id as u16).collect()
}
