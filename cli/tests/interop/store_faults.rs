//! Tests buckets on stores that deviate from S3, are overloaded, or contain other tools' objects.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use serde_json::json;

use crate::backends::{Backend, Kind};
use crate::support::*;

fn with_one_release(kind: Kind) -> Backend {
    let backend = Backend::new(kind);
    backend.sandbox.write("old.kpar", release("acme/low 1.0.0").kpar());
    backend.sandbox.write("new.kpar", release("acme/low 2.0.0").kpar());
    backend.index("x", "init --catalog").ok();
    backend.index("x", "add --kpar-path ../old.kpar").ok();
    backend
}

#[test]
fn a_store_that_accepts_only_unquoted_etags_works() {
    let backend = with_one_release(Kind::S3);
    backend.on_request(|request| {
        let e_tag = request.headers.get_mut("if-match")?;
        if e_tag.starts_with('"') {
            return Some(Reply::status(412));
        }
        *e_tag = format!("\"{e_tag}\"");
        None
    });
    for line in ["add --kpar-path ../new.kpar", "yank acme/low --version 1.0.0", "site", "check"] {
        backend.index("x", line).ok().never_says("warning");
    }
}

#[test]
fn a_store_that_rejects_every_etag_is_reported_before_anything_is_written() {
    let backend = with_one_release(Kind::S3);
    let before = backend.contents("x");
    backend.on_request(|request| request.header("if-match").map(|_| Reply::status(412)));
    insta::assert_snapshot!(backend.index("x", "add --kpar-path ../new.kpar"), @"
    exit 1
    --- stderr
    error: the object store for `s3://models/x` rejects valid conditional writes
      the store refused to replace `.kerpin/probe-match`, although `If-Match` had the current ETag

    hint: upgrade the object store, or keep the index in a directory
    ");
    assert_eq!(backend.contents("x"), before);
}

#[test]
fn a_policy_that_allows_only_the_first_probe_object_still_works() {
    let backend = with_one_release(Kind::S3);
    backend.on_request(|request| request.path.contains("/probe-").then(|| Reply::status(403)));
    backend.index("x", "add --kpar-path ../new.kpar").ok();
}

#[test]
fn a_change_writes_only_its_version_list_twice_and_waits_for_a_rate_limit() {
    let backend = with_one_release(Kind::S3);
    backend.relay().lines.clear();
    backend.index("x", "add --kpar-path ../new.kpar").ok();
    let (lines, mut seen) = (backend.relay().lines.clone(), HashSet::new());
    let repeated: Vec<_> =
        lines.iter().filter(|line| line.starts_with("PUT") && !seen.insert(*line)).collect();
    // The second write removes the entry that the audit log now has.
    assert!(matches!(repeated[..], [line] if line.contains("/versions.json")), "{repeated:?}");

    // Like Cloudflare R2, allow one write per second to each object.
    let last_writes = Mutex::new(HashMap::<String, Instant>::new());
    backend.on_request(move |request| {
        let mut last_writes = last_writes.lock().unwrap();
        if request.method != "PUT" {
            return None;
        }
        if last_writes.get(&request.path).is_some_and(|it| it.elapsed() < Duration::from_secs(1)) {
            return Some(Reply::status(429));
        }
        last_writes.insert(request.path.clone(), Instant::now());
        None
    });
    for line in ["init", "add --kpar-path ../old.kpar", "add --kpar-path ../new.kpar", "check"] {
        backend.index("y", line).ok();
    }
}

#[test]
fn a_change_survives_an_outage_of_several_seconds() {
    let slow_down = Reply::status(503).body("<Error><Code>SlowDown</Code></Error>");
    for (kind, failure) in
        [(Kind::S3, slow_down), (Kind::Azure, Reply::status(200).with(Fault::Hangup))]
    {
        let backend = with_one_release(kind);
        let start = OnceLock::new();
        backend.on_request(move |request| {
            let is_down = request.path.ends_with(".kpar")
                && start.get_or_init(Instant::now).elapsed() < Duration::from_secs(4);
            is_down.then(|| failure.clone())
        });
        backend.index("x", "add --kpar-path ../new.kpar").ok().says("Added");
    }
}

/// The commands that write, and what each command prints if it has made a change.
const CHANGES: [(&str, &str); 7] = [
    ("init --catalog", "Created"),
    ("add --kpar-path ../old.kpar", "Added"),
    ("add --kpar-path ../new.kpar", "Added"),
    ("tag acme/low beta --version 2.0.0", "Tagged"),
    ("deprecate acme/low --versions * --date 2999-01-01", "Marked acme/low 2.0.0, 1.0.0"),
    ("yank acme/low --version 1.0.0", "Yanked"),
    ("remove acme/low --project", "Removed"),
];

/// Makes the store apply each write, and then respond with 500. If `is_contended`, another writer
/// also changes each JSON or TOML file before the retry.
fn lose_each_first_response(backend: &Arc<Backend>, is_contended: bool) {
    let (lost, weak) = (Mutex::new(HashSet::new()), Arc::downgrade(backend));
    backend.on_response(move |request| {
        let id =
            (request.path.clone(), request.headers.get("if-match").cloned(), request.body.clone());
        let is_first = request.method == "PUT" && lost.lock().unwrap().insert(id);
        let (_, path) = request.path.split_once("/models/")?;
        let (name, key) = path.split_once('/')?;
        let is_shared =
            ["versions.json", "index.json", "tokens.toml"].iter().any(|it| key.ends_with(it));
        if is_first && is_contended && is_shared {
            let changed = [&request.body[..], b"\n"].concat();
            weak.upgrade()?.fill(name, &Site([(key.to_owned(), changed)].into()));
        }
        is_first.then(|| Reply::status(500))
    });
}

#[test]
fn a_token_command_waits_for_an_outage_only_once() {
    let backend = Backend::new(Kind::S3);
    let paths = Arc::new(Mutex::new(HashSet::new()));
    let requested = paths.clone();
    backend.on_request(move |request| {
        requested.lock().unwrap().insert(request.path.clone());
        // Kerpin does not wait this long, which keeps the test quick.
        Some(Reply::status(503).header("Retry-After", "3600"))
    });
    let line = format!("index token list --tokens {}", backend.root("a/b/tokens.toml"));
    backend.sandbox.run(&line).fails(5).says("a/b/tokens.toml").says("503");
    assert_eq!(paths.lock().unwrap().len(), 1);
}

#[test]
fn a_write_whose_response_is_lost_counts_as_a_success() {
    for kind in [Kind::S3, Kind::Azure] {
        let backend = Arc::new(with_one_release(kind));
        for (name, is_contended) in [("alone", false), ("contended", true)] {
            lose_each_first_response(&backend, is_contended);
            for (line, verb) in CHANGES {
                backend.index(name, line).ok().says(verb).never_says("already");
            }
            backend.index(name, "check").ok();

            let tokens = format!("--tokens {}", backend.root(&format!("keys-{name}/tokens.toml")));
            let token =
                |line: &str| backend.sandbox.run(&format!("index token {line} {tokens}")).ok();
            let secret = token("create --publisher acme").stdout;
            let served = backend.serve(&format!("served-{name}"), &tokens, "serve.log");
            for (text, status) in [("acme/low 1.0.0", 201), ("acme/low 2.0.0", 200)] {
                let release = release(text);
                assert_eq!(served.upload(secret.trim(), &release, &release.kpar()).status, status);
            }
            token("revoke acme").says("Revoked");
            assert_eq!(token("list --format json").json()["tokens"], json!([]));
        }
    }
}

#[test]
fn the_objects_of_other_tools_do_not_make_any_command_fail() {
    for kind in [Kind::S3, Kind::Azure] {
        let backend = with_one_release(kind);
        let mut foreign = Site::default();
        let hashed = format!("_iri/{}/", sha256("x"));
        for marker in [
            "acme/",
            "acme/low/",
            "acme/low/1.0.0/",
            "acme/low/3.0.0/",
            "acme/low/4.0.0/.keep",
            "acme/low/1.0.0_%24folder%24",
            "acme/other/1.0.0/",
            &hashed,
        ] {
            foreign.put(marker, "");
        }
        for name in ["/top", "acme//x", "acme/low//x", "acme/low/1.0.0//x", "acme/low/a%09b"] {
            foreign.put(name, "text");
        }
        backend.fill("x", &foreign);
        for line in [
            "check",
            "repair",
            "add --kpar-path ../new.kpar",
            "remove acme/low --version 1.0.0",
            "check",
        ] {
            backend.index("x", line).ok().never_says("warning");
        }
        assert_eq!(backend.get("x/acme/low/1.0.0/project.kpar").status, 404);

        backend.fill("x", &Site([("acme/low/notes.txt".to_owned(), b"text".into())].into()));
        backend.index("x", "repair").ok().says("warning: `acme/low/notes.txt`");
        assert_eq!(backend.get("x/acme/low/notes.txt").status, 200);
    }
}

#[test]
fn health_reports_an_outage_without_waiting_for_the_retries() {
    let backend = with_one_release(Kind::S3);
    let served = backend.serve("x", "", "serve.log");
    let is_down = Arc::new(AtomicBool::new(true));
    let shared = is_down.clone();
    backend.on_request(move |_| shared.load(Ordering::Relaxed).then(|| Reply::status(503)));
    assert!(served.get("/health").text().contains("does not respond"));
    is_down.store(false, Ordering::Relaxed);
    assert_eq!(served.get("/health").status, 200);
}
