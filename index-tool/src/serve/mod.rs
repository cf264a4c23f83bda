//! Serves an index over HTTP.
//!
//! The server stores data only in the index, and in the sessions file if it offers sign-in.
//! Everything that the server caches in memory is revalidated against those.

mod browser;
mod callers;
mod changes;
mod connections;
mod cookies;
mod files;
mod history;
mod layers;
mod listings;
mod live_catalog;
mod local;
mod metrics;
mod prefix;
mod publish;
mod queries;
mod read_through;
mod refusal;
mod resource;
mod routes;
mod server;
mod sign_in;
mod upload_body;
mod upstream;
mod website;

use std::sync::Arc;
use std::time::Duration;

use kerpin_core::{Error, ErrorKind, Progress, Result};
use kerpin_terminal::Terminal;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use self::connections::{LimitedListener, Peer};
use self::listings::Listings;
use self::live_catalog::LiveCatalog;
use self::metrics::Metrics;
use self::server::Server;
use crate::tree_index::TreeIndex;

pub(crate) use server::Options;
pub(crate) use upstream::Upstream;

/// How long running requests get to finish after a shutdown signal.
const SHUTDOWN_GRACE_PERIOD: Duration = Duration::from_secs(10);

/// The thread limit when serving a bucket. Each request that waits for the bucket blocks a thread.
const MAX_BLOCKING_THREADS: usize = 256;

/// Further uploads wait on disk, because an active upload can have its whole archive in memory.
const MAX_ACTIVE_UPLOADS: usize = 4;
const MAX_ACTIVE_PAGES: usize = 4;

/// Serves `index` until the process receives Ctrl-C or SIGTERM.
pub(crate) async fn run(
    address: &str,
    index: TreeIndex,
    options: Options,
    terminal: Arc<Terminal>,
) -> Result<()> {
    if !index.backend.is_shared() {
        return serve(address, index, options, terminal).await;
    }
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder.max_blocking_threads(MAX_BLOCKING_THREADS).enable_all();
    let runtime = builder.build().map_err(|cause| {
        let error = Error::new(ErrorKind::Io, "could not start threads").caused_by(cause);
        error.hint("close some programs, and try again")
    })?;
    let address = address.to_owned();
    let outcome =
        runtime.spawn(async move { serve(&address, index, options, terminal).await }).await;
    runtime.shutdown_background();
    outcome?
}

async fn serve(
    address: &str,
    index: TreeIndex,
    options: Options,
    terminal: Arc<Terminal>,
) -> Result<()> {
    let listen_error = |cause: std::io::Error| {
        Error::new(ErrorKind::Io, format!("could not listen on `{address}`"))
            .caused_by(cause)
            .hint("choose another address, or use `--listen 127.0.0.1:0` for any free local port")
    };
    let listener = match address.trim_start_matches(':').parse::<u16>() {
        Ok(port) => TcpListener::bind(("127.0.0.1", port)).await,
        Err(_) => TcpListener::bind(address).await,
    };
    let listener = listener.map_err(listen_error)?;
    let bound = listener.local_addr().map_err(listen_error)?;
    let signal = shutdown_signal().map_err(listen_error)?;
    if options.tokens.is_some()
        && !bound.ip().is_loopback()
        && !options.public_url.as_ref().is_some_and(|url| url.starts_with("https:"))
    {
        terminal.warning(
            "tokens will be sent over the network unencrypted; put a TLS proxy in front of the \
             server, and set `--public-url` to its `https://` URL",
        );
    }
    let own_url = format!("http://{bound}/");
    let mode = if options.tokens.is_some() { "accepting uploads" } else { "read-only" };
    terminal.status("Serving", format!("`{}`, {mode}, at {own_url}", index.root()));
    let (listings, catalog) = (Listings::default(), LiveCatalog::default());
    let (writing, metrics) = (Semaphore::new(index.backend.concurrency()), Metrics::new()?);
    let open_connections = metrics.connections.clone();
    let listener = LimitedListener::new(
        listener,
        options.max_clients,
        options.client_timeout,
        open_connections,
    );
    let uploading = Arc::new(Semaphore::new(MAX_ACTIVE_UPLOADS));
    let rendering = Arc::new(Semaphore::new(MAX_ACTIVE_PAGES));
    let server = Arc::new(Server {
        index,
        options,
        own_url,
        listings,
        catalog,
        writing,
        uploading,
        rendering,
        parsing: Arc::new(Semaphore::new(MAX_ACTIVE_PAGES)),
        publications: Default::default(),
        metrics,
        terminal,
    });
    let poller = server.clone();
    tokio::spawn(async move {
        poller.complete_audit_log().await;
        poller.catalog.scan_periodically(&poller.index).await
    });
    let checker = server.clone();
    tokio::spawn(async move {
        if let Some(oidc) = &checker.options.oidc {
            oidc.check_issuers(&*checker.terminal).await;
        }
    });

    let (stop, stopped) = tokio::sync::oneshot::channel();
    let service = routes::router(server.clone()).into_make_service_with_connect_info::<Peer>();
    let serving =
        axum::serve(listener, service).with_graceful_shutdown(async { drop(stopped.await) });
    let serving = tokio::spawn(serving.into_future());
    signal.await;
    let _ = stop.send(());
    let _ = tokio::time::timeout(SHUTDOWN_GRACE_PERIOD, serving).await;
    server.register_fetched().await;
    kerpin_terminal::flush_log();
    server.terminal.status("Stopped", "serving");
    Ok(())
}

/// Returns a future that completes on a shutdown signal.
///
/// The handlers are installed immediately, so that the server does not miss a signal that arrives
/// right after its first line of output.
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
