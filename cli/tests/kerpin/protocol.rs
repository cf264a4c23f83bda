//! Tests the client against the requirements of RFC 9110, RFC 9111 and the index protocol.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

fn with_units_dependency() -> Sandbox {
    Sandbox::new(&["acme/units 1.0.0"], &["acme/units"])
}

/// Returns a large archive. The archives for different letters have the same size.
fn large_archive(letter: &str) -> Vec<u8> {
    release("acme/big 1.0.0").with_model("big.sysml", letter.repeat(50_000)).kpar()
}

#[test]
fn a_resumed_download_never_mixes_two_versions_of_an_archive() {
    let tags = [Some(["\"a\"", "\"b\""]), Some(["W/\"a\"", "W/\"a\""]), None];
    for (tags, obeys_if_range) in tags.into_iter().flat_map(|tags| [(tags, true), (tags, false)]) {
        let sandbox = Sandbox::new(&[], &[]);
        let request_count = AtomicUsize::new(0);
        let host = Server::new(move |request| {
            let attempt = request_count.fetch_add(1, Ordering::SeqCst).min(1);
            let mut request = request.clone();
            assert_eq!(request.header("range").is_some(), request.header("if-range").is_some());
            if !obeys_if_range {
                request.headers.remove("if-range");
            }
            let mut reply =
                Reply::file(large_archive(["a", "b"][attempt]), ["a", "b"][attempt], &request);
            reply.headers.retain(|(name, _)| name != "ETag");
            reply.headers.extend(tags.map(|tags| ("ETag".to_owned(), tags[attempt].to_owned())));
            if attempt == 0 { reply.with(Fault::CutAt(20_000)) } else { reply }
        });
        sandbox.run(&format!("add urn:x:big --as-remote-kpar {}/big.kpar", host.url())).ok();
        assert_eq!(sandbox.source("big")["kpar_digest"], sha256(large_archive("b")), "{tags:?}");
    }
}

#[test]
fn a_download_continues_after_a_partial_response_that_ends_early() {
    let sandbox = Sandbox::new(&[], &[]);
    let host = Server::new(|request| {
        let mut reply = Reply::file(large_archive("a"), "a", request);
        if reply.status == 200 {
            return reply.with(Fault::CutAt(10_000));
        }
        reply.body.truncate(10_000);
        reply
    });
    sandbox.run(&format!("add urn:x:big --as-remote-kpar {}/big.kpar", host.url())).ok();
    assert_eq!(sandbox.source("big")["kpar_digest"], sha256(large_archive("a")));
}

#[test]
fn an_etag_is_not_sent_after_the_redirect_target_changes() {
    let sandbox = Sandbox::new(&[], &[]);
    let has_moved = Arc::new(AtomicBool::new(false));
    let seen = has_moved.clone();
    let host = Server::new(move |request| match request.path.as_str() {
        "/latest.kpar" => Reply::redirect(if seen.load(Ordering::SeqCst) { "/b" } else { "/a" }),
        path => Reply::file(large_archive(&path[1..]), "same", request),
    });
    sandbox.run(&format!("add urn:x:big --as-remote-kpar {}/latest.kpar", host.url())).ok();
    has_moved.store(true, Ordering::SeqCst);
    sandbox.run("update").ok();
    assert_eq!(sandbox.source("big")["kpar_digest"], sha256(large_archive("b")));
}

#[test]
fn a_403_with_retry_after_is_treated_as_a_rate_limit() {
    let sandbox = with_units_dependency();
    let request_count = AtomicUsize::new(0);
    sandbox.server.intercept(move |_, reply| match request_count.fetch_add(1, Ordering::SeqCst) {
        0..2 => Reply::status(403).header("Retry-After", "0"),
        _ => reply,
    });
    sandbox.run("lock").ok();
    sandbox.server.intercept(|_, _| Reply::status(403).header("Retry-After", "3600"));
    assert_snapshot!(sandbox.run("info acme/units"), @"
    exit 5
    --- stderr
    error: could not fetch `[URL]/sysand-index-config.json`
      the server returned 403 Forbidden
      the server requires a wait of 3600 s
      acme/units is locked from the index `[URL]/`, and no other index mirrors it

    hint: this is a rate limit; try again later, or with a lower `--max-connections`
    hint: to use a mirror for this command, pass `--index URL`
    hint: to switch to a mirror permanently, run `kerpin lock --switch-index --index URL`
    hint: to switch to an index with other files, run `kerpin update --switch-index --index URL`
    ");
}

#[test]
fn a_403_from_a_bucket_is_explained_as_a_possibly_missing_file() {
    let sandbox = with_units_dependency();
    for rejection in [
        Reply::status(403).header("x-amz-request-id", "1"),
        Reply::status(403).body("<Error><Code>AccessDenied</Code></Error>"),
    ] {
        sandbox
            .server
            .intercept(move |_, reply| if reply.status == 404 { rejection.clone() } else { reply });
        sandbox.run("lock").fails(5).says("403 for a missing file");
    }
    sandbox.server.intercept(|_, _| Reply::status(403));
    sandbox.run("lock").fails(5).never_says("bucket");
}

#[test]
fn a_rejected_head_request_is_retried_as_get() {
    for status in [400, 403, 405, 500, 501] {
        let sandbox = Sandbox::with(
            Layout::LegacyArchives,
            &releases(&["acme/units 1.0.0"]),
            &["acme/units"],
        );
        sandbox.server.intercept(move |request, reply| match request.method.as_str() {
            _ if !request.path.contains('?') => {
                Reply::redirect(&format!("{}?signed", request.path))
            }
            "HEAD" => Reply::status(status),
            _ => reply,
        });
        sandbox.run("sync").ok();
    }
}

#[test]
fn an_api_request_is_retried_after_a_timeout() {
    let mut sandbox = with_units_dependency();
    sandbox.write(
        "index/sysand-index-config.json",
        json!({"api_root": sandbox.server.url()}).to_string(),
    );
    sandbox.write("index/v1/whoami", r#"{"subject": {"name": "me"}}"#);
    sandbox.use_token(&sandbox.server.url(), "token");
    let is_first = AtomicBool::new(true);
    sandbox.server.intercept(move |request, reply| {
        let is_lost = request.path == "/v1/whoami" && is_first.swap(false, Ordering::SeqCst);
        if is_lost { reply.with(Fault::Silence) } else { reply }
    });
    assert!(sandbox.run("auth whoami --timeout 0.5").ok().stdout.starts_with("Subject: me"));
}

#[test]
fn a_trailing_slash_redirect_is_followed_to_a_file_but_not_to_a_directory() {
    for layout in Layout::ALL {
        let sandbox = Sandbox::with(layout, &releases(&["acme/units 1.0.0"]), &["acme/units"]);
        let root = sandbox.path("index");
        sandbox.server.intercept(move |request, _| {
            let mut bare = request.clone();
            bare.path = match request.path.strip_suffix('/') {
                Some(path) => path.to_owned(),
                None => return Reply::redirect(&format!("{}/", request.path)),
            };
            if root.join(bare.file()).is_dir() {
                return Reply::ok(r#"[{"name": "model.sysml"}]"#);
            }
            Reply::from_directory(&root, &bare)
        });
        sandbox.run("sync").ok();
        assert_eq!(sandbox.installed(), ["acme-units_1.0.0"]);
    }

    let sandbox = with_units_dependency();
    sandbox.server.intercept(|request, _| match request.path.as_str() {
        "/login/" => Reply::ok("<html>Sign in</html>"),
        "/login" => Reply::redirect("/login/"),
        _ => Reply::redirect("/login"),
    });
    sandbox.run("lock").fails(5).says("sign-in page");
}

#[test]
fn invalid_optional_fields_in_index_data_are_tolerated_and_preserved() {
    let deep = "[".repeat(200) + &"]".repeat(200);
    for value in ["5", "{}", "[1]", "true", "1e999", r#""\ud800""#, &deep] {
        let sandbox = Sandbox::with(
            Layout::TreeWithExtras,
            &releases(&["acme/units 1.0.0"]),
            &["acme/units"],
        );
        let keys = ["name", "publisher", "exports", "status", "reason", "later"];
        sandbox.edit_json("index/acme/units/versions.json", |list| {
            list["later"] = json!("ODD");
            for key in keys {
                list["versions"][0][key] = json!("ODD");
            }
        });
        sandbox.edit_json("index/index.json", |list| {
            list["later"] = json!("ODD");
            for key in &keys[3..] {
                list["projects"][0][key] = json!("ODD");
            }
        });
        for file in ["index/index.json", "index/acme/units/versions.json"] {
            sandbox.replace(file, "\"ODD\"", value);
        }
        sandbox
            .run("sync")
            .fails(3)
            .says("an unknown `status` for version 1.0.0, so that version is treated as yanked");
        sandbox.replace("index/acme/units/versions.json", "\"status\"", "\"was\"");
        sandbox.run("sync --refresh").ok();
        sandbox.replace("index/acme/units/versions.json", "\"was\"", "\"status\"");
        assert!(
            sandbox.read("app/sysand-lock.toml").contains("publisher = \"acme\"\nname = \"units\"")
        );
        assert!(sandbox.run("search units").ok().stdout.contains("acme/units"));
        sandbox.index("yank acme/units --version 1.0.0").ok();
        let written = sandbox.read("index/acme/units/versions.json");
        assert_eq!(
            (written.matches("\"status\"").count(), written.matches("\"later\"").count()),
            (1, 2)
        );
        assert!(sandbox.index("list").stdout.contains("yanked"));
    }
}

#[test]
fn prefetches_are_not_awaited_or_repeated_when_index_root_points_elsewhere() {
    let sandbox = with_units_dependency();
    let settings = json!({"index_root": sandbox.server.url()}).to_string();
    let front = Server::new(move |request| match request.path.as_str() {
        "/sysand-index-config.json" => Reply::ok(settings.clone()),
        _ => Reply::status(404).with(Fault::Silence),
    });
    let flags = format!("--default-index {} --timeout 600", front.url());
    sandbox.run(&format!("lock {flags}")).ok();

    // The first run's prefetch may still arrive, so the second run looks up another project.
    sandbox.uses(&["acme/absent"]);
    sandbox.run(&format!("lock --refresh {flags}")).fails(3);
    assert!(front.take_lines().iter().all(|line| !line.contains("absent")));
}
