//! Tests HTTP/2 and TLS against nginx, through a relay that counts connections.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use kerpin_testkit::delay::DelayRelay;
use kerpin_testkit::graph::{Graph, locked_versions};
use kerpin_testkit::nginx::{Nginx, Transport};
use kerpin_testkit::server::Authority;

use crate::support::*;

/// A project whose index is served by nginx.
struct Hosted {
    sandbox: Sandbox,
    graph: Graph,
    nginx: Nginx,
    relay: DelayRelay,
}

impl Hosted {
    /// In `directives`, `{url}` is replaced with the URL of the sandbox's plain HTTP server.
    fn new(
        graph: Graph,
        releases: &[Release],
        transport: fn(&Authority) -> Transport<'_>,
        directives: &str,
    ) -> Self {
        let (mut sandbox, authority) =
            (Sandbox::with(Layout::Tree, releases, &[]), Authority::generate());
        graph.root_project().files().write(&sandbox.path("app"));
        let directives = directives.replace("{url}", &sandbox.server.url());
        let nginx = Nginx::start(&sandbox.path("."), transport(&authority), &directives);
        let relay = DelayRelay::to(nginx.port, Duration::from_millis(10));
        sandbox.write("authority.pem", &authority.pem);
        sandbox.set("SSL_CERT_FILE", sandbox.path("authority.pem").to_str().unwrap());
        sandbox.set("SYSAND_DEFAULT_INDEX", nginx.url_through(relay.port));
        Self { sandbox, graph, nginx, relay }
    }

    /// Hosts 180 projects in three levels, so that a lock and a sync make about 720 requests.
    fn wide(transport: fn(&Authority) -> Transport<'_>, directives: &str) -> Self {
        let graph = Graph::layered(3, 60, 1);
        let releases = graph.releases();
        Self::new(graph, &releases, transport, directives)
    }

    /// Runs a cold `sync`, checks its result, and returns the number of connections that it opened.
    #[track_caller]
    fn sync(&self, flags: &str) -> usize {
        self.sandbox.remove("app/sysand-lock.toml");
        self.sandbox.remove("app/.sysand");
        let ran = self.sandbox.run(format!("sync -v --no-cache {flags}").trim_end());
        ran.ok().never_says("sent nothing");
        self.graph.check(&locked_versions(&self.sandbox.path("app/sysand-lock.toml")));
        self.sandbox.run("verify").ok();
        self.relay.take_connections()
    }
}

fn http2(authority: &Authority) -> Transport<'_> {
    Transport::Http2(authority)
}

#[test]
fn an_http2_server_gets_at_most_three_connections() {
    let hosted = Hosted::wide(http2, "");
    let connections = hosted.sync("");
    assert!(connections <= 3, "{connections}");
    let log = hosted.nginx.take_log();
    assert!(log.len() >= 720 && log.iter().all(|line| line.contains("HTTP/2.0")), "{log:?}");

    hosted.relay.set_round_trip(Duration::ZERO);
    assert_eq!(hosted.sync("--max-connections 1"), 1);
}

#[test]
fn a_low_limit_on_concurrent_streams_is_respected() {
    let connections = Hosted::wide(http2, "http2_max_concurrent_streams 4;").sync("");
    assert!(connections <= 3, "{connections}");
}

#[test]
fn a_connection_closed_by_the_server_is_replaced_without_extra_connections() {
    for requests_per_connection in [100, 5] {
        let directives = format!("keepalive_requests {requests_per_connection};");
        let connections = Hosted::wide(http2, &directives).sync("");
        let fewest = 720 / requests_per_connection;
        assert!(connections <= fewest * 2, "{connections} connections, but {fewest} are enough");
    }
}

#[test]
fn lock_succeeds_if_the_server_closes_each_connection_after_one_request() {
    let graph = Graph::layered(1, 60, 1);
    let releases = graph.releases();
    let hosted = Hosted::new(graph, &releases, http2, "keepalive_requests 1;");
    hosted.relay.set_round_trip(Duration::ZERO);
    hosted.sandbox.run("lock --timeout 3").ok();
}

#[test]
fn connections_to_a_tls_server_without_http2_are_reused() {
    let hosted = Hosted::wide(|authority| Transport::Tls(authority), "");
    hosted.relay.set_round_trip(Duration::ZERO);
    let connections = hosted.sync("--max-connections 64");
    assert!(connections <= 2 * 64, "{connections}");
}

#[test]
fn a_queued_download_does_not_time_out() {
    // Each connection sends one archive at a time, so the last archives wait past the timeout.
    let graph = Graph::layered(1, 12, 1);
    let padded = |release: Release| release.with_model("long.sysml", vec![b' '; 100_000]);
    let releases: Vec<_> = graph.releases().into_iter().map(padded).collect();
    let directives = "http2_max_concurrent_streams 1; limit_rate 80k;";
    let hosted = Hosted::new(graph, &releases, http2, directives);
    hosted.sandbox.run("sync -v --timeout 3").ok().never_says("sent nothing");
}

#[test]
fn a_request_without_a_response_times_out_on_http2() {
    let graph = Graph::layered(1, 4, 1);
    let releases = graph.releases();
    let directives = "location /bench/lib-0002/ { proxy_pass {url}; }";
    let hosted = Hosted::new(graph, &releases, http2, directives);
    hosted.sandbox.server.intercept(|_, reply| reply.with(Fault::Silence));
    hosted
        .sandbox
        .run("lock --timeout 1")
        .fails(5)
        .says("lib-0002/versions.json")
        .says("the server sent nothing for 1 s");
}

#[test]
fn a_rate_limit_is_respected_on_http2() {
    let hosted = Hosted::wide(http2, "location / { proxy_pass {url}; }");
    let in_flight = AtomicUsize::new(0);
    hosted.sandbox.server.intercept(move |_, reply| {
        let others = in_flight.fetch_add(1, Ordering::SeqCst);
        std::thread::sleep(Duration::from_millis(10));
        in_flight.fetch_sub(1, Ordering::SeqCst);
        if others >= 8 { Reply::status(429) } else { reply }
    });
    hosted.sync("");
    let refused = hosted.nginx.take_log().iter().filter(|line| line.contains("\" 429 ")).count();
    assert!((1..360).contains(&refused), "{refused}");
}

#[test]
fn sync_succeeds_if_the_server_accepts_only_one_connection() {
    let hosted = Hosted::wide(http2, "");
    hosted.relay.refuse(1..usize::MAX);
    hosted.sync("");

    hosted.relay.refuse(0..0);
    hosted.relay.stall(1..usize::MAX);
    hosted.sandbox.run("sync --no-cache --reinstall --timeout 4").ok();
}

#[test]
fn failed_handshakes_are_not_followed_by_a_burst_of_connections() {
    let hosted = Hosted::wide(http2, "");
    hosted.relay.refuse(0..2);
    let connections = hosted.sync("");
    assert!(connections <= 2 + 3, "{connections}");
}

#[test]
fn a_persistent_rate_limit_fails_without_retrying_every_queued_request() {
    let hosted = Hosted::wide(http2, "add_header Retry-After 20 always; return 429;");
    hosted.sandbox.run("lock").fails(5).says("this is a rate limit");
    let requests = hosted.nginx.take_log().len();
    assert!(requests < 2 * 60 + 10, "{requests}");
}

#[test]
fn an_https_url_for_a_port_without_tls_suggests_http() {
    let mut hosted = Hosted::wide(|_| Transport::Plain, "");
    hosted.sandbox.set("SYSAND_DEFAULT_INDEX", hosted.nginx.url().replace("http", "https"));
    hosted.sandbox.run("lock").fails(5).says("should start with `http://`");
}
