//! `bcube sim paper`

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, bail};
use bcube_sim::experiments::{HEADING, Programme, Scale};
use bcube_spec::input::BadInput;
use bcube_spec::input::scalar::number_in;

use super::memory;
use super::summary::in_bytes;
use crate::output::{plain, print};
use crate::progress::Progress;

pub(super) const EXAMPLES: &str = "\
Examples:
  bcube sim paper --out results --quick   small networks, in seconds
  bcube sim paper --out results           10,000 nodes and a full pipeline, in about 10 minutes

Start with README.md in that directory: it holds the tables and shows the plots.";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The directory for the tables, CSV files and plots. Earlier results in it are replaced
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Run on small networks, with a short pipeline
    #[arg(long)]
    quick: bool,
    /// Make each run with so many seeds, and give the spread of each figure
    #[arg(long, value_name = "N", default_value = "1", value_parser = number_in(1..=100u64))]
    seeds: u64,
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let programme =
        Programme::new(if arguments.quick { Scale::Quick } else { Scale::Full })?.with_seeds(arguments.seeds);
    if let Some(available) = memory::available_bytes().filter(|&bytes| bytes < programme.memory_bytes()) {
        let (needed, available) = (in_bytes(programme.memory_bytes()), in_bytes(available));
        let way_out = if arguments.quick { "free some" } else { "try --quick" };
        let problem = format!("they need about {needed} of memory, and {available} is available; {way_out}");
        return Err(BadInput::new("the experiments", problem).into());
    }
    prepare_directory(arguments)?;

    let progress = Progress::new();
    let results = programme.run(&mut |done, activity| progress.show(done, activity))?;
    drop(progress);
    for (name, text) in &results.files {
        let path = arguments.out.join(name);
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
        print(plain(&path.display().to_string()))?;
    }
    if !results.violations.is_empty() {
        bail!("a guarantee was violated: {}", results.violations.join("; "));
    }
    Ok(())
}

/// Finds out before the runs, not after, that their results have no place.
fn prepare_directory(Arguments { out, .. }: &Arguments) -> Result<(), BadInput> {
    let refuse = |problem: String| BadInput::new("--out", format!("{}: {problem}", out.display()));
    fs::create_dir_all(out)
        .and_then(|()| tempfile::tempfile_in(out))
        .map_err(|error| refuse(format!("{error}; give a directory that you may write to")))?;
    match fs::read(out.join("README.md")) {
        Ok(page) if !page.starts_with(HEADING.as_bytes()) => {
            Err(refuse("it holds a README.md that this command did not write; give a new directory".into()))
        }
        _ => Ok(()),
    }
}
