//! The first bytes on a stream, in each direction: the wire version, the genesis hash, the software's
//! version, and a record.

use alloy_primitives::B256;
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::connection::ConnectionError;
use super::record::AddressRecord;

/// As peers are told it.
pub(crate) const SOFTWARE_VERSION: &str = env!("CARGO_PKG_VERSION");
const LONGEST_VERSION_BYTES: usize = 64;

/// What two nodes must have in common to become neighbours.
#[derive(Clone, Copy)]
pub struct Hello {
    /// Of the wire format, not of the software.
    pub version: u16,
    /// Keeps the nodes of different chains apart.
    pub genesis_hash: B256,
}

impl Hello {
    /// Returns the other side's software version, and its record, unverified. One that does not parse counts as none.
    pub async fn exchange(
        self,
        record: Option<AddressRecord>,
        stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    ) -> Result<(String, Option<AddressRecord>), ConnectionError> {
        let record = record.map_or_else(Vec::new, |record| record.encode());
        let software = SOFTWARE_VERSION.as_bytes();
        let parts = [
            &self.version.to_be_bytes()[..],
            &self.genesis_hash[..],
            &[software.len() as u8],
            software,
            &[record.len() as u8],
            &record,
        ];
        stream.write_all(&parts.concat()).await?;
        stream.flush().await?;

        // The version is judged alone, since another version may follow it with other fields.
        let mut version = [0; 2];
        stream.read_exact(&mut version).await?;
        let version = u16::from_be_bytes(version);
        if version != self.version {
            return Err(ConnectionError::OtherVersion { theirs: version, ours: self.version });
        }
        let mut genesis_hash = B256::ZERO;
        stream.read_exact(&mut genesis_hash.0).await?;
        if genesis_hash != self.genesis_hash {
            return Err(ConnectionError::OtherGenesis { theirs: genesis_hash, ours: self.genesis_hash });
        }
        let software =
            read_field(stream).await?.escape_ascii().take(LONGEST_VERSION_BYTES).map(char::from).collect();
        Ok((software, AddressRecord::decode(&read_field(stream).await?)))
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

    const OURS: Hello = Hello { version: 1, genesis_hash: B256::repeat_byte(0xaa) };

    async fn complaint_about(theirs: Hello) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut near = Stream(TcpStream::connect(listener.local_addr().unwrap()).await.unwrap());
        let mut far = Stream(listener.accept().await.unwrap().0);
        let (ours, theirs) = tokio::join!(OURS.exchange(None, &mut near), theirs.exchange(None, &mut far));
        assert!(theirs.is_err());
        ours.unwrap_err().to_string()
    }

    #[tokio::test]
    async fn other_version_is_refused_by_name() {
        let complaint = complaint_about(Hello { version: 7, ..OURS }).await;
        assert!(complaint.contains("wire version 7 and this node 1"), "{complaint}");
    }

    #[tokio::test]
    async fn other_genesis_is_refused_by_name() {
        let complaint = complaint_about(Hello { genesis_hash: B256::repeat_byte(0xbb), ..OURS }).await;
        assert!(complaint.contains("genesis hash is 0xbbbb") && complaint.contains("0xaaaa"), "{complaint}");
    }
}
