//! Blocks, in numbered files that only grow. A transaction is stored once, inside its payload.
//!
//! A block is its [`Head`] and a checksum, a [`Locator`] for each transaction, the payload, and the receipts.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use alloy_consensus::{Header, Sealed};
use alloy_primitives::{B256, Bytes};
use alloy_rlp::{Encodable, RlpDecodable, RlpEncodable};
use bcube_disk::{File, Folder, checksum, read_at, write_at};
use parking_lot::Mutex;

use super::extent::Tail;
use super::tables::{self, BlockRow, TransactionRow};
use crate::LedgerError;

/// A file ends with the block that takes it past this.
const FILE_BYTES: u64 = 64 << 20;
const MOST_OPEN_FILES: usize = 16;
const LOCATOR_BYTES: usize = 20;

pub(crate) struct BlockFiles {
    folder: Arc<dyn Folder>,
    open: Mutex<BTreeMap<u32, File>>,
    unflushed: Mutex<BTreeMap<u32, File>>,
    /// Earlier files have been pruned, perhaps since a reader began.
    first_file: AtomicU32,
}

#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub file: u32,
    pub offset: u64,
    /// With the checksum.
    pub head_bytes: u32,
    pub bytes: u32,
}

#[derive(RlpEncodable, RlpDecodable)]
struct Head {
    header: Header,
    record: Bytes,
    struck: Vec<u32>,
    transactions: u32,
    payload_bytes: u32,
    payload_checksum: u32,
}

/// Where a transaction and its receipt lie, counted from the payload's start, and the checksum of both.
type Locator = [u32; 5];

/// What a block stores beside its header.
#[derive(Default)]
pub(crate) struct Body<'a> {
    pub record: &'a [u8],
    pub struck: &'a [u32],
    pub payload: &'a [u8],
    /// Each is a part of `payload`.
    pub transactions: &'a [(B256, TransactionRow)],
}

/// A block whose head has been read.
pub(crate) struct StoredBlock {
    pub header: Sealed<Header>,
    pub record: Bytes,
    pub struck: Vec<u32>,
    pub transactions: u32,
    payload: (u32, u32),
    file: File,
    place: Place,
}

impl Place {
    pub(crate) fn of((_, file, offset, head_bytes, bytes): BlockRow) -> Self {
        Self { file, offset, head_bytes, bytes }
    }
}

impl BlockFiles {
    pub(crate) fn new(folder: Arc<dyn Folder>) -> Self {
        let (open, unflushed, first_file) = Default::default();
        Self { folder, open, unflushed, first_file }
    }

    /// It overwrites whatever an unfinished commit has left at `tail`.
    pub(crate) fn append(
        &self,
        tail: &mut Tail,
        header: &Sealed<Header>,
        body: &Body<'_>,
    ) -> Result<BlockRow, LedgerError> {
        let (bytes, head_bytes) = encode(header, body);
        let too_large = |_| io::Error::other(format!("block {} takes over 4 GiB", header.number));
        let length = u32::try_from(bytes.len()).map_err(too_large).map_err(LedgerError::from_io)?;
        if tail.offset >= FILE_BYTES {
            tail.begin_file(header.number);
        }
        let mut unflushed = self.unflushed.lock();
        let file =
            unflushed.get(&tail.file).cloned().map_or_else(|| self.folder.create(&name(tail.file)), Ok);
        let file = unflushed.entry(tail.file).or_insert(file.map_err(LedgerError::from_io)?);
        write_at(file, tail.offset, &bytes).map_err(LedgerError::from_io)?;
        let row = (header.hash().0, tail.file, tail.offset, head_bytes, length);
        tail.offset += u64::from(length);
        Ok(row)
    }

    pub(crate) fn flush(&self) -> io::Result<()> {
        let mut unflushed = self.unflushed.lock();
        unflushed.values().try_for_each(|file| file.sync_data())?;
        unflushed.clear();
        Ok(())
    }

    /// `None` if its file has just been pruned.
    pub(crate) fn read(&self, number: u64, row: BlockRow) -> Result<Option<StoredBlock>, LedgerError> {
        let (hash, place) = (row.0, Place::of(row));
        let Some(file) = self.file(place.file)? else { return Ok(None) };
        let bytes = read_part(&file, number, place.offset, place.head_bytes as usize)?;
        let (head, _) = (bytes.split_last_chunk())
            .filter(|(head, stored)| checksum(&[&hash, head]).to_be_bytes() == **stored)
            .ok_or_else(|| damaged(number))?;
        let Head { header, record, struck, transactions, payload_bytes, payload_checksum } =
            tables::decode("a block", head)?;
        let (header, payload) =
            (Sealed::new_unchecked(header, hash.into()), (payload_bytes, payload_checksum));
        Ok(Some(StoredBlock { header, record, struck, transactions, payload, file, place }))
    }

    fn file(&self, number: u32) -> Result<Option<File>, LedgerError> {
        let mut open = self.open.lock();
        if !open.contains_key(&number) && number >= self.first_file.load(Ordering::Relaxed) {
            let file = self.folder.open(&name(number)).map_err(LedgerError::from_io)?;
            let file =
                file.ok_or_else(|| LedgerError::Damaged(format!("its file {} is missing", name(number))))?;
            if open.len() >= MOST_OPEN_FILES {
                open.pop_first();
            }
            open.insert(number, file);
        }
        Ok(open.get(&number).cloned())
    }

    /// No commit on disk may refer to the earlier files.
    pub(crate) fn remove_before(&self, first: u32) -> io::Result<()> {
        let mut open = self.open.lock();
        self.first_file.store(first, Ordering::Relaxed);
        open.retain(|&number, _| number >= first);
        drop(open);
        self.remove_run((0..first).rev())
    }

    /// Nor to the later ones.
    pub(crate) fn remove_after(&self, last: u32) -> io::Result<()> {
        self.open.lock().clear();
        self.remove_run(last + 1..)
    }

    /// From the far end, so that a crash leaves a run that the next call finds.
    fn remove_run(&self, numbers: impl Iterator<Item = u32>) -> io::Result<()> {
        let found = |name: String| self.folder.open(&name).map(|file| file.and(Some(name))).transpose();
        let run: Vec<String> = numbers.map(name).map_while(found).collect::<io::Result<_>>()?;
        run.iter().rev().try_for_each(|name| self.folder.remove(name))
    }
}

impl StoredBlock {
    pub(crate) fn payload(&self) -> Result<Bytes, LedgerError> {
        let payload = self.read(self.payload_start(), self.payload.0 as usize)?;
        (checksum(&[&payload]) == self.payload.1).then(|| payload.into()).ok_or_else(|| self.damaged())
    }

    /// The bytes that one transaction and its receipt take.
    pub(crate) fn row_bytes(&self, index: u32) -> Result<u64, LedgerError> {
        let [_, raw_bytes, _, receipt_bytes, _] = self.locator(index)?;
        Ok(u64::from(raw_bytes) + u64::from(receipt_bytes))
    }

    /// `index` must be in range.
    pub(crate) fn row(&self, index: u32) -> Result<TransactionRow, LedgerError> {
        decode_row(self.parts(index)?)
    }

    fn parts(&self, index: u32) -> Result<(Bytes, Bytes), LedgerError> {
        let start = self.payload_start();
        let read = |offset, bytes| Ok(self.read(start + offset, bytes)?.into());
        self.checked_parts(self.locator(index)?, read)
    }

    /// Unlike [`StoredBlock::row`], it decodes no receipt.
    pub(crate) fn raw_transaction(&self, index: u32) -> Result<Bytes, LedgerError> {
        Ok(self.parts(index)?.0)
    }

    pub(crate) fn rows(&self) -> Result<Vec<TransactionRow>, LedgerError> {
        self.map_parts(decode_row)
    }

    /// Unlike [`StoredBlock::rows`], it decodes no receipt.
    pub(crate) fn raw_transactions(&self) -> Result<Vec<Bytes>, LedgerError> {
        self.map_parts(|(raw, _)| Ok(raw))
    }

    /// Reads each transaction's encoding and its receipt's, all in one call of the disk.
    fn map_parts<T>(
        &self,
        map: impl Fn((Bytes, Bytes)) -> Result<T, LedgerError>,
    ) -> Result<Vec<T>, LedgerError> {
        let (start, locators) = (self.place.head_bytes as usize, self.transactions as usize * LOCATOR_BYTES);
        let all = Bytes::from(self.read(start, (self.place.bytes as usize).saturating_sub(start))?);
        let part = |offset: usize, bytes: usize| {
            let part = all.get(locators + offset..locators + offset + bytes).ok_or_else(|| self.damaged())?;
            Ok(all.slice_ref(part))
        };
        let locators = all.get(..locators).ok_or_else(|| self.damaged())?.chunks(LOCATOR_BYTES);
        locators.map(|locator| map(self.checked_parts(parse_locator(locator), part)?)).collect()
    }

    fn checked_parts(
        &self,
        [raw_offset, raw_bytes, receipt_offset, receipt_bytes, stored]: Locator,
        read: impl Fn(usize, usize) -> Result<Bytes, LedgerError>,
    ) -> Result<(Bytes, Bytes), LedgerError> {
        let raw = read(raw_offset as usize, raw_bytes as usize)?;
        let receipt = read(receipt_offset as usize, receipt_bytes as usize)?;
        // Zeros would pass: the checksum of nothing is zero.
        let is_sound = !raw.is_empty() && checksum(&[&raw, &receipt]) == stored;
        is_sound.then_some((raw, receipt)).ok_or_else(|| self.damaged())
    }

    fn locator(&self, index: u32) -> Result<Locator, LedgerError> {
        let offset = self.place.head_bytes as usize + index as usize * LOCATOR_BYTES;
        Ok(parse_locator(&self.read(offset, LOCATOR_BYTES)?))
    }

    fn payload_start(&self) -> usize {
        self.place.head_bytes as usize + self.transactions as usize * LOCATOR_BYTES
    }

    fn read(&self, offset: usize, bytes: usize) -> Result<Vec<u8>, LedgerError> {
        if offset + bytes > self.place.bytes as usize {
            return Err(self.damaged());
        }
        read_part(&self.file, self.header.number, self.place.offset + offset as u64, bytes)
    }

    fn damaged(&self) -> LedgerError {
        damaged(self.header.number)
    }
}

/// Also gives the length of the head. The caller refuses a block whose offsets would not fit.
fn encode(header: &Sealed<Header>, body: &Body<'_>) -> (Vec<u8>, u32) {
    let mut bytes = alloy_rlp::encode(Head {
        header: header.inner().clone(),
        record: Bytes::copy_from_slice(body.record),
        struck: body.struck.into(),
        transactions: body.transactions.len() as u32,
        payload_bytes: body.payload.len() as u32,
        payload_checksum: checksum(&[body.payload]),
    });
    bytes.extend(checksum(&[header.hash().as_slice(), &bytes]).to_be_bytes());
    let (head_bytes, mut receipts) = (bytes.len() as u32, Vec::new());
    for (_, row) in body.transactions {
        let start = receipts.len();
        TransactionRow { raw: Bytes::new(), logs: row.logs.clone(), ..*row }.encode(&mut receipts);
        let (receipt, raw_offset) =
            (&receipts[start..], row.raw.as_ptr().addr() - body.payload.as_ptr().addr());
        let places = [raw_offset, row.raw.len(), body.payload.len() + start, receipt.len()];
        bytes.extend_from_slice(places.map(|number| (number as u32).to_be_bytes()).as_flattened());
        bytes.extend(checksum(&[&row.raw, receipt]).to_be_bytes());
    }
    ([&bytes, body.payload, &receipts].concat(), head_bytes)
}

fn decode_row((raw, receipt): (Bytes, Bytes)) -> Result<TransactionRow, LedgerError> {
    Ok(TransactionRow { raw, ..tables::decode("a receipt", &receipt)? })
}

fn parse_locator(bytes: &[u8]) -> Locator {
    let (numbers, _) = bytes.as_chunks();
    std::array::from_fn(|at| u32::from_be_bytes(numbers[at]))
}

fn read_part(file: &File, number: u64, offset: u64, bytes: usize) -> Result<Vec<u8>, LedgerError> {
    read_at(file, offset, bytes).map_err(|error| match error.kind() {
        io::ErrorKind::UnexpectedEof => {
            LedgerError::Damaged(format!("the file of block {number} is cut short"))
        }
        _ => LedgerError::from_io(error),
    })
}

fn damaged(number: u64) -> LedgerError {
    LedgerError::Damaged(format!("block {number} fails its checksum"))
}

fn name(file: u32) -> String {
    format!("blocks-{file:06}")
}
