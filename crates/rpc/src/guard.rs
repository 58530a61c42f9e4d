//! TLS and tokens, for a port that others can reach. Both can be replaced while the server runs.

use std::sync::Arc;
use std::{fmt, io};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hyper::HeaderMap;
use hyper::header::AUTHORIZATION;
use rustls::ServerConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::error::RpcError;
use super::limits::HANDSHAKE_TIMEOUT;

/// The first byte of every TLS handshake.
const TLS_HANDSHAKE: u8 = 22;
const PLAIN_REFUSAL: &[u8] = b"HTTP/1.1 400 Bad Request\r\nconnection: close\r\ncontent-length: 44\r\n\r\n\
    This port serves only https:// and wss://.\r\n";

/// The server's certificate, and the tokens that it accepts. By default it has neither. Clones share their state.
#[derive(Clone, Default)]
pub struct Guard {
    tls: watch::Sender<Option<TlsAcceptor>>,
    tokens: watch::Sender<Option<Vec<Fingerprint>>>,
}

/// Of a token. Two are compared in constant time.
type Fingerprint = blake3::Hash;

/// What a client has shown, if anything.
#[derive(Clone, Copy)]
pub(super) struct Credential(Option<Fingerprint>);

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// The cryptography for TLS, at both ends.
#[expect(
    deprecated,
    reason = "it lacks post-quantum keys, but Noise has `ring` built already, and AWS-LC takes minutes"
)]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

impl Guard {
    /// New connections must use TLS, and get this certificate. `chain` starts with the server's own.
    pub fn set_certificate(
        &self,
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
    ) -> Result<(), rustls::Error> {
        let config = ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)?;
        self.tls.send_replace(Some(Arc::new(config).into()));
        Ok(())
    }

    /// Each request must show one of these. A WebSocket whose token is no longer among them is closed.
    pub fn set_tokens<'a>(&self, tokens: impl IntoIterator<Item = &'a str>) {
        self.tokens
            .send_replace(Some(tokens.into_iter().map(|token| blake3::hash(token.as_bytes())).collect()));
    }

    /// Whether it has a certificate.
    pub fn has_tls(&self) -> bool {
        self.tls.borrow().is_some()
    }

    /// Whether requests need a token.
    pub fn has_tokens(&self) -> bool {
        self.tokens.borrow().is_some()
    }

    pub(super) async fn accept(&self, mut socket: TcpStream) -> io::Result<Box<dyn Stream>> {
        let Some(tls) = self.tls.borrow().clone() else { return Ok(Box::new(socket)) };
        let handshake = async {
            let mut first = [0];
            if socket.peek(&mut first).await? == 1 && first != [TLS_HANDSHAKE] {
                socket.write_all(PLAIN_REFUSAL).await?;
                socket.shutdown().await?;
                // Closing with unread input would reset the connection before the client has read why.
                tokio::io::copy(&mut socket, &mut tokio::io::sink()).await?;
                return Err(io::Error::other("the client speaks no TLS"));
            }
            Ok(Box::new(tls.accept(socket).await?) as _)
        };
        timeout(HANDSHAKE_TIMEOUT, handshake).await?
    }

    pub(super) fn check(&self, credential: Credential) -> Result<(), RpcError> {
        let problem = match credential.0 {
            _ if credential.is_among(&self.tokens.borrow()) => return Ok(()),
            None => "this node needs a token; send the header `Authorization: Bearer TOKEN`",
            Some(_) => "the token is not in this node's `rpc_token_file`; ask its operator for one",
        };
        Err(RpcError::InvalidRequest(problem.into()))
    }

    /// Completes once `credential` no longer admits.
    pub(super) async fn revoked(&self, credential: Credential) {
        // The sender is in `self`, so this can't fail.
        let _ = self.tokens.subscribe().wait_for(|tokens| !credential.is_among(tokens)).await;
    }
}

impl Credential {
    /// Browsers, and tools that take only a URL, can send a token only as the password of `Basic`.
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let token = || {
            let (scheme, value) = headers.get(AUTHORIZATION)?.to_str().ok()?.trim().split_once(' ')?;
            match scheme.to_ascii_lowercase().as_str() {
                "bearer" => Some(blake3::hash(value.trim().as_bytes())),
                "basic" => {
                    let pair = BASE64_STANDARD.decode(value.trim()).ok()?;
                    pair.splitn(2, |byte| *byte == b':').nth(1).map(blake3::hash)
                }
                _ => None,
            }
        };
        Self(token())
    }

    fn is_among(self, tokens: &Option<Vec<Fingerprint>>) -> bool {
        tokens.as_ref().is_none_or(|tokens| self.0.is_some_and(|shown| tokens.contains(&shown)))
    }
}

impl fmt::Debug for Guard {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Guard(tls: {}, tokens: {})", self.has_tls(), self.has_tokens())
    }
}
