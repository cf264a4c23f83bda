//! The server. The folder stays the only store: all that is held in memory is checked against it.

mod access;
mod files;
mod live_catalog;
mod log;
mod publish;
mod queries;
mod refusal;
mod routes;
mod upstream;

use std::sync::Arc;
use std::time::Duration;

use axum::http::HeaderMap;
use axum::http::header::HOST;
use axum::serve::ListenerExt;
use kerpin_core::{Error, ErrorKind, Progress, Result};
use tokio::net::TcpListener;

pub(crate) use upstream::Upstream;

use self::files::Listings;
use self::live_catalog::LiveCatalog;
use self::log::AccessLog;
use crate::store::Store;
use crate::tokens::TokenFile;
use kerpin_terminal::Terminal;

/// How long requests in flight get to finish after a signal.
const GRACE: Duration = Duration::from_secs(10);

pub(crate) struct Options {
    pub(crate) store: Store,
    /// With its last slash.
    pub(crate) public_url: Option<String>,
    pub(crate) tokens: Option<TokenFile>,
    pub(crate) is_private: bool,
    pub(crate) upstream: Option<Upstream>,
}

struct Server {
    options: Options,
    own_url: String,
    listings: Listings,
    catalog: LiveCatalog,
    /// Writers queue here first, so that waiting for the folder's lock ties up one thread at most.
    writing: tokio::sync::Mutex<()>,
    log: AccessLog,
    terminal: Arc<Terminal>,
}

type SharedServer = Arc<Server>;

impl Server {
    /// The URL at which this client reaches the index, with its last slash.
    fn url(&self, headers: &HeaderMap) -> String {
        let host = || {
            headers
                .get(HOST)?
                .to_str()
                .ok()?
                .parse::<axum::http::uri::Authority>()
                .ok()
                .filter(|host| !host.as_str().contains('@'))
        };
        self.options
            .public_url
            .clone()
            .or_else(|| Some(format!("http://{}/", host()?)))
            .unwrap_or_else(|| self.own_url.clone())
    }
}

/// Serves until Ctrl-C or SIGTERM.
pub(crate) async fn run(address: &str, options: Options, terminal: Arc<Terminal>) -> Result<()> {
    let unusable = |cause: std::io::Error| {
        Error::new(ErrorKind::Io, format!("could not listen on `{address}`"))
            .detail(cause)
            .hint("give `--listen` a free address, such as `127.0.0.1:8081`")
    };
    let listener = match address.trim_start_matches(':').parse::<u16>() {
        Ok(port) => TcpListener::bind(("127.0.0.1", port)).await,
        Err(_) => TcpListener::bind(address).await,
    };
    let listener = listener.map_err(unusable)?;
    let bound = listener.local_addr().map_err(unusable)?;
    let signal = shutdown_signal().map_err(unusable)?;
    if options.tokens.is_some()
        && !bound.ip().is_loopback()
        && !options.public_url.as_ref().is_some_and(|url| url.starts_with("https:"))
    {
        terminal.warning(
            "tokens will cross the network in the clear; put a TLS proxy in front, and set \
             `--public-url`",
        );
    }
    let (own_url, log) = (format!("http://{bound}/"), AccessLog::start(terminal.clone()));
    let mode = if options.tokens.is_some() { "taking uploads" } else { "read-only" };
    terminal
        .status("Serving", format!("`{}`, {mode}, at {own_url}", options.store.root().display()));
    let server = Arc::new(Server {
        options,
        own_url,
        listings: Listings::default(),
        catalog: LiveCatalog::default(),
        writing: Default::default(),
        log,
        terminal,
    });
    tokio::spawn(live_catalog::keep_fresh(server.clone()));

    let (stop, stopped) = tokio::sync::oneshot::channel();
    let listener = listener.tap_io(|stream| drop(stream.set_nodelay(true)));
    let service = routes::router(server.clone())
        .into_make_service_with_connect_info::<std::net::SocketAddr>();
    let serving = tokio::spawn(
        axum::serve(listener, service)
            .with_graceful_shutdown(async { drop(stopped.await) })
            .into_future(),
    );
    signal.await;
    let _ = stop.send(());
    let _ = tokio::time::timeout(GRACE, serving).await;
    server.log.flush();
    server.terminal.status("Stopped", "serving");
    Ok(())
}

/// Listens from now on, so that a signal right after the first line of output is not missed.
#[cfg(unix)]
fn shutdown_signal() -> std::io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn shutdown_signal() -> std::io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
