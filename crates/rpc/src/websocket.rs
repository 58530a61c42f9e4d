//! One client's WebSocket: the same calls as over HTTP, one at a time, and its subscriptions' news.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::future::OptionFuture;
use futures::io::{BufReader, BufWriter};
use hyper::upgrade::Upgraded;
use hyper_util::rt::TokioIo;
use soketto::connection::{Builder, Error, Mode};
use soketto::{Incoming, Receiver, Sender};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::compat::{Compat, TokioAsyncReadCompatExt};

use super::budget::Budget;
use super::error::RpcError;
use super::http::Router;
use super::limits::{Limits, MAX_MESSAGE_BYTES};
use super::methods::Subscriptions;

/// How long news waits when the memory budget had no room for it.
const RETRY_INTERVAL: Duration = Duration::from_millis(25);

type Socket = BufReader<BufWriter<Compat<TokioIo<Upgraded>>>>;

enum Heard {
    Message(Vec<u8>),
    Pong,
    TooLarge,
}

pub(super) async fn serve(socket: Upgraded, router: &Router, budget: &Arc<Budget>, limits: Limits) {
    let socket = BufReader::new(BufWriter::new(TokioIo::new(socket).compat()));
    let mut builder = Builder::new(socket, Mode::Server);
    builder.set_max_message_size(MAX_MESSAGE_BYTES);
    let (sender, receiver) = builder.finish();
    let (tell, heard) = mpsc::channel(1);
    let session = Session { sender, router, budget, limits, subscriptions: router.subscriptions() };
    // A read can't be cancelled half-way, so it never shares a `select!` with the session's timers.
    let ended = tokio::select! {
        ended = listen(receiver, tell) => ended.map_err(io::Error::other),
        ended = session.run(heard) => ended,
    };
    if let Err(error) = ended {
        tracing::debug!(%error, "a WebSocket ended");
    }
}

async fn listen(mut receiver: Receiver<Socket>, tell: mpsc::Sender<Heard>) -> Result<(), Error> {
    while let Ok(place) = tell.reserve().await {
        let mut message = Vec::new();
        let heard = match receiver.receive(&mut message).await {
            Ok(Incoming::Data(_)) => Heard::Message(message),
            Ok(Incoming::Pong(_)) => Heard::Pong,
            Ok(Incoming::Closed(_)) => break,
            Err(Error::MessageTooLarge { .. }) => {
                // The stream may have lost its place. The session says why, and closes.
                place.send(Heard::TooLarge);
                tell.closed().await;
                break;
            }
            Err(error) => return Err(error),
        };
        place.send(heard);
    }
    Ok(())
}

async fn news_after(retry_at: Option<Instant>, subscriptions: &Subscriptions) {
    OptionFuture::from(retry_at.map(sleep_until)).await;
    subscriptions.wait_for_news().await;
}

struct Session<'a> {
    sender: Sender<Socket>,
    router: &'a Router,
    budget: &'a Arc<Budget>,
    limits: Limits,
    subscriptions: Arc<Subscriptions>,
}

impl Session<'_> {
    async fn run(mut self, mut heard: mpsc::Receiver<Heard>) -> io::Result<()> {
        let patience = self.limits.idle_timeout / 2;
        let (mut next_ping, mut awaits_pong) = (Instant::now() + patience, false);
        let mut retry_at = None;
        loop {
            tokio::select! {
                heard = heard.recv() => {
                    match heard {
                        Some(Heard::Message(json)) => self.answer(json).await?,
                        Some(Heard::Pong) => {}
                        Some(Heard::TooLarge) => return self.refuse_large_message().await,
                        None => return Ok(()),
                    }
                    (next_ping, awaits_pong) = (Instant::now() + patience, false);
                }
                () = news_after(retry_at, &self.subscriptions), if !self.subscriptions.is_empty() => {
                    let is_stuck = !self.tell_news().await? && !self.subscriptions.behind().is_empty();
                    retry_at = is_stuck.then(|| Instant::now() + RETRY_INTERVAL);
                }
                () = sleep_until(next_ping) => {
                    if awaits_pong && heard.is_empty() {
                        return Err(io::Error::other("the client answers no ping"));
                    }
                    let ping = self.sender.send_ping([].as_slice().try_into().map_err(io::Error::other)?);
                    timeout(self.limits.write_timeout, ping).await?.map_err(io::Error::other)?;
                    self.send(Vec::new()).await?;
                    (next_ping, awaits_pong) = (Instant::now() + patience, true);
                }
            }
        }
    }

    async fn answer(&mut self, json: Vec<u8>) -> io::Result<()> {
        let permit = self.budget.permit();
        let reply = match permit.add_request(json.len()) {
            Ok(()) => self.router.answer(json, permit.clone(), self.subscriptions.clone()).await?,
            Err(error) => error.into_reply(),
        };
        // A request without an id gets no reply.
        self.send(Vec::from_iter((reply != "null" && !reply.is_empty()).then_some(reply))).await
    }

    /// Returns whether it sent any.
    async fn tell_news(&mut self) -> io::Result<bool> {
        let mut has_sent = false;
        for id in self.subscriptions.behind() {
            let permit = self.budget.permit();
            let messages =
                self.subscriptions.take_news(id, permit.clone()).await.map_err(io::Error::other)?;
            has_sent |= !messages.is_empty();
            self.send(messages).await?;
        }
        Ok(has_sent)
    }

    async fn refuse_large_message(&mut self) -> io::Result<()> {
        let limit = format!("the message is larger than the limit of {MAX_MESSAGE_BYTES} bytes; use HTTP");
        self.send(vec![RpcError::Limit(limit).into_reply()]).await?;
        timeout(self.limits.write_timeout, self.sender.close()).await?.map_err(io::Error::other)
    }

    async fn send(&mut self, messages: Vec<String>) -> io::Result<()> {
        let writing = async {
            for message in messages {
                self.sender.send_text_owned(message).await?;
            }
            self.sender.flush().await
        };
        timeout(self.limits.write_timeout, writing).await?.map_err(io::Error::other)
    }
}
