//! Tests `publish`, `yank` and `auth` against a mock index and against Kerpin's server.

use std::sync::atomic::{AtomicUsize, Ordering};

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

const PUBLISH: &str = "publish --index {url}";

/// Creates a built project, and an index that advertises an API.
fn with_built_project() -> Sandbox {
    let sandbox = Sandbox::new(&[], &[]);
    release("acme/units 1.0.0").files().write(&sandbox.path("app"));
    sandbox.run("build").ok();
    sandbox.write(
        "index/sysand-index-config.json",
        json!({"api_root": sandbox.server.url() + "/api"}).to_string(),
    );
    sandbox
}

fn respond_to_posts_with(sandbox: &Sandbox, response: Reply) {
    sandbox.server.intercept(
        move |request, reply| if request.method == "POST" { response.clone() } else { reply },
    );
}

#[test]
fn each_rejected_upload_is_reported_with_its_reason_and_a_hint() {
    let mut sandbox = with_built_project();
    sandbox.run(PUBLISH).fails(5).says("kerpin auth login");
    sandbox.use_token(&sandbox.server.url(), "s3cret-token");
    for (status, code, hint) in [
        (400, 1, "fix the problem"),
        (401, 5, "SYSAND_CRED_TEST_BEARER_TOKEN"),
        (403, 5, "ask the index's maintainer"),
        (409, 1, "raise the version"),
    ] {
        respond_to_posts_with(
            &sandbox,
            Reply::status(status).body(r#"{"error": "no, s3cret-token"}"#),
        );
        sandbox.run(PUBLISH).fails(code).says("\n  > no, ***\n").says(hint);
    }
    respond_to_posts_with(&sandbox, Reply::ok("<html>Sign in</html>"));
    sandbox.run(PUBLISH).fails(5).says("sign-in page");
    sandbox.remove("index/sysand-index-config.json");
    sandbox.run(PUBLISH).fails(1).says("is read-only");
}

#[test]
fn nothing_is_uploaded_on_a_dry_run_or_if_validation_fails() {
    let mut sandbox = with_built_project();
    sandbox.use_token(&sandbox.server.url(), "token");
    sandbox.run("publish --index {url} --dry-run").ok().says("Would publish acme/units 1.0.0");
    sandbox.write("bad.kpar", release("acme/units 1.0.0+x").kpar());
    sandbox.run("publish ../bad.kpar --index {url}").fails(1).says("has build metadata");
    sandbox.run("info version --set 1.1.0").ok();
    sandbox.run(PUBLISH).fails(1).says("run `kerpin build` first");
    assert!(sandbox.server.take_requests().iter().all(|request| request.method != "POST"));
}

#[test]
fn publish_succeeds_if_the_upload_was_stored_but_the_response_was_lost() {
    let mut sandbox = with_built_project();
    sandbox.use_token(&sandbox.server.url(), "token");
    let (uploads, add) = (
        AtomicUsize::new(0),
        std::sync::Mutex::new(
            sandbox.command("index add -q --index-root ../index --kpar-path output"),
        ),
    );
    sandbox.server.intercept(move |request, reply| match request.method.as_str() {
        "POST" if uploads.fetch_add(1, Ordering::SeqCst) == 0 => Reply::status(503),
        "POST" => {
            assert!(add.lock().unwrap().status().unwrap().success());
            reply.with(Fault::Hangup)
        }
        _ => reply,
    });
    assert_snapshot!(sandbox.run(PUBLISH), @"
    exit 0
    --- stderr
    warning: .project.json:5: the licence `MIT` is declared, but its text would not be released; save the licence text as `LICENSES/MIT.txt` [no-license-text]
    warning: the server did not respond to the upload, but it lists acme/units 1.0.0
    Published acme/units 1.0.0 to `[URL]/` as a new project
    ");
    respond_to_posts_with(&sandbox, Reply::status(409));
    sandbox.run(PUBLISH).ok();
    sandbox.write("app/README.md", "changed");
    sandbox.run("build").ok();
    sandbox.run(PUBLISH).fails(1).says("raise the version");
    sandbox.run("publish --index {url} --dry-run").fails(1).says("with different contents");
}

#[test]
fn publish_and_yank_write_directly_to_an_index_in_a_directory() {
    let sandbox = with_built_project();
    sandbox.run("publish --index ../index").ok().says("Published acme/units 1.0.0");
    sandbox.run("yank acme/units 1.0.0 --index ../index").ok();
    assert_eq!(sandbox.index("list").stdout, "pkg:sysand/acme/units  1.0.0  yanked\n");
}

#[test]
fn a_login_is_validated_stored_privately_and_overridden_by_environment_variables() {
    let mut sandbox = with_built_project();
    let (token, reader) =
        (sandbox.token("--publisher acme --name laptop"), sandbox.token("--read-only"));
    let served = sandbox.serve("--tokens ../tokens.toml --private");
    sandbox.set("SYSAND_DEFAULT_INDEX", &served.url);
    sandbox.run("auth login").fails(1).says("--token-stdin");
    sandbox
        .run_with_input("auth login --token-stdin", "kerpin_wrong\n")
        .fails(5)
        .says("was not saved");
    assert_eq!(sandbox.tree("home"), Site::default());

    sandbox
        .run_with_input("auth login --token-stdin -v", &format!("\u{feff}{token}\r\n"))
        .ok()
        .says("as laptop")
        .never_says(&token);
    #[cfg(unix)]
    for name in sandbox.tree("home").names() {
        assert_eq!(
            std::os::unix::fs::PermissionsExt::mode(
                &sandbox.path("home").join(name).metadata().unwrap().permissions()
            ) & 0o777,
            0o600
        );
    }
    assert!(sandbox.run("auth status").never_says(&token).stdout.contains(&served.url));
    // The token is sent to its own index, and not to another server.
    sandbox.run(&format!("publish --index {}", served.url)).ok().says("as a new project");
    sandbox.run("info acme/units").ok();
    sandbox.run("search x --default-index {url}").ok();
    assert!(
        sandbox
            .server
            .take_requests()
            .iter()
            .all(|request| request.header("authorization").is_none())
    );

    // A token in an environment variable takes precedence over the login.
    sandbox.use_token(&served.url, &reader);
    assert!(sandbox.run("auth whoami").stdout.starts_with("Subject: reader\n"));
    sandbox.variables.truncate(1);
    assert!(sandbox.run("auth whoami").stdout.starts_with("Subject: laptop\n"));
    sandbox.run("auth logout").ok();
    sandbox.run("auth whoami").fails(5);
    sandbox.run("auth logout").fails(1);
}

#[test]
fn a_login_to_a_static_index_is_validated_with_a_read_request() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox
        .run_with_input("auth login {url} --token-stdin", "any")
        .ok()
        .says("could not verify the token");
    sandbox.server.intercept(|request, reply| {
        if request.header("authorization") == Some("Bearer right") {
            reply
        } else {
            Reply::status(404)
        }
    });
    sandbox
        .run_with_input("auth login {url} --token-stdin", "wrong")
        .fails(1)
        .says("was not saved");
    sandbox.run_with_input("auth login {url} --token-stdin", "right").ok().never_says("warning");
    sandbox.run("sync").ok();
}

#[test]
fn an_upload_respects_retry_after() {
    let mut sandbox = with_built_project();
    sandbox.use_token(&sandbox.server.url(), "token");
    let uploads = AtomicUsize::new(0);
    sandbox.server.intercept(move |request, reply| match request.method.as_str() {
        "POST" if uploads.fetch_add(1, Ordering::SeqCst) == 0 => {
            Reply::status(403).header("Retry-After", "1")
        }
        "POST" => Reply::status(201),
        _ => reply,
    });
    sandbox.run("publish -v --index {url}").ok().says("retrying in 1.");
    respond_to_posts_with(&sandbox, Reply::status(429).header("Retry-After", "900"));
    sandbox.run(PUBLISH).fails(5).says("requires a wait of 900 s").never_says("gave up");
}
