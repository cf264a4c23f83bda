//! Taking no more connections than the limit on open files leaves room for.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::extract::State;
use axum::http::{HeaderValue, header};
use axum::response::Response;
use axum::serve::Listener;
use kerpin_core::internal::fs::open_at_once;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

#[derive(Clone)]
pub(super) struct ConnectionLimit {
    free: Arc<Semaphore>,
    total: usize,
}

impl ConnectionLimit {
    /// Three eighths of the descriptors, since each connection may have a file open as well.
    pub(super) fn new() -> Self {
        let total = open_at_once(1 << 20) * 3;
        Self { free: Arc::new(Semaphore::new(total)), total }
    }
}

/// Past half the limit, no connection is kept alive: idle ones would keep the rest waiting for ever.
pub(super) async fn close_if_crowded(
    State(limit): State<ConnectionLimit>,
    mut response: Response,
) -> Response {
    // hyper drops the header from an HTTP/2 answer.
    if limit.free.available_permits() < limit.total / 2 {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

/// Leaves further clients in the system's queue.
pub(super) struct LimitedListener(pub(super) TcpListener, pub(super) ConnectionLimit);

impl Listener for LimitedListener {
    type Io = Connection;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Connection, SocketAddr) {
        let slot = self.1.free.clone().acquire_owned().await.ok();
        let (stream, peer) = Listener::accept(&mut self.0).await;
        (Connection { stream, _slot: slot }, peer)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }
}

pub(super) struct Connection {
    pub(super) stream: TcpStream,
    _slot: Option<OwnedSemaphorePermit>,
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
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
