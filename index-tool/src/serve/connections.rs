//! Limits the number of connections, and closes idle connections.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use axum::extract::connect_info::Connected;
use axum::serve::{IncomingStream, Listener};
use kerpin_core::internal::fs::max_open_files;
use kerpin_core::internal::tasks::guard;
use prometheus::IntGauge;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, Sleep};

/// A listener with a connection limit. Further clients wait in the operating system's backlog.
pub(super) struct LimitedListener {
    listener: TcpListener,
    free: Arc<Semaphore>,
    total: usize,
    timeout: Duration,
    open: IntGauge,
}

impl LimitedListener {
    /// Creates a listener that uses at most three eighths of the process's file descriptors,
    /// because each connection may also have a file open.
    pub(super) fn new(
        listener: TcpListener,
        max_clients: usize,
        timeout: Duration,
        open: IntGauge,
    ) -> Self {
        let total = max_clients.min(max_open_files(1 << 20) * 3);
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
            idle_timer: Box::pin(tokio::time::sleep(self.timeout)),
            open: self.open.clone(),
            _slot: slot,
        };
        (connection, address)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

/// The state of a connection that is available to its requests.
#[derive(Clone)]
pub(super) struct Peer {
    pub(super) address: SocketAddr,
    pub(super) activity: Activity,
    free: Arc<Semaphore>,
    total: usize,
}

impl Peer {
    /// Whether more than half of the allowed connections are open. Keep-alive is then turned off,
    /// so that idle connections do not block new clients.
    pub(super) fn is_server_busy(&self) -> bool {
        self.free.available_permits() < self.total.div_ceil(2)
    }
}

impl Connected<IncomingStream<'_, LimitedListener>> for Peer {
    fn connect_info(stream: IncomingStream<'_, LimitedListener>) -> Self {
        stream.io().peer.clone()
    }
}

/// The number of a connection's running requests, and the time of the server's last activity on it.
///
/// Received bytes do not count as activity. Otherwise a client could keep the connection open by
/// sending its headers slowly.
#[derive(Clone)]
pub(super) struct Activity(Arc<Mutex<(usize, Instant)>>);

pub(super) struct RequestGuard(Activity);

impl Activity {
    pub(super) fn begin(&self) -> RequestGuard {
        guard(&self.0).0 += 1;
        RequestGuard(self.clone())
    }

    fn idle_since(&self) -> Instant {
        let (requests, last) = *guard(&self.0);
        if requests > 0 { Instant::now() } else { last }
    }
}

impl Drop for RequestGuard {
    fn drop(&mut self) {
        let mut state = guard(&self.0.0);
        *state = (state.0 - 1, Instant::now());
    }
}

pub(super) struct Connection {
    stream: TcpStream,
    peer: Peer,
    timeout: Duration,
    idle_timer: Pin<Box<Sleep>>,
    open: IntGauge,
    _slot: Option<OwnedSemaphorePermit>,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.open.dec();
    }
}

impl Connection {
    /// Handles a pending read or write, and fails if the connection has been idle for too long.
    fn poll_idle_timeout<T>(&mut self, context: &mut Context<'_>) -> Poll<io::Result<T>> {
        while self.idle_timer.as_mut().poll(context).is_ready() {
            let deadline = self.peer.activity.idle_since() + self.timeout;
            if deadline <= Instant::now() {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            self.idle_timer.as_mut().reset(deadline);
        }
        Poll::Pending
    }

    fn after_write(
        &mut self,
        written: Poll<io::Result<usize>>,
        context: &mut Context<'_>,
    ) -> Poll<io::Result<usize>> {
        if written.is_pending() {
            return self.poll_idle_timeout(context);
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
            Poll::Pending => self.poll_idle_timeout(context),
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
