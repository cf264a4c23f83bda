//! Tests the hints about credentials, networks and downloads.

use kerpin_testkit::server::Authority;
use serde_json::json;

use crate::support::*;

/// Runs the `kerpin auth login` command that `earlier` suggests, and pipes `token` into it.
fn log_in_as_suggested(sandbox: &Sandbox, earlier: &Ran, token: &str) -> Ran {
    let command = earlier.suggested_arguments().join(" ").replace("[URL]", "{url}");
    sandbox.run_with_input(&format!("{command} --token-stdin"), token)
}

/// Makes the sandbox's index return `status` for every request without the token `right`.
fn require_token(sandbox: &Sandbox, status: u16) {
    sandbox.server.intercept(move |request, reply| match request.header("authorization") {
        Some("Bearer right") => reply,
        _ => Reply::status(status),
    });
}

#[test]
fn a_mistyped_token_is_reported_as_rejected_and_not_saved() {
    // A private server rejects the first read, and a public server rejects only `v1/whoami`.
    for flags in ["--tokens ../tokens.toml --private", "--tokens ../tokens.toml"] {
        let sandbox = Sandbox::new(&[], &[]);
        sandbox.run("index init --index-root ../served").ok();
        let token = sandbox.token("--publisher acme");
        let served = sandbox.serve(flags);
        let rejected = sandbox
            .run_with_input(&format!("auth login {} --token-stdin", served.url), "mistyped")
            .fails(5)
            .says("rejected the token that you entered, so the token was not saved")
            .never_says("still valid");
        assert_eq!(sandbox.tree("home"), Site::default());
        log_in_as_suggested(&sandbox, &rejected, &token).ok().says("Logged in");
    }
}

#[test]
fn a_static_index_that_rejects_a_new_token_suggests_logging_in_again() {
    for (status, code) in [(403, 5), (404, 1)] {
        let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
        require_token(&sandbox, status);
        let rejected = sandbox
            .run_with_input("auth login {url} --token-stdin", "mistyped")
            .fails(code)
            .says("was not saved")
            .never_says("still valid");
        log_in_as_suggested(&sandbox, &rejected, "right").ok();
        sandbox.run("sync").ok();
    }
}

#[test]
fn the_login_hint_includes_the_url_because_the_index_may_not_be_the_default() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("index init --index-root ../default").ok();
    sandbox.set("SYSAND_DEFAULT_INDEX", "../default");
    require_token(&sandbox, 401);
    let rejected = sandbox.run("lock --index {url}").fails(5);
    let command = rejected.suggested_arguments().join(" ").replace("INDEX_URL", "{url}");
    sandbox.run_with_input(&format!("{command} --token-stdin"), "right").ok();
    sandbox.run("lock --index {url}").ok();
}

#[test]
fn logging_in_is_not_suggested_if_an_https_index_has_an_http_api() {
    let (mut sandbox, authority) = (Sandbox::new(&[], &[]), Authority::generate());
    let api = Server::new(|_| Reply::ok(json!({"subject": {"name": "me"}}).to_string()));
    sandbox.write("index/sysand-index-config.json", json!({"api_root": api.url()}).to_string());
    let secure = Server::of_directory_with_tls(sandbox.path("index"), &authority);
    sandbox.write("authority.pem", &authority.pem);
    sandbox.set("SSL_CERT_FILE", sandbox.path("authority.pem").to_str().unwrap());
    sandbox.set("SYSAND_DEFAULT_INDEX", secure.url());
    sandbox
        .run_with_input("auth login --token-stdin", "token")
        .fails(5)
        .says(&format!("set `SYSAND_CRED_INDEX` to `{}/**`", api.url()))
        .never_says("kerpin auth login");
    sandbox.set("SYSAND_CRED_INDEX", api.url() + "/**");
    sandbox.set("SYSAND_CRED_INDEX_BEARER_TOKEN", "token");
    sandbox.run("auth whoami").ok();
}

#[test]
fn the_hint_for_a_disabled_cache_names_the_flag_and_the_environment_variable() {
    let mut sandbox = Sandbox::new(&[], &[]);
    sandbox.set("KERPIN_NO_CACHE", "1");
    sandbox.run("cache clean").fails(1).says("unset `KERPIN_NO_CACHE`").never_says("--cache-dir");
    sandbox.variables.clear();
    sandbox.run("cache clean --no-cache").fails(1).says("without `--no-cache`");
    sandbox.run("cache clean").ok();
}

#[test]
fn update_is_suggested_for_a_missing_commit_only_if_its_ref_still_exists() {
    for (flags, hint, fix) in [
        ("--branch main", "run `kerpin update`", "update urn:x:lib"),
        ("--subdirectory .", "run `kerpin update`", "update urn:x:lib"),
        ("--tag v1", "run `kerpin add`", "add urn:x:lib --branch main"),
        ("--rev COMMIT", "run `kerpin add`", "add urn:x:lib --branch main"),
    ] {
        let sandbox = Sandbox::new(&[], &[]);
        sandbox.git(".", "init -q -b main repo");
        release("urn:x:lib 1.0.0").files().write(&sandbox.path("repo"));
        let flags = flags.replace("COMMIT", &sandbox.commit("repo"));
        sandbox.git("repo", "tag v1");
        let url = sandbox.file_url("repo");
        sandbox.run(&format!("add urn:x:lib --as-remote-git {url} {flags}")).ok();

        sandbox.remove("repo/.git");
        sandbox.git(".", "init -q -b main repo");
        sandbox.write("repo/other", "The history was rewritten.");
        sandbox.commit("repo");
        sandbox.remove("cache");
        sandbox.run("sync --reinstall").fails(5).says("no longer has the commit").says(hint);
        sandbox.run(fix).ok();
        sandbox.run("sync --reinstall").ok();
    }
}

#[test]
fn the_hints_of_a_failed_upload_lead_to_a_published_release() {
    let mut sandbox = Sandbox::new(&[], &[]);
    release("acme/units 1.0.0").files().write(&sandbox.path("app"));
    sandbox.run("build").ok();
    sandbox.run("index init --index-root ../served").ok();
    let files = Server::of_directory(sandbox.path("served"));
    sandbox
        .run(&format!("publish --index {}", files.url()))
        .fails(1)
        .says("pass the directory instead of the URL")
        .says("`kerpin index serve --tokens FILE`");
    sandbox.run("publish --index ../served").ok();

    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve("--tokens ../tokens.toml");
    sandbox.use_token(&served.url, &token);
    let publish = format!("publish --index {}", served.url);
    sandbox.run("info description --set changed").ok();
    sandbox.run("build").ok();
    let exists = sandbox.run(&publish).fails(1);
    sandbox.follow_hint(&exists).ok();
    sandbox.run("build").ok();
    sandbox
        .run(&format!("{publish} --offline"))
        .fails(5)
        .says("without `--offline`, and with `KERPIN_OFFLINE` unset")
        .never_says("cache");
    sandbox.run(&publish).ok().says("1.0.1");
}

#[test]
fn only_a_token_is_suggested_for_an_upload() {
    let mut sandbox = Sandbox::new(&[], &[]);
    release("acme/units 1.0.0").files().write(&sandbox.path("app"));
    sandbox.run("build").ok();
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve("--tokens ../tokens.toml --private");
    let publish = format!("publish --index {}", served.url);
    sandbox.run(&publish).fails(5).says("_BEARER_TOKEN").never_says("_BASIC_");

    sandbox.set("SYSAND_CRED_INDEX", format!("{}/**", served.url.trim_end_matches('/')));
    sandbox.set("SYSAND_CRED_INDEX_BASIC_USER", "me");
    sandbox.set("SYSAND_CRED_INDEX_BASIC_PASS", &token);
    sandbox.run(&publish).fails(5).says("_BEARER_TOKEN").never_says("_BASIC_");
    sandbox.set("SYSAND_CRED_INDEX_BEARER_TOKEN", &token);
    sandbox.run(&publish).ok();
}

#[test]
fn whoami_reports_that_a_static_index_has_no_api() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    let failed = sandbox.run("auth whoami {url}").fails(1).says("has no API").never_says("upload");
    sandbox.follow_hint(&failed).ok();
}

#[test]
fn a_missing_certificate_file_suggests_checking_the_path() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let certificate = Authority::self_signed("127.0.0.1", true);
    let secure = Server::of_directory_with_tls(sandbox.path("index"), &certificate);
    sandbox.set("SYSAND_DEFAULT_INDEX", secure.url());
    sandbox.set("SSL_CERT_FILE", sandbox.path("trusted.pem").to_str().unwrap());
    sandbox.run("lock").fails(5).says("check that the path").never_says("add the PEM");
    sandbox.write("trusted.pem", Authority::generate().pem);
    sandbox.run("lock").fails(5).says("invalid peer certificate: it").says("add the PEM");
    sandbox.write("trusted.pem", &certificate.pem);
    sandbox.run("lock").ok();
}

#[test]
fn a_wrong_size_in_the_lockfile_is_not_reported_as_a_wrong_digest() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("lock").ok();
    let committed = sandbox.read("app/sysand-lock.toml");
    sandbox.replace("app/sysand-lock.toml", "kpar_size = ", "kpar_size = 1");
    sandbox
        .run("sync")
        .fails(4)
        .says("does not have the expected `kpar_size`")
        .says("restore it from version control")
        .never_says("sha256:");
    sandbox.write("app/sysand-lock.toml", committed);
    sandbox.run("sync").ok();
}

#[test]
fn a_branch_without_origin_is_suggested_only_if_it_exists() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.git(".", "init -q -b main repo");
    release("urn:x:lib 1.0.0").files().write(&sandbox.path("repo"));
    sandbox.commit("repo");
    let url = sandbox.file_url("repo");
    let add = |name| sandbox.run(&format!("add urn:x:lib --as-remote-git {url} --branch {name}"));
    add("origin/nope").fails(1).says("git ls-remote").never_says("--branch nope");
    add("origin/main").fails(1).says("`--branch main`");
    add("main").ok();
}
