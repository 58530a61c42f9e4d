//! `bcube genesis`: builds a genesis file from public entries, and checks one.

mod arguments;
mod design;
mod explain;
mod pace;
mod terms;

use std::path::Path;

use anyhow::{bail, ensure};
use bcube_spec::genesis::Genesis;
use bcube_spec::input::quantity::Millis;
use bcube_spec::input::{BadInput, Document};

use self::arguments::NewArguments;
pub(crate) use self::arguments::{Command, EXAMPLES};
use crate::home::{FOR_ALL, write_atomically};
use crate::output::{note, print};
use crate::plan::beacon::Margin;

pub(crate) fn run(command: &Command) -> anyhow::Result<()> {
    match command {
        Command::New(arguments) => create(arguments),
        Command::Check { file, hash, json } => {
            let genesis = Genesis::read(file)?;
            show(&genesis, None, *json)?;
            let found = genesis.hash();
            ensure!(
                hash.is_none_or(|hash| hash == found),
                "{} is of another chain: its hash is {found}",
                file.display()
            );
            Ok(())
        }
    }
}

fn create(arguments: &NewArguments) -> anyhow::Result<()> {
    let (text, out): (_, &Path) = (format!("{:#}\n", design::design(arguments)?.to_json()), &arguments.out);
    // What is written has passed the checks that every node will make.
    let genesis = Genesis::from_document(&Document::from_json("the planned genesis file", &text)?)?;
    if out.exists() && !Genesis::read(out).is_ok_and(|old| old.hash() == genesis.hash()) {
        bail!(BadInput::new(
            format!("--out {}", out.display()),
            "it exists; move it away, or give another name"
        ));
    }
    write_atomically(out, &text, FOR_ALL)?;
    note(format!("made {}", out.display()));
    show(&genesis, Some(arguments.delay), arguments.json)?;
    if arguments.require_online.is_none() {
        explain::require_online_choice(&genesis).into_iter().for_each(note);
    }
    Ok(())
}

fn show(genesis: &Genesis, delay: Option<Millis>, as_json: bool) -> anyhow::Result<()> {
    print(if as_json {
        explain::figures(genesis, delay).to_string()
    } else {
        explain::describe(genesis, delay)
    })?;
    if let Some(warning) = genesis.first_headcount().and_then(|headcount| genesis.seat_warning(headcount)) {
        note(format!("warning: {warning}"));
    }
    Margin::of(genesis).and_then(|margin| margin.warning()).into_iter().for_each(note);
    crate::slowest_block::warning(genesis)
        .into_iter()
        .for_each(|warning| note(format!("warning: {warning}")));
    Ok(())
}
