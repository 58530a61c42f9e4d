//! `bcube backup`, `bcube restore` and `bcube db verify`

use std::fs::File;
use std::path::{Path, PathBuf};

use alloy_primitives::B256;
use anyhow::{Context, bail};
use bcube_ledger::Ledger;
use bcube_node::DataDirectory;
use bcube_node::backup::{self, Backup, ChainFiles, Extent};
use bcube_spec::genesis::Genesis;
use bcube_spec::input::{BadInput, Document, read_text};
use serde_json::json;
use tempfile::NamedTempFile;

use crate::home::{FOR_ALL, Home, write_atomically};
use crate::output::{note, print};
use crate::progress::Progress;
use crate::snapshot::{self, Anchor};

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube backup --home alice --out chain.backup    while the node runs, or not
  bcube restore chain.backup --home alice         with the node stopped
  bcube db verify --home alice                    with the node stopped";

#[derive(clap::Args)]
pub(crate) struct CommonArguments {
    /// The node's home
    #[arg(long, value_name = "DIR")]
    pub home: PathBuf,
    /// Print the result as one JSON value
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(crate) struct BackupArguments {
    #[command(flatten)]
    common: CommonArguments,
    /// The file to write. An earlier backup there is replaced once the new one is whole
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

#[derive(clap::Args)]
pub(crate) struct RestoreArguments {
    /// A file that `bcube backup` wrote, on any node of the chain that you trust, or one of `bcube snapshot`
    pub file: PathBuf,
    #[command(flatten)]
    pub common: CommonArguments,
    #[command(flatten)]
    pub anchor: Anchor,
    /// Move an existing database aside
    #[arg(long)]
    replace: bool,
}

#[derive(clap::Subcommand)]
pub(crate) enum DatabaseCommand {
    /// Execute a stopped node's chain again, and compare all that it has stored. It needs as much free space again
    #[command(after_help = EXAMPLES)]
    Verify(CommonArguments),
}

pub(crate) fn save(BackupArguments { common, out }: &BackupArguments) -> anyhow::Result<()> {
    write_copy(common, out, ("backup", backup::is_backup), |file, home, genesis| {
        let recovery = home.recovery_file().exists().then(|| read_text(&home.recovery_file())).transpose()?;
        let files = ChainFiles { genesis: read_text(&home.genesis_file())?, recovery };
        Ok(backup::write(file, files, &home.data_directory(), genesis.into_parts().1)?)
    })
}

/// `out` appears whole or not at all, and replaces only a file of its own kind.
pub(crate) fn write_copy(
    common: &CommonArguments,
    out: &Path,
    (kind, is_of_kind): (&str, impl Fn(&Path) -> bool),
    write: impl FnOnce(&File, &Home, Genesis) -> anyhow::Result<Extent>,
) -> anyhow::Result<()> {
    let home = Home::existing(&common.home)?;
    let genesis = Genesis::read(&home.genesis_file())?;
    existing_database(&home)?;
    let refuse = |problem: &dyn std::fmt::Display| BadInput::new(format!("--out {}", out.display()), problem);
    if out.exists() && !is_of_kind(out) {
        bail!(refuse(&format!("it exists, and is no {kind}; give another name")));
    }
    let draft = NamedTempFile::new_in(out.with_file_name(".")).map_err(|error| refuse(&error))?;
    let extent = write(draft.as_file(), &home, genesis)
        .and_then(|extent| {
            draft.persist(out)?;
            File::open(out.with_file_name("."))?.sync_all()?;
            Ok(extent)
        })
        .with_context(|| format!("cannot write {}", out.display()))?;
    common.report(&format!("{} holds the chain", out.display()), extent.block, extent.block_hash.into())
}

impl RestoreArguments {
    /// `text` is the file's, and must be the home's too if that has one.
    pub(crate) fn genesis_of(&self, text: &str, home: &Home) -> Result<Genesis, BadInput> {
        let genesis = Genesis::from_document(&Document::from_json(self.file.display(), text)?)?;
        if home.genesis_file().exists() && Genesis::read(&home.genesis_file())?.hash() != genesis.hash() {
            let problem = format!("it is of another chain than {}", home.genesis_file().display());
            return Err(BadInput::new(self.file.display(), problem));
        }
        Ok(genesis)
    }

    pub(crate) fn claim(&self, home: &Home) -> anyhow::Result<DataDirectory> {
        let directory = DataDirectory::lock(&home.data_directory())?;
        if directory.ledger().exists() && !self.replace {
            let problem = "it has a database, which may hold later blocks; add --replace to move that aside";
            bail!(BadInput::new(format!("--home {}", home.path().display()), problem));
        }
        Ok(directory)
    }

    pub(crate) fn report(&self, aside: &[PathBuf], extent: Extent) -> anyhow::Result<()> {
        for aside in aside {
            note(format!("an old file is now {}; delete it once the node is live", aside.display()));
        }
        self.common.report("Restored the chain", extent.block, extent.block_hash.into())
    }
}

pub(crate) fn restore(arguments: &RestoreArguments) -> anyhow::Result<()> {
    let (file, home) = (&arguments.file, Home::new(&arguments.common.home));
    if backup::is_snapshot(file) {
        return snapshot::restore(arguments);
    }
    let backup = Backup::open(file).map_err(|error| BadInput::new(file.display(), error))?;
    let genesis = arguments.genesis_of(&backup.files.genesis, &home)?;
    arguments.anchor.check(file, &home, (backup.extent.block, backup.extent.block_hash.into()))?;
    let directory = arguments.claim(&home)?;
    let (files, extent, (network, chain), progress) =
        (backup.files.clone(), backup.extent, genesis.into_parts(), Progress::new());
    // Before the database: without its restarts, a node would read its own chain otherwise.
    for (path, text) in [(home.genesis_file(), Some(files.genesis)), (home.recovery_file(), files.recovery)] {
        match text {
            Some(text) if !path.exists() => write_atomically(&path, &text, FOR_ALL)?,
            Some(text) if path == home.recovery_file() && read_text(&path)? != text => note(format!(
                "kept {}, which differs from the backup's; it must hold every restart",
                path.display()
            )),
            _ => {}
        }
    }
    let show = |slot| progress.show(slot as f64 / extent.next_slot as f64, "executing");
    let aside = backup.restore(&directory, &network, chain, show)?;
    drop(progress);
    arguments.report(&aside, extent)
}

pub(crate) fn database(DatabaseCommand::Verify(common): &DatabaseCommand) -> anyhow::Result<()> {
    let home = Home::existing(&common.home)?;
    let (_, chain) = Genesis::read(&home.genesis_file())?.into_parts();
    existing_database(&home)?;
    let directory = DataDirectory::lock(&home.data_directory())?;
    let (ledger, progress) = (Ledger::open(&directory.ledger(), chain)?, Progress::new());
    ledger.verify(|slot| progress.show(slot as f64 / ledger.next_slot() as f64, "executing"))?;
    drop(progress);
    let head = ledger.snapshot()?.head()?;
    common.report("The database is sound", head.number, head.hash())
}

fn existing_database(home: &Home) -> Result<(), BadInput> {
    let none = || {
        BadInput::new(format!("--home {}", home.path().display()), "it has no database; its node has not run")
    };
    home.has_database().then_some(()).ok_or_else(none)
}

impl CommonArguments {
    fn report(&self, what: &str, block: u64, hash: B256) -> anyhow::Result<()> {
        let text = crate::output::plain(&format!("{what} up to block {block}, {hash}."));
        print(if self.json { json!({"block": block, "hash": hash}).to_string() } else { text })?;
        Ok(())
    }
}
