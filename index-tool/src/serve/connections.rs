//! Taking only so many connections, and dropping those on which nothing happens.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::extract::connect_info::Connected;
use axum::serve::{IncomingStream, Listener};
use kerpin_core::internal::fs::open_at_once;
use kerpin_core::internal::tasks::guard;
use prometheus::IntGauge;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, Sleep};

/// Leaves further clients in the system's queue.
pub(super) struct LimitedListener {
    listener: TcpListener,
    free: Arc<Semaphore>,
    total: usize,
    timeout: Duration,
    open: IntGauge,
}

impl LimitedListener {
    /// Takes at most three eighths of the descriptors, since each connection may have a file open too.
    pub(super) fn new(
        listener: TcpListener,
        most: usize,
        timeout: Duration,
        open: IntGauge,
    ) -> Self {
        let total = most.min(open_at_once(1 << 20) * 3);
        Self { listener, free: Arc::new(Semaphore::new(total)), total, timeout, open }
    }
}

impl Listener for LimitedListener {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        let slot = self.free.clone().acquire_owned().await.ok();
        let (stream, address) = Listener::accept(&mut self.listener).await;
        let _ = stream.set_nodelay(true);
        self.open.inc();
        let activity = Activity(Arc::new(Mutex::new((0, Instant::now()))));
        let connection = Connection {
            stream,
            peer: Peer { address, activity, free: self.free.clone(), total: self.total },
            timeout: self.timeout,
            alarm: Box::pin(tokio::time::sleep(self.timeout)),
            open: self.open.clone(),
            _slot: slot,
        };
        (connection, address)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

/// What a request knows of its connection.
#[derive(Clone)]
pub(super) struct Peer {
    pub(super) address: SocketAddr,
    pub(super) activity: Activity,
    free: Arc<Semaphore>,
    total: usize,
}

impl Peer {
    /// Past half the limit, no connection is kept alive, since idle ones would keep the rest waiting.
    pub(super) fn is_in_a_crowd(&self) -> bool {
        self.free.available_permits() < self.total.div_ceil(2)
    }
}

impl Connected<IncomingStream<'_, LimitedListener>> for Peer {
    fn connect_info(stream: IncomingStream<'_, LimitedListener>) -> Self {
        stream.io().peer.clone()
    }
}

/// How many requests of a connection are being handled, and when the server last did anything for it.
/// What the client sends does not count, or dripping headers would keep it open.
#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<(usize, Instant)>>);

pub(super) struct Busy(Activity);

impl Activity {
    pub(super) fn begin(&self) -> Busy {
        guard(&self.0).0 += 1;
        Busy(self.clone())
    }

    fn idle_since(&self) -> Instant {
        let (requests, last) = *guard(&self.0);
        if requests > 0 { Instant::now() } else { last }
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        let mut state = guard(&self.0.0);
        *state = (state.0 - 1, Instant::now());
    }
}

pub(super) struct Connection {
    stream: TcpStream,
    peer: Peer,
    timeout: Duration,
    alarm: Pin<Box<Sleep>>,
    open: IntGauge,
    _slot: Option<OwnedSemaphorePermit>,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.open.dec();
    }
}

impl Connection {
    /// For a read or write that has to wait: fails once the connection has been idle for too long.
    fn wait<T>(&mut self, context: &mut Context<'_>) -> Poll<io::Result<T>> {
        while self.alarm.as_mut().poll(context).is_ready() {
            let deadline = self.peer.activity.idle_since() + self.timeout;
            if deadline <= Instant::now() {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            self.alarm.as_mut().reset(deadline);
        }
        Poll::Pending
    }

    fn after_write(
        &mut self,
        written: Poll<io::Result<usize>>,
        context: &mut Context<'_>,
    ) -> Poll<io::Result<usize>> {
        if written.is_pending() {
            return self.wait(context);
        }
        guard(&self.peer.activity.0).1 = Instant::now();
        written
    }
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        match Pin::new(&mut self.stream).poll_read(context, buffer) {
            Poll::Pending => self.wait(context),
            ready => ready,
        }
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.after_write(written, context)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.after_write(written, context)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
