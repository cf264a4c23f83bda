//! Tests credentials, TLS and proxies.

use kerpin_testkit::server::Authority;

use crate::support::*;

/// Returns a sandbox whose index responds with 401 unless this `Authorization` header is sent.
fn with_required_authorization(authorization: &'static str) -> Sandbox {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.server.intercept(move |request, reply| {
        if request.header("authorization") == Some(authorization) {
            reply
        } else {
            Reply::status(401)
        }
    });
    sandbox
}

fn assert_never_stored(sandbox: &Sandbox, secret: &str) {
    for (name, bytes) in sandbox.tree(".").0 {
        assert!(!String::from_utf8_lossy(&bytes).contains(secret), "{name}");
    }
}

#[test]
fn credentials_from_environment_variables_are_sent_with_the_first_request() {
    for (authorization, parts) in [
        ("Bearer s3cret", &[("BEARER_TOKEN", "s3cret")][..]),
        ("Basic bWU6czNjcmV0", &[("BASIC_USER", "me"), ("BASIC_PASS", "s3cret")]),
    ] {
        let mut sandbox = with_required_authorization(authorization);
        sandbox.set("SYSAND_CRED_WORK", sandbox.server.url() + "/**");
        for (name, value) in parts {
            sandbox.set(&format!("SYSAND_CRED_WORK_{name}"), *value);
        }
        sandbox.run("sync -v").ok().never_says("s3cret");
        assert!(
            sandbox
                .server
                .take_requests()
                .iter()
                .all(|request| request.header("authorization").is_some())
        );
        assert_never_stored(&sandbox, "s3cret");
    }
}

#[test]
fn an_authentication_error_names_the_environment_variable() {
    let mut sandbox = with_required_authorization("Bearer right");
    insta::assert_snapshot!(sandbox.run("lock"), @"
    exit 5
    --- stderr
    error: `[URL]/sysand-index-config.json` returned 401 Unauthorized

    hint: to log in to an index, run `kerpin auth login INDEX_URL`
    hint: to use environment variables instead, set `SYSAND_CRED_INDEX` to `[URL]/**` and `SYSAND_CRED_INDEX_BEARER_TOKEN` to a token
    hint: to use a password, set `SYSAND_CRED_INDEX_BASIC_USER` and `SYSAND_CRED_INDEX_BASIC_PASS` in place of the token
    ");
    sandbox.set("SYSAND_CRED_WORK", sandbox.server.url() + "/**");
    sandbox.run("lock").fails(1).says("set `SYSAND_CRED_WORK_BEARER_TOKEN`");
    sandbox.set("SYSAND_CRED_WORK_BEARER_TOKEN", "wrong-one");
    sandbox
        .run("lock")
        .fails(5)
        .says("check `SYSAND_CRED_WORK_BEARER_TOKEN`")
        .never_says("wrong-one");
}

#[test]
fn credentials_are_sent_only_to_matching_urls_even_after_a_redirect() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let other_server = Server::of_directory(sandbox.path("index"));
    let other_url = other_server.url();
    sandbox.server.intercept(move |request, reply| match request.path.strip_prefix("/private") {
        Some(path) if path.ends_with(".kpar") => {
            Reply::redirect(&format!("{other_url}{path}?signature=abc"))
        }
        Some(path) => Reply::redirect(path),
        None => reply,
    });
    sandbox.use_token(&(sandbox.server.url() + "/private"), "s3cret");
    sandbox.set("SYSAND_CRED_SHALLOW", sandbox.server.url() + "/acme/*");
    sandbox.set("SYSAND_CRED_SHALLOW_BEARER_TOKEN", "shallow");
    sandbox.run("sync -v --default-index {url}/private").ok().never_says("signature");
    let requests = [sandbox.server.take_requests(), other_server.take_requests()];
    assert!(!requests[1].is_empty());
    for request in requests.concat() {
        assert_eq!(
            request.header("authorization"),
            request.path.starts_with("/private").then_some("Bearer s3cret"),
            "{}",
            request.path
        );
    }
}

#[test]
fn credentials_in_an_index_url_are_sent_but_never_printed_or_stored() {
    let mut sandbox = with_required_authorization("Basic bWU6czNjcmV0");
    sandbox.set("SYSAND_DEFAULT_INDEX", sandbox.server.url().replace("//", "//me:s3cret@"));
    sandbox.run("sync -v").ok().never_says("s3cret");
    sandbox.run("lock --help").ok().never_says("s3cret");
    sandbox.run("add acme/absent").fails(3).never_says("s3cret");

    sandbox.server.intercept(|request, reply| {
        if request.path.ends_with("?ref=main&private_token=s3cret") {
            reply
        } else {
            Reply::status(404)
        }
    });
    sandbox.set(
        "SYSAND_DEFAULT_INDEX",
        sandbox.server.url() + "/{path}?private_token=s3cret&ref=main",
    );
    sandbox.run("update -v").ok().never_says("s3cret");
    sandbox.run("sync --reinstall --no-cache").ok();
    for line in [
        "add https://me:s3cret@127.0.0.1:9/x.kpar",
        "add urn:x:y --as-remote-git https://s3cret@127.0.0.1:9/x",
        "update --index http://me:s3cret@127.0.0.1:9/{x}",
    ] {
        sandbox.run(line).fails(1).never_says("s3cret");
    }
    assert_never_stored(&sandbox, "s3cret");
}

#[test]
fn a_private_certificate_authority_is_trusted_only_when_configured() {
    let (mut sandbox, authority) =
        (Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]), Authority::generate());
    let secure = Server::of_directory_with_tls(sandbox.path("index"), &authority);
    sandbox.set("SYSAND_DEFAULT_INDEX", secure.url());
    sandbox.write("other.pem", Authority::generate().pem);
    sandbox.set("SSL_CERT_FILE", sandbox.path("other.pem").to_str().unwrap());
    sandbox.run("sync").fails(5).says("certificate").says("SSL_CERT_FILE");
    assert!(secure.take_requests().is_empty());

    sandbox.write("company.pem", &authority.pem);
    sandbox.set("SSL_CERT_FILE", sandbox.path("company.pem").to_str().unwrap());
    sandbox.run("sync").ok();

    // A redirect from HTTPS to HTTP is not followed.
    let plain = sandbox.server.url();
    secure.intercept(move |request, _| Reply::redirect(&format!("{plain}{}", request.path)));
    sandbox.run("update").fails(5).says("from https to http");
    assert!(sandbox.server.take_requests().is_empty());
}

#[test]
fn proxy_environment_variables_are_used() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let root = sandbox.path("index");
    let proxy = Server::new(move |request| {
        let mut inner = request.clone();
        inner.path = request.path.replace(&dead_url(), "");
        Reply::from_directory(&root, &inner)
    });
    sandbox.set("HTTP_PROXY", proxy.url().replace("//", "//me:s3cret@"));
    sandbox.run(&format!("sync -v --default-index {}", dead_url())).ok().never_says("s3cret");
    assert!(
        proxy
            .take_requests()
            .iter()
            .all(|request| request.header("proxy-authorization") == Some("Basic bWU6czNjcmV0"))
    );

    sandbox.set("HTTPS_PROXY", proxy.url());
    sandbox.run("update --index https://127.0.0.1:9").fails(5);
    assert_eq!(proxy.take_lines()[0], "CONNECT 127.0.0.1:9");

    sandbox.set("NO_PROXY", "127.0.0.1");
    sandbox.run("update").ok();
    assert!(proxy.take_requests().iter().all(|request| request.method == "CONNECT"));
}

#[test]
fn an_empty_token_is_ignored_but_an_empty_user_name_is_sent() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.use_token(&sandbox.server.url(), "");
    sandbox.run("lock").ok();
    assert!(
        sandbox
            .server
            .take_requests()
            .iter()
            .all(|request| request.header("authorization").is_none())
    );

    let mut sandbox = with_required_authorization("Basic OnMzY3JldA==");
    sandbox.use_token(&sandbox.server.url(), "");
    sandbox.run("lock").fails(5).says("`SYSAND_CRED_TEST_BEARER_TOKEN` is empty");
    sandbox.set("SYSAND_CRED_TEST_BASIC_USER", "");
    sandbox.set("SYSAND_CRED_TEST_BASIC_PASS", "s3cret");
    sandbox.run("lock").ok();
}

#[test]
fn an_upload_uses_the_token_even_if_a_password_has_a_more_specific_pattern() {
    let mut sandbox = Sandbox::with_trusting_index();
    sandbox.use_token(&sandbox.server.url(), "own-token");
    sandbox.set("SYSAND_CRED_A", sandbox.server.url() + "/api/v1/*");
    sandbox.set("SYSAND_CRED_A_BASIC_USER", "me");
    sandbox.set("SYSAND_CRED_A_BASIC_PASS", "s3cret");
    sandbox.run("publish --index {url}").ok();
    assert_eq!(sandbox.take_calls(), ["POST /api/v1/upload own-token"]);
}

#[test]
fn a_404_caused_by_an_expired_token_names_the_environment_variable() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("lock").ok();
    sandbox.server.intercept(|request, reply| match request.header("authorization") {
        Some(_) => Reply::status(404),
        None => reply,
    });
    sandbox.use_token(&sandbox.server.url(), "expired");
    let by_url = "add urn:x:y --from-url {url}/acme/units/1.0.0/project.kpar";
    for line in ["update", "sync", "info acme/units", "search units", by_url] {
        let ran = sandbox.run(&format!("{line} --no-cache"));
        assert_ne!(ran.says("SYSAND_CRED_TEST_BEARER_TOKEN").code, 0, "{line}");
    }
}

#[test]
fn a_wrong_password_is_sent_only_once() {
    let mut sandbox = with_required_authorization("Basic right");
    sandbox.uses(&["acme/one", "acme/two", "acme/three", "acme/units"]);
    sandbox.set("SYSAND_DEFAULT_INDEX", sandbox.server.url().replace("//", "//me:s3cret@"));
    sandbox.run("lock").fails(5).says("401").never_says("s3cret");
    assert_eq!(sandbox.server.take_requests().len(), 1);
    sandbox.server.intercept(|_, _| Reply::status(403));
    sandbox.run("lock").fails(5).says("403");
    assert!(sandbox.server.take_requests().len() <= 3);
}

#[test]
fn netrc_has_the_lowest_priority_and_a_stale_entry_does_not_block_a_public_index() {
    let mut sandbox = with_required_authorization("Basic bWU6czNjcmV0");
    sandbox.write("home/.netrc", "default login me password s3cret");
    sandbox.run("lock").fails(5);
    sandbox.write("home/.netrc", "\u{feff}machine 127.0.0.1\r\nlogin me\r\npassword s3cret\r\n");
    sandbox.run("sync -v").ok().never_says("s3cret");
    assert!(sandbox.run("auth status").ok().never_says("s3cret").stdout.starts_with("netrc"));

    sandbox.write("home/.netrc", b"# caf\xe9\nmachine 127.0.0.1 login me password s3cret");
    sandbox.run("update").ok();
    sandbox.write("home/.netrc", b"machine 127.0.0.1 login me password caf\xe9");
    sandbox.run("update").fails(5).says("the entry for `127.0.0.1` is not valid UTF-8");

    sandbox.write("other", "machine 127.0.0.1 login me password old-one");
    sandbox.set("NETRC", sandbox.path("other").to_str().unwrap());
    sandbox.run("update").fails(5).says("`[ROOT]/other`").never_says("old-one");
    // The index is now public, but still rejects the stale password.
    for status in [401, 403, 404] {
        sandbox.server.intercept(move |request, reply| match request.header("authorization") {
            None | Some("Bearer first") => reply,
            Some(_) => Reply::status(status),
        });
        sandbox.run("update --no-cache").ok();
    }

    sandbox.server.take_requests();
    sandbox.use_token(&sandbox.server.url(), "first");
    sandbox.run("update").ok();
    let requests = sandbox.server.take_requests();
    assert!(requests.iter().all(|request| request.header("authorization") == Some("Bearer first")));
}

#[test]
fn index_root_keeps_its_query_but_a_signature_in_the_query_is_not_stored() {
    for query in ["ref=main", "sv=1&sig=s3cret-signature"] {
        let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
        sandbox.server.intercept(move |request, reply| {
            if request.path.ends_with(query) { reply } else { Reply::status(403) }
        });
        let settings = format!(r#"{{"index_root": "{}/?{query}"}}"#, sandbox.server.url());
        let front = Server::new(move |request| match request.file().as_str() {
            "sysand-index-config.json" => Reply::ok(settings.clone()),
            _ => Reply::status(404),
        });
        sandbox.write("app/sysand.toml", format!("[[index]]\nurl = '{}'\n", front.url()));
        sandbox.run("lock -v").ok().never_says("s3cret");
        assert!(!sandbox.read("app/sysand-lock.toml").contains("s3cret"));
        sandbox.run("sync -v --frozen --no-cache").ok().never_says("s3cret");
    }
}

#[test]
fn a_404_for_an_expired_token_does_not_fall_back_to_the_next_index() {
    let mut sandbox = Sandbox::new(&[], &["acme/motor"]);
    sandbox.publish(Layout::Tree, &unrelated_releases(&["acme/units 1.0.0"]));
    let private =
        sandbox.host("private", Layout::Tree, &releases(&["acme/motor 1.0.0", "acme/units 1.0.0"]));
    sandbox.write("private/sysand-index-config.json", "{}");
    sandbox.set("SYSAND_INDEX", private.url());
    sandbox.use_token(&private.url(), "token");
    sandbox.run("sync").ok();
    private.intercept(|_, _| Reply::status(404));
    sandbox.run("add acme/units").fails(1).says("SYSAND_CRED_TEST_BEARER_TOKEN");
    assert!(!sandbox.has_unrelated_release());
}
