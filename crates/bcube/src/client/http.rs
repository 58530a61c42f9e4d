//! Requests over `http://` and `https://`.

use std::fmt;
use std::io::{Read, Write};
use std::sync::Arc;
use std::time::Duration;

use rustls::{ClientConfig, ClientConnection, StreamOwned};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    self, Buffers, ConnectionDetails, Connector, Either, LazyBuffers, NextTimeout, TcpConnector,
    TransportAdapter,
};

use super::{Endpoint, Transport, tls};

pub(super) struct Http {
    endpoint: Endpoint,
    agent: ureq::Agent,
}

impl Http {
    pub(super) fn new(endpoint: Endpoint, timeout: Duration) -> Self {
        // Only the named node is ever contacted: no proxy from the environment, and no redirect.
        let config = ureq::Agent::config_builder().proxy(None).max_redirects(0).timeout_global(Some(timeout));
        let connector = ().chain(TcpConnector::default()).chain(TlsConnector(endpoint.tls.clone()));
        Self {
            endpoint,
            agent: ureq::Agent::with_parts(config.build(), connector, DefaultResolver::default()),
        }
    }
}

impl Transport for Http {
    fn exchange(&self, request: String) -> anyhow::Result<Vec<u8>> {
        let post = self.agent.post(&self.endpoint.url).content_type("application/json");
        let post =
            self.endpoint.authorization().into_iter().fold(post, |post, it| post.header("authorization", it));
        match post.send(request).and_then(|mut response| response.body_mut().read_to_vec()) {
            Err(ureq::Error::StatusCode(status)) => Err(self.endpoint.refusal(status)),
            body => Ok(body?),
        }
    }
}

/// `ureq`'s own takes no verifier, and so can't pin a certificate.
#[derive(Debug)]
struct TlsConnector(Option<Arc<ClientConfig>>);

impl<In: transport::Transport> Connector<In> for TlsConnector {
    type Out = Either<In, TlsTransport>;

    fn connect(
        &self,
        details: &ConnectionDetails,
        tcp: Option<In>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        let (tcp, config) = match (tcp, self.0.clone()) {
            (Some(tcp), Some(config)) => (tcp, config),
            (tcp, _) => return Ok(tcp.map(Either::A)),
        };
        let mut socket = TransportAdapter::new(tcp.boxed(), details.current_time.clone());
        socket.set_timeout(details.timeout);
        let buffers =
            LazyBuffers::new(details.config.input_buffer_size(), details.config.output_buffer_size());
        Ok(Some(Either::B(TlsTransport { buffers, stream: tls::wrap(socket, config, details.uri)? })))
    }
}

struct TlsTransport {
    buffers: LazyBuffers,
    stream: StreamOwned<ClientConnection, TransportAdapter>,
}

impl transport::Transport for TlsTransport {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        self.stream.write_all(&self.buffers.output()[..amount])?;
        Ok(self.stream.flush()?)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.stream.sock.set_timeout(timeout);
        let bytes = self.stream.read(self.buffers.input_append_buf())?;
        self.buffers.input_appended(bytes);
        Ok(bytes > 0)
    }

    fn is_open(&mut self) -> bool {
        self.stream.sock.get_mut().is_open()
    }

    fn is_tls(&self) -> bool {
        true
    }
}

impl fmt::Debug for TlsTransport {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("TlsTransport")
    }
}
