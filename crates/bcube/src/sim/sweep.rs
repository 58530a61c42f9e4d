//! `bcube sim sweep`

use std::collections::BTreeSet;
use std::error::Error;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Context, bail};
use bcube_sim::Trial;
use bcube_spec::input::scalar::number_in;
use bcube_spec::input::{BadInput, quoted};
use clap::{Args, FromArgMatches};

use super::flags::{Flags, refuse_trial};
use super::run::create;
use super::stopwatch::Stopwatch;
use super::{diagnosis, memory, summary};
use crate::output::{Reader, counted, note, plain, print};
use crate::progress::Progress;

pub(super) const EXAMPLES: &str = "\
Examples:
  bcube sim sweep --nodes 200 --slots 5 --vary attack=late,withhold --seeds 10
  bcube sim sweep --nodes 200 --vary protocol=classic,chan --vary faulty=0.5,0.7 --out sweep.csv

Exit status: 0 every guarantee held, 1 a run violated one, 2 bad input.";

const MOST_COMBINATIONS: usize = 100_000;

#[derive(Args)]
pub(crate) struct Arguments {
    /// One of the flags below, and the values to give it. Repeat it to run every combination
    #[arg(long, value_name = "NAME=A,B,...", allow_hyphen_values = true, value_parser = Variable::parse)]
    vary: Vec<Variable>,
    /// Run each combination with this many seeds, from --seed up
    #[arg(long, value_name = "COUNT", default_value = "1", allow_hyphen_values = true, value_parser = number_in(1..=u32::MAX))]
    seeds: u32,
    /// Write the CSV to this file [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags,
}

#[derive(Clone)]
struct Variable {
    name: String,
    values: Vec<String>,
}

impl Variable {
    fn parse(text: &str) -> Result<Variable, String> {
        let (name, values) = text.split_once('=').ok_or("write it like faulty=0.5,0.7")?;
        let name = name.trim().trim_start_matches('-').to_lowercase().replace('_', "-");
        let command = flag_parser();
        let names: Vec<&str> = command.get_arguments().filter_map(clap::Arg::get_long).collect();
        if !names.contains(&name.as_str()) {
            return Err(format!("{} is no flag of a run; use one of {}", quoted(&name), names.join(", ")));
        }
        Ok(Variable { name, values: values.split(',').map(|value| value.trim().into()).collect() })
    }

    /// Changes `flags` as if `value` had been given for this one.
    fn set(&self, flags: &mut Flags, value: &str) -> Result<(), BadInput> {
        let matches = flag_parser().try_get_matches_from([format!("--{}={value}", self.name)]);
        matches.and_then(|matches| flags.update_from_arg_matches(&matches)).map_err(|error| {
            let problem = error.source().map_or_else(|| error.kind().to_string(), ToString::to_string);
            BadInput::new(format!("--vary {}={value}", self.name), problem)
        })
    }
}

fn flag_parser() -> clap::Command {
    Flags::augment_args_for_update(clap::Command::new("").no_binary_name(true))
}

/// One value for each variable.
struct Combination<'a> {
    values: Vec<(&'a str, &'a str)>,
    trial: Trial,
}

fn label(values: &[(&str, &str)]) -> String {
    values.iter().map(|(name, value)| format!("--{name} {value}, ")).collect()
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let combinations = combinations(arguments)?;
    let mut file = arguments.out.as_deref().map(|path| create("--out", path)).transpose()?;
    let runs = combinations.len() * arguments.seeds as usize;
    let seeded = combinations.iter().flat_map(|each| (0..arguments.seeds).map(move |offset| (each, offset)));
    let (progress, mut warned, mut violated) = (Progress::new(), BTreeSet::new(), 0);

    for (index, (Combination { values, trial }, offset)) in seeded.enumerate() {
        let mut trial = trial.clone();
        trial.scenario.seed = trial.scenario.seed.wrapping_add(offset.into());
        let activity = format!("{}run {} of {runs}", plain(&label(values)), index + 1);
        let mut stopwatch = Stopwatch::default();
        let report = trial.run(&mut |event| {
            stopwatch.note(event);
            event.share_done().inspect(|done| progress.show((index as f64 + done) / runs as f64, &activity));
        });
        let report = report.map_err(refuse_trial)?;

        let warnings =
            diagnosis::warnings(&trial).into_iter().chain(diagnosis::overlay_warning(&trial, &report));
        let mut notes: Vec<String> = warnings.filter(|warning| warned.insert(warning.clone())).collect();
        if let Some(violation) = report.violations.first() {
            notes.push(format!("{}{}", label(values), diagnosis::explain(&trial, &report, violation)));
            violated += 1;
        }
        // A value that has been parsed holds no comma or quote. The seed has its own column.
        let varied =
            values.iter().filter(|(name, _)| *name != "seed").map(|&(name, value)| (name, plain(value)));
        let (names, cells): (Vec<&str>, Vec<String>) =
            varied.chain(summary::columns(&trial, &report, &stopwatch)).unzip();
        let head = if index == 0 { names.join(",") + "\n" } else { String::new() };
        let reader = progress.aside(|| {
            notes.iter().for_each(note);
            write_rows(file.as_mut(), &(head + &cells.join(",")))
        })?;
        if reader == Reader::Gone {
            break;
        }
    }
    if violated > 0 {
        bail!("a guarantee was violated in {violated} of {}", counted(runs, "run"));
    }
    Ok(())
}

/// Each row is flushed, so that an interrupted sweep keeps what it has.
fn write_rows(file: Option<&mut BufWriter<File>>, rows: &str) -> anyhow::Result<Reader> {
    let Some(file) = file else { return print(rows) };
    writeln!(file, "{rows}").and_then(|()| file.flush()).context("--out: cannot write")?;
    Ok(Reader::Present)
}

/// Checks them all. The last variable changes fastest.
fn combinations(arguments: &Arguments) -> Result<Vec<Combination<'_>>, BadInput> {
    let mut partial = vec![(Vec::new(), arguments.flags.clone())];
    for (index, variable @ Variable { name, values }) in arguments.vary.iter().enumerate() {
        if arguments.vary.iter().take(index).any(|earlier| earlier.name == *name) {
            return Err(BadInput::new(
                "--vary",
                format!("{name} is there twice; list its values once, as {name}=A,B"),
            ));
        }
        if partial.len().saturating_mul(values.len()) > MOST_COMBINATIONS {
            return Err(BadInput::new("--vary", format!("give at most {MOST_COMBINATIONS} combinations")));
        }
        let mut longer = Vec::new();
        for (chosen, flags) in &partial {
            for value in values {
                let mut flags: Flags = flags.clone();
                variable.set(&mut flags, value)?;
                longer.push(([chosen.as_slice(), &[(name.as_str(), value.as_str())]].concat(), flags));
            }
        }
        partial = longer;
    }
    let available_bytes = memory::available_bytes();
    let check = |(values, flags): (Vec<_>, Flags)| match flags.trial(available_bytes) {
        Ok(trial) => Ok(Combination { values, trial }),
        Err(error) if values.is_empty() => Err(error),
        Err(error) => Err(BadInput::new(format!("with {}", label(&values).trim_end_matches(", ")), error)),
    };
    partial.into_iter().map(check).collect()
}
