//! Manages the connections to one server, and times out when the server sends nothing.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use reqwest::{ClientBuilder, Response};
use tower_layer::layer_fn;

use super::handshake::{Connector, Handshakes, Protocol};
use super::limit::RequestLimit;
use super::retry::TransportError;
use crate::tasks::guard;
use crate::{Error, ErrorKind, Result};

/// The HTTP/2 flow-control windows for one stream and for one connection. They limit the bytes that
/// are buffered in memory, and let one download reach 800 Mbit/s with an 80 ms round trip. An
/// adaptive window would start at 64 kB, and need several round trips to grow.
const STREAM_WINDOW: u32 = 8 << 20;
const CONNECTION_WINDOW: u32 = 32 << 20;

/// One HTTP/2 connection, or any number of HTTP/1 connections.
pub(super) struct Channel {
    pub(super) client: reqwest::Client,
    handshakes: Arc<Handshakes>,
    timeout: Duration,
    last_received: Mutex<Instant>,
}

/// The channels to one server. Requests alternate between the channels.
pub(super) struct Pool {
    first: Arc<Channel>,
    /// Servers commonly allow 100 or 128 concurrent requests on an HTTP/2 connection. One level of
    /// a large dependency graph needs more, so the pool has a second channel.
    second: Option<Arc<Channel>>,
    is_turn_of_second: bool,
    created: Instant,
}

/// A response whose body is read with the timeout of its channel.
pub(super) struct Incoming {
    pub(super) response: Response,
    pub(super) channel: Arc<Channel>,
}

impl Pool {
    /// Creates a pool. Connections are opened on first use.
    pub(super) fn new(first: Channel, second: Option<Channel>) -> Self {
        Self {
            first: Arc::new(first),
            second: second.map(Arc::new),
            is_turn_of_second: false,
            created: Instant::now(),
        }
    }

    pub(super) fn next_channel(&mut self) -> Arc<Channel> {
        let Some(second) = &self.second else { return self.first.clone() };
        let is_http1 = self.first.handshakes.protocol() == Some(Protocol::Http1);
        // HTTP/1 requests share one channel, so that each request can reuse any idle connection. A
        // failed handshake may mean that the server accepts only one connection.
        let use_second = if is_http1 || second.handshakes.has_failed() {
            false
        } else {
            self.first.handshakes.has_failed() || self.is_turn_of_second
        };
        self.is_turn_of_second = !use_second;
        if use_second { second.clone() } else { self.first.clone() }
    }

    /// Whether the pool may still be used after a request has timed out.
    pub(super) fn survives_timeout(&mut self, timeout: Duration) -> bool {
        if self.created.elapsed() < timeout {
            return true;
        }
        // A server that accepts only one connection may leave the other connection waiting.
        let Some(second) = self.second.take() else { return false };
        if second.is_http2() && self.first.handshakes.has_never_connected() {
            self.first = second;
        } else if !self.first.is_http2() || !second.handshakes.has_never_connected() {
            return false;
        }
        self.created = Instant::now();
        true
    }
}

pub(super) fn build_client(builder: ClientBuilder) -> Result<reqwest::Client> {
    builder.build().map_err(|cause| {
        Error::new(ErrorKind::Network, "could not set up HTTP")
            .caused_by(cause.without_url())
            .hint("check the proxy environment variables, such as `HTTPS_PROXY`")
    })
}

impl Channel {
    pub(super) fn new(
        mut builder: ClientBuilder,
        is_tls: bool,
        limit: Arc<RequestLimit>,
        timeout: Duration,
    ) -> Result<Self> {
        let handshakes = Arc::new(Handshakes::new(limit));
        if is_tls {
            let shared = handshakes.clone();
            builder = builder
                .http2_initial_stream_window_size(STREAM_WINDOW)
                .http2_initial_connection_window_size(CONNECTION_WINDOW)
                .connector_layer(layer_fn(move |inner| Connector {
                    inner,
                    handshakes: shared.clone(),
                }));
        }
        let (client, last_received) = (build_client(builder)?, Mutex::new(Instant::now()));
        Ok(Self { client, handshakes, timeout, last_received })
    }

    fn is_http2(&self) -> bool {
        self.handshakes.protocol() == Some(Protocol::Http2)
    }

    /// Waits for `receiving`. Fails if the server sends nothing for the duration of the timeout.
    ///
    /// On HTTP/2, a request may wait for a long time behind other requests on the same connection.
    /// Data for any request on the connection therefore resets the timeout.
    pub(super) async fn receive<T>(
        &self,
        receiving: impl Future<Output = reqwest::Result<T>>,
    ) -> Result<T, TransportError> {
        let mut receiving = std::pin::pin!(receiving);
        let mut remaining = self.timeout;
        loop {
            let outcome = tokio::time::timeout(remaining, &mut receiving).await;
            remaining = self.timeout.saturating_sub(guard(&self.last_received).elapsed());
            let is_busy = self.is_http2() && !remaining.is_zero();
            match outcome {
                Ok(Ok(received)) => {
                    *guard(&self.last_received) = Instant::now();
                    return Ok(received);
                }
                Ok(Err(cause)) if is_busy && cause.is_timeout() => {
                    return Err(TransportError::ConnectionBusy);
                }
                Ok(Err(cause)) => return Err(cause.into()),
                Err(_) if is_busy => {}
                Err(_) => return Err(TransportError::TimedOut),
            }
        }
    }
}

impl Incoming {
    /// Returns the next chunk of the body, or `None` at the end of the body.
    pub(super) async fn chunk(&mut self) -> Result<Option<Bytes>, TransportError> {
        self.channel.receive(self.response.chunk()).await
    }

    /// Reads and discards a short body, so that an HTTP/1 connection can be reused.
    pub(super) async fn drain(mut self) {
        if self.content_length().is_some_and(|length| length <= 16 << 10) {
            while let Ok(Some(_)) = self.chunk().await {}
        }
    }
}

impl std::ops::Deref for Incoming {
    type Target = Response;

    fn deref(&self) -> &Response {
        &self.response
    }
}
