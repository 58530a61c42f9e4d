//! Requests over `ws://` and `wss://`. Each socket carries one at a time.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use anyhow::ensure;
use futures::executor::block_on;
use futures::io::{AllowStdIo, BufReader, BufWriter};
use parking_lot::Mutex;
use soketto::handshake::client::{Client, Header, ServerResponse};
use soketto::{Receiver, Sender};
use ureq::http::Uri;

use super::{Endpoint, Transport, tls};

/// Nobody answers an idle socket's pings, so a server soon closes it.
const LONGEST_IDLE: Duration = Duration::from_secs(5);
/// As over HTTP.
const MAX_REPLY_BYTES: usize = 10 << 20;

trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

type Socket = BufReader<BufWriter<AllowStdIo<Box<dyn Stream>>>>;
type Halves = (Sender<Socket>, Receiver<Socket>);

pub(super) struct WebSockets {
    endpoint: Endpoint,
    /// For the dial, and for each read and write.
    timeout: Duration,
    idle: Mutex<Vec<(Instant, Halves)>>,
}

impl WebSockets {
    pub(super) fn new(endpoint: Endpoint, timeout: Duration) -> Self {
        Self { endpoint, timeout, idle: Mutex::default() }
    }

    fn dial(&self, uri: &Uri) -> io::Result<Box<dyn Stream>> {
        let port = uri.port_u16().unwrap_or(if self.endpoint.tls.is_some() { 443 } else { 80 });
        let mut socket = Err(io::Error::other("the name has no address"));
        for address in (tls::bare_host(uri), port).to_socket_addrs()? {
            socket = socket.or_else(|_| TcpStream::connect_timeout(&address, self.timeout));
        }
        let socket = socket?;
        socket.set_nodelay(true)?;
        socket.set_read_timeout(Some(self.timeout))?;
        socket.set_write_timeout(Some(self.timeout))?;
        Ok(match self.endpoint.tls.clone() {
            Some(config) => Box::new(tls::wrap(socket, config, uri)?),
            None => Box::new(socket),
        })
    }

    async fn open(&self) -> anyhow::Result<Halves> {
        let uri: Uri = self.endpoint.url.parse()?;
        let host = uri.authority().map_or("", |it| it.as_str());
        ensure!(!host.contains('@'), "a WebSocket's address takes no password; give --rpc-token-file");
        let socket = BufReader::new(BufWriter::new(AllowStdIo::new(self.dial(&uri)?)));
        let (path, authorization) =
            (uri.path_and_query().map_or("/", |it| it.as_str()), self.endpoint.authorization());
        let headers = Vec::from_iter(
            authorization.iter().map(|it| Header { name: "Authorization", value: it.as_bytes() }),
        );
        let mut client = Client::new(socket, host, path);
        match client.set_headers(&headers).handshake().await? {
            ServerResponse::Accepted { .. } => {}
            ServerResponse::Redirect { status_code, .. } | ServerResponse::Rejected { status_code } => {
                return Err(self.endpoint.refusal(status_code));
            }
        }
        let mut builder = client.into_builder();
        builder.set_max_message_size(MAX_REPLY_BYTES);
        Ok(builder.finish())
    }
}

impl Transport for WebSockets {
    fn exchange(&self, request: String) -> anyhow::Result<Vec<u8>> {
        let idle = self.idle.lock().pop().filter(|(since, _)| since.elapsed() < LONGEST_IDLE);
        // The socket blocks, so no future here is ever pending.
        block_on(async {
            let (mut sender, mut receiver) = match idle {
                Some((_, halves)) => halves,
                None => self.open().await?,
            };
            sender.send_text_owned(request).await?;
            sender.flush().await?;
            let mut reply = Vec::new();
            receiver.receive_data(&mut reply).await?;
            self.idle.lock().push((Instant::now(), (sender, receiver)));
            Ok(reply)
        })
    }
}
