//! A TCP socket with a read budget and a count of the bytes written.
//!
//! The budget sits below Noise and yamux. There it covers their own messages too, and the stream above
//! can always be read at once, so yamux's receive window, which grows to 1 GiB, never fills.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures::{AsyncRead, AsyncWrite};
use tokio::time::{Sleep, sleep, sleep_until};

use super::limits::Limits;
use super::token_bucket::TokenBucket;

pub(crate) struct Socket<T> {
    inner: T,
    read_pace: TokenBucket,
    /// It changes with the number of neighbours.
    read_bytes_per_second: Arc<AtomicU64>,
    read_pause: Option<Pin<Box<Sleep>>>,
    patience: Duration,
    /// Runs while writes are blocked. Closing flushes first, so without it a socket could stay for ever.
    write_deadline: Option<Pin<Box<Sleep>>>,
    bytes_sent: Arc<AtomicU64>,
}

impl<T> Socket<T> {
    pub(crate) fn new(
        inner: T,
        limits: &Limits,
        read_bytes_per_second: Arc<AtomicU64>,
        bytes_sent: Arc<AtomicU64>,
    ) -> Self {
        Self {
            inner,
            read_pace: TokenBucket::new(limits.read_bytes_per_second, limits.read_burst, Instant::now()),
            read_bytes_per_second,
            read_pause: None,
            patience: limits.patience,
            write_deadline: None,
            bytes_sent,
        }
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for Socket<T> {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        if let Some(pause) = &mut this.read_pause {
            ready!(pause.as_mut().poll(cx));
            this.read_pause = None;
        }
        let bytes = ready!(Pin::new(&mut this.inner).poll_read(cx, buffer))?;
        let now = Instant::now();
        this.read_pace.set_rate(this.read_bytes_per_second.load(Ordering::Relaxed));
        this.read_pace.spend(bytes, now);
        this.read_pause = this.read_pace.blocked_until(now).map(|time| Box::pin(sleep_until(time.into())));
        Poll::Ready(Ok(bytes))
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for Socket<T> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &[u8]) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        let Poll::Ready(bytes) = Pin::new(&mut this.inner).poll_write(cx, buffer)? else {
            let deadline = this.write_deadline.get_or_insert_with(|| Box::pin(sleep(this.patience)));
            ready!(deadline.as_mut().poll(cx));
            return Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, "the peer does not read")));
        };
        this.write_deadline = None;
        this.bytes_sent.fetch_add(bytes as u64, Ordering::Relaxed);
        Poll::Ready(Ok(bytes))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_close(cx)
    }
}

#[cfg(test)]
mod tests {
    use futures::{AsyncReadExt, AsyncWriteExt, FutureExt};
    use tokio::net::{TcpListener, TcpStream};

    use super::*;

    #[tokio::test]
    async fn reading_pauses_once_the_budget_is_spent() {
        // 10 bytes a second, and a burst of 250 s.
        let limits = Limits::new(80, Duration::from_secs(1000), 1, 0, 0);
        let mut socket = Socket::new(
            futures::io::repeat(0),
            &limits,
            Arc::new(limits.read_bytes_per_second.into()),
            Arc::default(),
        );
        let mut read = || socket.read(&mut [0; 1000]).now_or_never().is_some();
        assert_eq!([read(), read(), read(), read()], [true, true, true, false]);
    }

    #[tokio::test]
    async fn writing_to_a_peer_that_never_reads_fails() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let stream = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let patience = Duration::from_millis(20);
        let limits = Limits { patience, ..Limits::new(80, patience, 1, 0, 0) };
        let mut socket = Socket::new(
            libp2p::tcp::tokio::TcpStream(stream),
            &limits,
            Arc::new(limits.read_bytes_per_second.into()),
            Arc::default(),
        );
        let error = socket.write_all(&vec![0; 64 << 20]).await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::TimedOut);
    }
}
