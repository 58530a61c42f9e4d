//! Keeps the transactions of this node's clients across a restart, until they leave the pool.
//!
//! The file is a header, and then each transaction after its length. It is not flushed, so it outlives the process, but
//! a power cut may lose its last seconds. Signatures guard its content.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use alloy_primitives::keccak256;
use bcube_ledger::{Bytes, Ledger, PoolStanding};
use bcube_replica::NodeError;
use parking_lot::Mutex;
use tracing::warn;

const MAGIC: &[u8] = b"bcube pool\n";
const VERSION: u8 = 1;
/// The file is rewritten once it has grown by this much, and to twice its size.
const SLACK_BYTES: usize = 1 << 20;

pub(crate) struct PoolLog {
    path: PathBuf,
    ledger: Arc<Ledger>,
    tail: Mutex<Tail>,
}

struct Tail {
    /// `None` after a failed write, until the next rewrite.
    file: Option<File>,
    room_bytes: usize,
}

impl PoolLog {
    /// Gives the pool what the file holds.
    pub(crate) fn open(path: PathBuf, ledger: Arc<Ledger>) -> Result<Self, NodeError> {
        let log = Self { path, ledger, tail: Mutex::new(Tail { file: None, room_bytes: 0 }) };
        let disk_error = |cause| NodeError::Disk { path: log.path.clone(), cause };
        log.ledger.resubmit(&log.read().map_err(disk_error)?);
        log.compact();
        Ok(log)
    }

    /// The pool has the transaction either way, so a failure is only logged.
    pub(crate) fn append(&self, raw: &[u8]) {
        let (mut tail, record) = (self.tail.lock(), record(raw));
        if let Some(Err(error)) = tail.file.as_mut().map(|file| file.write_all(&record)) {
            self.complain(&error);
            tail.file = None;
        }
        tail.room_bytes = tail.room_bytes.saturating_sub(record.len());
        if tail.room_bytes == 0 {
            self.rewrite(&mut tail);
        }
    }

    /// Drops the transactions that have left the pool.
    pub(crate) fn compact(&self) {
        self.rewrite(&mut self.tail.lock());
    }

    fn rewrite(&self, tail: &mut Tail) {
        let write = || {
            let mut seen = HashSet::new();
            let waiting = self.read()?.into_iter().filter(|raw| {
                let hash = keccak256(raw);
                !matches!(self.ledger.pool_standing(hash), None | Some(PoolStanding::Dropped(_)))
                    && seen.insert(hash)
            });
            let mut contents = [MAGIC, &[VERSION]].concat();
            waiting.for_each(|raw| contents.extend(record(&raw)));
            let draft = self.path.with_extension("new");
            let mut file = File::create(&draft)?;
            file.write_all(&contents)?;
            fs::rename(draft, &self.path).map(|()| (file, contents.len()))
        };
        *tail = match write() {
            Ok((file, bytes)) => Tail { file: Some(file), room_bytes: bytes.max(SLACK_BYTES) },
            Err(error) => {
                self.complain(&error);
                Tail { file: tail.file.take(), room_bytes: SLACK_BYTES }
            }
        };
    }

    /// A record that a crash cut short ends the file.
    fn read(&self) -> io::Result<Vec<Bytes>> {
        let contents = match fs::read(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            contents => contents?,
        };
        let mut rest = match contents.strip_prefix(MAGIC) {
            Some([VERSION, rest @ ..]) => rest,
            Some([version, ..]) => {
                return Err(io::Error::other(format!(
                    "its version is {version}, and this release reads {VERSION}; move it away to start without its transactions"
                )));
            }
            _ => &[],
        };
        let mut transactions = Vec::new();
        while let Some((length, after)) = rest.split_first_chunk()
            && let Some((raw, after)) = after.split_at_checked(u32::from_be_bytes(*length) as usize)
        {
            transactions.extend((!raw.is_empty()).then(|| Bytes::copy_from_slice(raw)));
            rest = after;
        }
        Ok(transactions)
    }

    fn complain(&self, error: &io::Error) {
        warn!(
            "can't write {}: {error}; a restart may lose transactions that wait in the pool",
            self.path.display()
        );
    }
}

fn record(raw: &[u8]) -> Vec<u8> {
    [&(raw.len() as u32).to_be_bytes(), raw].concat()
}
