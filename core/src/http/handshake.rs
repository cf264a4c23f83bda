//! Keeping the TLS handshakes with one server few.
//!
//! `reqwest` starts a new connection for every request that finds no idle one. The request then takes
//! whichever comes first: that connection, or another from the pool. The unused handshake is finished
//! in the background. A burst of requests therefore costs a handshake each, even on HTTP/2, where one
//! connection would do. This connector layer holds back the handshakes that are not needed.

use std::future::pending;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use futures_util::future::BoxFuture;
use hyper_util::client::legacy::connect::Connection;
use tokio::sync::Semaphore;
use tower_service::Service;

use crate::tasks::guard;

/// The most handshakes that run at once, with a server that needs a connection for each request.
const PARALLEL_HANDSHAKES: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Protocol {
    Http1,
    Http2,
}

/// The handshakes of one `reqwest` client.
pub(super) struct Handshakes {
    /// Held during a handshake that runs alone, because it may result in HTTP/2.
    exclusive: tokio::sync::Mutex<()>,
    parallel: Semaphore,
    history: Mutex<History>,
}

#[derive(Clone, Copy, Default)]
struct History {
    finished: u64,
    /// The result of the latest handshake, unless it failed.
    protocol: Option<Protocol>,
}

/// A connector whose handshakes go through [`Handshakes`].
#[derive(Clone)]
pub(super) struct Connector<S> {
    pub(super) inner: S,
    pub(super) handshakes: Arc<Handshakes>,
}

impl Handshakes {
    pub(super) fn new() -> Self {
        Self {
            exclusive: tokio::sync::Mutex::new(()),
            parallel: Semaphore::new(PARALLEL_HANDSHAKES),
            history: Mutex::default(),
        }
    }

    /// What the server chose in the latest handshake.
    pub(super) fn protocol(&self) -> Option<Protocol> {
        guard(&self.history).protocol
    }

    /// Runs `handshake` if it is still needed when its turn comes.
    ///
    /// If it is not needed, this never returns, because an error would fail a request that is about to
    /// get a connection from the pool. The connect timeout drops the future.
    async fn run<C: Connection, E>(
        &self,
        handshake: impl Future<Output = Result<C, E>>,
    ) -> Result<C, E> {
        let requesting_task = tokio::task::try_id();
        let finished_before = guard(&self.history).finished;

        let exclusive = self.exclusive.lock().await;
        let History { finished, protocol } = *guard(&self.history);
        let has_waited = finished != finished_before;
        if has_waited && protocol == Some(Protocol::Http2) {
            drop(exclusive);
            return pending().await;
        }
        // After a failure, the waiting requests try together, so that they do not fail one by one.
        let runs_alone = !has_waited && protocol != Some(Protocol::Http1);
        let exclusive = runs_alone.then_some(exclusive);

        let permit = self.parallel.acquire().await;
        // This future is moved to a background task once its request has another connection.
        if tokio::task::try_id() != requesting_task {
            drop((exclusive, permit));
            return pending().await;
        }
        let outcome = handshake.await;
        let mut history = guard(&self.history);
        history.finished += 1;
        history.protocol = outcome.as_ref().ok().map(Protocol::of);
        outcome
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
