//! Tests retries, redirects and concurrency limits against unreliable servers.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use insta::assert_snapshot;
use kerpin_testkit::graph::{Graph, locked_versions};

use crate::support::*;

const GRAPH: [&str; 4] =
    ["acme/top 1.0.0", "acme/top 2.0.0; acme/units", "acme/units 1.0.0", "acme/other 1.0.0"];

fn is_archive(line: &str) -> bool {
    line.ends_with(".kpar")
}

#[test]
fn sync_succeeds_when_every_request_fails_once() {
    let faults: [fn(Reply) -> Reply; 7] = [
        |reply| reply.with(Fault::Hangup),
        |reply| reply.with(Fault::CutAt(20)),
        |reply| reply.with(Fault::StallAt(20)),
        |reply| reply.with(Fault::Silence),
        |_| Reply::status(408),
        |_| Reply::status(429).header("Retry-After", "0"),
        |_| Reply::status(503),
    ];
    std::thread::scope(|scope| {
        for (fault, layout) in faults.into_iter().flat_map(|fault| {
            [Layout::Tree, Layout::LegacyArchives, Layout::LegacyDirectories]
                .map(|layout| (fault, layout))
        }) {
            scope.spawn(move || {
                let (sandbox, seen) = (
                    Sandbox::with(layout, &releases(&GRAPH), &["acme/top"]),
                    Mutex::new(HashSet::new()),
                );
                sandbox.server.intercept(move |request, reply| {
                    if seen.lock().unwrap().insert(request.path.clone()) {
                        fault(reply)
                    } else {
                        reply
                    }
                });
                // Only a stall needs a short timeout. A slow machine could exceed it otherwise.
                let is_silent =
                    matches!(fault(Reply::ok("")).fault, Some(Fault::Silence | Fault::StallAt(_)));
                sandbox.run(if is_silent { "sync --timeout 1" } else { "sync" }).ok();
                assert_eq!(sandbox.installed(), ["acme-top_2.0.0", "acme-units_1.0.0"]);
            });
        }
    });
}

#[test]
fn an_interrupted_download_resumes_or_restarts_if_the_server_ignores_ranges() {
    let big = release("acme/big 1.0.0").with_model("big.sysml", "x".repeat(100_000));
    let sandbox = Sandbox::with(Layout::Tree, std::slice::from_ref(&big), &["acme/big"]);
    sandbox.run("lock").ok();
    sandbox.server.take_lines();
    sandbox.server.intercept(|_, reply| reply.with(Fault::CutAt(10_000)));
    sandbox.run("sync --no-cache").ok();
    let ranges: Vec<_> = sandbox
        .server
        .take_requests()
        .iter()
        .map(|request| request.header("range").map(str::to_owned))
        .collect();
    assert_eq!(
        (ranges.len(), ranges[0].as_deref(), ranges[10].as_deref()),
        (11, None, Some("bytes=100000-"))
    );

    // A server that ignores `Range` returns the whole file.
    let bytes = big.kpar();
    sandbox.server.intercept(move |request, reply| {
        if request.header("range").is_some() {
            Reply::ok(bytes.clone())
        } else {
            reply.with(Fault::CutAt(10_000))
        }
    });
    sandbox.run("sync --no-cache --reinstall").ok();
}

#[test]
fn retries_are_limited_and_respect_retry_after() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    sandbox.run("lock").ok();
    sandbox.server.take_lines();
    sandbox.server.intercept(|_, _| Reply::status(500));
    assert_snapshot!(sandbox.run("sync"), @"
    exit 5
    --- stderr
    Fetching 1 project (683 B)
    error: could not fetch `[URL]/acme/units/1.0.0/project.kpar`
      the server returned 500 Internal Server Error
      gave up after 5 attempts
      acme/units is locked from the index `[URL]/`, and no other index mirrors it

    hint: try again later, or contact the server's administrator
    hint: to use a mirror for this command, pass `--index URL`
    hint: to switch to a mirror permanently, run `kerpin lock --switch-index --index URL`
    hint: to switch to an index with other files, run `kerpin update --switch-index --index URL`
    ");
    assert_eq!(sandbox.server.take_lines().len(), 5);

    let request_count = AtomicUsize::new(0);
    sandbox.server.intercept(move |_, reply| {
        if request_count.fetch_add(1, Ordering::SeqCst) == 0 {
            Reply::status(503).header("Retry-After", "1")
        } else {
            reply
        }
    });
    sandbox.run("sync -v").ok().says("retrying in 1.1s");
}

#[test]
fn an_unreachable_index_is_reported_once() {
    let (sandbox, _) = with_many_dependencies(60);
    assert_eq!(
        sandbox
            .run(&format!("lock --default-index {}", dead_url()))
            .fails(5)
            .stderr
            .matches("could not fetch")
            .count(),
        1
    );
    sandbox.run("lock").ok();
    sandbox.server.take_lines();
    sandbox.server.intercept(|_, reply| reply.with(Fault::Silence));
    for line in
        ["update --timeout 0.1 --max-connections 5", "sync --timeout 0.1 --max-connections 5"]
    {
        assert_eq!(
            sandbox
                .run(line)
                .fails(5)
                .says("the server sent nothing for 0.1 s")
                .stderr
                .matches("could not fetch")
                .count(),
            1
        );
    }
    // Each command requests five files. The first `lock` may have abandoned a catalog request.
    let files: HashSet<_> = sandbox.server.take_lines().into_iter().collect();
    assert!(files.len() <= 2 * 5 + 1, "{files:?}");
}

#[test]
fn an_index_error_fails_the_lock_without_backtracking_or_using_the_next_index() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/top"]);
    Layout::Tree.index(&releases(&["acme/units 9.0.0"])).write(&sandbox.path("second"));
    for status in [500, 403] {
        sandbox.server.intercept(move |request, reply| {
            if request.path.contains("units") { Reply::status(status) } else { reply }
        });
        sandbox
            .run("lock --index {url} --default-index ../second")
            .fails(5)
            .says("acme/units/versions.json");
        assert!(!sandbox.exists("app/sysand-lock.toml"));
    }
}

#[test]
fn a_failed_prefetch_does_not_fail_the_lock() {
    let sandbox = Sandbox::new(
        &[&GRAPH[..], &["acme/cap 1.0.0; acme/top ^1"]].concat(),
        &["acme/top", "acme/cap"],
    );
    sandbox.server.intercept(|request, reply| {
        if request.path.contains("units") { Reply::status(403) } else { reply }
    });
    sandbox.run("lock").ok();
    assert_eq!(sandbox.pins(), ["cap 1.0.0", "top 1.0.0"]);
}

#[test]
fn bad_redirects_and_sign_in_pages_are_reported() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    sandbox.run("lock").ok();
    sandbox.server.intercept(|request, _| Reply::redirect(&request.path));
    sandbox.run("update").fails(5).says("redirected more than 10 times");
    sandbox.server.intercept(|_, _| Reply::redirect("file:///etc/passwd"));
    sandbox.run("update").fails(5).says("a URL that is not http or https");
    sandbox.server.intercept(|_, _| Reply::ok("\n<!DOCTYPE html><title>Sign in</title>"));
    sandbox.run("update").fails(5).says("an HTML page, such as a sign-in page");
    sandbox.run("sync").fails(4).says("DigestMismatch").says("sign-in page");
}

#[test]
fn a_digest_mismatch_is_never_hidden_by_a_retry_or_a_mirror() {
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    sandbox.run("lock").ok();
    sandbox.server.take_lines();
    sandbox.server.intercept(|_, mut reply| {
        reply.body[50] ^= 1;
        reply
    });
    sandbox.run("sync --default-index {url},../index").fails(4).says("DigestMismatch");
    assert_eq!(sandbox.server.take_lines().len(), 1);
}

#[test]
fn a_content_encoded_archive_is_hashed_after_decoding_and_never_resumed() {
    use std::io::Write;
    let sandbox = Sandbox::new(&GRAPH, &["acme/units"]);
    let is_first = std::sync::atomic::AtomicBool::new(true);
    sandbox.server.intercept(move |request, mut reply| {
        assert_eq!(request.header("range"), None);
        if is_archive(&request.path) && is_first.swap(false, Ordering::SeqCst) {
            reply = reply.with(Fault::CutAt(400));
        }
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
        encoder.write_all(&reply.body).unwrap();
        reply.body(encoder.finish().unwrap()).header("Content-Encoding", "gzip")
    });
    sandbox.run("sync").ok();
}

#[test]
fn sync_installs_from_a_mirror_without_changing_the_lockfile() {
    for layout in [Layout::Tree, Layout::LegacyArchives, Layout::LegacyDirectories] {
        let sandbox = Sandbox::with(layout, &releases(&GRAPH), &["acme/top"]);
        sandbox.run("lock").ok();
        sandbox.run("index mirror {url} --index-root ../mirror").ok();
        Layout::Tree
            .index(&[release("acme/units 1.0.0").with_model("x.sysml", "")])
            .write(&sandbox.path("impostor"));
        sandbox.remove("index");
        for host in [sandbox.server.url(), dead_url()] {
            sandbox.replace("app/sysand-lock.toml", &sandbox.server.url(), &host);
            let lock = sandbox.read("app/sysand-lock.toml");
            sandbox
                .run("sync --no-cache --reinstall --default-index ../impostor,../mirror")
                .ok()
                .says("Fetched acme/units 1.0.0 from `[ROOT]/mirror`");
            assert_eq!(sandbox.read("app/sysand-lock.toml"), lock);
        }
    }
}

/// How long a request stays open, so that a test can detect too many concurrent requests.
/// A slow machine can hide extra requests, but cannot cause a false failure.
const OVERLAP: Duration = Duration::from_millis(150);

fn with_many_dependencies(dependencies: usize) -> (Sandbox, Graph) {
    let graph = Graph::layered(1, dependencies, 1);
    let sandbox = Sandbox::with(Layout::Tree, &graph.releases(), &[]);
    graph.root_project().files().write(&sandbox.path("app"));
    (sandbox, graph)
}

/// Records the peak number of concurrent requests.
#[derive(Default)]
struct Concurrency {
    in_flight: AtomicUsize,
    peak: AtomicUsize,
}

impl Concurrency {
    /// Delays a request until the peak reaches `expected`, and then for `OVERLAP` more.
    fn hold(&self, expected: usize) {
        self.peak.fetch_max(self.in_flight.fetch_add(1, Ordering::SeqCst) + 1, Ordering::SeqCst);
        wait_for(|| (self.peak() >= expected).then_some(()));
        std::thread::sleep(OVERLAP);
        self.in_flight.fetch_sub(1, Ordering::SeqCst);
    }

    fn peak(&self) -> usize {
        self.peak.load(Ordering::SeqCst)
    }
}

#[test]
fn max_connections_limits_concurrent_requests() {
    let (sandbox, _) = with_many_dependencies(5);
    let concurrency = Arc::new(Concurrency::default());
    let counter = concurrency.clone();
    sandbox.server.intercept(move |request, reply| {
        // The client may abandon its request for the catalog, so only a project's files count.
        if request.path.starts_with("/bench/") {
            counter.hold(3);
        }
        reply
    });
    sandbox.run("sync --max-connections 3 --timeout 3600").ok();
    assert_eq!(concurrency.peak(), 3);
}

#[test]
fn a_burst_of_429_responses_halves_the_concurrency_once() {
    // The limit rises again after eight responses, so the test uses only seven archives.
    let (sandbox, _) = with_many_dependencies(7);
    sandbox.run("lock").ok();
    let arrived = AtomicUsize::new(0);
    let concurrency = Arc::new(Concurrency::default());
    let counter = concurrency.clone();
    sandbox.server.intercept(move |request, reply| {
        if !is_archive(&request.path) {
            return reply;
        }
        if arrived.fetch_add(1, Ordering::SeqCst) < 4 {
            wait_for(|| (arrived.load(Ordering::SeqCst) >= 4).then_some(()));
            return Reply::status(429);
        }
        counter.hold(2);
        reply
    });
    sandbox.run("sync --max-connections 4 --timeout 3600").ok();
    assert_eq!(concurrency.peak(), 2);
    assert_eq!(sandbox.server.take_lines().iter().filter(|line| is_archive(line)).count(), 4 + 7);
}

#[test]
fn a_server_without_keep_alive_does_not_receive_a_burst_of_connections() {
    let (sandbox, graph) = with_many_dependencies(40);
    // The first response is slow, like that of a server that has just started.
    let arrived = AtomicUsize::new(0);
    let before_first_response = Arc::new(OnceLock::new());
    let seen = before_first_response.clone();
    sandbox.server.intercept(move |_, reply| {
        arrived.fetch_add(1, Ordering::SeqCst);
        seen.get_or_init(|| {
            wait_for(|| (arrived.load(Ordering::SeqCst) >= 5).then_some(()));
            std::thread::sleep(OVERLAP);
            arrived.load(Ordering::SeqCst)
        });
        reply.header("Connection", "close")
    });
    sandbox.run("lock").ok();
    assert_eq!(before_first_response.get(), Some(&5));
    assert!(graph.is_newest(&locked_versions(&sandbox.path("app/sysand-lock.toml"))));
}
