//! Gets a copy of a chain from its data directory, or from the node that holds that.

use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::Path;

use bcube_ledger::{ChainConfig, Ledger};
use bcube_replica::{Archive, NodeError};
use bcube_spec::ChainSpec;
use borsh::{BorshDeserialize, BorshSerialize};

use super::format::Extent;
use super::{snapshot, socket, state_dump};
use crate::home::DataDirectory;

#[derive(Clone, Copy, BorshSerialize, BorshDeserialize)]
pub(super) enum Request {
    Snapshot,
    /// After this block, or the head.
    State(Option<u64>),
}

/// What a running node answers with.
#[derive(BorshSerialize, BorshDeserialize)]
enum Frame {
    Bytes(Vec<u8>),
    End(Result<Extent, String>),
}

struct Framed<W>(W);

pub(crate) struct Source<'a> {
    pub spec: &'a ChainSpec,
    pub ledger: &'a Ledger,
    pub archive: &'a Archive,
}

impl Source<'_> {
    fn write(&self, request: Request, output: &mut dyn Write) -> io::Result<Extent> {
        match request {
            Request::Snapshot => snapshot::export(self, output),
            Request::State(block) => state_dump::write(self.ledger, block, output),
        }
    }

    /// Answers one request.
    pub(super) fn serve(&self, mut input: impl Read, mut output: impl Write) -> io::Result<()> {
        let request = Request::deserialize_reader(&mut input)?;
        let mut framed = BufWriter::with_capacity(1 << 16, Framed(&mut output));
        let written = self.write(request, &mut framed).and_then(|extent| framed.flush().map(|()| extent));
        drop(framed);
        output.write_all(&borsh::to_vec(&Frame::End(written.map_err(|error| error.to_string())))?)
    }
}

pub(super) fn fetch(
    request: Request,
    directory: &Path,
    (spec, chain): (ChainSpec, ChainConfig),
    output: &mut dyn Write,
) -> io::Result<Extent> {
    let held = match DataDirectory::lock(directory) {
        Err(NodeError::HomeInUse { .. }) => return ask(request, directory, &spec, output),
        held => held.map_err(io::Error::other)?,
    };
    let ledger = &Ledger::open(&held.ledger(), chain).map_err(io::Error::other)?;
    let archive = &held.archive(spec.genesis_hash()).map_err(io::Error::other)?;
    Source { spec: &spec, ledger, archive }.write(request, output)
}

fn ask(request: Request, directory: &Path, spec: &ChainSpec, output: &mut dyn Write) -> io::Result<Extent> {
    let broken = |error| io::Error::other(format!("the running node did not hand its state out: {error}"));
    let mut stream = socket::connect(directory, socket::STATE).map_err(broken)?;
    stream.write_all(&borsh::to_vec(&request)?).map_err(broken)?;
    let mut input = BufReader::new(stream);
    loop {
        match Frame::deserialize_reader(&mut input).map_err(broken)? {
            Frame::Bytes(bytes) => output.write_all(&bytes)?,
            Frame::End(Ok(extent)) if extent.genesis_hash == spec.genesis_hash().0 => return Ok(extent),
            Frame::End(Ok(_)) => return Err(io::Error::other(super::OTHER_GENESIS)),
            Frame::End(Err(problem)) => return Err(io::Error::other(problem)),
        }
    }
}

impl<W: Write> Write for Framed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write_all(&borsh::to_vec(&Frame::Bytes(bytes.into()))?).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
