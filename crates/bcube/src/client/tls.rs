//! Which certificates a command accepts.

use std::io::{self, Read, Write};
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    ClientConfig, ClientConnection, DigitallySignedStruct, Error, RootCertStore, SignatureScheme, StreamOwned,
};
use ureq::http::Uri;

/// Accepts a server whose own certificate is among `given`, under any name, and one that they have issued to the name
/// that was dialled. Without them, the system's roots are the issuers.
pub(super) fn config(given: Option<Vec<CertificateDer<'static>>>) -> anyhow::Result<ClientConfig> {
    let (provider, mut roots) = (bcube_node::rpc::crypto_provider(), RootCertStore::empty());
    roots.add_parsable_certificates(
        given.clone().unwrap_or_else(|| rustls_native_certs::load_native_certs().certs),
    );
    anyhow::ensure!(
        !roots.is_empty(),
        "no certificate there can be read; give --rpc-ca the node's, or its issuer's"
    );
    let by_issuer = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone()).build()?;
    let verifier = Arc::new(Verifier { pinned: given.unwrap_or_default(), by_issuer });
    let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    Ok(builder.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth())
}

/// Makes the handshake.
pub(super) fn wrap<S: Read + Write>(
    mut socket: S,
    config: Arc<ClientConfig>,
    uri: &Uri,
) -> io::Result<StreamOwned<ClientConnection, S>> {
    let name = ServerName::try_from(bare_host(uri).to_owned()).map_err(io::Error::other)?;
    let mut connection = ClientConnection::new(config, name).map_err(io::Error::other)?;
    connection.complete_io(&mut socket).map_err(|error| {
        let advice = match error.get_ref().and_then(|cause| cause.downcast_ref()) {
            Some(Error::InvalidCertificate(_)) => {
                "if you trust the node's certificate, --rpc-ca must name a file with it, or with its issuer's"
            }
            _ => "if it serves no TLS, write http:// or ws://",
        };
        io::Error::other(format!("TLS failed: {error}; {advice}"))
    })?;
    Ok(StreamOwned::new(connection, socket))
}

/// Without the brackets of IPv6.
pub(super) fn bare_host(uri: &Uri) -> &str {
    uri.host().unwrap_or_default().trim_matches(['[', ']'])
}

/// A home's own node is dialled on loopback, which its certificate does not name. And WebPKI refuses the self-signed
/// certificates that `openssl req` makes by default.
#[derive(Debug)]
struct Verifier {
    pinned: Vec<CertificateDer<'static>>,
    by_issuer: Arc<WebPkiServerVerifier>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.pinned.contains(own) {
            true => Ok(ServerCertVerified::assertion()),
            false => self.by_issuer.verify_server_cert(own, intermediates, name, ocsp, now),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.by_issuer.verify_tls12_signature(message, certificate, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.by_issuer.verify_tls13_signature(message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.by_issuer.supported_verify_schemes()
    }
}
