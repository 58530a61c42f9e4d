//! What the signer has signed, and so must never contradict.
//!
//! The file is a [`WriteAheadLog`] of [`Entry`]s, of which the first has the version and the genesis hash. An entry is on
//! disk before its signature leaves. Once the file is long, it is written anew with only what is still remembered.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::{fs, io};

use bcube_consensus::{Choice, Hash, Slot, Statement};
use bcube_disk::{Folder, SystemFolder, WriteAheadLog};
use bcube_proof::Claim;
use bcube_replica::NodeError;
use borsh::{BorshDeserialize, BorshSerialize};

use super::wire::Session;

const FILE: &str = "signer.log";
const DRAFT: &str = "signer.new";
const VERSION: u16 = 1;
/// Of slots, of blocks, and of handovers. No chain has more slots in flight.
pub(super) const REMEMBERED: usize = 4096;
const LONGEST_LOG_BYTES: u64 = 4 << 20;

#[derive(Clone, Debug, BorshSerialize, BorshDeserialize)]
enum Entry {
    Header {
        version: u16,
        genesis_hash: Hash,
    },
    Holder {
        session: Session,
        term: u64,
    },
    Slot(Slot, Part),
    Block(u64, Hash),
    /// The last block of a tenure, and the digest of its claim.
    Handover {
        tenure: Hash,
        block: u64,
        digest: Hash,
    },
    /// Nothing is remembered below these, so nothing is signed there.
    Floors {
        slot: Slot,
        block: u64,
    },
    /// The end of the forgotten slots in which this machine had a part.
    Forgotten(Hash, Slot),
    All(Vec<Entry>),
}

/// The key's part in one slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
struct Part {
    /// The rules count on one view of a slot, so only the run that signed first signs again.
    session: Session,
    proposal: Option<Hash>,
    /// Of every grade.
    vote: Option<Choice>,
    endorsement: Option<Choice>,
    /// The node has had a result, and so may have confirmed it.
    has_result: bool,
}

/// Why there is no signature.
#[derive(Debug, thiserror::Error)]
pub(super) enum Denial {
    #[error("{0}")]
    Conflict(String),
    /// The signer must stop.
    #[error(transparent)]
    Disk(NodeError),
}

pub(super) struct Record {
    directory: PathBuf,
    genesis_hash: Hash,
    log: WriteAheadLog,
    holder: Option<(Session, u64)>,
    slots: BTreeMap<Slot, Part>,
    blocks: BTreeMap<u64, Hash>,
    handovers: BTreeMap<Hash, (u64, Hash)>,
    floors: (Slot, u64),
    /// By machine. The latest two tell each machine where another had a part.
    forgotten: BTreeMap<Hash, Slot>,
}

impl Record {
    /// The caller holds the directory's lock.
    pub(super) fn open(directory: &Path, genesis_hash: Hash) -> Result<Self, NodeError> {
        let refuse = |cause: String| NodeError::File { path: directory.join(FILE), cause: cause.into() };
        let damaged =
            |error: io::Error| refuse(format!("{error}; docs/signer.md says how to replace it safely"));
        let file = SystemFolder::new(directory).create(FILE).map_err(disk_error(directory))?;
        let (log, entries) = WriteAheadLog::open(file).map_err(damaged)?;
        let (holder, slots, blocks, handovers, floors, forgotten) = Default::default();
        let mut record = Self {
            directory: directory.into(),
            genesis_hash,
            log,
            holder,
            slots,
            blocks,
            handovers,
            floors,
            forgotten,
        };
        for bytes in &entries {
            match borsh::from_slice(bytes).map_err(damaged)? {
                Entry::Header { version, .. } if version != VERSION => {
                    return Err(refuse(format!(
                        "its version is {version}, and this release reads {VERSION}"
                    )));
                }
                Entry::Header { genesis_hash: other, .. } if other != genesis_hash => {
                    return Err(refuse("it belongs to another genesis file; restore that file".into()));
                }
                entry => record.apply(entry),
            }
        }
        // Damage to a log's last entry looks like a torn write, so that must never be the one with all the others in it.
        record.rewrite().map_err(disk_error(directory))?;
        Ok(record)
    }

    pub(super) fn holder(&self) -> Option<Session> {
        self.holder.map(|(session, _)| session)
    }

    /// Returns its term.
    pub(super) fn note_holder(&mut self, session: Session) -> Result<u64, NodeError> {
        let term = self.holder.map_or(0, |(last, term)| term + u64::from(last != session));
        if self.holder() != Some(session) {
            // The key may have run before this record began. Its first node is taken to be the one that it ran on.
            let earlier = self.forgotten.is_empty().then_some(Entry::Forgotten(session.machine, Slot::NEVER));
            self.store(Entry::All(earlier.into_iter().chain([Entry::Holder { session, term }]).collect()))?;
        }
        Ok(term)
    }

    /// The runs of slots for which another machine may have a result.
    pub(super) fn foreign_to(&self, machine: Hash) -> Vec<Range<Slot>> {
        let forgotten = self
            .forgotten
            .iter()
            .filter(|(other, end)| **other != machine && end.0 > 0)
            .map(|(_, &end)| end)
            .max();
        let mut runs = Vec::from_iter(forgotten.map(|end| Slot(0)..end));
        for (&slot, _) in
            self.slots.iter().filter(|(_, part)| part.has_result && part.session.machine != machine)
        {
            match runs.last_mut().filter(|run| run.end >= slot) {
                Some(run) => run.end = run.end.max(slot.next()),
                None => runs.push(slot..slot.next()),
            }
        }
        runs
    }

    pub(super) fn allow_attendance(&mut self, session: Session, slot: Slot) -> Result<(), Denial> {
        self.change_part(session, slot, |part| {
            part.has_result = true;
            None
        })
    }

    /// `is_proposer` says whether a root's digest names the key that signs it. A seat may sign two roots of another's.
    pub(super) fn allow_statement(
        &mut self,
        session: Session,
        slot: Slot,
        statement: Statement,
        is_proposer: bool,
    ) -> Result<(), Denial> {
        self.change_part(session, slot, |part| {
            let mut vote = |choice| (*part.vote.get_or_insert(choice) != choice).then_some("vote");
            match statement {
                Statement::Vote(choice) => vote(choice),
                Statement::InstantVote(root) | Statement::UnopposedVote(root) => vote(Choice::Block(root)),
                Statement::Endorsement(choice) => {
                    (*part.endorsement.get_or_insert(choice) != choice).then_some("endorsement")
                }
                Statement::Root(root) if is_proposer => {
                    (*part.proposal.get_or_insert(root) != root).then_some("block")
                }
                Statement::Root(_) | Statement::Seal(_) => None,
            }
        })
    }

    /// `change` names the kind of message, if the part has a different one of that kind.
    fn change_part(
        &mut self,
        session: Session,
        slot: Slot,
        change: impl FnOnce(&mut Part) -> Option<&'static str>,
    ) -> Result<(), Denial> {
        let refuse = |what: &str| Err(Denial::Conflict(format!("in slot {slot}, {what}")));
        let before = self.slots.get(&slot).copied();
        let mut part = before.unwrap_or(Part {
            session,
            proposal: None,
            vote: None,
            endorsement: None,
            has_result: false,
        });
        match change(&mut part) {
            _ if slot < self.floors.0 => return refuse("the signer no longer remembers what it has signed"),
            _ if part.session != session => return refuse("another run of the validator has signed already"),
            Some(kind) => return refuse(&format!("the key has signed another {kind} already")),
            None if before == Some(part) => return Ok(()),
            None => {}
        }
        // The first node's part from before this record ends here, whichever node signs now.
        let first = self.forgotten.keys().next().copied().unwrap_or(session.machine);
        let earlier = self.slots.is_empty().then_some(Entry::Forgotten(first, slot));
        self.store(Entry::All(earlier.into_iter().chain([Entry::Slot(slot, part)]).collect()))
            .map_err(Denial::Disk)
    }

    pub(super) fn allow_claim(&mut self, claim: &Claim, digest: Hash) -> Result<(), Denial> {
        let (block, hash, tenure) = (claim.block, Hash(claim.hash.0), Hash(claim.tenure.0));
        let refuse = |what: &str| Err(Denial::Conflict(format!("for block {block}, {what}")));
        let (signed, handover) = (self.blocks.get(&block).copied(), self.handovers.get(&tenure).copied());
        if signed.is_some_and(|signed| signed != hash) {
            return refuse("the key has signed another hash already");
        }
        match handover {
            Some((_, signed)) if claim.is_handover() && signed != digest => {
                return refuse("the key has signed another handover of that tenure already");
            }
            Some((last, _)) if block > last => {
                return refuse("the key has signed that its tenure ended earlier");
            }
            // However old a handover is, proofs of later blocks need it.
            None if claim.is_handover() => {
                self.store(Entry::Handover { tenure, block, digest }).map_err(Denial::Disk)?
            }
            _ if block < self.floors.1 && !claim.is_handover() => {
                return refuse("the signer no longer remembers what it has signed");
            }
            _ => {}
        }
        if signed.is_none() { self.store(Entry::Block(block, hash)).map_err(Denial::Disk) } else { Ok(()) }
    }

    fn store(&mut self, entry: Entry) -> Result<(), NodeError> {
        let mut store = || {
            self.log.append(&borsh::to_vec(&entry)?)?;
            self.apply(entry.clone());
            if self.log.bytes() > LONGEST_LOG_BYTES { self.rewrite() } else { Ok(()) }
        };
        store().map_err(|cause| disk_error(&self.directory)(cause))
    }

    fn apply(&mut self, entry: Entry) {
        match entry {
            Entry::Header { .. } => {}
            Entry::Holder { session, term } => self.holder = Some((session, term)),
            Entry::Forgotten(machine, end) => _ = self.forgotten.insert(machine, end),
            Entry::Slot(slot, part) => _ = self.slots.insert(slot, part),
            Entry::Block(number, hash) => _ = self.blocks.insert(number, hash),
            Entry::Handover { tenure, block, digest } => _ = self.handovers.insert(tenure, (block, digest)),
            Entry::Floors { slot, block } => self.floors = (slot, block),
            Entry::All(entries) => entries.into_iter().for_each(|entry| self.apply(entry)),
        }
        if self.slots.len() > REMEMBERED
            && let Some((oldest, part)) = self.slots.pop_first()
        {
            let end = self.forgotten.entry(part.session.machine).or_default();
            *end = oldest.next().max(*end);
            let mut ends = Vec::from_iter(self.forgotten.values().copied());
            ends.sort();
            self.forgotten.retain(|_, end| ends.iter().rev().take(2).any(|latest| latest == end));
            self.floors.0 = self.floors.0.max(oldest.next());
        }
        if self.blocks.len() > REMEMBERED
            && let Some((oldest, _)) = self.blocks.pop_first()
        {
            self.floors.1 = self.floors.1.max(oldest.saturating_add(1));
        }
        if self.handovers.len() > REMEMBERED
            && let Some((&oldest, _)) = self.handovers.iter().min_by_key(|(_, (block, _))| *block)
        {
            self.handovers.remove(&oldest);
        }
    }

    fn rewrite(&mut self) -> io::Result<()> {
        let (slot, block) = self.floors;
        let mut all = Vec::from_iter(self.holder.map(|(session, term)| Entry::Holder { session, term }));
        all.extend(self.slots.iter().map(|(&slot, &part)| Entry::Slot(slot, part)));
        all.extend(self.blocks.iter().map(|(&number, &hash)| Entry::Block(number, hash)));
        all.extend(self.handovers.iter().map(|(&tenure, &(block, digest))| Entry::Handover {
            tenure,
            block,
            digest,
        }));
        all.extend(self.forgotten.iter().map(|(&machine, &end)| Entry::Forgotten(machine, end)));
        all.push(Entry::Floors { slot, block });

        let draft = SystemFolder::new(&self.directory).create(DRAFT)?;
        draft.set_len(0)?;
        let (mut log, _) = WriteAheadLog::open(draft)?;
        let header = Entry::Header { version: VERSION, genesis_hash: self.genesis_hash };
        for entry in [header, Entry::All(all), Entry::All(Vec::new())] {
            log.append(&borsh::to_vec(&entry)?)?;
        }
        fs::rename(self.directory.join(DRAFT), self.directory.join(FILE))?;
        self.log = log;
        fs::File::open(&self.directory)?.sync_all()
    }
}

fn disk_error(directory: &Path) -> impl Fn(io::Error) -> NodeError {
    |cause| NodeError::Disk { path: directory.join(FILE), cause }
}
