//! `bcube backup`, `bcube restore` and `bcube db verify`

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use alloy_primitives::B256;
use anyhow::{Context, anyhow, bail};
use bcube_ledger::Ledger;
use bcube_node::DataDirectory;
use bcube_node::backup::{self, Backup, ChainFiles};
use bcube_spec::genesis::Genesis;
use bcube_spec::input::{BadInput, Document, read_text};
use serde_json::json;
use tempfile::NamedTempFile;

use crate::home::{FOR_ALL, Home, write_atomically};
use crate::output::{note, print};
use crate::progress::Progress;

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube backup --home alice --out chain.backup    while the node runs, or not
  bcube restore chain.backup --home alice         with the node stopped
  bcube db verify --home alice                    with the node stopped";

#[derive(clap::Args)]
pub(crate) struct CommonArguments {
    /// The node's home
    #[arg(long, value_name = "DIR")]
    home: PathBuf,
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
    /// A file that `bcube backup` wrote, on any node of the chain that you trust
    file: PathBuf,
    #[command(flatten)]
    common: CommonArguments,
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
    let home = Home::existing(&common.home)?;
    let (_, chain) = Genesis::read(&home.genesis_file())?.into_parts();
    existing_database(&home)?;
    let refuse = |problem: &dyn std::fmt::Display| BadInput::new(format!("--out {}", out.display()), problem);
    if out.exists() && !backup::is_backup(out) {
        bail!(refuse(&"it exists, and is no backup; give another name"));
    }
    let draft = NamedTempFile::new_in(out.with_file_name(".")).map_err(|error| refuse(&error))?;
    let recovery = home.recovery_file().exists().then(|| read_text(&home.recovery_file())).transpose()?;
    let files = ChainFiles { genesis: read_text(&home.genesis_file())?, recovery };
    let extent = backup::write(draft.as_file(), files, &home.data_directory(), chain)
        .and_then(|extent| {
            draft.persist(out)?;
            std::fs::File::open(out.with_file_name("."))?.sync_all().map(|()| extent)
        })
        .with_context(|| format!("cannot write {}", out.display()))?;
    common.report(&format!("{} holds the chain", out.display()), extent.block, extent.block_hash.into())
}

pub(crate) fn restore(RestoreArguments { file, common, replace }: &RestoreArguments) -> anyhow::Result<()> {
    let backup = Backup::open(file).map_err(|error| BadInput::new(file.display(), error))?;
    let genesis = Genesis::from_document(&Document::from_json(file.display(), &backup.files.genesis)?)?;
    let home = Home::new(&common.home);
    if home.genesis_file().exists() && Genesis::read(&home.genesis_file())?.hash() != genesis.hash() {
        bail!(BadInput::new(
            file.display(),
            format!("it is of another chain than {}", home.genesis_file().display())
        ));
    }
    let directory = DataDirectory::lock(&home.data_directory())?;
    if directory.ledger().exists() && !replace {
        let problem = "it has a database, which may hold later blocks; add --replace to move that aside";
        bail!(BadInput::new(format!("--home {}", common.home.display()), problem));
    }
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
    for aside in aside {
        note(format!("an old file is now {}; delete it once the node is live", aside.display()));
    }
    common.report("Restored the chain", extent.block, extent.block_hash.into())
}

pub(crate) fn database(DatabaseCommand::Verify(common): &DatabaseCommand) -> anyhow::Result<()> {
    let home = Home::existing(&common.home)?;
    let (_, chain) = Genesis::read(&home.genesis_file())?.into_parts();
    existing_database(&home)?;
    let directory = DataDirectory::lock(&home.data_directory())?;
    let verify = |file: &Path| {
        let (ledger, progress) = (Ledger::open(file, chain)?, Progress::new());
        ledger.verify(|slot| progress.show(slot as f64 / ledger.next_slot() as f64, "executing"))?;
        ledger.snapshot()?.head()
    };
    // The database's library trusts its pages, and may panic on one that is damaged.
    let head = catch_unwind(AssertUnwindSafe(|| verify(&directory.ledger())))
        .map_err(|_| anyhow!("the database is damaged: a page does not read; restore it from a backup"))??;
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
