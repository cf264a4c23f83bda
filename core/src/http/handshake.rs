//! Avoids unnecessary TLS handshakes with a server.
//!
//! `reqwest` starts a new connection for every request that finds no idle connection. The request
//! then uses whichever is ready first: the new connection, or another connection from the pool. An
//! unused handshake is finished in the background. A burst of requests therefore costs one
//! handshake per request, even on HTTP/2, where one connection is enough. This connector layer
//! delays handshakes, and skips those that are no longer needed.

use std::future::pending;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use hyper_util::client::legacy::connect::Connection;
use tokio::sync::{MutexGuard, Semaphore};
use tower_service::Service;

use super::limit::RequestLimit;
use crate::tasks::guard;

/// The maximum number of concurrent handshakes with an HTTP/1 server.
const PARALLEL_HANDSHAKES: usize = 32;
/// How long a request waits for the pool to provide a new HTTP/2 connection. The pool normally does
/// so immediately, so this timeout expires only if the server has already closed the connection.
const HANDOVER_TIMEOUT: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Http1,
    Http2,
}

/// The handshakes of one `reqwest` client.
pub(super) struct Handshakes {
    /// Held during a handshake that may negotiate HTTP/2, so that no other handshake runs.
    exclusive: tokio::sync::Mutex<()>,
    parallel: Semaphore,
    history: Mutex<History>,
    limit: Arc<RequestLimit>,
}

#[derive(Clone, Copy, Default)]
struct History {
    has_started: bool,
    /// The protocol of the latest connection, and when its handshake ended.
    connected: Option<(Protocol, Instant)>,
    /// Whether the latest handshake failed.
    has_failed: bool,
}

/// A connector whose handshakes go through [`Handshakes`].
#[derive(Clone)]
pub(super) struct Connector<S> {
    pub(super) inner: S,
    pub(super) handshakes: Arc<Handshakes>,
}

impl Handshakes {
    pub(super) fn new(limit: Arc<RequestLimit>) -> Self {
        Self {
            exclusive: tokio::sync::Mutex::new(()),
            parallel: Semaphore::new(PARALLEL_HANDSHAKES),
            history: Mutex::default(),
            limit,
        }
    }

    /// Returns the protocol that was negotiated for the latest connection.
    pub(super) fn protocol(&self) -> Option<Protocol> {
        guard(&self.history).connected.map(|(protocol, _)| protocol)
    }

    pub(super) fn has_failed(&self) -> bool {
        guard(&self.history).has_failed
    }

    /// Whether a handshake has been tried, and none has succeeded.
    pub(super) fn has_never_connected(&self) -> bool {
        let history = guard(&self.history);
        history.has_started && history.connected.is_none()
    }

    /// Waits until `handshake` may start, and then runs it if the request still needs a connection.
    async fn run<C: Connection, E>(
        &self,
        handshake: impl Future<Output = Result<C, E>>,
    ) -> Result<C, E> {
        let requesting_task = tokio::task::try_id();
        let exclusive = self.wait_for_turn().await;
        let permit = self.parallel.acquire().await;
        // This future is moved to a background task when its request gets another connection.
        // Nothing waits for that task, and the connect timeout ends the task.
        if tokio::task::try_id() != requesting_task {
            drop((exclusive, permit));
            return pending().await;
        }
        guard(&self.history).has_started = true;
        let outcome = handshake.await;
        let protocol = outcome.as_ref().ok().map(Protocol::of);
        let mut history = guard(&self.history);
        history.has_failed = protocol.is_none();
        if let Some(protocol) = protocol {
            history.connected = Some((protocol, Instant::now()));
        }
        if protocol == Some(Protocol::Http2) {
            self.limit.on_http2_connection();
        }
        outcome
    }

    /// Waits until a handshake may start. Returns the lock if the handshake has to run alone.
    async fn wait_for_turn(&self) -> Option<MutexGuard<'_, ()>> {
        loop {
            let exclusive = self.exclusive.lock().await;
            let connected = guard(&self.history).connected;
            match connected {
                Some((Protocol::Http1, _)) => return None,
                Some((Protocol::Http2, since)) if since.elapsed() < HANDOVER_TIMEOUT => {
                    drop(exclusive);
                    tokio::time::sleep_until((since + HANDOVER_TIMEOUT).into()).await;
                }
                Some((Protocol::Http2, _)) | None => return Some(exclusive),
            }
        }
    }
}

impl Protocol {
    fn of(connection: &impl Connection) -> Self {
        if connection.connected().is_negotiated_h2() { Self::Http2 } else { Self::Http1 }
    }
}

impl<S, Target> Service<Target> for Connector<S>
where
    S: Service<Target, Response: Connection, Future: Send + 'static>,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<S::Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, target: Target) -> Self::Future {
        // The inner future does nothing until it is polled.
        let (handshake, handshakes) = (self.inner.call(target), self.handshakes.clone());
        Box::pin(async move { handshakes.run(handshake).await })
    }
}
