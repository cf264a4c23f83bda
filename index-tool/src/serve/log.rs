//! The access log: a line for each request, on stderr.

use std::fmt::Write as _;
use std::io::Write as _;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::extract::{ConnectInfo, Request, State};
use axum::middleware::Next;
use axum::response::Response;
use kerpin_core::internal::tasks::guard;
use kerpin_terminal::{Terminal, printable};

use super::SharedServer;

/// If nobody reads the log, lines are dropped from here on and serving goes on.
const BACKLOG: usize = 8 << 20;

/// Lines are gathered and written by a thread of their own. `None` under `--quiet`.
pub(super) struct AccessLog(Option<Arc<Mutex<String>>>);

impl AccessLog {
    pub(super) fn start(terminal: Arc<Terminal>) -> Self {
        let lines = (!terminal.is_quiet()).then(Arc::<Mutex<String>>::default);
        if let Some(lines) = lines.clone() {
            let log = Self(Some(lines));
            std::thread::spawn(move || {
                loop {
                    std::thread::sleep(Duration::from_millis(50));
                    log.flush();
                }
            });
        }
        Self(lines)
    }

    pub(super) fn flush(&self) {
        let text =
            self.0.as_ref().map(|lines| std::mem::take(&mut *guard(lines))).unwrap_or_default();
        if !text.is_empty() {
            let _ = std::io::stderr().write_all(text.as_bytes());
        }
    }
}

/// The query and the headers are left out, since a client may put a secret in either.
pub(super) async fn record(
    State(server): State<SharedServer>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    request: Request,
    next: Next,
) -> Response {
    let (method, uri, started) = (request.method().clone(), request.uri().clone(), Instant::now());
    let response = next.run(request).await;
    if let Some(mut lines) =
        server.log.0.as_deref().map(guard).filter(|lines| lines.len() < BACKLOG)
    {
        let (now, path, status) =
            (jiff::Timestamp::now(), printable(uri.path()), response.status().as_u16());
        let _ = writeln!(
            lines,
            "{now:.3} {} {method} {path} {status} {}ms",
            peer.ip(),
            started.elapsed().as_millis()
        );
    }
    response
}
