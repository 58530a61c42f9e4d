//! Why a node could not start, or stopped.

use std::error::Error;
use std::io;
use std::net::SocketAddr;
use std::path::PathBuf;

use bcube_ledger::{B256, LedgerError};

/// Each message is complete: it names the thing, the cause and the way out.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's message says what it and its fields mean")]
pub enum NodeError {
    #[error("{} is in use by another node; stop it, or use another home directory", directory.display())]
    HomeInUse { directory: PathBuf },
    #[error("the {purpose} address {address} is in use; stop what holds the port, or choose another")]
    AddressInUse { purpose: &'static str, address: SocketAddr },
    #[error("can't listen on the {purpose} address {address}: {cause}; choose another")]
    Listen { purpose: &'static str, address: SocketAddr, cause: io::Error },
    #[error("{}: {cause}; check the disk, its free space and the permissions, then start again", path.display())]
    Disk { path: PathBuf, cause: io::Error },
    #[error("{}: {cause}", path.display())]
    File { path: PathBuf, cause: Box<dyn Error + Send + Sync> },
    #[error(transparent)]
    Ledger(#[from] LedgerError),
    #[error("the system refused {what}: {cause}; check this process's limits")]
    System { what: &'static str, cause: io::Error },
    #[error(
        "executing the slots before {end} did not give block {named}, which recovery.json names. If the network \
         has removed a validator, take its restart with `bcube recover --record FILE`"
    )]
    OtherChain { end: u64, named: B256 },
    #[error(
        "from epoch {epoch} on the chain runs revision {revision}, which this release does not know. The node has stored \
         all before that; install a newer release, and start it again"
    )]
    UnknownRevision { revision: u64, epoch: u64 },
    #[error("a bug stopped the node: {0}; please report it")]
    Bug(String),
}

impl NodeError {
    /// Tells a port that is in use from other causes.
    pub fn listening(purpose: &'static str, address: SocketAddr, cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::AddrInUse => Self::AddressInUse { purpose, address },
            _ => Self::Listen { purpose, address, cause },
        }
    }

    /// See [`LedgerError::is_pruned`].
    pub fn is_pruned(&self) -> bool {
        matches!(self, Self::Ledger(error) if error.is_pruned())
    }

    /// For `map_err`, where the system refuses `what`.
    pub fn system(what: &'static str) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::System { what, cause }
    }
}
