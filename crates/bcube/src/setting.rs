//! The flags that describe a network to `plan` and `sim`.

use bcube_consensus::Protocol;
use bcube_consensus::plan::{Plan, PlanError, Remedy, Setting, Validators};
use bcube_spec::input::quantity::{Bandwidth, Millis, Size};
use bcube_spec::input::scalar::{choice, number_in};
use bcube_spec::input::{BadInput, Faulty};
use clap::Args;

const CONSORTIUM_NODES: u32 = 4;

/// These parse any value that fits its type. The planner knows the ranges, and what would work.
#[derive(Args, Clone, Debug, Default)]
#[command(about = None, long_about = None)]
pub(crate) struct SettingArgs {
    /// Start from the paper's experiment: classic, with its committees and message sizes. For comparison only
    #[arg(long, value_name = "NAME", value_parser = |text: &str| choice(text, &[("paper", ())]))]
    pub preset: Option<()>,
    /// How many validators there are [default: 10000]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, value_parser = number_in(0..=u32::MAX))]
    pub nodes: Option<u32>,
    /// The share of them that may be malicious or offline, such as 0.5 or 50% [default: 0.7]
    #[arg(long, value_name = "SHARE", allow_hyphen_values = true, value_parser = Faulty::parse)]
    pub faulty: Option<Faulty>,
    /// Each node's upload [default: 20Mbps]
    #[arg(long, value_name = "RATE", allow_hyphen_values = true)]
    pub bandwidth: Option<Bandwidth>,
    /// The most neighbours that a node has [default: 42]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, value_parser = number_in(0..=u16::MAX))]
    pub degree: Option<u16>,
    /// The most hops between two honest nodes, by way of honest nodes [default: 6]
    #[arg(long, value_name = "HOPS", allow_hyphen_values = true, value_parser = number_in(0..=u64::MAX))]
    pub diameter: Option<u64>,
    /// The time for one step of a slot. Delay and clock error together must fit in half of it [default: 12s]
    #[arg(long, value_name = "DURATION", allow_hyphen_values = true)]
    pub round: Option<Millis>,
    /// The pieces that a block is sent in, its seal included. More give throughput and cost latency [default: 800]
    #[arg(long, value_name = "COUNT", allow_hyphen_values = true, value_parser = number_in(0..=u64::MAX))]
    pub fragments: Option<u64>,
    /// The most that a block may hold [default: 2MB]
    #[arg(long, value_name = "SIZE", allow_hyphen_values = true)]
    pub block_size: Option<Size>,
    /// The seats on each slot's committee [default: the fewest that are safe]
    #[arg(long, value_name = "SEATS", allow_hyphen_values = true, value_parser = number_in(0..=u64::MAX))]
    pub committee: Option<u64>,
    /// A slot may go wrong by chance once in 2^BITS [default: 30]
    #[arg(long, value_name = "BITS", allow_hyphen_values = true, value_parser = number_in(0..=u16::MAX))]
    pub error_bits: Option<u16>,
    /// Each command has its own flag for these two, or none.
    #[arg(skip)]
    pub protocol: Option<Protocol>,
    #[arg(skip)]
    pub validators: Validators,
}

/// The flag `--delay`, in milliseconds.
pub(crate) fn checked_delay(delay: Option<Millis>, round_ms: u64) -> Result<Option<u64>, BadInput> {
    match delay {
        Some(delay) if !(1..=round_ms / 2).contains(&delay.0) => {
            let (most, round) = (Millis(round_ms / 2), Millis(round_ms));
            let problem =
                format!("it must fit in half a round of {round}; give 1ms to {most}, or a longer --round");
            Err(BadInput::new("--delay", problem))
        }
        _ => Ok(delay.map(|delay| delay.0)),
    }
}

impl SettingArgs {
    /// The defaults, then the preset, then the other flags.
    pub(crate) fn setting(&self) -> Result<Setting, BadInput> {
        let mut usual = match self.validators {
            Validators::Open => Setting::default(),
            Validators::Fixed => Setting::consortium(self.nodes.unwrap_or(CONSORTIUM_NODES)),
        };
        let nodes = self.nodes.unwrap_or(usual.nodes);
        let faulty = self.faulty.map_or(Ok(usual.faulty), |faulty| self.share(faulty, nodes))?;
        if self.preset.is_some() {
            let Setting { protocol, sizes, committee, .. } = Setting::paper(faulty);
            // The paper's committees were drawn by stake, and sized for its own error.
            let is_comparable = self.validators == Validators::Open
                && self.error_bits.is_none_or(|bits| bits == usual.error_bits);
            usual = Setting { protocol, sizes, committee: committee.filter(|_| is_comparable), ..usual };
        }
        Ok(Setting {
            protocol: self.protocol.unwrap_or(usual.protocol),
            nodes,
            faulty,
            bandwidth_bps: self.bandwidth.map_or(usual.bandwidth_bps, |bandwidth| bandwidth.0),
            degree: self.degree.unwrap_or(usual.degree),
            diameter: self.diameter.unwrap_or(usual.diameter),
            round_ms: self.round.map_or(usual.round_ms, |round| round.0),
            fragments: self.fragments.unwrap_or(usual.fragments),
            block_bytes: self.block_size.map_or(usual.block_bytes, |size| size.0),
            committee: self.committee.or(usual.committee),
            error_bits: self.error_bits.unwrap_or(usual.error_bits),
            ..usual
        })
    }

    pub(crate) fn plan(&self) -> Result<Plan, BadInput> {
        Plan::new(&self.setting()?).map_err(|error| refuse(&error))
    }

    fn share(&self, faulty: Faulty, nodes: u32) -> Result<f64, BadInput> {
        let problem = match (faulty, self.validators) {
            (Faulty::Share(share), _) => return Ok(share),
            (Faulty::Count(0), _) => return Ok(0.0),
            // With no nodes at all, it is that flag which the planner will name.
            (Faulty::Count(count), Validators::Fixed) if count < nodes as usize || nodes == 0 => {
                return Ok(count as f64 / f64::from(nodes));
            }
            (Faulty::Count(count), Validators::Fixed) => {
                format!("{count} of {nodes} nodes leaves none honest; try --faulty {}", nodes - 1)
            }
            (Faulty::Count(count), Validators::Open) => {
                format!(
                    "{count} is a count, but open validators fail by share of the stake; try --faulty 0.7"
                )
            }
        };
        Err(BadInput::new("--faulty", problem))
    }
}

/// Names the flag at fault, and each change that would work.
pub(crate) fn refuse(error: &PlanError) -> BadInput {
    let changes = [&error.remedy].into_iter().chain(&error.alternatives).map(|&remedy| {
        let (flag, value) = as_flag(remedy);
        format!("{flag} {value}")
    });
    let advice = changes.collect::<Vec<_>>().join(", or ");
    BadInput::new(as_flag(error.remedy).0, format!("{}; try {advice}", error.problem))
}

/// What to tell a user whose committee is too small.
pub(crate) fn warning(plan: &Plan) -> Option<String> {
    let risk = match plan.error_log2.filter(|_| !plan.meets_target())? {
        _ if plan.setting.validators == Validators::Fixed => "may be all malicious".into(),
        0.0.. => "leaves the error without any bound".into(),
        log2 => format!("gives an error of 2^{log2:.1}"),
    };
    let way_out = match (plan.least_safe_committee, plan.setting.validators) {
        (Some(least), Validators::Fixed) => format!("{least} is safe"),
        (Some(least), Validators::Open) => format!("{least} meets 2^-{}", plan.setting.error_bits),
        (None, _) => "no committee will do unless --error-bits or --faulty is lower".into(),
    };
    Some(format!("warning: --committee {} is unsafe, as it {risk}; {way_out}", plan.params.seats()))
}

fn as_flag(remedy: Remedy) -> (&'static str, String) {
    match remedy {
        Remedy::Nodes(nodes) => ("--nodes", nodes.to_string()),
        Remedy::Faulty(share) => ("--faulty", share.to_string()),
        Remedy::Bandwidth(bps) => ("--bandwidth", Bandwidth(bps).to_string()),
        Remedy::Degree(degree) => ("--degree", degree.to_string()),
        Remedy::Diameter(hops) => ("--diameter", hops.to_string()),
        Remedy::Round(ms) => ("--round", Millis(ms).to_string()),
        Remedy::Fragments(fragments) => ("--fragments", fragments.to_string()),
        Remedy::BlockSize(bytes) => ("--block-size", Size(bytes).to_string()),
        Remedy::Committee(seats) => ("--committee", seats.to_string()),
        Remedy::ErrorBits(bits) => ("--error-bits", bits.to_string()),
    }
}
