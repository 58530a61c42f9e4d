//! `bcube sim replay`

use std::path::{Path, PathBuf};

use anyhow::bail;
use bcube_sim::replay::{self, BlockName, Case, Delivery, Part, Verdict};
use bcube_spec::input::scalar::choice;
use bcube_spec::input::{BadInput, Document, Field, read_text};
use serde_json::json;

use crate::output::{counted, note, print};

pub(super) const EXAMPLES: &str = r#"Examples:
  bcube sim replay cases.jsonl

Each line of the file is one case, such as an adversary that shows its root to one node of two:
  {"protocol":"express","d":1,"s":2,"nodes":2,"links":[[0,1]],"seats":[null,0],"script":[{"round":0,"to":0,"send":"root","block":"A","signers":[0]}]}"#;

const BLOCKS: [(&str, BlockName); 3] = [("A", BlockName::A), ("B", BlockName::B), ("C", BlockName::C)];
const PARTS: [(&str, Part); 3] = [("root", Part::Root), ("seal", Part::Seal), ("fragments", Part::Fragments)];

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Cases, one JSON object to a line. The exit status is 1 if a case's `expect` differs from its result
    file: PathBuf,
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let cases = read_cases(&arguments.file)?;
    let mut differences = 0;
    for (place, case) in &cases {
        let verdict = replay::run(case).map_err(|error| BadInput::new(place, error))?;
        // The remaining cases run even if nobody reads on, so that the exit status stays true.
        print(json!(verdict))?;
        if let Some(expected) = case.expect.as_ref().filter(|expected| **expected != verdict) {
            note(format!("{place}: expected {}, but got {}", json!(expected), json!(verdict)));
            differences += 1;
        }
    }
    if differences > 0 {
        bail!("the result differs from `expect` in {differences} of {}", counted(cases.len(), "case"));
    }
    Ok(())
}

/// Each case, and what errors call it.
pub(crate) fn read_cases(path: &Path) -> Result<Vec<(String, Case)>, BadInput> {
    let file = path.display();
    let mut cases = Vec::new();
    for (index, line) in read_text(path)?.lines().enumerate() {
        // Files that were joined end to end have a byte-order mark at each seam.
        let line = line.trim_start_matches('\u{FEFF}');
        if !line.trim().is_empty() {
            let place = format!("{file}: line {}", index + 1);
            if ["[", "{"].contains(&line.trim()) {
                return Err(BadInput::new(place, "give each case as one JSON object on a line of its own"));
            }
            let case = read_case(&Document::from_json(&place, line)?.root())?;
            cases.push((place, case));
        }
    }
    if cases.is_empty() {
        return Err(BadInput::new(file, "it holds no case; give one JSON object to a line"));
    }
    Ok(cases)
}

fn read_case(field: &Field<'_>) -> Result<Case, BadInput> {
    let table = field.open_table(&["protocol", "d", "s", "nodes", "links", "seats", "script", "expect"])?;
    Ok(Case {
        protocol: table.required("protocol")?.parse(str::parse)?,
        d: read_u32(&table.required("d")?)?.into(),
        s: read_u32(&table.required("s")?)?.into(),
        nodes: read_u32(&table.required("nodes")?)?,
        links: table.required("links")?.list(read_link)?,
        seats: table.required("seats")?.list(|seat| seat.nullable(read_u32))?,
        script: table.required("script")?.list(read_delivery)?,
        expect: table.read_optional("expect", read_verdict)?,
    })
}

fn read_link(field: &Field<'_>) -> Result<[u32; 2], BadInput> {
    field.list(read_u32)?.try_into().map_err(|_| field.refuse("a link joins two nodes; write it like [0, 1]"))
}

fn read_delivery(field: &Field<'_>) -> Result<Delivery, BadInput> {
    let table = field.open_table(&["round", "to", "send", "block", "signers", "indexes"])?;
    let read_indexes = |list: &Field<'_>| list.list(|index| index.number(0..=u16::MAX));
    Ok(Delivery {
        round: read_u32(&table.required("round")?)?,
        to: read_u32(&table.required("to")?)?,
        send: table.required("send")?.parse(|text| choice(text, &PARTS))?,
        block: read_block(&table.required("block")?)?,
        signers: table.read_optional("signers", read_indexes)?,
        indexes: table.read_optional("indexes", read_indexes)?,
    })
}

fn read_verdict(field: &Field<'_>) -> Result<Verdict, BadInput> {
    let table = field.open_table(&["output", "root_round"])?;
    Ok(Verdict {
        output: table.required("output")?.list(|output| output.nullable(read_block))?,
        root_round: table.required("root_round")?.list(|round| round.nullable(read_u32))?,
    })
}

fn read_block(field: &Field<'_>) -> Result<BlockName, BadInput> {
    field.parse(|text| choice(text, &BLOCKS))
}

fn read_u32(field: &Field<'_>) -> Result<u32, BadInput> {
    field.number(0..=u32::MAX)
}
