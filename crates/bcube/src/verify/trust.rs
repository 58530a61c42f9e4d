//! The flags that say whom a verifier believes.

use std::path::Path;

use anyhow::anyhow;
use bcube_proof::{ProofError, ProvenBlock, Threshold, TrustedPoint, Verifier};
use bcube_spec::Genesis;
use bcube_spec::input::quantity::Millis;
use bcube_spec::input::{BadInput, scalar};

use super::files;
use crate::output::{note, plain};

#[derive(clap::Args)]
pub(crate) struct TrustFlags {
    /// Start from a later point than the genesis file: a file that --save wrote, or the id of a tenure
    #[arg(long, value_name = "POINT")]
    trust: Option<String>,
    /// Accept more than two thirds of the validators, even if so many may be faulty
    #[arg(long)]
    two_thirds: bool,
}

impl TrustFlags {
    pub(crate) fn is_any_given(&self) -> bool {
        self.trust.is_some() || self.two_thirds
    }

    pub(crate) fn verifier(&self, genesis: &Genesis) -> Result<Verifier<'static>, BadInput> {
        let point = match self.trust.as_deref().map(|text| (text, scalar::hash(text))) {
            None => genesis.trusted_point(),
            Some((_, Ok(tenure))) => TrustedPoint::new(genesis.hash(), tenure),
            Some((path, Err(_))) => files::read(path.as_ref(), "trusted point")?,
        };
        if point.genesis_hash != genesis.hash() {
            return Err(BadInput::new("--trust", "it is a point of another chain than the genesis file's"));
        }
        Ok(Verifier::new(point).with_threshold(if self.two_thirds {
            Threshold::TwoThirds
        } else {
            Threshold::Both
        }))
    }
}

/// With the flag that would accept it, if one would.
pub(crate) fn refusal(path: &Path, error: &ProofError) -> anyhow::Error {
    let advice = match error {
        ProofError::NoHonestSigner { .. } => {
            ". Ask for it again later, or accept that with --two-thirds. Waiting won't help if a signer is lost for good".into()
        }
        ProofError::UntrustedStart { start, slot } if *slot > 0 => {
            format!(". If people whom you trust confirm that tenure, give --trust {start}")
        }
        _ => String::new(),
    };
    anyhow!("{}: {}{advice}", path.display(), plain(&error.to_string()))
}

/// The age of the trusted point in seconds, and whether that is past the chain's trust period.
pub(crate) fn warn_of_age(proven: &ProvenBlock, genesis: &Genesis) -> (u64, bool) {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let (age_s, period_ms) = (now.saturating_sub(proven.trusted_since), genesis.trust_period_ms());
    let is_stale = age_s.saturating_mul(1000) > period_ms;
    if is_stale {
        note(format!(
            "warning: the trusted point is older than the trust period of {}. Validators that have retired since \
             could have signed this; compare the block's hash with someone whom you trust",
            Millis(period_ms)
        ));
    }
    (age_s, is_stale)
}
