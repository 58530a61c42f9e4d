//! `bcube sim run`

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use bcube_sim::TraceEvent;
use bcube_spec::input::BadInput;

use super::flags::{Flags, refuse_trial};
use super::stopwatch::Stopwatch;
use super::{diagnosis, memory, summary};
use crate::output::{note, print};
use crate::progress::Progress;

pub(super) const EXAMPLES: &str = "\
Examples:
  bcube sim run --nodes 500 --slots 10                              70% attack, in another way in each slot
  bcube sim run --malicious 0 --delay 100ms                         how fast express is on real links
  bcube sim run --preset paper --malicious 0                        the paper's experiment, on 10,000 nodes
  bcube sim run --preset paper --malicious 0 --protocol chan        its baseline
  bcube sim run --nodes 200 --committee 2 --attack late --slots 40  watch too small a committee fail

Exit status: 0 every guarantee held, 1 one was violated, 2 bad input.";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    flags: Flags,
    /// Write what happens to this file, one JSON object to a line
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let trial = arguments.flags.trial(memory::available_bytes())?;
    let mut trace = arguments.trace.as_deref().map(|path| create("--trace", path)).transpose()?;
    let mut warnings = diagnosis::warnings(&trial);
    warnings.iter().for_each(note);

    let (progress, mut traced, mut stopwatch) = (Progress::new(), Ok(()), Stopwatch::default());
    let report = trial.run(&mut |event| {
        stopwatch.note(event);
        event.share_done().inspect(|&done| progress.show(done, "of the virtual time"));
        if let Some(file) = trace.as_mut().filter(|_| traced.is_ok()) {
            traced = write_event(file, event);
        }
    });
    drop(progress);
    let report = report.map_err(refuse_trial)?;
    warnings.extend(diagnosis::overlay_warning(&trial, &report).inspect(|warning| note(warning)));

    match arguments.json {
        true => print(summary::json(&trial, &report, &stopwatch, &warnings))?,
        false => print(summary::plain(&trial, &report, &stopwatch))?,
    };
    if let Some((file, path)) = trace.as_mut().zip(arguments.trace.as_ref()) {
        traced
            .and_then(|()| file.flush())
            .with_context(|| format!("the trace in {} is incomplete", path.display()))?;
    }
    if let Some(violation) = report.violations.first() {
        bail!(diagnosis::explain(&trial, &report, violation));
    }
    Ok(())
}

pub(super) fn create(flag: &str, path: &Path) -> Result<BufWriter<File>, BadInput> {
    File::create(path).map(BufWriter::new).map_err(|error| {
        let problem =
            format!("cannot write {}: {error}; name a file in a directory that exists", path.display());
        BadInput::new(flag, problem)
    })
}

fn write_event(file: &mut impl Write, event: &TraceEvent) -> io::Result<()> {
    serde_json::to_writer(&mut *file, event)?;
    writeln!(file)
}
