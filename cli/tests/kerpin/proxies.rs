//! Tests proxies and certificates with mocks. The interop suite uses real proxy programs.

use insta::assert_snapshot;
use kerpin_testkit::graph::Graph;
use kerpin_testkit::server::Authority;

use crate::support::*;

fn with_many_dependencies() -> Sandbox {
    let graph = Graph::layered(1, 30, 1);
    let sandbox = Sandbox::with(Layout::Tree, &graph.releases(), &[]);
    graph.root_project().files().write(&sandbox.path("app"));
    sandbox
}

#[test]
fn a_wrong_proxy_password_is_sent_only_once() {
    for (scheme, status) in [("http", 407), ("https", 407), ("https", 401)] {
        let mut sandbox = with_many_dependencies();
        let proxy = Server::new(move |_| Reply::status(status));
        proxy.set_latency(std::time::Duration::from_millis(30));
        sandbox.set("ALL_PROXY", proxy.url().replace("//", "//me:s3cret@"));
        let line = format!("lock -v --default-index {scheme}://127.0.0.1:9");
        sandbox
            .run(&line)
            .fails(5)
            .says("`ALL_PROXY`")
            .says("user name and password")
            .never_says("s3cret");
        assert_eq!(proxy.take_requests().len(), 1, "{scheme} {status}");
    }
}

#[test]
fn a_misconfigured_proxy_is_reported_with_its_environment_variable() {
    let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    let proxy = Server::new(|_| Reply::status(407));
    sandbox.set("HTTP_PROXY", proxy.url());
    assert_snapshot!(sandbox.run("lock"), @"
    exit 5
    --- stderr
    error: could not fetch `[URL]/sysand-index-config.json`
      the proxy in `HTTP_PROXY` requires a user name and password

    hint: add `USER:PASSWORD@` before the host in `HTTP_PROXY`
    hint: for NTLM or Kerberos, use a local relay such as Px or Cntlm
    ");
    for credentials in ["me@corp:s3cret", "me:12/s3cret", "me:s3cret@x"] {
        sandbox.set("HTTP_PROXY", proxy.url().replace("//", &format!("//{credentials}@")));
        sandbox.run("lock").fails(5).says("not percent-encoded").never_says("s3cret");
    }
    sandbox.set("HTTP_PROXY", dead_url());
    sandbox.run("lock").fails(5).says("the request was sent through the proxy in `HTTP_PROXY`");
    sandbox.finish(sandbox.command("lock --dry-run --no-cache").env("NO_PROXY", "*")).ok();
    sandbox.set("HTTP_PROXY", "socks://127.0.0.1:9");
    sandbox.run("lock").ok().says("ignoring `HTTP_PROXY`");
}

#[test]
fn a_self_signed_certificate_in_ssl_cert_file_is_trusted_only_for_its_host() {
    for (host, has_alternative_name) in
        [("127.0.0.1", true), ("127.0.0.1", false), ("other", true), ("other", false)]
    {
        let mut sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
        let certificate = Authority::self_signed(host, has_alternative_name);
        let secure = Server::of_directory_with_tls(sandbox.path("index"), &certificate);
        sandbox.set("SYSAND_DEFAULT_INDEX", secure.url());
        sandbox.set("SSL_CERT_FILE", sandbox.path("trusted.pem").to_str().unwrap());
        sandbox.write("trusted.pem", Authority::self_signed(host, has_alternative_name).pem);
        sandbox
            .run("sync")
            .fails(5)
            .says("no certificate in `[ROOT]/trusted.pem` (`SSL_CERT_FILE`) verifies this server");

        sandbox.write("trusted.pem", format!("\u{feff}{}", certificate.pem.replace('\n', " \r\n")));
        if host == "other" {
            sandbox.run("sync").fails(5).says("a host name that the certificate lists");
        } else {
            sandbox.run("sync").ok();
        }
    }
}
