//! The first bytes on a stream, in each direction: the wire version, the genesis hash, the software's
//! version, a record, and the newest revision that the software knows, which a ticket may follow.
//!
//! Later wire versions keep this layout, and may add to the last field. So two releases can always agree on one.

use alloy_primitives::B256;
use bcube_consensus::overlay::Ticket;
use bcube_consensus::wire;
use bcube_ledger::LATEST_REVISION;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::connection::ConnectionError;
use super::record::AddressRecord;
use super::release::Release;

/// As peers are told it.
pub(crate) const SOFTWARE_VERSION: &str = env!("CARGO_PKG_VERSION");
const LONGEST_VERSION_BYTES: usize = 64;

/// What an open validator says of itself to one peer.
#[derive(Clone, Copy, Debug)]
pub struct Credentials {
    pub record: AddressRecord,
    /// One that names that peer as its host.
    pub ticket: Option<Ticket>,
}

/// What two nodes must have in common to become neighbours.
#[derive(Clone, Copy)]
pub struct Hello {
    /// The highest version of the wire format that it speaks.
    pub version: u16,
    /// The lowest.
    pub oldest_version: u16,
    /// The newest revision of the chain's rules that it can execute. Peers may differ in this.
    pub revision: u64,
    /// Keeps the nodes of different chains apart.
    pub genesis_hash: B256,
}

impl Hello {
    /// This release's.
    pub fn new(genesis_hash: B256) -> Self {
        Self {
            version: wire::VERSION,
            oldest_version: wire::OLDEST_VERSION,
            revision: LATEST_REVISION,
            genesis_hash,
        }
    }

    /// Returns the other side's release, and its credentials, unverified. What does not parse counts as missing.
    pub async fn exchange(
        self,
        own: Option<Credentials>,
        stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    ) -> Result<(Release, Option<Credentials>), ConnectionError> {
        let record = own.map_or_else(Vec::new, |own| own.record.encode());
        let ticket = own.and_then(|own| borsh::to_vec(&own.ticket?).ok()).unwrap_or_default();
        let software = SOFTWARE_VERSION.as_bytes();
        let parts = [
            &self.version.to_be_bytes()[..],
            &self.genesis_hash[..],
            &[software.len() as u8],
            software,
            &[record.len() as u8],
            &record,
            &[(size_of::<u64>() + ticket.len()) as u8],
            &self.revision.to_be_bytes(),
            &ticket,
        ];
        stream.write_all(&parts.concat()).await?;
        stream.flush().await?;

        // The version is judged alone, since an old one follows it with other fields. The newer side judges.
        let mut version = [0; 2];
        stream.read_exact(&mut version).await?;
        let version = u16::from_be_bytes(version);
        if version < self.oldest_version {
            return Err(ConnectionError::OtherVersion { theirs: version, ours: self.version });
        }
        let mut genesis_hash = B256::ZERO;
        stream.read_exact(&mut genesis_hash.0).await?;
        if genesis_hash != self.genesis_hash {
            return Err(ConnectionError::OtherGenesis { theirs: genesis_hash, ours: self.genesis_hash });
        }
        let software =
            read_field(stream).await?.escape_ascii().take(LONGEST_VERSION_BYTES).map(char::from).collect();
        let record = AddressRecord::decode(&read_field(stream).await?);
        let last = read_field(stream).await?;
        let (revision, mut rest) =
            last.split_first_chunk().map_or((1, &[][..]), |(bytes, rest)| (u64::from_be_bytes(*bytes), rest));
        let ticket = borsh::BorshDeserialize::deserialize(&mut rest).ok();
        let release = Release { software, wire_version: version.min(self.version), revision };
        Ok((release, record.map(|record| Credentials { record, ticket })))
    }
}

async fn read_field(stream: &mut (impl AsyncRead + Unpin)) -> std::io::Result<Vec<u8>> {
    let mut length = [0];
    stream.read_exact(&mut length).await?;
    let mut field = vec![0; length[0].into()];
    stream.read_exact(&mut field).await?;
    Ok(field)
}

#[cfg(test)]
mod tests {
    use libp2p::tcp::tokio::TcpStream as Stream;
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    const OURS: Hello =
        Hello { version: 6, oldest_version: 5, revision: 2, genesis_hash: B256::repeat_byte(0xaa) };

    async fn greet(theirs: Hello) -> [Result<Release, String>; 2] {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut near = Stream(TcpStream::connect(listener.local_addr().unwrap()).await.unwrap());
        let mut far = Stream(listener.accept().await.unwrap().0);
        let results = tokio::join!(OURS.exchange(None, &mut near), theirs.exchange(None, &mut far));
        <[_; 2]>::from(results)
            .map(|result| result.map(|(release, _)| release).map_err(|error| error.to_string()))
    }

    async fn complaint_about(theirs: Hello) -> String {
        let [ours, _] = greet(theirs).await;
        ours.unwrap_err()
    }

    #[tokio::test]
    async fn two_releases_agree_on_the_highest_version_that_both_speak() {
        let releases = greet(Hello { version: 9, oldest_version: 6, revision: 3, ..OURS }).await;
        assert_eq!(releases.map(|it| it.map(|it| (it.wire_version, it.revision))), [Ok((6, 3)), Ok((6, 2))]);
    }

    #[tokio::test]
    async fn a_version_that_is_too_old_is_refused_by_name() {
        let complaint = complaint_about(Hello { version: 4, oldest_version: 4, ..OURS }).await;
        assert!(complaint.contains("wire version 4 and this node 6"), "{complaint}");
    }

    #[tokio::test]
    async fn other_genesis_is_refused_by_name() {
        let complaint = complaint_about(Hello { genesis_hash: B256::repeat_byte(0xbb), ..OURS }).await;
        assert!(complaint.contains("genesis hash is 0xbbbb") && complaint.contains("0xaaaa"), "{complaint}");
    }
}
