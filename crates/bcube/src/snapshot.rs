//! `bcube snapshot`, `bcube export-state`, and `bcube restore` of a snapshot

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use alloy_primitives::B256;
use anyhow::bail;
use bcube_ledger::ImportError;
use bcube_node::backup::{self, SnapshotFile};
use bcube_spec::genesis::Genesis;
use bcube_spec::input::{BadInput, read_text, scalar};

use crate::backup::{CommonArguments, RestoreArguments, write_copy};
use crate::home::{FOR_ALL, Home, write_atomically};
use crate::verify::{Claimed, TrustFlags, refusal, warn_of_age};

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube snapshot --home alice --out chain.snapshot              while the node runs, or not
  bcube restore chain.snapshot --home bob --block-hash 0x5c1e…  a hash from someone whom you trust
  bcube restore chain.snapshot --home bob --proof proof.json    or that block's finality proof
  bcube export-state --home alice --out state.json              for --alloc";

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(flatten)]
    common: CommonArguments,
    /// The file to write. An earlier one of its kind is replaced once the new one is whole
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

#[derive(clap::Args)]
pub(crate) struct ExportArguments {
    #[command(flatten)]
    file: Arguments,
    /// The state after this block [default: the newest]
    #[arg(long, value_name = "N", value_parser = scalar::number_in(0..=u64::MAX))]
    block: Option<u64>,
}

/// What a restored chain must end with.
#[derive(clap::Args)]
pub(crate) struct Anchor {
    /// The hash of the file's last block, from someone whom you trust. A snapshot needs this or --proof
    #[arg(long, value_name = "HASH", value_parser = scalar::hash, conflicts_with = "proof")]
    block_hash: Option<B256>,
    /// That block's finality proof. The home must have the genesis file
    #[arg(long, value_name = "FILE")]
    proof: Option<PathBuf>,
    #[command(flatten)]
    trust: TrustFlags,
}

impl Anchor {
    /// Returns whether there was anything to check `file` against, which claims to end with this block.
    pub(crate) fn check(&self, file: &Path, home: &Home, (block, hash): (u64, B256)) -> anyhow::Result<bool> {
        let trusted = match (&self.proof, self.block_hash) {
            (Some(proof), _) => {
                // The file's own would vouch for itself.
                let genesis = Genesis::read(&home.genesis_file())?;
                let proven = self.trust.verifier(&genesis)?.check_proof(&Claimed::read_proof(proof)?);
                let proven = proven.map_err(|error| refusal(proof, &error))?;
                warn_of_age(&proven, &genesis);
                if proven.header.number != block {
                    let (number, file) = (proven.header.number, file.display());
                    bail!(BadInput::new(
                        proof.display(),
                        format!(
                            "it proves block {number}, but {file} ends with block {block}; fetch the proof of {block:#x}"
                        )
                    ));
                }
                proven.header.hash
            }
            _ if self.trust.is_any_given() => {
                bail!(BadInput::new("--proof", "--trust and --two-thirds need it"))
            }
            (None, Some(hash)) => hash,
            (None, None) => return Ok(false),
        };
        if trusted != hash {
            bail!(BadInput::new(
                file.display(),
                format!("it ends with block {block}, whose hash is {hash}, and not {trusted}")
            ));
        }
        Ok(true)
    }
}

pub(crate) fn save(Arguments { common, out }: &Arguments) -> anyhow::Result<()> {
    write_copy(common, out, ("snapshot", backup::is_snapshot), |file, home, genesis| {
        Ok(backup::write_snapshot(file, &read_text(&home.genesis_file())?, &home.data_directory(), genesis)?)
    })
}

pub(crate) fn export(
    ExportArguments { file: Arguments { common, out }, block }: &ExportArguments,
) -> anyhow::Result<()> {
    let is_dump = |path: &Path| {
        let mut start = [0; 14];
        File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == *br#"{"bcube_state""#
    };
    write_copy(common, out, ("state dump", is_dump), |file, home, genesis| {
        Ok(backup::write_state(file, *block, &home.data_directory(), genesis)?)
    })
}

pub(crate) fn restore(arguments: &RestoreArguments) -> anyhow::Result<()> {
    let (file, home) = (&arguments.file, Home::new(&arguments.common.home));
    let mut snapshot = SnapshotFile::open(file).map_err(|error| BadInput::new(file.display(), error))?;
    let (text, extent) = (std::mem::take(&mut snapshot.genesis), snapshot.extent());
    let (genesis, hash) = (arguments.genesis_of(&text, &home)?, B256::from(extent.block_hash));
    if !arguments.anchor.check(file, &home, (extent.block, hash))? {
        let problem = format!(
            "a snapshot is checked against it; give the hash of block {}, or its --proof",
            extent.block
        );
        bail!(BadInput::new("--block-hash", problem));
    }
    let new_directory =
        [home.path().into(), home.data_directory()].into_iter().find(|it: &PathBuf| !it.exists());
    let (directory, (spec, chain)) = (arguments.claim(&home)?, genesis.into_spec());
    let draft = snapshot.check(&directory, &spec, chain, hash).map_err(|error| {
        let _ = new_directory.map(fs::remove_dir_all);
        match error {
            ImportError::False(problem) => {
                BadInput::new(file.display(), format!("{problem}; use another snapshot")).into()
            }
            error => anyhow::Error::from(error),
        }
    })?;
    if !home.genesis_file().exists() {
        write_atomically(&home.genesis_file(), &text, FOR_ALL)?;
    }
    arguments.report(&draft.install(&directory, spec.genesis_hash())?, extent)
}
