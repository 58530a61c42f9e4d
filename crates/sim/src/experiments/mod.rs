//! The paper's experiments, with its figures beside ours.
//!
//! Each experiment is one file, named in `EXPERIMENTS`. It lists its trials, and turns their
//! outcomes into a section of the results.

mod comparison;
mod delay;
mod execution;
mod faulty;
mod figure;
mod flood;
mod outcome;
mod overlay;
mod pipeline;

use bcube_attacks::AttackKind;
use bcube_consensus::plan::Setting;

use self::figure::{Plot, Table};
use self::outcome::Outcome;
use crate::{Trial, TrialError};

const EXPERIMENTS: [Experiment; 6] = [
    faulty::EXPERIMENT,
    delay::EXPERIMENT,
    comparison::EXPERIMENT,
    flood::EXPERIMENT,
    pipeline::EXPERIMENT,
    execution::EXPERIMENT,
];

/// How the page of results starts.
pub const HEADING: &str = "# The paper's experiments";

const LEGEND: &str = "\
Each figure is marked *simulated* (counted in a run of the node's own state machine, in virtual time), *computed* (by
the planner's formulas) or *paper* (as the paper reports it). `classic` and the baselines count messages as the paper
does, with 160-bit hashes and no framing, and have its committees. `express` has the node's real messages and the least
safe committee. Unless a section says otherwise, nodes have 20 Mbps and up to 42 neighbours, a round is 12 s, `d` = 6,
`f` = 0.7, blocks hold 2 MB in `s` = 800 fragments, every message takes a whole round, and stakes are equal.
";

struct Experiment {
    trials: fn(Scale) -> Result<Vec<Trial>, TrialError>,
    /// Gets an outcome for each trial, in their order.
    section: fn(&[&Outcome]) -> Section,
}

#[derive(Default)]
struct Section {
    title: &'static str,
    /// Markdown.
    text: String,
    tables: Vec<Table>,
    plots: Vec<Plot>,
    /// Too long to read, so written only as CSV.
    data: Vec<Table>,
}

/// How large the experiments' networks are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    /// The paper's 10,000 nodes, and a full pipeline.
    Full,
    /// Fewer nodes and fewer slots.
    Quick,
}

impl Scale {
    fn pick<T>(self, full: T, quick: T) -> T {
        if self == Scale::Full { full } else { quick }
    }

    /// The paper's experiment.
    fn classic(self, faulty: f64) -> Setting {
        let paper = Setting::paper(faulty);
        Setting { nodes: self.pick(paper.nodes, 200), ..paper }
    }

    /// The same network, with the node's defaults.
    fn express(self, faulty: f64) -> Setting {
        Setting { nodes: self.classic(faulty).nodes, faulty, ..Setting::default() }
    }
}

/// As many nodes attack as the trial tolerates.
fn attacked(mut trial: Trial, attack: AttackKind) -> Trial {
    trial.scenario.malicious = trial.plan.setting.faulty_nodes();
    Trial { attack, ..trial }
}

fn seeded(trial: &Trial, seed: u64) -> Trial {
    let mut trial = trial.clone();
    trial.scenario.seed = seed;
    trial
}

/// Why the experiments gave no results.
#[derive(Debug, thiserror::Error)]
pub enum ExperimentError {
    /// One of the trials could not be planned or run.
    #[error(transparent)]
    Trial(#[from] TrialError),
    /// A figure could not be drawn.
    #[error("cannot draw {name}.svg: {problem}")]
    Plot {
        /// The figure's file name, without `.svg`.
        name: &'static str,
        /// What the plotting library reported.
        problem: String,
    },
}

/// All experiments, planned but not yet run.
pub struct Programme {
    scale: Scale,
    seeds: u64,
    /// One list for each experiment.
    trials: Vec<Vec<Trial>>,
}

/// What the experiments produced. Nothing has been written to disk.
pub struct Results {
    /// Each file's name and text. The first is the Markdown page, which shows the rest.
    pub files: Vec<(String, String)>,
    /// Guarantees that broke where they should have held.
    pub violations: Vec<String>,
}

impl Programme {
    /// Plans every trial, and runs none.
    pub fn new(scale: Scale) -> Result<Programme, ExperimentError> {
        let trials = EXPERIMENTS.iter().map(|experiment| (experiment.trials)(scale));
        Ok(Programme { scale, seeds: 1, trials: trials.collect::<Result<_, _>>()? })
    }

    /// Runs each trial with the seeds from 0 until this, and gives each figure its spread.
    pub fn with_seeds(self, seeds: u64) -> Programme {
        Programme { seeds: seeds.max(1), ..self }
    }

    /// What the largest trial needs.
    pub fn memory_bytes(&self) -> u64 {
        self.trials.iter().flatten().map(Trial::memory_bytes).max().unwrap_or(0)
    }

    /// `progress` is told the share that is done, and what runs now.
    pub fn run(&self, progress: &mut dyn FnMut(f64, &str)) -> Result<Results, ExperimentError> {
        let mut distinct: Vec<Trial> = Vec::new();
        for trial in
            (0..self.seeds).flat_map(|seed| self.trials.iter().flatten().map(move |it| seeded(it, seed)))
        {
            if !distinct.contains(&trial) {
                distinct.push(trial);
            }
        }
        let mut outcomes = Vec::new();
        for (index, trial) in distinct.iter().enumerate() {
            let activity = format!("run {} of {}: {}", index + 1, distinct.len(), outcome::describe(trial));
            let mut show = |done| progress((index as f64 + done) / distinct.len() as f64, &activity);
            outcomes.push(Outcome::of(trial, &mut show)?);
        }
        let violations = outcomes.iter().filter_map(Outcome::broken_promise).collect();
        Ok(Results { files: self.write(&outcomes)?, violations })
    }

    fn sections(&self, seed: u64, outcomes: &[Outcome]) -> Result<Vec<Section>, TrialError> {
        let outcome_of = |trial: &Trial| outcomes.iter().find(|outcome| outcome.trial == seeded(trial, seed));
        let section = |(experiment, trials): (&Experiment, &Vec<Trial>)| {
            (experiment.section)(&trials.iter().filter_map(outcome_of).collect::<Vec<_>>())
        };
        Ok(EXPERIMENTS
            .iter()
            .zip(&self.trials)
            .map(section)
            .chain([overlay::section(self.scale, seed)?])
            .collect())
    }

    fn write(&self, outcomes: &[Outcome]) -> Result<Vec<(String, String)>, ExperimentError> {
        let (flag, spread) = match self.seeds {
            1 => (String::new(), "The seed is 0.".into()),
            seeds => (
                format!(" --seeds {seeds}"),
                format!(
                    "Each run is made with {seeds} seeds. A table gives the median, and the least and the most where they differ. The\n\
                     plots show seed 0. A throughput from one slot is that of the plan's interval, which only a full pipeline tries."
                ),
            ),
        };
        let command = match self.scale {
            Scale::Full => format!("`bcube sim paper{flag}`"),
            Scale::Quick => format!("`bcube sim paper --quick{flag}`, on smaller networks"),
        };
        let mut page = format!("{HEADING}\n\nWritten by {command}.\n\n{LEGEND}\n{spread}\n");
        let mut files = Vec::new();
        let others =
            (1..self.seeds).map(|seed| self.sections(seed, outcomes)).collect::<Result<Vec<_>, _>>()?;
        for (index, mut section) in self.sections(0, outcomes)?.into_iter().enumerate() {
            for (place, table) in section.tables.iter_mut().enumerate() {
                table.merge(&Vec::from_iter(others.iter().filter_map(|it| it.get(index)?.tables.get(place))));
            }
            page += &format!("\n## {}\n\n{}\n", section.title, section.text);
            for table in &section.tables {
                page += &format!("\n{}", table.markdown());
            }
            for plot @ Plot { name, title, .. } in &section.plots {
                let svg =
                    plot.svg().map_err(|error| ExperimentError::Plot { name, problem: error.to_string() })?;
                page += &format!("\n![{title}]({name}.svg)\n");
                files.push((format!("{name}.svg"), svg));
            }
            let mut links = Vec::new();
            for table in section.tables.iter().chain(&section.data) {
                links.push(format!("[{0}.csv]({0}.csv)", table.name));
                files.push((format!("{}.csv", table.name), table.csv()));
            }
            page += &format!("\nData: {}\n", links.join(", "));
        }
        files.insert(0, ("README.md".into(), page));
        Ok(files)
    }
}
